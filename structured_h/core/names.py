"""Turn the names, ranges and groups that a user writes into lists of names and masks."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .arrays import Mask, read_finite_number
from .errors import InputError, Key, join_names, suggest_name

# A range is a prefix, a number and a suffix, then "..", then the same with another number.
RANGE = re.compile(r"(.*?)(\d+)(\D*?)\s*\.\.\s*\1(\d+)\3")
# This many names are beyond any plant, so a longer range is a typing error.
MAX_EXPANDED_NAMES = 1_000_000


def expand_names(entries: Any, key: Key) -> list[str]:
    """One name or a list of names, with each range such as "T1..T41" written out."""
    if isinstance(entries, str | int | np.integer):
        entries = [entries]
    if isinstance(entries, Mapping) or not isinstance(entries, Iterable):
        raise InputError(f"{key[0]} needs a list of names here, not {entries!r}", key)
    names: list[str] = []
    for entry in entries:
        names += _expand_one(entry, key)
        if len(names) > MAX_EXPANDED_NAMES:
            message = f"{key[0]} expands past the limit of {MAX_EXPANDED_NAMES:,} names"
            raise InputError(message, key)
    return names


def _expand_one(entry: Any, key: Key) -> list[str]:
    """The names in a range, or else the entry itself as the only name."""
    if not isinstance(entry, str | int | np.integer) or not str(entry).strip():
        raise InputError(f"{key[0]} holds {entry!r}, which is not a name", key)
    match = RANGE.fullmatch(str(entry))
    if not match:
        return [str(entry)]
    prefix, first, suffix, last = match.groups()
    if not 0 <= int(last) - int(first) < MAX_EXPANDED_NAMES:
        raise InputError(f"the range {entry} must run upward, over a plausible length", key)
    # A range such as T01..T12 keeps its leading zeros.
    width = len(first) if first.startswith("0") else 0
    return [f"{prefix}{i:0{width}}{suffix}" for i in range(int(first), int(last) + 1)]


def read_unique_names(entries: Any, key: Key) -> tuple[str, ...]:
    """The expanded names, none of which may repeat."""
    names = expand_names(entries, key)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{key[0]} names {join_names(repeated)} more than once", key)
    return tuple(names)


def read_optional_names(value: Any, kind: str) -> tuple[str, ...]:
    """The names under a key such as `inputs`. There are none if its value is None."""
    if value is None:
        return ()
    return read_unique_names(value, (kind,))


def make_default_names(letter: str, count: int) -> tuple[str, ...]:
    """Names such as y1, y2 and y3, for variables that the user has not named."""
    return tuple(f"{letter}{i + 1}" for i in range(count))


class Catalog:
    """The names of one kind of variable, and their groups.

    It looks up names, ranges, groups and `all`, and answers with a mask over the names. In its
    methods, `key` says where the user wrote the entries, for the error about an unknown name.
    """

    def __init__(self, names: tuple[str, ...], groups: Any = None, kind: str = "measurement"):
        self.names = names
        self.kind = kind
        self.index = {name: j for j, name in enumerate(names)}
        self.groups: dict[str, Mask] = {}
        for group, members in read_mapping(groups, ("groups",)).items():
            key = ("groups", group)
            if group in self.index or group == "all":
                raise InputError(f"the group name {group!r} is taken; choose another", key)
            self.groups[group] = self.mask(members, key)
            if not self.groups[group].any():
                raise InputError(f"the group {group!r} is empty", key)

    def mask(self, entries: Any, key: Key) -> Mask:
        """Which names the entries cover."""
        mask = np.zeros(len(self.names), dtype=bool)
        for name in expand_names(entries, key):
            if name in self.index:
                mask[self.index[name]] = True
            elif name in self.groups:
                mask |= self.groups[name]
            elif name == "all":
                mask[:] = True
            else:
                # The message names at most the first two keys, such as select.require, and no
                # index.
                place = ".".join(part for part in key[:2] if isinstance(part, str))
                hint = suggest_name(name, [*self.groups, *self.names])
                raise InputError(f"{place}: no {self.kind} or group is named {name!r}; {hint}", key)
        return mask

    def make_vector(self, values: Mapping[str, float], key: Key) -> np.ndarray:
        """A vector over the names, from values by name, range or group. It has NaN for no value.

        A name's own value overrides that of its group. A name with no value of its own may not
        be in two of the groups.
        """
        vector = np.full(len(self.names), np.nan)
        # Single names come last, so that they overwrite their groups.
        for entry in sorted(values, key=lambda entry: entry in self.index):
            mask = self.mask(entry, (*key, entry))
            already_set = self.list_names(mask & ~np.isnan(vector))
            ambiguous = [name for name in already_set if name not in values]
            if ambiguous:
                raise InputError(
                    f"{key[-1]} gives {join_names(ambiguous)} two values, through {entry!r} and "
                    "another group; give each its own value by name",
                    (*key, entry),
                )
            vector[mask] = values[entry]
        return vector

    def mask_exact_names(self, names: Iterable[str]) -> Mask:
        """The mask of these very names. None of them is taken for a group or a range."""
        mask = np.zeros(len(self.names), dtype=bool)
        mask[[self.index[name] for name in names]] = True
        return mask

    def list_names(self, mask: Mask) -> tuple[str, ...]:
        """The names that a mask covers."""
        return tuple([self.names[j] for j in mask.nonzero()[0].tolist()])


def read_mapping(value: Any, key: Key) -> dict[str, Any]:
    """The value as a dict whose keys are text. None gives an empty dict."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key[-1]} must be a map of name: value, not {value!r}", key)
    return {str(name): entry for name, entry in value.items()}


def read_number_map(value: Any, key: Key, least: float = -math.inf) -> dict[str, float]:
    """An optional map of name: number, in which each number is finite and no less than `least`."""
    entries = read_mapping(value, key)
    return {name: read_finite_number(entry, (*key, name), least) for name, entry in entries.items()}
