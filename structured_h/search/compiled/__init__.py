"""How the kernels are compiled, and the linear algebra that they are written in."""
