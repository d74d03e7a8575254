"""The limits on which measurements may be chosen, in the form that the kernels use.

A *state* has one entry for each measurement: IN, OUT or FREE. A *subset* is a state with none FREE,
so it is also the vector σ that has 1 for each chosen measurement and 0 for the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...running.task import Task
from ..compiled.dense import argsort_descending
from ..compiled.jit import entry, kernel

# The measurement is not chosen.
OUT = 0.0
# The measurement is not decided yet.
FREE = 0.5
# The measurement is chosen.
IN = 1.0

# A limit may be exceeded by this much. Each row's largest weight is 1, so this is within what the
# final check of a design allows.
LIMIT_TOLERANCE = 5e-12


class Limits(NamedTuple):
    """The limits lower ≤ A σ ≤ upper, with finite ends. Row 0 is the number of measurements.

    Measurements with the same `origin` are copies of one sensor, and at most one of them is chosen.
    `origin` is empty if there are no copies. With `ordered`, the kinds of measurement are
    interchangeable, so a proof may put them in order of their first origins.
    """

    A: Array
    lower: Array
    upper: Array
    origin: np.ndarray
    ordered: bool


def make_limits(task: Task, max_size: int | None = None) -> Limits:
    """The task's limits. If the task leaves the size free, `max_size` caps it."""
    plant = task.instance.plant
    selection = task.instance.selection
    rules = selection.limits_at(task.n)
    A = np.empty((1 + len(rules), plant.ny))
    lower = np.empty(len(A))
    upper = np.empty(len(A))

    # Row 0 counts the measurements. `task.n` is None if their number is free.
    A[0] = 1.0
    if task.n is None:
        lower[0] = plant.nu
        upper[0] = plant.ny if max_size is None else max_size
    else:
        lower[0] = upper[0] = task.n

    for r, rule in enumerate(rules, start=1):
        scale = np.abs(rule.weights).max()
        if scale == 0:
            scale = 1.0
        A[r] = rule.weights / scale
        # Each end is cut to what the weights can sum to, which also makes it finite.
        lower[r] = max(rule.lower / scale, A[r].clip(max=0).sum())
        upper[r] = min(rule.upper / scale, A[r].clip(min=0).sum())
    return Limits(A, lower, upper, np.array(selection.origin, dtype=np.int64), selection.ordered)


@kernel
def indices_in_state(state: Array, value: float) -> np.ndarray:
    """The indices of the measurements whose state is `value`."""
    indices = np.empty(len(state), np.int64)
    count = 0
    for j in range(len(state)):
        # The next index overwrites this one unless it matches, which spares the loop a branch.
        indices[count] = j
        count += state[j] == value
    return indices[:count]


@kernel
def propagate(limits: Limits, state: Array) -> bool:
    """Decide, in `state`, the measurements that the limits leave no choice about.

    Returns False if that shows that no subset within the state keeps the limits.
    """
    changed = True
    while changed:
        changed = False
        if len(limits.origin) and not _exclude_copies(limits.origin, state):
            return False
        for r in range(len(limits.A)):
            # The row's sum may rise this far from its least value, and fall this far from its most.
            least, most = _row_range(limits, r, state)
            max_rise = limits.upper[r] - least + LIMIT_TOLERANCE
            max_fall = most - limits.lower[r] + LIMIT_TOLERANCE
            if max_rise < 0 or max_fall < 0 or limits.lower[r] > limits.upper[r] + LIMIT_TOLERANCE:
                return False
            # No weight is above 1, so with this much room the row decides nothing.
            if min(max_rise, max_fall) >= 1:
                continue
            for j in range(len(state)):
                weight = limits.A[r, j]
                if state[j] != FREE:
                    continue
                if abs(weight) > max_rise:
                    # The measurement must take the value that keeps the sum low.
                    state[j] = OUT if weight > 0 else IN
                    changed = True
                elif abs(weight) > max_fall:
                    # The measurement must take the value that keeps the sum high.
                    state[j] = IN if weight > 0 else OUT
                    changed = True
    is_limited_in_size_only = len(limits.A) == 1
    return is_limited_in_size_only or _can_hold_at_size(limits, state)


@kernel
def _exclude_copies(origin: np.ndarray, state: Array) -> bool:
    """Rule out the copies of each measurement that is IN. False if two copies of one are IN.

    `origin[j]` is the sensor of which measurement j is a copy. `state` changes in place.
    """
    chosen_copies = np.zeros(len(state), np.int64)
    for j in range(len(state)):
        chosen_copies[origin[j]] += state[j] == IN
    for j in range(len(state)):
        if chosen_copies[origin[j]] > 1:
            return False
        if chosen_copies[origin[j]] and state[j] == FREE:
            state[j] = OUT
    return True


@entry
def narrow(limits: Limits, state: Array) -> bool:
    """Narrow a state down by `propagate`, from Python. False if the limits cannot hold."""
    return propagate(limits, state)


@kernel
def _row_range(limits: Limits, r: int, state: Array) -> tuple[float, float]:
    """The least and the most that row r of A σ can be, over the subsets within a state."""
    A = limits.A
    least = 0.0
    most = 0.0
    for j in range(len(state)):
        fixed_weight = A[r, j] if state[j] == IN else 0.0
        free_weight = A[r, j] if state[j] == FREE else 0.0
        least += fixed_weight + min(free_weight, 0.0)
        most += fixed_weight + max(free_weight, 0.0)
    return least, most


@kernel
def _can_hold_at_size(limits: Limits, state: Array) -> bool:
    """Whether each limit can hold together with the limit on the size, which is row 0.

    For example, the cheapest n measurements must fit a budget.
    """
    free = indices_in_state(state, FREE)
    fixed_count = len(indices_in_state(state, IN))
    min_added = limits.lower[0] - fixed_count
    max_added = limits.upper[0] - fixed_count
    weights = np.empty(len(free))
    for r in range(1, len(limits.A)):
        # The least and the most that the row can sum to both start from the fixed measurements.
        least = 0.0
        for j in range(len(state)):
            least += limits.A[r, j] if state[j] == IN else 0.0
        most = least

        ones = 0
        is_count = True
        for k in range(len(free)):
            weights[k] = limits.A[r, free[k]]
            ones += weights[k] == 1
            is_count = is_count and (weights[k] == 0 or weights[k] == 1)
        if is_count:
            # Every weight is 0 or 1, so nothing needs sorting. The least sum takes the weights of 0
            # first, and then as many of 1 as the size still needs.
            least += max(0, min_added - len(free) + ones)
            most += min(max_added, ones)
        else:
            # The first `min_added` weights must be taken, and further ones only if they help.
            order = argsort_descending(weights)
            for k in range(int(min(max_added, len(free)))):
                large = weights[order[k]]
                small = weights[order[len(free) - 1 - k]]
                most += large if k < min_added else max(large, 0.0)
                least += small if k < min_added else min(small, 0.0)
        if least > limits.upper[r] + LIMIT_TOLERANCE or most < limits.lower[r] - LIMIT_TOLERANCE:
            return False
    return True


@kernel
def is_within_limits(limits: Limits, subset: Array) -> bool:
    """Whether a subset keeps every limit, and has at most one copy of each sensor."""
    for r in range(len(limits.A)):
        # A subset has nothing FREE, so the least of its range is the row's sum.
        total = _row_range(limits, r, subset)[0]
        if not limits.lower[r] - LIMIT_TOLERANCE <= total <= limits.upper[r] + LIMIT_TOLERANCE:
            return False
    return len(limits.origin) == 0 or _exclude_copies(limits.origin, subset)


@kernel
def allows_change(limits: Limits, subset: Array, leaving: int, entering: int) -> bool:
    """Whether a subset that keeps the limits still does once one measurement replaces another.

    `leaving` and `entering` are their indices. Either may be -1, which stands for no measurement.
    """
    for r in range(len(limits.A)):
        change = limits.A[r, entering] if entering >= 0 else 0.0
        change -= limits.A[r, leaving] if leaving >= 0 else 0.0
        if change:
            # A subset has nothing FREE, so the least of its range is the row's sum.
            total = _row_range(limits, r, subset)[0] + change
            if not limits.lower[r] - LIMIT_TOLERANCE <= total <= limits.upper[r] + LIMIT_TOLERANCE:
                return False
    if entering >= 0:
        # No copy of the entering measurement may stay in the subset.
        for j in range(len(limits.origin)):
            if subset[j] == IN and j != leaving and limits.origin[j] == limits.origin[entering]:
                return False
    return True


@kernel
def round_to_subset(limits: Limits, state: Array, preference: Array) -> Array:
    """A subset within a state that keeps the limits, taken greedily, highest preference first.

    Returns an empty array if the greedy choice fails.
    """
    free_preference = preference.copy()
    for j in range(len(state)):
        if state[j] != FREE:
            free_preference[j] = -math.inf
    order = argsort_descending(free_preference)
    subset = _fill_to_upper_limits(limits, state, order)
    if is_within_limits(limits, subset):
        return subset

    # The slower way takes a measurement only if propagation then finds that the limits can hold.
    subset = state.copy()
    for j in order:
        if subset[j] == FREE:
            trial = subset.copy()
            trial[j] = IN
            if propagate(limits, trial):
                subset = trial
            else:
                subset[j] = OUT
    if is_within_limits(limits, subset):
        return subset
    return np.empty(0)


@kernel
def _fill_to_upper_limits(limits: Limits, state: Array, order: np.ndarray) -> Array:
    """The measurements that are IN, plus each FREE one that still fits, taken in `order`.

    Only the upper limits are looked at. That is quick, and often meets the lower limits too.
    """
    subset = state.copy()
    room = limits.upper.copy()
    origin_is_taken = np.zeros(len(limits.origin), np.bool_)
    has_copies = len(limits.origin) > 0
    for group in (IN, FREE):
        for j in order:
            if state[j] != group:
                continue
            fits = not (has_copies and origin_is_taken[limits.origin[j]])
            for r in range(len(room)):
                fits &= limits.A[r, j] <= room[r] + LIMIT_TOLERANCE
            # A measurement that is IN stays, even if it does not fit.
            subset[j] = IN if fits or group == IN else OUT
            for r in range(len(room)):
                room[r] -= limits.A[r, j] * subset[j]
            if has_copies and subset[j] == IN:
                origin_is_taken[limits.origin[j]] = True
    return subset
