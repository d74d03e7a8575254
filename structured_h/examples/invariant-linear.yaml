# Two linear measurements whose invariant is the null space method's (Jäschke and Skogestad).
name: Linear example
inputs: {u: 0}
disturbances: {d: 0}
cost: (u - d)^2
measurements:
  y1: 0.9*u + 0.1*d
  y2: 0.5*u - d
Wd: 1
Wn: 0.01
