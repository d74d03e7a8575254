"""Branching on how many of a cluster of alike measurements are chosen.

Among near-duplicates, deciding one says little: its neighbour takes over its weight. A cluster
holds the measurements of one kind that are more like a than like b. A node keeps a row (a, b,
fewest, most) for each cluster that it limits, and those limits are priced like any others.
"""

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import zeros
from ..compiled.jit import kernel
from ..shared.job import Setting
from ..shared.limits import FREE, OUT, Limits

MOST_CLUSTERS = 12  # that one node limits
ALIKE = 0.995  # the squared cosine between two near-duplicates
CLEARLY = 0.1  # a cluster's weight must be this far from a whole number


@kernel
def _likeness(setting: Setting, j: int, k: int) -> float:
    """The squared cosine between two measurements, or 0 if they are of different kinds."""
    Z, kind = setting.info.Z, setting.layout.kind
    product = first = second = 0.0
    for a in range(Z.shape[1]):
        product += Z[j, a] * Z[k, a]
        first, second = first + Z[j, a] ** 2, second + Z[k, a] ** 2
    return product**2 / (first * second + 1e-300) if kind[j] == kind[k] else 0.0


@kernel
def _is_member(setting: Setting, j: int, a: int, b: int) -> bool:
    return _likeness(setting, j, a) > _likeness(setting, j, b)


@kernel
def limits_with(setting: Setting, state: Array, clusters: Array) -> Limits:
    """The setting's limits, and then those of the clusters, on the measurements not OUT."""
    limits, count = setting.limits, len(setting.limits.A)
    if not len(clusters):
        return limits
    A = zeros(count + len(clusters), len(state))
    lower, upper = np.zeros(len(A)), np.zeros(len(A))
    for r in range(count):
        lower[r], upper[r] = limits.lower[r], limits.upper[r]
        for j in range(len(state)):
            A[r, j] = limits.A[r, j]
    for c in range(len(clusters)):
        a, b, lower[count + c], upper[count + c] = clusters[c]
        for j in range(len(state)):
            A[count + c, j] = state[j] != OUT and _is_member(setting, j, int(a), int(b))
    return Limits(A, lower, upper, limits.origin, limits.ordered)


@kernel
def cluster_around(
    setting: Setting, state: Array, a: int, w: Array, costs: Array
) -> tuple[int, float]:
    """b, and the cluster's weight, if a has a near-duplicate and that weight is not whole.

    b is the measurement that a's fraction most likely trades with. It is -1 if there is no cluster.
    """
    b, most, twins, weight = -1, 0.0, 0, 0.0
    for j in range(len(state)):
        if state[j] == FREE and j != a:
            likeness = _likeness(setting, j, a)
            twins += likeness > ALIKE
            if costs[j] * (1 - likeness) > most:
                b, most = j, costs[j] * (1 - likeness)
    if b < 0 or not twins:
        return -1, 0.0
    for j in range(len(state)):
        if state[j] != OUT and _is_member(setting, j, a, b):
            weight += w[j]
    return b if CLEARLY < weight % 1 < 1 - CLEARLY else -1, weight
