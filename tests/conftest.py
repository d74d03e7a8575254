import os

# The matrices are small, so BLAS threads only get in the way of the test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
