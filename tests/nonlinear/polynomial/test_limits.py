"""The child process and its limits."""

import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from structured_h import InputError
from structured_h.core.arrays import read_finite_number
from structured_h.nonlinear.polynomial.limits import LimitError, run_with_limits
from tests.clock import HANG_SECONDS


def test_our_errors_pass_through():
    with pytest.raises(InputError, match="x must be a finite number"):
        run_with_limits(partial(read_finite_number, "text", ("x",)), HANG_SECONDS, 2000)


@pytest.mark.parametrize(("limits", "word"), [((0.2, 2000), "time"), ((HANG_SECONDS, 5), "memory")])
def test_a_limit_ends_the_child(limits, word):
    before = set(psutil.Process().children())
    with pytest.raises(LimitError, match=f"limit on {word}"):
        run_with_limits(partial(time.sleep, 2 * HANG_SECONDS), *limits)
    assert set(psutil.Process().children()) <= before


def test_a_crash_is_explained():
    with pytest.raises(LimitError, match=r"ended early \(ZeroDivisionError"):
        run_with_limits(partial(divmod, 1, 0), HANG_SECONDS, 2000)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from functools import partial\n"
        "from structured_h.nonlinear.polynomial.limits import run_with_limits\n"
        f"print('once', run_with_limits(partial(pow, 2, 10), {HANG_SECONDS}, 2000))\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert run.stdout == "once 1024\n"
