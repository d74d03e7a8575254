"""Rows of whole numbers that keep a row's rules, and an H made of them with no search."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..core.rules import RULE_EQUATION_TOLERANCE
from ..core.tolerances import SINGULAR_TOLERANCE, TINY

# A row of W is rounded at each of these multiples of the largest whole number.
ROUNDING_SCALES = (0.5, 0.75, 1.0, 1.5, 2.5)
# Beside those roundings, a row may be one of this many single measurements.
MAX_SINGLES = 30


def keep_allowed_rows(instance: Instance, i: int, chosen: Mask, rows: Array) -> Array:
    """Those of some rows, on the chosen measurements, that keep the ties and signs of row i."""
    for tie in instance.rules.list_ties(i):
        terms = rows * tie.weights[chosen]
        tolerance = RULE_EQUATION_TOLERANCE * np.abs(terms).sum(axis=1)
        rows = rows[np.abs(terms.sum(axis=1)) <= tolerance]
    for sign in instance.rules.signs:
        if sign.row == i:
            signed = rows[:, sign.members[chosen]]
            has_both_signs = (signed > 0).any(axis=1) & (signed < 0).any(axis=1)
            rows = rows[~has_both_signs]
    return rows


def round_rows(instance: Instance, chosen: Mask, W: Array, largest: int) -> Array | None:
    """Whole numbers on the chosen measurements, from the best full H on them, which is W.

    Each row in turn takes its cheapest choice after the rows before it. The symbols are those of
    the module `integers`. The result is None if some row has no choice with a gain of its own.
    """
    plant = instance.plant
    pattern = instance.pattern[:, chosen]
    G = plant.G[chosen]
    Y = plant.Y(chosen)
    M = W @ Y
    # Each row of H follows the row of W that has the most weight on its measurements.
    weights = np.abs(W * G.T)
    shares = weights / (weights.sum(axis=1, keepdims=True) + TINY)
    _, partners = linear_sum_assignment(pattern @ shares.T, maximize=True)

    H = np.zeros(pattern.shape)
    # These are the gains of the rows so far, made orthonormal, and the residuals that go with them.
    taken_K = np.zeros((plant.nu, plant.nu))
    taken_R = np.zeros(M.shape)
    for i in np.argsort(pattern.sum(axis=1), kind="stable").tolist():
        rows = _list_roundings(W[partners[i]] * pattern[i], largest, instance.rules.allows_idle)
        if instance.rules.allows_idle:
            members = np.flatnonzero(pattern[i])
            singles = members[np.argsort(-weights[partners[i], members])[:MAX_SINGLES]]
            rows = np.vstack([rows, singles[:, None] == np.arange(len(G))])
        rows = keep_allowed_rows(instance, i, chosen, rows)
        used = rows.any(axis=0)
        whole_K = rows[:, used] @ G[used]
        overlaps = whole_K @ taken_K.T
        K = whole_K - overlaps @ taken_K
        gains = np.linalg.norm(K, axis=1)
        has_gain = gains > np.sqrt(SINGULAR_TOLERANCE) * np.linalg.norm(whole_K, axis=1)
        if not has_gain.any():
            return None
        R = rows[:, used] @ Y[used] - whole_K @ M - overlaps @ taken_R
        # Only the gain from its own input counts, or a row could take what a later one needs.
        costs = np.linalg.norm(R, axis=1) / (np.abs(K[:, partners[i]]) + TINY)
        best = np.flatnonzero(has_gain)[costs[has_gain].argmin()]
        H[i] = rows[best]
        taken_K[i] = K[best] / gains[best]
        taken_R[i] = R[best] / gains[best]
    return H


def _list_roundings(target: Array, largest: int, allows_idle: bool) -> Array:
    """Rows of whole numbers near multiples of `target`. Unless `allows_idle`, no term is lost."""
    scales = largest * np.array(ROUNDING_SCALES)[:, None]
    rounded = (scales * target / (np.abs(target).max() + TINY)).round().clip(-largest, largest)
    return rounded if allows_idle else np.where(rounded == 0, np.sign(target), rounded)
