"""A problem's rules beyond its zero pattern and its selection, as arrays."""

from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from .arrays import Array, Mask
from .selection import Limit

KEPT = 1e-8  # relative to a row's largest term: a coefficient rule that holds this well is kept


@dataclass(frozen=True, eq=False)
class Tie:
    """weights · H[row] = 0."""

    row: int
    weights: Array
    label: str

    def holds(self, H: Array, span: Array) -> bool:
        scale = np.abs(H[self.row] * span).max() * np.abs(self.weights / span).max()
        return bool(abs(self.weights @ H[self.row]) <= KEPT * scale)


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
class Rules:
    """The rules that the built-in search cannot take as they are.

    The weights of a limit in `uses` run over [used; chosen].ravel(), where `used` marks the
    nonzero elements of H. Under such rules, a measurement is chosen only for some row to use it.
    """

    uses: list[Limit] = field(default_factory=list)
    unshared: list[Unshared] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)
    signs: list[Sign] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.on_use or bool(self.ties or self.signs)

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
        broken = [limit.label for limit in self.uses if not limit.holds(flat)]
        return broken + [rule.label for rule in self.unshared if not rule.holds(used)]

    def broken(self, H: Array, chosen: Mask, span: Array) -> list[str]:
        """The rules that H breaks."""
        return [
            *self.broken_by_use(H != 0, chosen),
            *(tie.label for tie in self.ties if not tie.holds(H, span)),
            *(sign.label for sign in self.signs if not sign.holds(H)),
        ]

    def ties_of(self, row: int, allowed: Mask) -> Array:
        """A row's ties, as a matrix over its allowed measurements."""
        weights = [tie.weights[allowed] for tie in self.ties if tie.row == row]
        return np.reshape(weights, (len(weights), np.count_nonzero(allowed)))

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
