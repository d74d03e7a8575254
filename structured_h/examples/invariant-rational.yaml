# Two nonlinear measurements with a quadratic invariant (Jäschke, Cao and Kariwala, example 7).
name: Rational example
inputs: {u: 1}
disturbances: {d: 1}
cost: (u - d)^2/2
measurements:
  y1: (d^2 + u)/d
  y2: u*d
Wd: 0.5
Wn: 0.01
