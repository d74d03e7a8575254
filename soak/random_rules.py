"""Random rules, each written twice: for the problem file, and as a test of the oracle's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from .plants import Array, draw_log_uniform

ON_SELECTION = ("require", "exclude", "counts", "budget", "balance", "count", "only with")
ON_USE = ("max_terms", "no_sharing", "max_terms and no_sharing", "used", "used only with")
ON_COEFFICIENTS = ("zero", "equal", "ratio", "sum_to_zero", "same_sign")


def name_measurements(indices: Any) -> list[str]:
    return [f"y{j + 1}" for j in indices]


@dataclass
class RandomRules:
    """`select` and `rules` are the problem's keys. The other fields say the same to the oracle.

    Each of `subset_tests` takes a stack of masks of chosen measurements, and each of `use_tests` a
    stack of zero patterns. A tie is a row of H and weights, and a sign a row and measurements.
    """

    pattern: Array
    select: dict[str, Any] = field(default_factory=dict)
    rules: list[dict[str, Any]] = field(default_factory=list)
    subset_tests: list[Callable[[Array], Array]] = field(default_factory=list)
    use_tests: list[Callable[[Array], Array]] = field(default_factory=list)
    ties: list[tuple[int, Array]] = field(default_factory=list)
    signs: list[tuple[int, Array]] = field(default_factory=list)

    def add(self, rng: Generator, kind: str) -> None:
        """Add a rule of this kind, on two or more random measurements."""
        ny = self.pattern.shape[1]
        members = rng.permutation(ny)[: rng.integers(2, ny + 1)]
        if kind in ON_SELECTION:
            self._add_selection_rule(rng, kind, members)
        elif kind in ON_USE:
            self._add_use_rule(rng, kind, members)
        else:
            self._add_coefficient_rule(rng, kind, members)

    @property
    def leave_H_full(self) -> bool:
        """Whether the rows of H may be mixed in any way."""
        nu = len(self.pattern)
        if nu == 1:
            return True
        ties_by_row = {
            tuple(weights.tobytes() for i, weights in self.ties if i == row) for row in range(nu)
        }
        rows_are_alike = len(ties_by_row) == 1 and (self.pattern == self.pattern[0]).all()
        return bool(rows_are_alike and not (self.use_tests or self.signs))

    def allows(self, chosen: Array) -> Array:
        """Which of a stack of subsets keep the rules on the selection."""
        are_usable = (chosen <= self.pattern.any(axis=0)).all(axis=-1)
        return np.all([are_usable, *(test(chosen) for test in self.subset_tests)], axis=0)

    def allows_use(self, used: Array) -> Array:
        """Which of a stack of zero patterns keep the structure and the rules on use."""
        fit_structure = (used <= self.pattern).all(axis=(-2, -1))
        return np.all([fit_structure, *(test(used) for test in self.use_tests)], axis=0)

    def _add_selection_rule(self, rng: Generator, kind: str, members: Array) -> None:
        """Add a rule on which measurements are chosen. Some kinds need only two members.

        `members` has the indices of two or more measurements, in random order.
        """
        ny = self.pattern.shape[1]
        first, second = members[:2]
        group_size = len(members)
        low, high = sorted(rng.integers(0, group_size + 1, 2).tolist())
        add_test = self.subset_tests.append
        if kind in ("require", "exclude"):
            self.select[kind] = name_measurements([first])
            add_test(lambda chosen: chosen[..., first] == (kind == "require"))
        elif kind == "counts":
            # This is `select.counts`. Its group is the first measurements, and not the members.
            self.select[kind] = {f"y1..y{group_size}": [low, high]}
            add_test(
                lambda chosen: np.isin(chosen[..., :group_size].sum(axis=-1), range(low, high + 1))
            )
        elif kind == "budget":
            prices = draw_log_uniform(rng, -1, 1, ny) * draw_log_uniform(rng, -9, 9)
            budget = float(prices.sum() * rng.uniform(0.3, 0.9))
            names = name_measurements(range(ny))
            self.select["prices"] = dict(zip(names, prices.tolist(), strict=True))
            self.select["budget"] = budget
            add_test(lambda chosen: chosen @ prices <= budget)
        elif kind == "balance":
            # At an odd size, the later group gets the extra measurement.
            half = ny // 2
            self.select[kind] = [f"y1..y{half}", f"y{half + 1}..y{ny}"]
            add_test(lambda chosen: chosen[..., :half].sum(axis=-1) == chosen.sum(axis=-1) // 2)
        elif kind == "count":
            # This is the entry `count` of `rules`, on the members.
            self.rules.append({"count": name_measurements(members), "at_most": high})
            add_test(lambda chosen: chosen[..., members].sum(axis=-1) <= high)
        else:
            # The kind is "only with": the first member may be chosen only with the second.
            self.rules.append(_write_only_with(first, second))
            add_test(lambda chosen: chosen[..., first] <= chosen[..., second])

    def _add_use_rule(self, rng: Generator, kind: str, members: Array) -> None:
        """Add a rule on which row of H uses which measurement.

        `members` has the indices of two or more measurements. One kind asks for both `max_terms`
        and `no_sharing`, and so adds two rules.
        """
        nu, ny = self.pattern.shape
        first, second = members[:2]
        row = int(rng.integers(nu))
        max_terms = int(rng.choice([1, 2, 2, 3]))
        add_test = self.use_tests.append
        if "max_terms" in kind:
            self.rules.append({"max_terms": max_terms})
            add_test(lambda used: used.sum(axis=-1).max(axis=-1) <= max_terms)
        if "no_sharing" in kind:
            unshared = members if rng.random() < 0.25 else np.arange(ny)
            self.rules.append({"no_sharing": name_measurements(unshared)})
            add_test(lambda used: used[..., unshared].sum(axis=-2).max(axis=-1) <= 1)
        if kind == "used":
            pair = name_measurements([first, second])
            self.rules.append({"count": pair, "cv": f"c{row + 1}", "at_least": 1})
            add_test(lambda used: used[..., row, first] | used[..., row, second])
        if kind == "used only with":
            self.rules.append(_write_only_with(first, second) | {"cv": f"c{row + 1}"})
            add_test(lambda used: used[..., row, first] <= used[..., row, second])

    def _add_coefficient_rule(self, rng: Generator, kind: str, members: Array) -> None:
        """Add a rule on the coefficients of one row of H, or of every row."""
        nu, ny = self.pattern.shape
        first, second = members[:2]
        rows = list(range(nu)) if rng.random() < 0.5 else [int(rng.integers(nu))]
        ratio = float(rng.choice([-3, 0.5, 2]))
        unit = np.eye(ny)
        pair = name_measurements([first, second])

        value: Any = name_measurements(members)
        if kind == "zero":
            value = pair[:1]
            self.pattern[rows, first] = False
        elif kind == "same_sign":
            self.signs += [(i, members) for i in rows]
        elif kind == "equal":
            value = pair
            self._add_tie(rows, unit[first] - unit[second])
        elif kind == "ratio":
            value = {pair[0]: 1, pair[1]: ratio}
            self._add_tie(rows, ratio * unit[first] - unit[second])
        else:
            # The kind is "sum_to_zero".
            self._add_tie(rows, unit[members].sum(axis=0))
        self.rules.append({kind: value, "cv": [f"c{i + 1}" for i in rows]})

    def _add_tie(self, rows: list[int], weights: Array) -> None:
        """Demand weights · H[i] = 0 of each of these rows."""
        for i in rows:
            self.ties.append((i, weights))
            if np.count_nonzero(weights * self.pattern[i]) <= 1:
                # A tie on one allowed element makes it 0, and may leave its sensor no use.
                self.pattern[i] &= weights == 0


def _write_only_with(user: int, needed: int) -> dict[str, Any]:
    return {"use": name_measurements([user]), "only_with": name_measurements([needed])}
