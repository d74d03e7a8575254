"""The rules on a subset, for the kernels.

A *state* has one entry for each measurement: IN, OUT or FREE. A subset is a state with none FREE.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...running.task import Task
from ..compiled.dense import descending
from ..compiled.jit import entry, kernel

OUT, FREE, IN = 0.0, 0.5, 1.0
SLACK = 5e-12  # each row's largest weight is 1; this is within what the final check allows


class Limits(NamedTuple):
    """lower ≤ A σ ≤ upper, with finite ends. Row 0 is the size.

    Of the measurements with one `origin`, at most one is chosen. It is empty if none are copies.
    With `ordered`, the kinds are alike, so a proof may put them in order of their first origins.
    """

    A: Array
    lower: Array
    upper: Array
    origin: np.ndarray
    ordered: bool


def limits_of(task: Task, most: int | None = None) -> Limits:
    """The task's limits. `most` caps a free size."""
    plant, select = task.instance.plant, task.instance.selection
    rules = select.limits_at(task.n)
    A = np.empty((1 + len(rules), plant.ny))
    lower, upper, A[0] = np.empty(len(A)), np.empty(len(A)), 1.0
    lower[0], upper[0] = (plant.nu, most or plant.ny) if task.n is None else (task.n, task.n)
    for r, rule in enumerate(rules, start=1):
        scale = np.abs(rule.weights).max() or 1.0
        A[r] = rule.weights / scale
        lower[r] = max(rule.lower / scale, A[r].clip(max=0).sum())
        upper[r] = min(rule.upper / scale, A[r].clip(min=0).sum())
    return Limits(A, lower, upper, np.array(select.origin, dtype=np.int64), select.ordered)


@kernel
def where(state: Array, value: float) -> np.ndarray:
    """The measurements that are in one state."""
    found, count = np.empty(len(state), np.int64), 0
    for j in range(len(state)):
        found[count] = j
        count += state[j] == value
    return found[:count]


@kernel
def propagate(limits: Limits, state: Array) -> bool:
    """Decide the measurements that the limits leave no choice about. False if none can hold."""
    changed = True
    while changed:
        changed = False
        if len(limits.origin) and not _exclude_copies(limits.origin, state):
            return False
        for r in range(len(limits.A)):
            least, most = _reach(limits, r, state)
            above, below = limits.upper[r] - least + SLACK, most - limits.lower[r] + SLACK
            if above < 0 or below < 0 or limits.lower[r] > limits.upper[r] + SLACK:
                return False
            if min(above, below) >= 1:
                continue
            for j in range(len(state)):
                weight = limits.A[r, j]
                if state[j] == FREE and abs(weight) > min(above, below):
                    state[j] = OUT if (abs(weight) > above) == (weight > 0) else IN
                    changed = True
    return len(limits.A) == 1 or _room_suffices(limits, state)


@kernel
def _exclude_copies(origin: np.ndarray, state: Array) -> bool:
    """Rule out the copies of each measurement that is IN. False if two are."""
    taken = np.zeros(len(state), np.int64)
    for j in range(len(state)):
        taken[origin[j]] += state[j] == IN
    for j in range(len(state)):
        if taken[origin[j]] > 1:
            return False
        if taken[origin[j]] and state[j] == FREE:
            state[j] = OUT
    return True


@entry
def narrow(limits: Limits, state: Array) -> bool:
    """`propagate`, for Python."""
    return propagate(limits, state)


@kernel
def _reach(limits: Limits, r: int, state: Array) -> tuple[float, float]:
    """The least and the most that row r can come to."""
    A, least, most = limits.A, 0.0, 0.0
    for j in range(len(state)):
        fixed = A[r, j] if state[j] == IN else 0.0
        free = A[r, j] if state[j] == FREE else 0.0
        least += fixed + min(free, 0.0)
        most += fixed + max(free, 0.0)
    return least, most


@kernel
def _room_suffices(limits: Limits, state: Array) -> bool:
    """Whether each row can hold at the size required: the cheapest n must fit a budget."""
    free = where(state, FREE)
    fixed = len(where(state, IN))
    fewest, room = limits.lower[0] - fixed, limits.upper[0] - fixed
    weights = np.empty(len(free))
    for r in range(1, len(limits.A)):
        least = 0.0
        for j in range(len(state)):
            least += limits.A[r, j] if state[j] == IN else 0.0
        most = least
        ones, plain = 0, True
        for k in range(len(free)):
            weights[k] = limits.A[r, free[k]]
            ones, plain = ones + (weights[k] == 1), plain and (weights[k] == 0 or weights[k] == 1)
        if plain:  # a count, which needs no sorting
            least, most = least + max(0, fewest - len(free) + ones), most + min(room, ones)
        else:
            order = descending(weights)
            for k in range(int(min(room, len(free)))):
                large, small = weights[order[k]], weights[order[len(free) - 1 - k]]
                most += large if k < fewest else max(large, 0.0)
                least += small if k < fewest else min(small, 0.0)
        if least > limits.upper[r] + SLACK or most < limits.lower[r] - SLACK:
            return False
    return True


@kernel
def holds(limits: Limits, subset: Array) -> bool:
    for r in range(len(limits.A)):
        total = _reach(limits, r, subset)[0]
        if not limits.lower[r] - SLACK <= total <= limits.upper[r] + SLACK:
            return False
    return not len(limits.origin) or _exclude_copies(limits.origin, subset)


@kernel
def allows_change(limits: Limits, subset: Array, leaving: int, entering: int) -> bool:
    """Whether a subset that keeps the limits does so with one out and one in; -1 is none."""
    for r in range(len(limits.A)):
        change = limits.A[r, entering] if entering >= 0 else 0.0
        change -= limits.A[r, leaving] if leaving >= 0 else 0.0
        if change:
            total = _reach(limits, r, subset)[0] + change
            if not limits.lower[r] - SLACK <= total <= limits.upper[r] + SLACK:
                return False
    if entering >= 0:
        for j in range(len(limits.origin)):
            if subset[j] == IN and j != leaving and limits.origin[j] == limits.origin[entering]:
                return False
    return True


@kernel
def rounded(limits: Limits, state: Array, preference: Array) -> Array:
    """A subset within a state, taken greedily in order of preference. Empty if that fails."""
    wish = preference.copy()
    for j in range(len(state)):
        wish[j] = wish[j] if state[j] == FREE else -math.inf
    order = descending(wish)
    subset = _within_upper_ends(limits, state, order)
    if holds(limits, subset):
        return subset
    subset = state.copy()
    for j in order:
        if subset[j] == FREE:
            trial = subset.copy()
            trial[j], subset[j] = IN, OUT
            if propagate(limits, trial):
                subset = trial
    return subset if holds(limits, subset) else np.empty(0)


@kernel
def _within_upper_ends(limits: Limits, state: Array, order: np.ndarray) -> Array:
    """Take each measurement that still fits. That is quick, and often meets the lower ends."""
    subset, room, taken = state.copy(), limits.upper.copy(), np.zeros(len(limits.origin), np.bool_)
    for wanted in (IN, FREE):
        for j in order:
            if state[j] != wanted:
                continue
            fits = not (len(taken) and taken[limits.origin[j]])
            for r in range(len(room)):
                fits &= limits.A[r, j] <= room[r] + SLACK
            subset[j] = IN if fits or wanted == IN else OUT
            for r in range(len(room)):
                room[r] -= limits.A[r, j] * subset[j]
            if len(taken):
                taken[limits.origin[j]] |= subset[j] == IN
    return subset
