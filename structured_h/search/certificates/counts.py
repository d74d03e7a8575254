"""How many measurements of each kind a design may have.

A node of the tree keeps a range for each kind's count. The ranges, the state of the measurements
and the limits on the selection narrow one another.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.jit import kernel
from ..shared.job import Setting
from ..shared.limits import FREE, IN, LIMIT_TOLERANCE, OUT, propagate

# Numbers of subsets are capped at this, so that their products stay finite.
MAX_SUBSET_COUNT = 1e30
# A loop on one measurement has to try about this many candidates, as most others fail at once.
TRIES_PER_HELD_LOOP = 3


class Counts(NamedTuple):
    """By kind: the range of its count, and how many of its measurements are IN and FREE."""

    fewest: Array
    most: Array
    inside: Array
    free: Array


def find_root_range(setting: Setting, state: Array) -> tuple[Array, Array]:
    """The fewest and the most measurements of each kind that a design within the state can have."""
    kind, rows = setting.layout
    limits = setting.limits
    is_candidate = state != OUT
    members_by_kind = (kind == np.arange(len(rows))[:, None]) & is_candidate

    # A kind needs a measurement for each row of H that may use no other kind.
    has_one_kind = rows.sum(axis=0) == 1
    fewest = (rows & has_one_kind).sum(axis=1).astype(float)
    most = members_by_kind.sum(axis=1).astype(float)

    # A limit's weighted sum that is never below a kind's count caps that count. One that is never
    # above the count gives it a floor.
    all_weights = limits.A * is_candidate
    for weights, lower, upper in zip(all_weights, limits.lower, limits.upper, strict=True):
        for k, is_member in enumerate(members_by_kind):
            if (weights[is_member] == 1).all() and (weights >= 0).all():
                most[k] = min(most[k], math.floor(upper + LIMIT_TOLERANCE))
            if (weights <= is_member).all():
                fewest[k] = max(fewest[k], math.ceil(lower - LIMIT_TOLERANCE))
    return fewest, most


def count_state(setting: Setting, state: Array, fewest: Array, most: Array) -> Counts:
    """The given ranges, with each kind's numbers of IN and FREE measurements in the state."""
    kind = setting.layout.kind
    inside = np.bincount(kind, state == IN, len(most)).astype(float)
    free = np.bincount(kind, state == FREE, len(most)).astype(float)
    return Counts(fewest, most, inside, free)


@kernel
def tighten(setting: Setting, state: Array, counts: Counts) -> bool:
    """Narrow the counts and the state in place, by each other and by the limits.

    Returns False if no subset fits all three. Otherwise inside ≤ fewest ≤ most ≤ inside + free for
    each kind, and only subsets that break a limit or a range have been lost.
    """
    fewest, most, inside, free = counts
    kind = setting.layout.kind
    limits = setting.limits
    has_decided = True
    while has_decided:
        if limits.ordered and not _put_kinds_in_order(setting, state):
            return False
        if not propagate(limits, state):
            return False
        for k in range(len(most)):
            inside[k] = 0.0
            free[k] = 0.0
        for j in range(len(state)):
            if state[j] == IN:
                inside[kind[j]] += 1
            elif state[j] == FREE:
                free[kind[j]] += 1

        # The first limit is on the size. `spare` places are left if each kind has its fewest, and
        # `surplus` measurements may go if each kind has its most.
        spare = limits.upper[0]
        surplus = -limits.lower[0]
        for k in range(len(most)):
            fewest[k] = max(fewest[k], inside[k])
            most[k] = min(most[k], inside[k] + free[k])
            spare -= fewest[k]
            surplus += most[k]
        for k in range(len(most)):
            needed = most[k] - surplus
            possible = fewest[k] + spare
            fewest[k] = max(fewest[k], needed)
            most[k] = min(most[k], possible)
            if fewest[k] > most[k]:
                return False

        # A kind that is full loses its FREE measurements, and one that needs them all gets them.
        has_decided = False
        for j in range(len(state)):
            if state[j] != FREE:
                continue
            k = kind[j]
            if most[k] == inside[k]:
                state[j] = OUT
                has_decided = True
            elif fewest[k] == inside[k] + free[k]:
                state[j] = IN
                has_decided = True
    return True


@kernel
def _put_kinds_in_order(setting: Setting, state: Array) -> bool:
    """Make each kind start at a later origin than the kind before. Returns False if it cannot.

    The measurements here are copies, and a copy's *origin* is the sensor that it stands for. Where
    the kinds are alike, each design has a twin with the kinds in this order. So the copies that
    come too early are put OUT.
    """
    origin = setting.limits.origin
    kind = setting.layout.kind
    previous_start = -1
    for k in range(len(setting.layout.rows)):
        start = len(state)
        for j in range(len(state)):
            if kind[j] != k:
                continue
            if origin[j] <= previous_start:
                if state[j] == IN:
                    return False
                state[j] = OUT
            elif state[j] != OUT:
                start = min(start, origin[j])
        previous_start = start
    return True


@kernel
def binomial(candidates: float, places: float) -> float:
    """The number of ways to choose `places` out of `candidates`, as a float."""
    ways = 1.0
    for k in range(int(places)):
        ways *= (candidates - k) / (k + 1)
    return ways


def estimate_subsets_to_try(setting: Setting, counts: Counts) -> float:
    """About how many subsets the tree would have to try, to cover all those within the counts."""
    # The first limit is on the subset's size.
    smallest_size = int(setting.limits.lower[0])
    largest_size = int(setting.limits.upper[0])
    # Element n is the number of ways to choose n measurements from the kinds so far.
    ways_by_size = np.ones(1)
    for fewest, most, inside, free in np.array(counts, dtype=int).T.tolist():
        ways_by_count = np.zeros(min(most, largest_size) + 1)
        for count in range(max(fewest, inside), len(ways_by_count)):
            # A kind with one measurement is reckoned as a held loop, where few candidates are
            # tried.
            cap = TRIES_PER_HELD_LOOP if count == 1 else MAX_SUBSET_COUNT
            ways_by_count[count] = min(math.comb(free, count - inside), cap)
        ways_by_size = np.convolve(ways_by_size, ways_by_count)[: largest_size + 1]
        ways_by_size = ways_by_size.clip(max=MAX_SUBSET_COUNT)
    return float(ways_by_size[smallest_size:].sum())
