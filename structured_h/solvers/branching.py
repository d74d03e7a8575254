"""Switches for a back end that has none: branch on them here, outside the solver."""

import heapq
import math
from copy import copy
from dataclasses import replace
from itertools import count

import numpy as np

from formulations import Model, refit

from ..core.status import Status
from .base import GAP, Request, Solution, Solve

LEAK = 1e-7  # relative to the largest variable: less than this through an open switch is rounding


def branch(solve: Solve, model: Model, request: Request) -> Solution:
    """Solve without the switches. Where one is broken, fix its binary both ways; best first."""
    best, nodes, order = request.start, 0, count()
    value = math.inf if best is None else model.objective(best)
    root = replace(model, switches=model.switches[:0], perspective=_enforced(model))
    open_nodes, closed = [(0.0, next(order), root)], math.inf
    while open_nodes and open_nodes[0][0] < value * (1 - GAP):
        floor, _, node = open_nodes[0]
        remaining = replace(request.after_nodes(nodes), start=None)
        found, broken = _solve_node(solve, node, model, remaining)
        nodes += max(1, found.nodes)
        point = None if found.x is None or broken is not None else refit(model, found.x)
        if point is not None and model.objective(point) < value:
            best, value = point, model.objective(point)
        if found.stop not in (Status.OPTIMAL, Status.INFEASIBLE):
            return Solution(found.stop, best, min(floor, closed), nodes, found.message)
        heapq.heappop(open_nodes)
        floor = max(floor, found.bound or 0.0)
        if broken is not None:
            for child in _children(node, model, broken):
                heapq.heappush(open_nodes, (floor, -next(order), child))
        elif found.stop is Status.OPTIMAL:
            closed = min(closed, floor)
    if best is None:
        return Solution(Status.INFEASIBLE if closed == math.inf else Status.FAILED, nodes=nodes)
    bound = min(value, closed, *(floor for floor, _, _ in open_nodes))
    return Solution(Status.OPTIMAL, best, bound, nodes)


def _solve_node(
    solve: Solve, node: Model, model: Model, request: Request
) -> tuple[Solution, int | None]:
    """A node's solution, and a binary to branch on. Its QP relaxation is tried first."""
    switched, by = model.switches.T
    relaxed = replace(node, binary=np.zeros_like(node.binary), perspective=node.perspective[:0])
    for attempt in (relaxed, node):
        found = Solution(request.stop) if request.stop else solve(attempt, request)
        if found.stop is Status.INFEASIBLE:
            break
        if found.stop is Status.OPTIMAL and found.x is not None:
            off = node.lower[by] < 1 if attempt is relaxed else found.x[by] < 0.5
            leaks = np.abs(found.x[switched]) * off * (node.upper[by] > 0)
            if leaks.max() > LEAK * np.abs(found.x).max():
                return found, int(by[leaks.argmax()])
    return found, None


def _enforced(model: Model) -> np.ndarray:
    """The perspective hints that still hold without the switches."""
    return model.perspective[~np.isin(model.perspective[:, 0], model.switches[:, 0])]


def _children(node: Model, model: Model, binary: int) -> tuple[Model, Model]:
    on, off = copy(node), copy(node)
    on.lower, off.lower, off.upper = node.lower.copy(), node.lower.copy(), node.upper.copy()
    on.lower[binary] = 1
    zeros = [binary, *model.switches[model.switches[:, 1] == binary, 0]]
    off.lower[zeros] = off.upper[zeros] = 0
    return on, off
