import os
import signal

# The matrices are small, so BLAS threads only get in the way of the test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A background job starts with Ctrl-C ignored, and the tests that press it need it back.
signal.signal(signal.SIGINT, signal.default_int_handler)
