"""Solvers print nothing, and Python's own output is untouched. Each test has a real stderr."""

import subprocess
import sys

import pytest

# On this plant, SCIP asks its LP solver for a tolerance that draws a warning.
NOISY_SOLVE = """
import numpy as np, structured_h as sh
rng = np.random.default_rng(128)
Gy = rng.normal(size=(8, 2)) * 10.0 ** rng.uniform(-1, 1, (8, 2))
F = rng.normal(size=(8, 3))
Wn = 10.0 ** rng.uniform(-7, 0)
problem = sh.Problem(Gy=Gy, F=F, Juu=np.eye(2), Wd=1.0, Wn=Wn, structure=["y1..y4", "y5..y8"])
assert sh.solve(problem, 6, method="match", formulation="paper", time_limit=None).H is not None
"""

# The first block ends while the second is open, as with two threads.
OVERLAPPING = """
import logging, os, sys, threading
from structured_h.solvers.silence import silence_compiled_stderr
logging.basicConfig(format="%(message)s")
first, second = silence_compiled_stderr(), silence_compiled_stderr()
first.__enter__()
second.__enter__()
os.write(2, b"noise ")
print("print", file=sys.stderr)
first.__exit__(None, None, None)
os.write(2, b"noise ")
thread = threading.Thread(target=logging.error, args=["log"])
thread.start()
thread.join()
second.__exit__(None, None, None)
os.write(2, b"after ")
print(sys.stderr.fileno(), sys.stderr.name, file=sys.stderr)
"""


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def test_scip_prints_nothing():
    done = run("-c", NOISY_SOLVE)
    assert done.stdout + done.stderr == ""


@pytest.mark.parametrize("flags", [[], ["-u"]], ids=["buffered", "unbuffered"])
def test_only_compiled_code_is_silenced_and_only_meanwhile(flags):
    done = run(*flags, "-c", OVERLAPPING)
    assert done.stderr.split() == ["print", "log", "after", "2", "<stderr>"]


def test_a_stderr_that_was_opened_again_loses_nothing():
    code = """
import sys
from structured_h.solvers.silence import silence_compiled_stderr
sys.stderr = open(sys.stderr.fileno(), "w", encoding="utf-8", buffering=1)
with silence_compiled_stderr():
    print("progress", file=sys.stderr)
"""
    assert run("-c", code).stderr.split() == ["progress"]


def test_a_file_that_got_the_descriptor_of_a_missing_stderr_loses_nothing(tmp_path):
    code = """
import os, sys
from structured_h.solvers.silence import silence_compiled_stderr
# This is the state of a process that was started without a stderr.
os.close(2)
sys.stderr = sys.__stderr__ = None
with open(sys.argv[1], "wb", buffering=0) as log, silence_compiled_stderr():
    log.write(b"descriptor %d" % log.fileno())
"""
    run("-c", code, tmp_path / "log")
    assert (tmp_path / "log").read_bytes() == b"descriptor 2"
