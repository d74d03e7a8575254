import os
import signal

# The matrices are small, so BLAS threads only get in the way of the test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Small plants would run as plain Python, and leave the machine code untested.
os.environ.setdefault("STRUCTURED_H_KERNELS", "compiled")

# A background job starts with Ctrl-C ignored, and the tests that press it need it back.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Dask gives up on a connection after 30 seconds, which a busy machine can take.
os.environ.setdefault("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "900s")
os.environ.setdefault("DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", "900s")


def pytest_configure():
    """Stop the clocks before collection, because some modules solve as they are imported."""
    # This imports numpy, so it must come after the settings above.
    from tests import clock

    clock.stop_clocks()
    clock.stop_clocks_of_models()
