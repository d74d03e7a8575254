"""How many measurements of each kind a design may have."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.jit import kernel
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, SLACK, propagate

COUNTLESS = 1e30
HELD = 3  # about how many measurements a loop on one of them has to try; most fail at once


class Counts(NamedTuple):
    """By kind: the range of its count, and how many of its measurements are IN and FREE."""

    fewest: Array
    most: Array
    inside: Array
    free: Array


def root_range(setting: Setting, state: Array) -> tuple[Array, Array]:
    """A measurement for each row that has no other kind, and the limits that count one kind."""
    (A, lower, upper, *_), (kind, rows) = setting.limits, setting.layout
    members = (kind == np.arange(len(rows))[:, None]) & (state != OUT)
    fewest, most = (rows & (rows.sum(axis=0) == 1)).sum(axis=1) * 1.0, members.sum(axis=1) * 1.0
    for weights, least, greatest in zip(A * (state != OUT), lower, upper, strict=True):
        for k, own in enumerate(members):
            if (weights[own] == 1).all() and (weights >= 0).all():
                most[k] = min(most[k], math.floor(greatest + SLACK))
            if (weights <= own).all():
                fewest[k] = max(fewest[k], math.ceil(least - SLACK))
    return fewest, most


@kernel
def tighten(setting: Setting, state: Array, counts: Counts) -> bool:
    """Narrow the counts and the state by each other and by the limits. False if none can hold."""
    (fewest, most, inside, free), kind = counts, setting.layout.kind
    limits, decided = setting.limits, True
    while decided:
        if (limits.ordered and not _in_order(setting, state)) or not propagate(limits, state):
            return False
        for k in range(len(most)):
            inside[k] = free[k] = 0.0
        for j in range(len(state)):
            inside[kind[j]] += state[j] == IN
            free[kind[j]] += state[j] == FREE
        spare, surplus, decided = limits.upper[0], -limits.lower[0], False
        for k in range(len(most)):
            fewest[k], most[k] = max(fewest[k], inside[k]), min(most[k], inside[k] + free[k])
            spare, surplus = spare - fewest[k], surplus + most[k]
        for k in range(len(most)):
            fewest[k], most[k] = max(fewest[k], most[k] - surplus), min(most[k], fewest[k] + spare)
            if fewest[k] > most[k]:
                return False
        for j in range(len(state)):
            k = kind[j]
            if state[j] == FREE and (most[k] == inside[k] or fewest[k] == inside[k] + free[k]):
                state[j], decided = OUT if most[k] == inside[k] else IN, True
    return True


@kernel
def _in_order(setting: Setting, state: Array) -> bool:
    """Let each kind start at a later origin than the one before. False if it cannot."""
    origin, kind, first = setting.limits.origin, setting.layout.kind, -1
    for k in range(len(setting.layout.rows)):
        before, first = first, len(state)
        for j in range(len(state)):
            if kind[j] == k and origin[j] <= before:
                if state[j] == IN:
                    return False
                state[j] = OUT
            elif kind[j] == k and state[j] != OUT:
                first = min(first, origin[j])
    return True


@kernel
def ways(free: float, places: float) -> float:
    """The binomial coefficient."""
    total = 1.0
    for k in range(int(places)):
        total *= (free - k) / (k + 1)
    return total


def effort(setting: Setting, counts: Counts) -> float:
    """About how many subsets it takes to try all those within the counts."""
    by_size, largest = np.ones(1), int(setting.limits.upper[0])
    for fewest, most, inside, free in np.array(counts, dtype=int).T.tolist():
        own = np.zeros(min(most, largest) + 1)
        for k in range(max(fewest, inside), len(own)):
            own[k] = min(math.comb(free, k - inside), HELD if k == 1 else COUNTLESS)
        by_size = np.convolve(by_size, own)[: largest + 1].clip(max=COUNTLESS)
    return float(by_size[int(setting.limits.lower[0]) :].sum())
