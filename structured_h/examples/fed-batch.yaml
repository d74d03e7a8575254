# A fed-batch reactor in five stages, each of which may use only what has been measured so far.
# A + B -> C is wanted and 2 B -> D is not. B is fed at a constant rate in each stage.
name: Fed-batch reactor
parameters:
  N: 5                  # stages
  M: 8                  # steps of the trapezoidal rule in each
  h: 250/(N*M)          # min
  cBin: 5               # mol/l
inputs:
  u[k] for k in 1..N: 0.5               # the feed, ml/min
disturbances: {k1: 0.053, k2: 0.128, A0: 0.72}   # l/(mol min), and the charge of A in mol
states:                                 # mol, after step j of stage k
  A[k,j] for k in 1..N, j in 1..M: 0.5
  B[k,j] for k in 1..N, j in 1..M: 0.06
define:
  A[1,0]: A0
  B[1,0]: 0.06
  A[k,0] for k in 2..N: A[k-1,M]
  B[k,0] for k in 2..N: B[k-1,M]
  V[k,j] for k in 1..N, j in 0..M: 1 + h*(M*sum(u[s] for s in 1..k-1) + j*u[k])/1000
  r[k,j] for k in 1..N, j in 0..M: k1*A[k,j]*B[k,j]/V[k,j]
  loss[k,j] for k in 1..N, j in 0..M: r[k,j] + 2*k2*B[k,j]^2/V[k,j]
  C: A0 - A[N,M]
  D: (B[1,0] + cBin*(V[N,M] - 1) - C - B[N,M])/2
equations:
  - A[k,j] = A[k,j-1] - h*(r[k,j-1] + r[k,j])/2 for k in 1..N, j in 1..M
  - B[k,j] = B[k,j-1] + h*(cBin*u[k]/1000 - (loss[k,j-1] + loss[k,j])/2) for k in 1..N, j in 1..M
cost: 1000*(D - C)                      # mmol
bounds:
  u[k] for k in 1..N: [0, 1]
measurements:                           # each feed, and a sample before each later stage
  u[k] for k in 1..N: u[k]
  cA[k] for k in 2..N: A[k,0]/V[k,0]
  cB[k] for k in 2..N: B[k,0]/V[k,0]
groups:
  known[k] for k in 1..N:
    - u[s] for s in 1..k
    - cA[s] for s in 2..k
    - cB[s] for s in 2..k
structure: known[k] for k in 1..N
Wd: {k1: 0.01, k2: 0.03, A0: 0.05}
Wn:
  u[k] for k in 1..N: 0.002
  cA[k] for k in 2..N: 0.002
  cB[k] for k in 2..N: 0.0005
