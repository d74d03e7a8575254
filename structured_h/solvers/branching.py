"""Branch and bound on a model's switches, for a back end that has none.

A switch says that a variable is 0 if a binary is 0. The back end solves the model without them.
Where its point leaks, with a variable that is not 0 though its binary is, the search tries that
binary both ways.
"""

import heapq
import math
from copy import copy
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from formulations import Model, refit

from ..core.arrays import Array
from ..core.status import Status
from .base import OPTIMALITY_GAP, Request, Solution, Solve

# A leak below this share of the largest variable is rounding error.
LEAK_TOLERANCE = 1e-7


class _Node(NamedTuple):
    """A model with some binaries fixed. The least bound comes first, and then the newest node."""

    bound: float
    tie_breaker: int
    model: Model


def branch_on_switches(solve: Solve, model: Model, request: Request) -> Solution:
    """Solve a model with switches by a best-first search. `solve` never sees a switch."""
    best_point = request.start
    best_value = _evaluate(model, best_point)
    node_count = 0
    serial = count()
    # The root's lower bound is 0, as the objective is a sum of squares.
    open_nodes = [_Node(0.0, next(serial), _drop_switches(model))]
    # This is the least bound among the nodes that were solved with no leak.
    closed_bound = math.inf

    while open_nodes and open_nodes[0].bound < best_value * (1 - OPTIMALITY_GAP):
        node = heapq.heappop(open_nodes)
        node_request = replace(request.after_nodes(node_count), start=None)
        solution, leaking_binary = _solve_node(solve, node.model, model, node_request)
        # A solve counts even if it reports no nodes, so that a node limit ends the search.
        node_count += max(1, solution.nodes)

        if solution.x is not None and leaking_binary is None:
            point = refit(model, solution.x)
            value = _evaluate(model, point)
            if value < best_value:
                best_point = point
                best_value = value
        if solution.stop not in (Status.OPTIMAL, Status.INFEASIBLE):
            # This node is unfinished, and no open node has a lower bound.
            bound = min(node.bound, closed_bound)
            return Solution(solution.stop, best_point, bound, node_count, solution.message)

        bound = max(node.bound, solution.bound or 0.0)
        if leaking_binary is not None:
            for child in _split_node(node.model, model, leaking_binary):
                # The serial number is negated, so that among equal bounds the newest comes first.
                heapq.heappush(open_nodes, _Node(bound, -next(serial), child))
        elif solution.stop is Status.OPTIMAL:
            closed_bound = min(closed_bound, bound)

    if best_point is None:
        # Infeasibility is proven only if no node had a solution.
        stop = Status.INFEASIBLE if closed_bound == math.inf else Status.FAILED
        return Solution(stop, nodes=node_count)
    bound = min(best_value, closed_bound, *(node.bound for node in open_nodes))
    return Solution(Status.OPTIMAL, best_point, bound, node_count)


def _evaluate(model: Model, point: Array | None) -> float:
    """The objective at a point. It is infinite if there is no point."""
    return math.inf if point is None else model.objective(point)


def _drop_switches(model: Model) -> Model:
    """The model without its switches, and without the perspective hints that rest on them."""
    # In both tables, a row is a variable and then the binary that switches it.
    rests_on_switch = np.isin(model.perspective[:, 0], model.switches[:, 0])
    perspective = model.perspective[~rests_on_switch]
    return replace(model, switches=model.switches[:0], perspective=perspective)


def _solve_node(
    solve: Solve, node: Model, model: Model, request: Request
) -> tuple[Solution, int | None]:
    """A node's solution, and the binary of its largest leak, if it has one. `model` has switches.

    The node's QP relaxation is tried first. If that is infeasible or leaks, no MIQP is needed.
    """
    variables, binaries = model.switches.T
    relaxed = replace(node, binary=np.zeros_like(node.binary), perspective=node.perspective[:0])
    for variant in (relaxed, node):
        solution = Solution(request.stop) if request.stop else solve(variant, request)
        if solution.stop is Status.INFEASIBLE:
            break
        if solution.stop is not Status.OPTIMAL or solution.x is None:
            continue
        # The relaxation's binaries are fractions, so there only one that is fixed at 1 is on.
        is_off = node.lower[binaries] < 1 if variant is relaxed else solution.x[binaries] < 0.5
        # A binary that is fixed at 0 has been branched on already.
        may_be_on = node.upper[binaries] > 0
        leaks = np.abs(solution.x[variables]) * is_off * may_be_on
        if leaks.max() > LEAK_TOLERANCE * np.abs(solution.x).max():
            return solution, int(binaries[leaks.argmax()])
    return solution, None


def _split_node(node: Model, model: Model, binary: int) -> tuple[Model, Model]:
    """The node with a binary fixed at 1, and with it and the variables it switches fixed at 0.

    `binary` is the index of that binary. The switches are read from `model`, as `node` has none.
    """
    on = copy(node)
    on.lower = node.lower.copy()
    on.lower[binary] = 1

    variables, binaries = model.switches.T
    zeros = [binary, *variables[binaries == binary]]
    off = copy(node)
    off.lower = node.lower.copy()
    off.upper = node.upper.copy()
    off.lower[zeros] = 0
    off.upper[zeros] = 0
    return on, off
