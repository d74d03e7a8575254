# One input, one disturbance and four measurements: the smallest useful problem
# Example 1 of Halvorsen, Skogestad, Morud and Alstad (2003). The cost is J = (u - d)^2.
# Try: structured-h solve toy.yaml --n 1..4
name: Toy example
inputs: [u]
disturbances: [d]
measurements: [y1..y4]
Gy: [[0.1], [20], [10], [1]]
Gyd: [[-0.1], [0], [-5], [0]]
Juu: [[2]]
Jud: [[-2]]
Wd: 1
Wn: 1
objective: worst
