"""A problem's rules beyond its zero pattern and its selection, as arrays.

`rule_syntax` turns each rule that the user wrote into pieces, such as a `Tie` or a `Sign`.
`rule_sorting` moves what it can into the pattern and the selection, and leaves the rest in `Rules`.
A piece's `label` names the user's rule in messages.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .arrays import Array, Mask
from .readable import mark_overlaps
from .selection import Limit

# An equation on H holds if it is off by no more than this share of its own terms, in any units.
RULE_EQUATION_TOLERANCE = 1e-8
# A sum below this share of its terms is exactly 0.
MIN_SUM_OVER_TERMS = 1e-10
# Each common tie adds a disturbance to the relaxed instance, and so adds to the search's work.
MAX_COMMON_TIES = 8


@dataclass(frozen=True, eq=False)
class Zero:
    """The members' coefficients in H[row] are 0."""

    row: int
    members: Mask
    label: str


@dataclass(frozen=True, eq=False)
class Tie:
    """A linear equation on one row of H, such as a fixed ratio: weights · H[row] = 0."""

    row: int
    weights: Array
    label: str

    def holds(self, H: Array) -> bool:
        terms = self.weights * H[self.row]
        return bool(abs(terms.sum()) <= RULE_EQUATION_TOLERANCE * np.abs(terms).sum())


@dataclass(frozen=True, eq=False)
class Sign:
    """No two of the members have coefficients of opposite sign in H[row]."""

    row: int
    members: Mask
    label: str

    def holds(self, H: Array) -> bool:
        coefficients = H[self.row, self.members]
        return not ((coefficients > 0).any() and (coefficients < 0).any())


@dataclass(frozen=True, eq=False)
class UseLimit(Limit):
    """A limit on which rows of H use which measurements, and on which of those are chosen.

    Take the marks of the nonzero elements of H, and below them a last row that marks the chosen
    measurements. The weights run over the `rows` of that matrix, and the other rows weigh nothing.
    """

    rows: tuple[int, ...]

    @property
    def weights_by_row(self) -> Array:
        """The weights, with a row for each of `rows` and a column for each measurement."""
        return self.weights.reshape(len(self.rows), -1)

    def expand(self, nu: int) -> Limit:
        """The same limit with weights for all nu rows of H, and then for being chosen."""
        weights = np.zeros((nu + 1, self.weights_by_row.shape[1]))
        weights[list(self.rows)] = self.weights_by_row
        return Limit(weights.ravel(), self.lower, self.upper, self.label)

    def split(self, nu: int) -> tuple[list[int], Array, Array]:
        """The rows of H that count, their weights, and the weights for being chosen."""
        rows = np.array(self.rows)
        is_of_H = rows < nu
        weights = self.weights_by_row
        return rows[is_of_H].tolist(), weights[is_of_H], weights[~is_of_H].sum(axis=0)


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
        return scale_to_whole_numbers(H, self.largest) is not None


def scale_to_whole_numbers(H: Array, largest: int) -> Array | None:
    """Each row in its smallest whole numbers; None if one would need them beyond ±largest."""
    row_scales = np.where(H.any(axis=1), np.abs(H).max(axis=1), 1.0)
    unit_rows = H / row_scales[:, None]
    whole_H = np.full(H.shape, np.nan)
    # Try each size for a row's largest coefficient. The smallest that fits is written last.
    for size in range(largest, 0, -1):
        scaled = size * unit_rows
        rounded = scaled.round()
        is_whole = np.abs(scaled - rounded) <= RULE_EQUATION_TOLERANCE * np.abs(rounded)
        row_fits = is_whole.all(axis=1)
        whole_H[row_fits] = rounded[row_fits]
    if np.isnan(whole_H).any():
        return None
    # Adding 0 turns -0 into 0.
    return whole_H + 0.0


Piece = Zero | Tie | Sign | Unshared | UseLimit | Whole


@dataclass(frozen=True, eq=False)
class Rules:
    """The rules that the built-in search cannot take as they are.

    A row of H uses a measurement if its coefficient is not 0. `uses` are limits on that, such as
    "at most two terms". Under such rules, a measurement is chosen only for some row to use it.

    `demands` are limits on use that the selection settles, as no row has a choice. They restrict no
    search, but a coefficient of exactly 0 can still break them. Rules with nothing but demands
    count as false, like those with nothing at all.

    Whole numbers have no tiny coefficient. So if they meet any rule on use, `allows_idle` is False:
    the search must then give each chosen measurement a nonzero coefficient in some row.
    """

    uses: list[UseLimit] = field(default_factory=list)
    unshared: list[Unshared] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)
    signs: list[Sign] = field(default_factory=list)
    demands: list[UseLimit] = field(default_factory=list)
    wholes: list[Whole] = field(default_factory=list)
    allows_idle: bool = True

    def __bool__(self) -> bool:
        return self.restricts_use or bool(self.ties or self.signs or self.wholes)

    @property
    def restricts_use(self) -> bool:
        """Whether the optimizer has to choose which row uses which measurement."""
        return bool(self.uses or self.unshared)

    @cached_property
    def _ties_by_row(self) -> dict[int, list[Tie]]:
        by_row: dict[int, list[Tie]] = {}
        for tie in self.ties:
            by_row.setdefault(tie.row, []).append(tie)
        return by_row

    def list_ties(self, row: int) -> list[Tie]:
        """The ties on one row of H."""
        return self._ties_by_row.get(row, [])

    def mark_unshared(self, ny: int) -> Mask:
        """The measurements that at most one row may use."""
        members = np.zeros(ny, dtype=bool)
        for rule in self.unshared:
            members |= rule.members
        return members

    def find_broken_by_use(self, used: Mask, chosen: Mask) -> list[str]:
        """The labels of the rules that are broken if `used` marks the nonzero elements of H."""
        used_and_chosen = np.vstack([used, chosen])
        labels = []
        for limit in (*self.uses, *self.demands):
            if not limit.holds(used_and_chosen[list(limit.rows)].ravel()):
                labels.append(limit.label)
        labels += [rule.label for rule in self.unshared if not rule.holds(used)]
        return labels

    def forbids_as_idle(self, rows: Array) -> bool:
        """Whether these rows of H, on the chosen measurements, leave one idle against the rules."""
        return not (self.allows_idle or rows.any(axis=0).all())

    def find_broken(self, H: Array, chosen: Mask) -> list[str]:
        """The labels of the rules that H breaks."""
        labels = self.find_broken_by_use(H != 0, chosen)
        labels += [tie.label for tie in self.ties if not tie.holds(H)]
        labels += [sign.label for sign in self.signs if not sign.holds(H)]
        labels += [whole.label for whole in self.wholes if not whole.holds(H)]
        return labels

    def stack_ties(self, row: int, allowed: Mask) -> Array:
        """The ties on one row of H, as a matrix with a column for each allowed measurement."""
        weights = [tie.weights[allowed] for tie in self.list_ties(row)]
        return np.reshape(weights, (len(weights), np.count_nonzero(allowed)))

    def solve_ties(self, row: int, allowed: Mask, span: Array) -> tuple[Mask, Array]:
        """Solve the ties on one row of H for some of its coefficients.

        Returns a mask of the coefficients that appear in a tie and stay free, and a matrix with a
        column for each of those. The matrix times the free coefficients gives all that appear in a
        tie, and 0 for every other measurement.

        Each tie is solved for the coefficient that matters least to the loss, by the measurements'
        `span`. Elimination keeps even a tiny one accurate, which an orthogonal basis would not.
        """
        ties = [tie.weights * allowed for tie in self.list_ties(row)]
        free = np.zeros_like(allowed)
        for weights in ties:
            free |= weights != 0
        tied = np.flatnonzero(free)

        # At first every tied coefficient is free, and its column is a unit vector.
        basis = (np.arange(len(span))[:, None] == tied).astype(float)
        for weights in ties:
            weights_on_free = multiply_with_exact_zeros(weights, basis)
            if not weights_on_free.any():
                # This tie follows from the earlier ones.
                continue
            pivot = np.abs(weights_on_free / span[tied]).argmax()
            change = np.outer(basis[:, pivot], weights_on_free / weights_on_free[pivot])
            basis = basis - change
            basis = np.where(np.abs(basis) > MIN_SUM_OVER_TERMS * np.abs(change), basis, 0.0)
            free[tied[pivot]] = False
        return free, basis[:, free[tied]]

    def find_common_ties(self, pattern: Mask, span: Array) -> list[Array]:
        """Vectors a with H a = 0 for every H on the pattern that keeps the ties.

        Each is scaled so that its largest element, relative to the measurement's `span`, is 1.
        """
        # The keys keep out a vector that several ties give.
        vectors: dict[bytes, Array] = {}
        usable_by_any_row = pattern.any(axis=0)
        for tie in self.ties:
            # Try the tie's weights on all the usable measurements, and then on its own row's.
            for usable in (usable_by_any_row, pattern[tie.row]):
                a = tie.weights * usable
                if a.tobytes() in vectors:
                    break
                if a.any() and self._is_zero_in_every_row(a, pattern):
                    vectors[a.tobytes()] = a / np.abs(a / span).max()
                    break
            if len(vectors) == MAX_COMMON_TIES:
                break
        return list(vectors.values())

    def _is_zero_in_every_row(self, a: Array, pattern: Mask) -> bool:
        """Whether H a = 0 follows, in each row, from the row's zeros or from one of its ties.

        a has a weight for each measurement, and `pattern` marks the elements that may be nonzero.
        """
        return all(
            _is_zero_or_listed(a[allowed], self.stack_ties(row, allowed))
            for row, allowed in enumerate(pattern)
        )

    def find_allowed_mixing(self, pattern: Mask) -> Mask:
        """A matrix whose [k, i] is whether a multiple of row k of H may be added to row i.

        It answers for the rules only, and takes for granted that the sum keeps the pattern.
        """
        may_add = np.ones((len(pattern), len(pattern)), dtype=bool)
        if self.restricts_use:
            # The sum could make row i use more measurements, which a rule on use may forbid.
            may_add = ~mark_overlaps(pattern, pattern)
        for sign in self.signs:
            may_add[:, sign.row] &= ~pattern[:, pattern[sign.row] & sign.members].any(axis=1)

        # The sum keeps a tie if the added row has the same tie on the measurements that they share.
        rows_with_tie: dict[bytes, list[int]] = {}
        for tie in self.ties:
            rows_with_tie.setdefault(tie.weights.tobytes(), []).append(tie.row)
        for tie in self.ties:
            tied = pattern[tie.row] & (tie.weights != 0)
            is_in_doubt = may_add[:, tie.row] & pattern[:, tied].any(axis=1)
            is_in_doubt[rows_with_tie[tie.weights.tobytes()]] = False
            for source in np.flatnonzero(is_in_doubt).tolist():
                shared = pattern[source] & pattern[tie.row]
                source_ties = self.stack_ties(source, shared)
                may_add[source, tie.row] = _is_zero_or_listed(tie.weights[shared], source_ties)
        np.fill_diagonal(may_add, True)
        return may_add


def _is_zero_or_listed(weights: Array, ties: Array) -> bool:
    """Whether the weights are all 0, or equal to a row of `ties`."""
    return not weights.any() or bool((ties == weights).all(axis=1).any())


def multiply_with_exact_zeros(a: Array, b: Array) -> Array:
    """a @ b, with an exact 0 wherever the terms cancel."""
    product = a @ b
    terms = np.abs(a) @ np.abs(b)
    return np.where(np.abs(product) > MIN_SUM_OVER_TERMS * terms, product, 0.0)
