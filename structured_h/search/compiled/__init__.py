"""How the kernels are compiled, and the linear algebra that they are written in.

The search is Python outside and numba inside. `@entry` marks a function that Python calls, through
`run`, and `@kernel` one that only kernels call.

    jit            `entry`, `kernel`, and `run`, which picks plain Python or machine code
    plain          runs a kernel as Python, counts its work, and undoes a call that grows too long
    machine_code   loads or compiles an entry; numba is not imported before this file is
    cache          keeps the machine code on disk
    fingerprint    the cache's key, which changes only with what is compiled in
    numba_patches  all that reaches into numba
    dense          small dense algebra

To write a kernel:

- Loop over `range`, which is what counts its work. Use `dense`, not LAPACK or array expressions.
- The code must mean the same in Python, where the sum of two numpy booleans is their `or`.
- `not x > 0` is not `x <= 0`: it also catches NaN, which kernels pass on and never raise.
- In an inner loop, `count += x > 0` adds 1 or 0 without a branch, so the loop can be vectorized.
- Work for a fixed number of steps, and return. The clock, Ctrl-C and threads stay in Python.
- An entry may change nothing but the arrays among its arguments, so that a call can be undone.
- Call an entry with the same types every time, or it is compiled again.
- Give a new entry a problem in `compiling.list_samples` that reaches it. A test fails without one.

The tests and the benchmarks run with STRUCTURED_H_KERNELS=compiled. Set it to `plain` to step
through a kernel in a debugger. tests/search/test_dense.py shows how to test one both ways.
"""
