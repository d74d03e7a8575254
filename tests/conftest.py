import os
import signal

# The matrices are small, so BLAS threads only get in the way of the test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Small plants would run as plain Python, and leave the machine code untested.
os.environ.setdefault("STRUCTURED_H_KERNELS", "compiled")

# A background job starts with Ctrl-C ignored, and the tests that press it need it back.
signal.signal(signal.SIGINT, signal.default_int_handler)
