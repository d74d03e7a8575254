"""SCIP's own global solve of the exact problem, for disjoint blocks and independent noise.

With W = Juu^½ (H Gy)⁻¹ H, the loss is ½‖W F Wd‖² + ½‖W Wn‖², subject to W Gy Juu^-½ = I. H is
disjoint when all the columns of W in block i lie along one unit vector b_i, and only that is not
convex. The variables are V = W Wn / √(2 ceiling), so all lie in [−1, 1] for any design whose loss
is below the ceiling.
"""

import time
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

import structured_h as sh
from tests.plants import textbook_loss, textbook_Y

from .checks import GAP
from .records import Record


def scip_global(problem: sh.Problem, n: int, ceiling: float, time_limit: float) -> Record:
    """The record of one solve. Some design must have a loss below `ceiling`."""
    began = time.perf_counter()
    model, h, z = _model(problem, n, ceiling)
    model.setParams({"limits/time": time_limit, "limits/gap": GAP / 2})
    model.optimize()
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    ending = {"timelimit": "time_limit", "infeasible": "infeasible"}.get(model.getStatus())
    bound = float(np.clip(model.getDualbound(), 0, 1)) * ceiling
    answer = {"n": n, "rank": 1, "status": ending or "feasible", "loss": None, "lower_bound": bound}
    if model.getNSols():
        row = [model.getVal(a) * round(model.getVal(b)) for a, b in zip(h, z, strict=True)]
        answer["loss"] = loss = float(textbook_loss(problem, problem.pattern * row / problem.Wn))
        if bound >= loss * (1 - GAP):
            answer["status"] = "optimal"
    return {"seconds": time.perf_counter() - began, "answers": [answer]}


def _model(problem: sh.Problem, n: int, ceiling: float) -> tuple[Model, list[Any], list[Any]]:
    """The model, whose objective is the loss over the ceiling; the lengths h; and the binaries."""
    (nu, ny), noise = problem.pattern.shape, problem.Wn[:, None]
    G = problem.Gy @ np.linalg.inv(np.linalg.cholesky(problem.Juu).T) / noise * np.sqrt(2 * ceiling)
    F = textbook_Y(problem)[:, :-ny] / noise
    model = Model()
    model.hideOutput()

    def variables(count: int) -> list[Any]:
        return [model.addVar(lb=-1, ub=1) for _ in range(count)]

    h, z = variables(ny), [model.addVar(vtype="B") for _ in range(ny)]
    b, V = [variables(nu) for _ in range(nu)], [variables(ny) for _ in range(nu)]
    VF = [variables(F.shape[1]) for _ in range(nu)]
    model.addCons(quicksum(z) == n)
    for direction, block in zip(b, problem.pattern, strict=True):
        model.addCons(quicksum(x * x for x in direction) == 1)
        model.chgVarLb(direction[0], 0)  # b and −b are one direction
        model.addCons(quicksum(z[j] for j in np.flatnonzero(block)) >= 1)
    for j, i in enumerate(problem.pattern.argmax(axis=0)):
        for k in range(nu):
            model.addCons(V[k][j] == h[j] * b[i][k])
        for x in (h[j], *(row[j] for row in V)):
            model.addCons(x <= z[j])
            model.addCons(x >= -z[j])
    for k in range(nu):
        for column, value in zip([*G.T, *F.T], [*np.eye(nu)[k], *VF[k]], strict=True):
            model.addCons(quicksum(a * x for a, x in zip(column, V[k], strict=True)) == value)
    loss = model.addVar(lb=0, ub=1, obj=1)
    model.addCons(quicksum(x * x for row in (*V, *VF) for x in row) <= loss)
    return model, h, z
