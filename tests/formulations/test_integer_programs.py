"""Small integer programs, against enumeration."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest

from formulations.integer_programs import solve_integer_program

# The HiGHS of scipy 1.17 prints a line for debugging on this program.
NOISY_PROGRAM = """
import numpy as np
from formulations.integer_programs import solve_integer_program
rng = np.random.default_rng(422)
A = rng.random((2, 12)) * 10.0 ** rng.uniform(-6, 0, (2, 12))
b = A @ (rng.random(12) < 0.5) + rng.choice([0, 1e-6, 1e-2])
solve_integer_program(-rng.random(12), (0, 1), A, (b - [np.inf, 0], b), presolve="off")
"""


@pytest.mark.parametrize("seed", range(20))
def test_the_answer_is_that_of_enumeration(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (3, 5)).astype(float)
    lower = rng.integers(-6, 7, 3).astype(float)
    upper = lower + 1
    cost = rng.normal(size=5)
    points = np.array(list(product(range(3), repeat=5)))
    feasible = points[((lower <= points @ A.T) & (points @ A.T <= upper)).all(axis=1)]

    solution = solve_integer_program(cost, (0, 2), A, (lower, upper), mip_rel_gap=0.0)
    assert solution.is_infeasible == (len(feasible) == 0)
    if len(feasible):
        assert solution.x @ cost == pytest.approx((feasible @ cost).min())


def test_a_refused_program_proves_nothing():
    limits = (np.ones(1), np.ones(1))
    solution = solve_integer_program(np.zeros(2), (0, 1), np.array([[1e30, 1.0]]), limits)
    assert solution.x is None and not solution.is_infeasible


def test_nothing_is_printed():
    done = subprocess.run([sys.executable, "-c", NOISY_PROGRAM], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""
