"""A problem's rules beyond its zero pattern and its selection, as arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from .arrays import Array, Mask
from .errors import InputError
from .selection import Limit

KEPT = 1e-8  # relative to its own terms, and so in any units: a tie that holds this well is kept
CANCELLED = 1e-10  # relative to its terms: a sum this small is 0
MOST_COMMON = 8  # each adds a disturbance to the relaxed problem, and so to the search's work


@dataclass(frozen=True, eq=False)
class Zero:
    """The members' coefficients in H[row] are 0."""

    row: int
    members: Mask
    label: str


@dataclass(frozen=True, eq=False)
class Tie:
    """weights · H[row] = 0."""

    row: int
    weights: Array
    label: str

    def holds(self, H: Array) -> bool:
        terms = self.weights * H[self.row]
        return bool(abs(terms.sum()) <= KEPT * np.abs(terms).sum())


@dataclass(frozen=True, eq=False)
class Sign:
    """No two of the members have coefficients of opposite sign in H[row]."""

    row: int
    members: Mask
    label: str

    def holds(self, H: Array) -> bool:
        h = H[self.row, self.members]
        return not ((h > 0).any() and (h < 0).any())


@dataclass(frozen=True, eq=False)
class Unshared:
    """At most one row uses each of the members."""

    members: Mask
    label: str

    def holds(self, used: Mask) -> bool:
        return bool((used[:, self.members].sum(axis=0) <= 1).all())


@dataclass(frozen=True, eq=False)
class Whole:
    """Each row of H is a multiple of whole numbers, none of them beyond ±largest."""

    largest: int
    label: str

    def holds(self, H: Array) -> bool:
        return in_whole_numbers(H, self.largest) is not None


def in_whole_numbers(H: Array, largest: int) -> Array | None:
    """Each row in its smallest whole numbers; None if one would need them beyond ±largest."""
    unit = H / np.where(H.any(axis=1), np.abs(H).max(axis=1), 1.0)[:, None]
    found = np.full(H.shape, np.nan)
    for factor in range(largest, 0, -1):
        whole = (factor * unit).round()
        fits = (np.abs(factor * unit - whole) <= KEPT * np.abs(whole)).all(axis=1)
        found[fits] = whole[fits]
    return None if np.isnan(found).any() else found + 0.0


Piece = Zero | Tie | Sign | Unshared | Limit | Whole


@dataclass(frozen=True, eq=False)
class Rules:
    """The rules that the built-in search cannot take as they are.

    The weights of a limit in `uses` run over [used; chosen].ravel(), where `used` marks the
    nonzero elements of H. Under such rules, a measurement is chosen only for some row to use it.

    `demands` are limits on use that the selection settles, as no row has a choice. They restrict no
    search, but a coefficient of exactly 0 can still break them.
    """

    uses: list[Limit] = field(default_factory=list)
    unshared: list[Unshared] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)
    signs: list[Sign] = field(default_factory=list)
    demands: list[Limit] = field(default_factory=list)
    wholes: list[Whole] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.on_use or bool(self.ties or self.signs or self.wholes)

    @property
    def on_use(self) -> bool:
        """Whether the optimizer has to choose which row uses which measurement."""
        return bool(self.uses or self.unshared)

    def unshared_among(self, ny: int) -> Mask:
        """The measurements that at most one row may use."""
        return np.any([np.zeros(ny, dtype=bool), *(rule.members for rule in self.unshared)], axis=0)

    def broken_by_use(self, used: Mask, chosen: Mask) -> list[str]:
        """The rules that a zero pattern breaks."""
        flat = np.vstack([used, chosen]).ravel()
        broken = [limit.label for limit in (*self.uses, *self.demands) if not limit.holds(flat)]
        return broken + [rule.label for rule in self.unshared if not rule.holds(used)]

    def broken(self, H: Array, chosen: Mask) -> list[str]:
        """The rules that H breaks."""
        return [
            *self.broken_by_use(H != 0, chosen),
            *(tie.label for tie in self.ties if not tie.holds(H)),
            *(sign.label for sign in self.signs if not sign.holds(H)),
            *(whole.label for whole in self.wholes if not whole.holds(H)),
        ]

    def ties_of(self, row: int, allowed: Mask) -> Array:
        """A row's ties, as a matrix over its allowed measurements."""
        weights = [tie.weights[allowed] for tie in self.ties if tie.row == row]
        return np.reshape(weights, (len(weights), np.count_nonzero(allowed)))

    def solved_ties(self, row: int, allowed: Mask, span: Array) -> tuple[Mask, Array]:
        """The tied coefficients that stay free, and the matrix that gives the whole row from them.

        Each tie is solved for the coefficient that matters least to the loss. Elimination keeps
        even a tiny one accurate, which an orthogonal basis would not.
        """
        ties = [tie.weights * allowed for tie in self.ties if tie.row == row]
        free = np.any([np.zeros_like(allowed), *ties], axis=0)
        columns = np.flatnonzero(free)
        B = 1.0 * (np.arange(len(span))[:, None] == columns)
        for weights in ties:
            if (left := summed(weights, B)).any():
                k = np.abs(left / span[columns]).argmax()
                change = np.outer(B[:, k], left / left[k])
                B = np.where(np.abs(B - change) > CANCELLED * np.abs(change), B - change, 0.0)
                free[columns[k]] = False
        return free, B[:, free[columns]]

    def common_ties(self, pattern: Mask, span: Array) -> list[Array]:
        """Vectors a with H a = 0 for every H that keeps the ties, each at most 1 span long."""
        found: dict[bytes, Array] = {}
        for tie in self.ties:
            for a in (tie.weights * pattern.any(axis=0), tie.weights * pattern[tie.row]):
                if a.any() and all(self._follows(a, i, row) for i, row in enumerate(pattern)):
                    found[a.tobytes()] = a / np.abs(a / span).max()
                    break
            if len(found) == MOST_COMMON:
                break
        return list(found.values())

    def _follows(self, a: Array, row: int, allowed: Mask) -> bool:
        """Whether a · H[row] = 0, by the row's zeros or by one of its ties."""
        return not a[allowed].any() or (self.ties_of(row, allowed) == a[allowed]).all(axis=1).any()

    def mixing(self, pattern: Mask) -> Mask:
        """[k, i]: whether adding row k to row i keeps the rules, wherever the pattern allows it."""
        mixing = np.ones((len(pattern), len(pattern)), dtype=bool)
        for k, i in permutations(range(len(pattern)), 2) if self else ():
            both = pattern[k] & pattern[i]
            own, other = self.ties_of(k, both), self.ties_of(i, both)
            mixing[k, i] = not both.any() or (
                not self.on_use
                and not any(sign.row == i and both[sign.members].any() for sign in self.signs)
                and all(not tie.any() or (own == tie).all(axis=1).any() for tie in other)
            )
        return mixing


def summed(a: Array, b: Array) -> Array:
    """a @ b, with an exact 0 wherever the terms cancel."""
    product = a @ b
    return np.where(np.abs(product) > CANCELLED * (np.abs(a) @ np.abs(b)), product, 0.0)


def divide(entries: list[list[Piece]], pattern: Mask) -> tuple[Mask, list[Limit], Rules]:
    """The pattern less the elements that must be 0, the limits on the selection, and the rest."""
    pieces = [piece for entry in entries for piece in entry]
    pattern, limits, rules = _without_zeros(pattern, pieces), list[Limit](), Rules()
    shared = pattern.sum(axis=0) > 1
    for piece in pieces:
        if isinstance(piece, Tie) and piece.weights[pattern[piece.row]].any():
            rules.ties.append(piece)
        elif isinstance(piece, Sign) and pattern[piece.row, piece.members].sum() > 1:
            rules.signs.append(piece)
        elif isinstance(piece, Unshared) and shared[piece.members].any():
            rules.unshared.append(piece)
        elif isinstance(piece, Whole):
            rules.wholes.append(piece)
    for entry in entries:
        family = [piece for piece in entry if isinstance(piece, Limit)]
        uses = [f for f in family if (f.weights.reshape(-1, len(shared))[:-1] * shared).any()]
        rules.uses.extend(uses)
        rules.demands.extend(f for f in family if f not in uses and _needs_terms(f, pattern))
        if len(uses) > 1:  # k terms in each row say little of the subset, but their sum does
            lower, upper = sum(f.lower for f in uses), sum(f.upper for f in uses)
            weights = np.sum([f.weights for f in uses], axis=0)
            family.append(Limit(weights, lower, upper, uses[0].label))
        limits += [implied for limit in family for implied in _implied(limit, pattern)]
    return pattern, limits, rules


def _needs_terms(limit: Limit, pattern: Mask) -> bool:
    """Whether leaving a term out of H can break a limit."""
    weights = limit.weights[: pattern.size][pattern.ravel()]
    return bool(
        (limit.lower > -math.inf and (weights > 0).any())
        or (limit.upper < math.inf and (weights < 0).any())
    )


def _without_zeros(pattern: Mask, pieces: list[Piece]) -> Mask:
    """A tie on a single allowed element is a zero too."""
    pattern = pattern.copy()
    for piece in pieces:
        if isinstance(piece, Tie) and np.count_nonzero(piece.weights * pattern[piece.row]) == 1:
            piece = Zero(piece.row, piece.weights != 0, piece.label)
        if isinstance(piece, Zero):
            pattern[piece.row, piece.members] = False
            if not pattern[piece.row].any():
                raise InputError(
                    f"{piece.label} leaves c{piece.row + 1} no measurement", ("rules",)
                )
    return pattern


def _implied(limit: Limit, pattern: Mask) -> Iterator[Limit]:
    """What a limit on use says of the selection alone: all of it, where no row has a choice."""
    weights = limit.weights.reshape(-1, pattern.shape[1])

    def extreme(w: Array) -> Array:
        """The least that each measurement adds, if at least one row uses it."""
        least = np.where(pattern, w[:-1], np.inf).min(axis=0)
        gains = np.minimum(w[:-1] * pattern, 0).sum(axis=0)
        return np.where(pattern.any(axis=0), w[-1] + np.where(least < 0, gains, least), 0.0)

    least, most = extreme(weights), -extreme(-weights)
    if (least == most).all():
        if least.any() or not limit.lower <= 0 <= limit.upper:
            yield Limit(least, limit.lower, limit.upper, limit.label)
        return
    if limit.upper < np.maximum(least, 0).sum():
        yield Limit(least, -math.inf, limit.upper, limit.label)
    if limit.lower > np.minimum(most, 0).sum():
        yield Limit(most, limit.lower, math.inf, limit.label)
