# A quadratic cost with linear limits, whose regions are exact polygons.
name: Quadratic program
inputs: {u1: 0, u2: 0}
disturbances: {d1: 0, d2: 0}
cost: (u1 - d1)^2 + (u2 - d2)^2 + 0.5*u1*u2
constraints:
  - u1 <= 1
  - u2 >= -1
  - u1 + u2 <= 1.5
measurements:
  u1: u1
  u2: u2
  y1: u1 + 0.5*u2 - d1
  y2: u2 + 0.3*d1 - 2*d2
Wd: 2
Wn: 0.01
