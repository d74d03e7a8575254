"""The interior-point method against Clarabel, on the programs that the certificates solve."""

import cvxpy as cp
import numpy as np
import pytest

from structured_h.running.task import Task
from structured_h.search.certificates.certificate import NO_CUTS, Relaxation
from structured_h.search.certificates.semidefinite import get_cone
from structured_h.search.root import make_root_job
from tests.plants import blocks, descended_loss, random_plant


def clarabel(program):
    """The same program, written out densely. Its last equation fixes the constant."""
    forms, (start, left, right, coefficient), _, C = get_cone(program, 0)
    X, constraints = cp.Variable(C.shape, PSD=True), []
    for k in range(len(start) - 1):
        terms = slice(start[k], start[k + 1])
        A = forms[left[terms]].T * coefficient[terms] @ forms[right[terms]]
        constraints.append(cp.sum(cp.multiply(A, X)) == (k == len(start) - 2))
    return cp.Problem(cp.Minimize(cp.trace(C @ X)), constraints).solve("CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("seed", "structure", "objective"),
    [
        (0, blocks(3, 4), "average"),
        (11, blocks(3, 4), "average"),  # not tight, so the optimum alone would not test it
        (1, ["y1..y3", "all", "y1..y7"], "average"),
        (2, blocks(2, 6), "worst"),
    ],
)
def test_the_verified_bound_is_the_programs_optimum(seed, structure, objective):
    problem = random_plant(seed, 12, len(structure), 3, structure=structure, objective=objective)
    loss, job = (
        descended_loss(problem, problem.selection.candidates),
        make_root_job(Task(problem.instance, 12)),
    )
    bound, program = Relaxation(job, job.state, loss).solve(NO_CUTS, np.inf)
    assert bound == pytest.approx(loss * clarabel(program), rel=2e-5)
    assert bound <= loss
