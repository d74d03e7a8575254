"""Names, ranges of names, and groups of measurements."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .arrays import Mask
from .errors import InputError, Key, listing, suggestion

RANGE = re.compile(r"(.*?)(\d+)(\D*?)\s*\.\.\s*\1(\d+)\3")
LONGEST_RANGE = 1_000_000  # beyond any plant: a longer range is a typing error


def expand(entries: Any, key: Key) -> list[str]:
    """One name or a list of names, with each range such as "T1..T41" written out."""
    if isinstance(entries, str | int | np.integer):
        entries = [entries]
    if isinstance(entries, Mapping) or not isinstance(entries, Iterable):
        raise InputError(f"{key[0]} needs a list of names here, not {entries!r}", key)
    names: list[str] = []
    for entry in entries:
        names += _expand_one(entry, key)
        if len(names) > LONGEST_RANGE:
            raise InputError(f"{key[0]} expands past the limit of {LONGEST_RANGE:,} names", key)
    return names


def _expand_one(entry: Any, key: Key) -> list[str]:
    if not isinstance(entry, str | int | np.integer) or not str(entry).strip():
        raise InputError(f"{key[0]} holds {entry!r}, which is not a name", key)
    match = RANGE.fullmatch(str(entry))
    if not match:
        return [str(entry)]
    prefix, first, suffix, last = match.groups()
    if not 0 <= int(last) - int(first) < LONGEST_RANGE:
        raise InputError(f"the range {entry} must run upward, over a plausible length", key)
    width = len(first) if first.startswith("0") else 0
    return [f"{prefix}{i:0{width}}{suffix}" for i in range(int(first), int(last) + 1)]


def unique(entries: Any, key: Key) -> tuple[str, ...]:
    """The expanded names, none of which may repeat."""
    names = expand(entries, key)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{key[0]} names {listing(repeated)} more than once", key)
    return tuple(names)


class Catalog:
    """Looks up names, groups and `all`, and answers with a mask over the names."""

    def __init__(self, names: tuple[str, ...], groups: Any = None, kind: str = "measurement"):
        self.names, self.kind = names, kind
        self.index = {name: j for j, name in enumerate(names)}
        self.groups: dict[str, Mask] = {}
        for group, members in mapping(groups, ("groups",)).items():
            key = ("groups", group)
            if group in self.index or group == "all":
                raise InputError(f"the group name {group!r} is taken; choose another", key)
            self.groups[group] = self.mask(members, key)
            if not self.groups[group].any():
                raise InputError(f"the group {group!r} is empty", key)

    def mask(self, entries: Any, key: Key) -> Mask:
        """Which names the entries cover."""
        mask = np.zeros(len(self.names), dtype=bool)
        for name in expand(entries, key):
            if name in self.index:
                mask[self.index[name]] = True
            elif name in self.groups:
                mask |= self.groups[name]
            elif name == "all":
                mask[:] = True
            else:
                place = ".".join(part for part in key[:2] if isinstance(part, str))
                hint = suggestion(name, [*self.groups, *self.names])
                raise InputError(f"{place}: no {self.kind} or group is named {name!r}; {hint}", key)
        return mask

    def spread(self, values: Mapping[str, float], key: Key) -> np.ndarray:
        """A value for each name, NaN where there is none. A name overrides its group."""
        spread = np.full(len(self.names), np.nan)
        for entry in sorted(values, key=lambda entry: entry in self.index):
            mask = self.mask(entry, (*key, entry))
            twice = [name for name in self.of(mask & ~np.isnan(spread)) if name not in values]
            if twice:
                raise InputError(
                    f"{key[-1]} gives {listing(twice)} two values, through {entry!r} and another "
                    "group; give each its own value by name",
                    (*key, entry),
                )
            spread[mask] = values[entry]
        return spread

    def exactly(self, names: Iterable[str]) -> Mask:
        """The mask of these very names. None of them is taken for a group or a range."""
        mask = np.zeros(len(self.names), dtype=bool)
        mask[[self.index[name] for name in names]] = True
        return mask

    def of(self, mask: Mask) -> tuple[str, ...]:
        """The names that a mask covers."""
        return tuple([self.names[j] for j in mask.nonzero()[0].tolist()])


def mapping(value: Any, key: Key) -> dict[str, Any]:
    """An optional map, with its keys as text."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key[-1]} must be a map of name: value, not {value!r}", key)
    return {str(name): entry for name, entry in value.items()}
