"""Read the key `rules`: each entry of plain data becomes pieces that hold arrays.

The manual's reference on rules gives the syntax, and the module `rules` has the kinds of piece.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Array, Mask, read_finite_number, read_whole_number
from .errors import InputError, Key, suggest_name
from .names import Catalog, expand_names, make_default_names, read_mapping, read_number_map
from .rules import Piece, Sign, Tie, Unshared, UseLimit, Whole, Zero

# These keys give the ends of the range that a count must lie in.
ENDS = ("at_least", "at_most", "exactly")
# Each kind of rule has these keys that may stand beside it, besides `name`.
KINDS = {
    "count": ("cv", *ENDS),
    "use": ("cv", "only_with"),
    "max_terms": ("cv",),
    "no_sharing": (),
    "zero": ("cv",),
    "equal": ("cv",),
    "ratio": ("cv",),
    "sum_to_zero": ("cv",),
    "same_sign": ("cv",),
    "integers": (),
}
# Beyond this, whole numbers are no easier to read than a few digits.
MAX_INTEGER = 100
# One rule may have this many pieces in one row of H. Each is a vector over all the measurements.
MAX_PIECES_PER_ROW = 500
# A term of a sum names its measurements, and may name a controlled variable and a factor.
TERM_KEYS = ("of", "cv", "times")
NO_SCALE = (
    "a row of H has no fixed scale or sign: multiplied by any number but 0, it controls the same "
    "thing with the same loss. So a limit on a coefficient means nothing. Compare coefficients "
    "of one row instead: zero, equal, ratio, sum_to_zero or same_sign"
)


def read_rules(entries: Any, catalog: Catalog, nu: int) -> list[list[Piece]]:
    """Each entry of `rules` as the pieces that it is made of."""
    if not isinstance(entries, list | tuple):
        raise InputError("rules must be a list, with one entry for each rule", ("rules",))
    return [_read_entry(data, i, catalog, nu).make_pieces() for i, data in enumerate(entries)]


def _read_entry(data: Any, index: int, catalog: Catalog, nu: int) -> "_Entry":
    """The entry at an index of `rules`, checked to be of one kind, and to have only its keys."""
    key = ("rules", index)
    place = f"rule {index + 1}"
    if not isinstance(data, Mapping):
        raise InputError(f"{place} must be a map such as {{max_terms: 2}}, not {data!r}", key)
    data = read_mapping(data, key)
    kinds = [name for name in data if name in KINDS]
    if len(kinds) > 1:
        raise InputError(f"{place} mixes {' and '.join(kinds)}; write a rule for each", key)
    kind = kinds[0] if kinds else None

    _check_keys(data, kind, place, key)
    if kind is None:
        raise InputError(f"{place} needs one of the keys {', '.join(KINDS)}", key)
    label = f"{place} ({data.get('name', kind)})"
    return _Entry(data, kind, key, label, catalog, nu)


def _check_keys(data: dict[str, Any], kind: str | None, place: str, key: Key) -> None:
    """Refuse a key that this kind of rule does not have. `kind` is None if no key gives one.

    `data` is the rule's map. `place`, such as "rule 2", and `key` say where it is, for the error.
    """
    valid_names = ("name", *KINDS, "cv", *ENDS)
    if kind is not None:
        valid_names = ("name", kind, *KINDS[kind])
    unknown_names = [name for name in data if name not in valid_names]
    if not unknown_names:
        return
    name = unknown_names[0]
    is_about_use = kind in ("use", "max_terms", "no_sharing")
    if name in ENDS and not is_about_use:
        # The user has tried to put a limit on a coefficient.
        raise InputError(f"{place}: {NO_SCALE}", (*key, name))
    raise InputError(
        f"{place} has no key {name!r}; {suggest_name(name, valid_names)}", (*key, name)
    )


@dataclass(frozen=True)
class _Entry:
    """One rule as the user wrote it.

    A limit's weights come in rows, with a column for each measurement. The first nu rows count the
    use of a measurement by that row of H. The last, `selection_row`, counts its being chosen.
    In the methods, `key` says where the user wrote `value`, for errors.
    """

    data: dict[str, Any]
    kind: str
    key: Key
    label: str
    catalog: Catalog
    nu: int

    @property
    def selection_row(self) -> int:
        return self.nu

    def make_pieces(self) -> list[Piece]:
        """All the pieces of this rule."""
        value = self.data[self.kind]
        key = (*self.key, self.kind)
        if self.kind == "no_sharing":
            members = self.catalog.mask("all" if value is True else value, key)
            return [Unshared(members, self.label)]
        if self.kind == "integers":
            largest = read_whole_number(value, key, least=1)
            if largest > MAX_INTEGER:
                raise self._make_error(f"integers may be at most {MAX_INTEGER}", key)
            return [Whole(largest, self.label)]
        rows = self._list_rows()
        pieces: list[Piece] = []
        if self.kind == "count":
            for row in rows:
                weights = self._read_sum(value, key, row)
                pieces.append(self._make_limit(weights, *self._read_ends()))
            return pieces

        # The other kinds say the same of each row, so all the rows share one set of arrays.
        pieces_in_first_row = self._make_pieces_in_row(value, key, rows[0])
        for row in rows:
            for piece in pieces_in_first_row:
                if isinstance(piece, UseLimit):
                    pieces.append(replace(piece, rows=(row,)))
                else:
                    pieces.append(replace(piece, row=row))
        return pieces

    def _make_pieces_in_row(
        self, value: Any, key: Key, row: int
    ) -> Sequence[UseLimit | Zero | Sign | Tie]:
        """The pieces for one of the rows that the rule is repeated for."""
        if self.kind == "max_terms":
            max_terms = read_whole_number(value, key, least=1)
            return [self._make_limit(self._read_sum("all", key, row), -math.inf, max_terms)]
        if self.kind == "use":
            return self._read_only_with(value, key, row)
        if self.kind == "zero":
            return [Zero(row, self._read_members(value, key), self.label)]
        if self.kind == "same_sign":
            return [Sign(row, self._read_members(value, key, least=2), self.label)]
        if self.kind == "sum_to_zero":
            return [self._read_sum_to_zero(value, key, row)]
        return self._read_equal_or_ratio(value, key, row)

    def _make_limit(self, weights: dict[int, Array], lower: float, upper: float) -> UseLimit:
        """The limit on a sum whose `weights` are given by their row."""
        rows = tuple(sorted(weights))
        flat_weights = np.concatenate([weights[row] for row in rows])
        return UseLimit(flat_weights, lower, upper, self.label, rows)

    def _make_error(self, message: str, key: Key) -> InputError:
        return InputError(f"{self.label}: {message}", key)

    def _list_rows(self) -> list[int]:
        """The rows that the rule is repeated for, by its key `cv`."""
        cv = self.data.get("cv")
        every_row = list(range(self.nu))
        if cv is None and self.kind in ("count", "use"):
            # These kinds are about the selection, unless one of their terms is for each row.
            value = self.data[self.kind]
            if _is_list_of_terms(value) and any(term.get("cv") == "each" for term in value):
                return every_row
            return [self.selection_row]
        if cv is None or cv == "each":
            return every_row
        key = (*self.key, "cv")
        names = expand_names(cv, key)
        if not names:
            raise self._make_error("cv names no controlled variable", key)
        return [self._find_row(name, key) for name in names]

    def _find_row(self, name: Any, key: Key) -> int:
        """The row of H for a controlled variable such as "c2"."""
        names = make_default_names("c", self.nu)
        if name not in names:
            message = f"no controlled variable is named {name!r}; use c1 to c{self.nu}, or each"
            raise self._make_error(message, key)
        return names.index(name)

    def _read_members(self, value: Any, key: Key, least: int = 1) -> Mask:
        """The measurements that some names and groups cover, which must be `least` or more."""
        members = self.catalog.mask(value, key)
        if members.sum() < least:
            raise self._make_error(f"{key[-1]} needs {least} or more measurements", key)
        return members

    def _read_weights(self, value: Any, key: Key) -> Array:
        """A weight for each measurement, from a map of name: weight, or from names that weigh 1."""
        if isinstance(value, Mapping) and value:
            return np.nan_to_num(self.catalog.make_vector(read_number_map(value, key), key))
        # An empty value of any type gets the error about too few measurements.
        return self._read_members(value or [], key).astype(float)

    def _read_sum(self, value: Any, key: Key, row: int) -> dict[int, Array]:
        """The weights by their row, for a list of terms, or for names or weights as a single term.

        A term goes into `row`, unless its own `cv` names a row of H, or is None for the selection.
        """
        terms = value if _is_list_of_terms(value) else [{"of": value}]
        weights: dict[int, Array] = {}
        for term in terms:
            if "of" not in term or term.keys() - TERM_KEYS:
                raise self._make_error("a term has the key of, and may have cv and times", key)
            cv = term.get("cv", "each")
            if cv == "each":
                term_row = row
            elif cv is None:
                term_row = self.selection_row
            else:
                term_row = self._find_row(cv, key)
            factor = read_finite_number(term.get("times", 1), key)
            term_weights = factor * self._read_weights(term["of"], key)
            weights[term_row] = weights.get(term_row, 0.0) + term_weights
        return weights

    def _read_ends(self) -> tuple[float, float]:
        """The least and the most that a count may be. An end that is not given is infinite."""
        ends = {
            end: read_finite_number(self.data[end], (*self.key, end))
            for end in ENDS
            if end in self.data
        }
        if list(ends) == ["exactly"]:
            return ends["exactly"], ends["exactly"]
        lower = ends.get("at_least", -math.inf)
        upper = ends.get("at_most", math.inf)
        if not ends or "exactly" in ends or lower > upper:
            message = "give exactly by itself, or else at_least, at_most, or both of those in order"
            raise self._make_error(message, self.key)
        return lower, upper

    def _read_only_with(self, value: Any, key: Key, row: int) -> list[UseLimit]:
        """The limits under which any of the dependent measurements brings in all the needed ones.

        With x for a measurement's 0 or 1, either of two forms says so. The one with fewer limits
        is taken, and multiplied through so that its weights are whole:

            x ≤ the mean of the needed, for each dependent measurement;
            x ≥ the mean of the dependent, for each needed measurement.
        """
        dependent = self._read_members(value, key)
        needed = self._read_members(self.data.get("only_with", []), (*self.key, "only_with"))
        if dependent.sum() <= needed.sum():
            sign = 1
            smaller_side = dependent
            larger_side = needed
        else:
            sign = -1
            smaller_side = needed
            larger_side = dependent
        limits = []
        for j in self._list_indices(smaller_side, key):
            weights = (-sign * larger_side).astype(float)
            weights[j] += sign * larger_side.sum()
            limits.append(self._make_limit({row: weights}, -math.inf, 0))
        return limits

    def _list_indices(self, members: Mask, key: Key) -> list[int]:
        """The indices of measurements that get a piece each. Too many are refused."""
        if members.sum() > MAX_PIECES_PER_ROW:
            raise self._make_error(f"it may cover at most {MAX_PIECES_PER_ROW} measurements", key)
        return np.flatnonzero(members).tolist()

    def _read_sum_to_zero(self, value: Any, key: Key, row: int) -> Tie:
        """The tie under which a weighted sum of one row's coefficients is 0."""
        if _is_list_of_terms(value):
            for term in value:
                # A term with a row of its own would compare rows, which have no common scale.
                if "cv" in term:
                    raise self._make_error(NO_SCALE, key)
                if self._read_members(term.get("of", []), key).sum() > 1:
                    advice = "for several, use zero, equal or sum_to_zero"
                    raise self._make_error(f"a term of H is for one measurement; {advice}", key)
        return Tie(row, self._read_sum(value, key, row)[row], self.label)

    def _read_equal_or_ratio(self, value: Any, key: Key, row: int) -> list[Tie]:
        """Ties that fix each member's coefficient as a multiple of one reference coefficient.

        The reference is the member with the largest share. Under `equal`, every share is 1.
        """
        if self.kind == "ratio":
            if not isinstance(value, Mapping):
                raise self._make_error("ratio takes a map such as {T11: 1, T12: 2}", key)
            members = self._read_members(list(value), key)
        else:
            if isinstance(value, Mapping):
                raise self._make_error("equal takes a list of names", key)
            members = self._read_members(value, key)
        shares = self._read_weights(value, key)
        reference = np.abs(shares).argmax()
        if members.sum() < 2 or not shares[reference]:
            raise self._make_error(f"{self.kind} needs 2 or more measurements, not all with 0", key)

        ties = []
        for j in self._list_indices(members, key):
            weights = np.zeros(len(members))
            weights[j] = 1
            weights[reference] -= shares[j] / shares[reference]
            if j != reference:
                ties.append(Tie(row, weights, self.label))
        return ties


def _is_list_of_terms(value: Any) -> bool:
    """Whether a value is a list of maps, and not names or a map of weights."""
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(term, Mapping) for term in value)
