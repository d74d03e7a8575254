"""Sort the pieces of a problem's rules by what has to enforce them.

The built-in search takes a zero pattern and limits on the selection as they are. So every piece
that can be put in those terms is, and only the rest is kept as `Rules` on H.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import Array, Mask
from .errors import InputError
from .rules import Piece, Rules, Sign, Tie, Unshared, UseLimit, Whole, Zero
from .selection import Limit

# With more ties than this, it takes seconds just to check one H against them and to make it exact.
MAX_TIES = 5000


class SortedRules(NamedTuple):
    """The pattern less the elements that must be 0, the limits on the selection, and the rest."""

    pattern: Mask
    selection_limits: list[Limit]
    rules_on_H: Rules


def sort_rules(entries: list[list[Piece]], pattern: Mask) -> SortedRules:
    """Sort the rules. `entries` has the pieces of each rule, and `pattern` is the structure's."""
    pieces = [piece for entry in entries for piece in entry]
    pattern = _remove_zeros(pattern, pieces)
    # Only for these measurements is there a choice of the row that uses them.
    shared = pattern.sum(axis=0) > 1
    rules = _collect_binding_pieces(pieces, pattern, shared)
    if len(rules.ties) > MAX_TIES:
        raise InputError(
            f"the rules come to {len(rules.ties):,} equations on the rows of H, and at most "
            f"{MAX_TIES:,} are taken: give each rule its cv, or give H a structure",
            ("rules",),
        )

    selection_limits = []
    for entry in entries:
        limits = [piece for piece in entry if isinstance(piece, UseLimit)]
        uses = []
        for limit in limits:
            _, weights_on_H, _ = limit.split(len(pattern))
            if weights_on_H[:, shared].any():
                uses.append(limit)
            elif _can_break_without_a_term(limit, pattern):
                rules.demands.append(limit)
        rules.uses.extend(uses)
        # "At most k terms" in one row says little of the subset, but its sum over the rows does.
        if len(uses) > 1:
            limits.append(_add_limits(uses, pattern))
        for limit in limits:
            selection_limits += _derive_selection_limits(limit, pattern)
    if rules.wholes and any(_is_on_use(piece, pattern) for piece in pieces):
        rules = replace(rules, allows_idle=False)
    return SortedRules(pattern, selection_limits, rules)


def _is_on_use(piece: Piece, pattern: Mask) -> bool:
    """Whether a piece says something of which row uses which measurement."""
    if isinstance(piece, UseLimit):
        _, weights_on_H, _ = piece.split(len(pattern))
        return bool(weights_on_H.any())
    return isinstance(piece, Unshared)


def _remove_zeros(pattern: Mask, pieces: list[Piece]) -> Mask:
    """A copy of the pattern without the elements that the rules force to 0."""
    pattern = pattern.copy()
    for piece in pieces:
        # A tie on a single allowed element is a zero too.
        if isinstance(piece, Tie) and np.count_nonzero(piece.weights[pattern[piece.row]]) == 1:
            piece = Zero(piece.row, piece.weights != 0, piece.label)
        if isinstance(piece, Zero):
            pattern[piece.row, piece.members] = False
            if not pattern[piece.row].any():
                message = f"{piece.label} leaves c{piece.row + 1} no measurement"
                raise InputError(message, ("rules",))
    return pattern


def _collect_binding_pieces(pieces: list[Piece], pattern: Mask, shared: Mask) -> Rules:
    """The pieces other than zeros and limits, without those that every H on the pattern keeps.

    `shared` marks the measurements that more than one row may use.
    """
    rules = Rules()
    for piece in pieces:
        if isinstance(piece, Tie) and piece.weights[pattern[piece.row]].any():
            rules.ties.append(piece)
        elif isinstance(piece, Sign) and pattern[piece.row, piece.members].sum() > 1:
            rules.signs.append(piece)
        elif isinstance(piece, Unshared) and shared[piece.members].any():
            rules.unshared.append(piece)
        elif isinstance(piece, Whole):
            rules.wholes.append(piece)
    return rules


def _can_break_without_a_term(limit: UseLimit, pattern: Mask) -> bool:
    """Whether leaving a term out of H can break a limit."""
    rows, weights_on_H, _ = limit.split(len(pattern))
    weights = weights_on_H[pattern[rows]]
    can_fall_short = limit.lower > -math.inf and (weights > 0).any()
    can_exceed = limit.upper < math.inf and (weights < 0).any()
    return bool(can_fall_short or can_exceed)


def _add_limits(limits: list[UseLimit], pattern: Mask) -> UseLimit:
    """The sum of the limits, which holds wherever they all do."""
    nu, ny = pattern.shape
    weights = np.zeros((nu + 1, ny))
    for limit in limits:
        weights[list(limit.rows)] += limit.weights_by_row
    lower = sum(limit.lower for limit in limits)
    upper = sum(limit.upper for limit in limits)
    return UseLimit(weights.ravel(), lower, upper, limits[0].label, tuple(range(nu + 1)))


def _derive_selection_limits(limit: UseLimit, pattern: Mask) -> list[Limit]:
    """The limits on the selection alone that follow from a rule's limit.

    A chosen measurement adds between a least and a most to the rule's sum, by the rows that use
    it. Where the two are equal for all measurements, the selection settles the whole rule. Limits
    that every subset keeps are left out.
    """
    rows, for_use, for_choice = limit.split(len(pattern))
    # The rows of H that weigh nothing are all alike here, so one row stands for them all.
    other_rows = np.delete(pattern, rows, axis=0).any(axis=0)
    may_use = np.vstack([pattern[rows], other_rows])
    weights = np.vstack([for_use, np.zeros_like(for_choice), for_choice])
    least = _find_least_contributions(weights, may_use)
    most = -_find_least_contributions(-weights, may_use)
    if (least == most).all():
        always_holds = not least.any() and limit.lower <= 0 <= limit.upper
        if always_holds:
            return []
        return [Limit(least, limit.lower, limit.upper, limit.label)]

    limits = []
    if limit.upper < np.maximum(least, 0).sum():
        limits.append(Limit(least, -math.inf, limit.upper, limit.label))
    if limit.lower > np.minimum(most, 0).sum():
        limits.append(Limit(most, limit.lower, math.inf, limit.label))
    return limits


def _find_least_contributions(weights: Array, pattern: Mask) -> Array:
    """The least that each measurement adds to a sum, if it is chosen and at least one row uses it.

    `weights` has a row for each row of `pattern`, and a last one for being chosen.
    """
    for_use = weights[:-1]
    for_choice = weights[-1]
    # The least comes from all the rows with a negative weight, or else from the cheapest row.
    cheapest_row = np.where(pattern, for_use, np.inf).min(axis=0)
    negative_rows = np.minimum(for_use * pattern, 0).sum(axis=0)
    least_for_use = np.where(cheapest_row < 0, negative_rows, cheapest_row)
    return np.where(pattern.any(axis=0), for_choice + least_for_use, 0.0)
