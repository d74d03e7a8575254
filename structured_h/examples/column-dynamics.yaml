# The column as a nonlinear model in time
# Every tray has a holdup and a liquid lag, and time is in minutes. The two products hold the levels
# perfectly, and the vapour moves at once. A change in the reflux takes 39 lags to reach the reboiler.
name: Column A
parameters:
  N: 41                       # stages: 1 is the reboiler, and N a total condenser
  NF: 21                      # the feed stage
  alpha: 3/2                  # relative volatility
  M: 0.5                      # kmol on every stage, at the nominal flows
  tau: 0.063                  # min: how much more a tray holds for each further unit of flow
  L0: 2.70629                 # the nominal reflux
  nominal[i] for i in 2..NF: L0 + 1
  nominal[i] for i in NF+1..N-1: L0
inputs: {L: 2.7063, V: 3.2063}
disturbances: {F: 1, zF: 0.5, qF: 1}
states:
  x[i] for i in 1..N: (i - 0.5)/N
  L[i] for i in 2..N-1: nominal[i]    # the liquid that leaves a tray
define:
  y[i] for i in 1..N-1: alpha*x[i]/(1 + (alpha - 1)*x[i])
  L[N]: L
  V[i] for i in 1..NF-1: V
  V[i] for i in NF..N-1: V + (1 - qF)*F
  M[i] for i in 2..N-1: M + tau*(L[i] - nominal[i])
  net[i] for i in 2..N-1: L[i+1]*(x[i+1] - x[i]) + V[i-1]*(y[i-1] - x[i]) - V[i]*(y[i] - x[i])
dynamics:
  x[1]: (L[2]*(x[2] - x[1]) - V*(y[1] - x[1]))/M
  x[i] for i in 2..NF-1: net[i]/M[i]
  x[NF]: (net[NF] + F*(zF - x[NF]))/M[NF]
  x[i] for i in NF+1..N-1: net[i]/M[i]
  x[N]: V[N-1]*(y[N-1] - x[N])/M
  L[i] for i in 2..NF-1: (L[i+1] - L[i])/tau
  L[NF]: (L[NF+1] + qF*F - L[NF])/tau
  L[i] for i in NF+1..N-1: (L[i+1] - L[i])/tau
cost: (x[1]/0.01 - 1)^2 + ((1 - x[N])/0.01 - 1)^2
measurements:
  T[i] for i in 1..N: 10*(1 - x[i])
groups:
  bottom: T[i] for i in 1..NF-1
  top: T[i] for i in NF..N
Wd: {F: 0.2, zF: 0.1, qF: 0.1}
Wn: 0.5
units: {L: kmol/min, V: kmol/min, F: kmol/min, bottom: °C, top: °C}
