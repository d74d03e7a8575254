"""Random rules, each written twice: for the problem file, and as a test of the oracle's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from .plants import Array, decades

ON_SELECTION = ("require", "exclude", "counts", "budget", "balance", "count", "only with")
ON_USE = ("max_terms", "no_sharing", "max_terms and no_sharing", "used", "used only with")
ON_COEFFICIENTS = ("zero", "equal", "ratio", "sum_to_zero", "same_sign")


def names(indices: Any) -> list[str]:
    return [f"y{j + 1}" for j in indices]


@dataclass
class Wishes:
    """`on_subsets` test stacks of chosen measurements, and `on_use` stacks of zero patterns."""

    pattern: Array
    select: dict[str, Any] = field(default_factory=dict)
    rules: list[dict[str, Any]] = field(default_factory=list)
    on_subsets: list[Callable[[Array], Array]] = field(default_factory=list)
    on_use: list[Callable[[Array], Array]] = field(default_factory=list)
    ties: list[tuple[int, Array]] = field(default_factory=list)
    signs: list[tuple[int, Array]] = field(default_factory=list)

    def add(self, rng: Generator, kind: str) -> None:
        ny = self.pattern.shape[1]
        some = rng.permutation(ny)[: rng.integers(2, ny + 1)]
        if kind in ON_SELECTION:
            self._on_selection(rng, kind, some)
        elif kind in ON_USE:
            self._on_use(rng, kind, some)
        else:
            self._on_coefficients(rng, kind, some)

    @property
    def leave_H_full(self) -> bool:
        """Whether the rows of H may be mixed in any way."""
        rows = range(len(self.pattern))
        ties = {tuple(w.tobytes() for i, w in self.ties if i == row) for row in rows}
        alike = len(ties) == 1 and (self.pattern == self.pattern[0]).all()
        return len(rows) == 1 or bool(alike and not (self.on_use or self.signs))

    def allows(self, chosen: Array) -> Array:
        kept = (chosen <= self.pattern.any(axis=0)).all(axis=-1)
        return np.all([kept, *(test(chosen) for test in self.on_subsets)], axis=0)

    def allows_use(self, used: Array) -> Array:
        kept = (used <= self.pattern).all(axis=(-2, -1))
        return np.all([kept, *(test(used) for test in self.on_use)], axis=0)

    def _on_selection(self, rng: Generator, kind: str, some: Array) -> None:
        ny, (a, b), add = self.pattern.shape[1], some[:2], self.on_subsets.append
        low, high = sorted(rng.integers(0, len(some) + 1, 2).tolist())
        if kind in ("require", "exclude"):
            self.select[kind] = names([a])
            add(lambda s: s[..., a] == (kind == "require"))
        elif kind == "counts":
            self.select[kind] = {f"y1..y{len(some)}": [low, high]}
            add(lambda s: np.isin(s[..., : len(some)].sum(axis=-1), range(low, high + 1)))
        elif kind == "budget":
            prices = decades(rng, -1, 1, ny) * decades(rng, -9, 9)
            budget = float(prices.sum() * rng.uniform(0.3, 0.9))
            self.select["prices"] = dict(zip(names(range(ny)), prices.tolist(), strict=True))
            self.select["budget"] = budget
            add(lambda s: s @ prices <= budget)
        elif kind == "balance":  # the later group gets the odd one
            half = ny // 2
            self.select[kind] = [f"y1..y{half}", f"y{half + 1}..y{ny}"]
            add(lambda s: s[..., :half].sum(axis=-1) == s.sum(axis=-1) // 2)
        elif kind == "count":
            self.rules.append({"count": names(some), "at_most": high})
            add(lambda s: s[..., some].sum(axis=-1) <= high)
        else:
            self.rules.append({"use": names([a]), "only_with": names([b])})
            add(lambda s: s[..., a] <= s[..., b])

    def _on_use(self, rng: Generator, kind: str, some: Array) -> None:
        (a, b), add = some[:2], self.on_use.append
        row, most = int(rng.integers(len(self.pattern))), int(rng.choice([1, 2, 2, 3]))
        if "max_terms" in kind:
            self.rules.append({"max_terms": most})
            add(lambda u: u.sum(axis=-1).max(axis=-1) <= most)
        if "no_sharing" in kind:
            alone = some if rng.random() < 0.25 else np.arange(self.pattern.shape[1])
            self.rules.append({"no_sharing": names(alone)})
            add(lambda u: u[..., alone].sum(axis=-2).max(axis=-1) <= 1)
        if kind == "used":
            self.rules.append({"count": names(some[:2]), "cv": f"c{row + 1}", "at_least": 1})
            add(lambda u: u[..., row, a] | u[..., row, b])
        if kind == "used only with":
            self.rules.append({"use": names([a]), "only_with": names([b]), "cv": f"c{row + 1}"})
            add(lambda u: u[..., row, a] <= u[..., row, b])

    def _on_coefficients(self, rng: Generator, kind: str, some: Array) -> None:
        (nu, ny), (a, b) = self.pattern.shape, some[:2]
        rows = list(range(nu)) if rng.random() < 0.5 else [int(rng.integers(nu))]
        I, ratio = np.eye(ny), float(rng.choice([-3, 0.5, 2]))
        value, tie = {
            "zero": (names([a]), None),
            "equal": (names([a, b]), I[a] - I[b]),
            "ratio": (dict(zip(names([a, b]), (1, ratio), strict=True)), ratio * I[a] - I[b]),
            "sum_to_zero": (names(some), I[some].sum(axis=0)),
            "same_sign": (names(some), None),
        }[kind]
        self.rules.append({kind: value, "cv": [f"c{i + 1}" for i in rows]})
        if kind == "zero":
            self.pattern[rows, a] = False
        elif tie is None:
            self.signs += [(i, some) for i in rows]
        else:
            self.ties += [(i, tie) for i in rows]
            for i in rows:  # a tie on one allowed element is a zero, and may leave a sensor no use
                self.pattern[i] &= (tie == 0) | (np.count_nonzero(tie * self.pattern[i]) > 1)
