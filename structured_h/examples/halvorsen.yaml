# Two inputs and an ill-conditioned gain, where the minimum singular value rule misleads
# Example 2 of Halvorsen, Skogestad, Morud and Alstad (2003): J = (x1 - x2)^2 + (x1 - d)^2.
# Try: structured-h solve halvorsen.yaml --n 2 --top 6
name: Halvorsen's example 2
inputs: [u1, u2]
disturbances: [d]
measurements: [y1, y2, u1, u2]
Gy: [[11, 10], [10, 9], [1, 0], [0, 1]]
Gyd: [[10], [10], [0], [0]]
Juu: [[244, 222], [222, 202]]
Jud: [[198], [180]]
Wd: 1
Wn: 1
objective: worst
