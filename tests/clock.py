"""Keep the real clock from the product, so that a test passes however slow the machine is.

`conftest.py` does this for the whole run. A test that is about a time limit replaces
`time.perf_counter` with a clock of its own, and the product then reads that one.
"""

import math
import time
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from structured_h.running import progress
from structured_h.running.task import Clock, Task

# A limit that only guards against a hang is so many seconds.
HANG_SECONDS = 900

# A new process begins with this line, if a slow run would change what the test asserts.
STOP_CLOCKS = (
    f"import sys; sys.path.append({str(Path(__file__).parents[1])!r}); "
    "import tests.clock; tests.clock.stop_clocks()\n"
)

REAL_CLOCK = time.perf_counter
STOPPED_TIME = SimpleNamespace(monotonic=lambda: 0.0, perf_counter=lambda: 0.0)

PRODUCT_SECONDS = Clock.seconds.fget
PRODUCT_SECONDS_LEFT = Task.seconds_left.fget
PRODUCT_WORK_LEFT = Task.work_left.fget


def stop_clocks():
    """A time limit acts as a work limit of the same size, and no line of progress falls due."""
    Clock.seconds = property(_read_seconds)
    Task.seconds_left = property(_read_seconds_left)
    Task.work_left = property(_read_work_left)
    progress.time = STOPPED_TIME


def stop_clocks_of_models():
    """A simulator's runs take no time, and an elimination has as long as it needs."""
    runs = import_module("structured_h.models.black_box.runs")
    runs.time = STOPPED_TIME

    invariants = import_module("structured_h.nonlinear.polynomial.invariants")
    run = invariants.run_with_limits
    invariants.run_with_limits = lambda work, _, megabytes: run(work, HANG_SECONDS, megabytes)


def _test_has_its_own_clock():
    return time.perf_counter is not REAL_CLOCK


def _read_seconds(clock):
    if _test_has_its_own_clock():
        return PRODUCT_SECONDS(clock)
    return 0.0


def _read_seconds_left(task):
    if _test_has_its_own_clock() or task.options.time_limit == 0:
        return PRODUCT_SECONDS_LEFT(task)

    # Solvers and executors keep their own time, so they must not be given a finite limit.
    return math.inf


def _read_work_left(task):
    work_left = PRODUCT_WORK_LEFT(task)
    if _test_has_its_own_clock() or task.options.time_limit in (None, 0):
        return work_left
    return min(work_left, max(0.0, task.options.time_limit - task.work))
