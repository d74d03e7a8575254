"""SCIP's own global solve of the exact problem, for disjoint blocks and independent noise.

With W = Juu^½ (H Gy)⁻¹ H, the loss is ½‖W F Wd‖² + ½‖W Wn‖², subject to W Gy Juu^-½ = I. H is
disjoint when all the columns of W in block i lie along one unit vector b_i, and only that is not
convex. The variables are V = W Wn / √(2 ceiling), so all lie in [−1, 1] for any design whose loss
is below the ceiling. Column j of V is h_j b_i, and the binary z_j says if measurement j is chosen.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

import structured_h as sh
from tests.plants import textbook_loss, textbook_Y

from .checks import MAX_OPTIMAL_GAP
from .records import Record

# These are our words for SCIP's statuses. Any other is "feasible", until the bound proves more.
STATUSES = {"timelimit": "time_limit", "infeasible": "infeasible"}


def solve_with_scip(problem: sh.Problem, n: int, ceiling: float, time_limit: float) -> Record:
    """The record of one solve for n measurements. Some design must have a loss below `ceiling`."""
    began = time.perf_counter()
    model, h, z = _build_model(problem, n, ceiling)
    model.setParams({"limits/time": time_limit, "limits/gap": MAX_OPTIMAL_GAP / 2})
    model.optimize()
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt

    status = STATUSES.get(model.getStatus(), "feasible")
    # The model's objective is the loss divided by the ceiling.
    bound = float(np.clip(model.getDualbound(), 0, 1)) * ceiling
    loss = None
    if model.getNSols():
        # The loss is recomputed from the design, so that SCIP's tolerances cannot flatter it.
        # h_j is the signed length of column j of V, and z_j is 1 if measurement j is chosen.
        lengths = [
            model.getVal(h_j) * round(model.getVal(z_j)) for h_j, z_j in zip(h, z, strict=True)
        ]
        H = problem.pattern * lengths / problem.Wn
        loss = float(textbook_loss(problem, H))
        if bound >= loss * (1 - MAX_OPTIMAL_GAP):
            status = "optimal"
    answer = {"n": n, "rank": 1, "status": status, "loss": loss, "lower_bound": bound}
    return {"seconds": time.perf_counter() - began, "answers": [answer]}


def _build_model(problem: sh.Problem, n: int, ceiling: float) -> tuple[Model, list[Any], list[Any]]:
    """The model, whose objective is the loss over the ceiling; the lengths h; and the binaries z.

    G and F are scaled so that the constraint is V G = I, and the objective is ‖V‖² + ‖V F‖².
    """
    nu, ny = problem.pattern.shape
    noise = problem.Wn[:, None]
    inverse_root = np.linalg.inv(np.linalg.cholesky(problem.Juu).T)
    G = problem.Gy @ inverse_root / noise * np.sqrt(2 * ceiling)
    # Y is [F Wd, Wn], and its last ny columns are those of the noise.
    F = textbook_Y(problem)[:, :-ny] / noise

    model = Model()
    model.hideOutput()
    h = _add_variables(model, ny)
    z = [model.addVar(vtype="B") for _ in range(ny)]
    b = [_add_variables(model, nu) for _ in range(nu)]
    V = [_add_variables(model, ny) for _ in range(nu)]
    VF = [_add_variables(model, F.shape[1]) for _ in range(nu)]

    _add_structure(model, problem.pattern, n, h, z, b, V)
    # Row by row, V G = I, and the variables VF equal the product V F.
    identity = np.eye(nu)
    for k in range(nu):
        _add_product(model, V[k], G, identity[k])
        _add_product(model, V[k], F, VF[k])
    loss = model.addVar(lb=0, ub=1, obj=1)
    model.addCons(quicksum(x * x for row in (*V, *VF) for x in row) <= loss)
    return model, h, z


def _add_variables(model: Model, count: int) -> list[Any]:
    return [model.addVar(lb=-1, ub=1) for _ in range(count)]


def _add_structure(
    model: Model,
    pattern: np.ndarray,
    n: int,
    h: list[Any],
    z: list[Any],
    b: list[list[Any]],
    V: list[list[Any]],
) -> None:
    """Require n measurements and a disjoint H. The symbols are those of the module's docstring."""
    model.addCons(quicksum(z) == n)
    # Each block has a unit vector, and at least one measurement.
    for direction, block in zip(b, pattern, strict=True):
        model.addCons(quicksum(x * x for x in direction) == 1)
        model.chgVarLb(direction[0], 0)  # The vectors b and −b are one direction.
        model.addCons(quicksum(z[j] for j in np.flatnonzero(block)) >= 1)

    # Each column of V lies along its block's vector, and is 0 unless its measurement is chosen.
    for j, block_index in enumerate(pattern.argmax(axis=0)):
        column = [row[j] for row in V]
        for entry, component in zip(column, b[block_index], strict=True):
            model.addCons(entry == h[j] * component)
        for x in (h[j], *column):
            model.addCons(x <= z[j])
            model.addCons(x >= -z[j])


def _add_product(model: Model, row: list[Any], matrix: np.ndarray, result: Sequence[Any]) -> None:
    """Require that a row of variables, times a matrix of numbers, equals `result`."""
    for column, value in zip(matrix.T, result, strict=True):
        model.addCons(quicksum(a * x for a, x in zip(column, row, strict=True)) == value)
