"""What a node's multipliers say: which measurements are decided, and where to split.

The symbols are those of `dual`: aⱼ = Λᵀzⱼ, the corners X, and the bound's denominator D.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY
from ..compiled.dense import zeros
from ..compiled.jit import kernel
from ..shared.layout import Layout
from ..shared.limits import FREE, IN, OUT
from .cells import WHOLE, Edge, projector_shape
from .dual import Multipliers, Subproblem

# From this squared sine between them on, two measurements do not stand in for each other.
MIN_DISTINCT_SQUARED_SINE = 0.1
# Even exact duplicates count as having this squared sine, so that their costs keep their order.
MIN_SQUARED_SINE = 1e-9
# An edge's plain length counts with this weight, as the multipliers of a wide cell understate it.
PLAIN_LENGTH_WEIGHT = 0.3


@kernel
def weigh_measurements(
    Z: Array, subproblem: Subproblem, point: Multipliers, bound: float
) -> tuple[Array, int, float]:
    """The relaxation's weights, the best measurement to branch on, and what the fractions may cost.

    A measurement's weight w lies between 0 for OUT and 1 for IN, and its score is s = aᵀX a. Both
    are means over the corners. A fractional weight is estimated to hide w (1 - w) s² / bound of the
    gap, where s / bound stands for the measurement's leverage. The cost is the sum of that over the
    FREE measurements. The best one has the largest term, after a discount for near-duplicates.

    `bound` is the node's lower bound on the loss.
    """
    a = point.a
    nu = a.shape[1]
    weights = np.zeros(len(subproblem.state))
    best = 0
    best_cost = -1.0
    total_cost = 0.0
    for j in range(len(weights)):
        if subproblem.state[j] == OUT:
            continue
        k = subproblem.kind[j]
        score = 0.0
        for c in range(subproblem.corner_counts[k]):
            weights[j] += point.share[k, c] * point.weight[j, c]
            for i in range(nu):
                for l in range(nu):
                    score += point.share[k, c] * a[j, i] * subproblem.X[k, c, i, l] * a[j, l]
        cost = weights[j] * (1 - weights[j]) * score**2 / bound
        if subproblem.state[j] == FREE:
            total_cost += cost
            # The discount is slow to compute, so only a measurement that may win gets it. The tests
            # are written so that a NaN wins, as some FREE measurement has to be chosen.
            if not cost <= best_cost:
                cost *= min(1.0, _uniqueness(Z, subproblem, j) / MIN_DISTINCT_SQUARED_SINE)
            if not cost <= best_cost:
                best = j
                best_cost = cost
    return weights, best, total_cost


@kernel
def _uniqueness(Z: Array, subproblem: Subproblem, j: int) -> float:
    """The squared sine between row j of Z and the most alike FREE measurement of the same kind.

    Deciding one of two near-duplicates says little, as the other takes over its weight.
    """
    square_of_j = 0.0
    for a in range(Z.shape[1]):
        square_of_j += Z[j, a] ** 2
    largest_squared_cosine = 0.0
    for k in range(len(Z)):
        if k != j and subproblem.state[k] == FREE and subproblem.kind[k] == subproblem.kind[j]:
            product = 0.0
            square_of_k = 0.0
            for a in range(Z.shape[1]):
                product += Z[j, a] * Z[k, a]
                square_of_k += Z[k, a] ** 2
            squared_cosine = product**2 / (square_of_j * square_of_k + TINY)
            largest_squared_cosine = max(largest_squared_cosine, squared_cosine)
    return max(1 - largest_squared_cosine, MIN_SQUARED_SINE)


@kernel
def fix_measurements(subproblem: Subproblem, point: Multipliers, excess: float) -> bool:
    """Fix each FREE measurement for which one of IN and OUT would close the node.

    The node closes if D falls by `excess`. A FREE measurement with the net score s adds max(s, 0)
    to the total of a corner. It adds s if it is IN, and 0 if it is OUT. So no design that beats the
    cutoff is lost. The state changes in place. Returns whether any measurement was fixed.
    """
    if not excess > 0:
        return False
    state = subproblem.state
    has_fixed = False
    for j in range(len(state)):
        if state[j] != FREE:
            continue
        # Compute the kind's term in D as it is, with j IN, and with j OUT.
        k = subproblem.kind[j]
        term = -math.inf
        term_if_in = -math.inf
        term_if_out = -math.inf
        for c in range(subproblem.corner_counts[k]):
            total = point.total[k, c]
            net_score = point.net_score[j, c]
            term = max(term, total)
            term_if_in = max(term_if_in, total + min(net_score, 0))
            term_if_out = max(term_if_out, total - max(net_score, 0))
        if term - min(term_if_in, term_if_out) > excess:
            state[j] = OUT if term_if_in < term_if_out else IN
            has_fixed = True
    return has_fixed


@kernel
def find_widest_edge(
    layout: Layout, subproblem: Subproblem, point: Multipliers, g: Array, weights: Array
) -> tuple[Edge, float]:
    """The edge over which the scores vary most, and what the widths of all the cells may cost.

    g[k] holds the unit generators of kind k. Let S = Σ wⱼ aⱼ aⱼᵀ over that kind, for the `weights`
    w. An edge d = g_a - g_b is estimated to hide dᵀ(S + PLAIN_LENGTH_WEIGHT · tr S · I) d / 4 of
    the gap. The cost is the sum of that over the widest edge of each cell.
    """
    kind_count, nu = layout.rows.shape
    best = Edge(-1, 0, 0)  # The kind -1 stands for no edge.
    best_cost = -1.0
    total_cost = 0.0
    for k in range(kind_count):
        if projector_shape(layout, k) == WHOLE:
            continue
        S = zeros(nu, nu)
        for j in range(len(weights)):
            if subproblem.kind[j] != k or weights[j] == 0:
                continue
            for i in range(nu):
                for l in range(nu):
                    S[i, l] += weights[j] * point.a[j, i] * point.a[j, l]
        trace = 0.0
        for i in range(nu):
            trace += S[i, i]

        cost_of_cell = 0.0
        for a in range(nu):
            for b in range(a):
                cost = 0.0
                for i in range(nu):
                    for l in range(nu):
                        metric = S[i, l] + PLAIN_LENGTH_WEIGHT * trace * (1.0 if i == l else 0.0)
                        cost += (g[k, a, i] - g[k, b, i]) * metric * (g[k, a, l] - g[k, b, l]) / 4
                cost_of_cell = max(cost_of_cell, cost)
                if not cost <= best_cost:  # A NaN wins, as some edge has to be chosen.
                    best = Edge(k, a, b)
                    best_cost = cost
        total_cost += cost_of_cell
    return best, total_cost


@kernel
def relaxed_design(subproblem: Subproblem, point: Multipliers) -> Array:
    """The part of Rᵀ M that comes from the noise, for the design that the multipliers suggest.

    Column j is √wⱼ X aⱼ for the weight wⱼ, as a mean over the corners X. For a measurement that is
    IN and a cell of one direction, that is Pⱼ aⱼ.
    """
    nu = point.a.shape[1]
    W = zeros(nu, len(subproblem.state))
    for j in range(len(subproblem.state)):
        if subproblem.state[j] == OUT:
            continue
        k = subproblem.kind[j]
        for c in range(subproblem.corner_counts[k]):
            factor = point.share[k, c] * np.sqrt(point.weight[j, c])
            for i in range(nu):
                for l in range(nu):
                    W[i, j] += factor * subproblem.X[k, c, i, l] * point.a[j, l]
    return W
