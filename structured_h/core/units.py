"""The units of variables. They are labels for sheets and plots, and nothing is converted."""

from collections.abc import Iterable
from typing import Any

from .errors import InputError, suggestion
from .names import Catalog, expand, mapping


def read_units(value: Any, catalog: Catalog, others: Iterable[str]) -> dict[str, str]:
    """A unit for each name that has one, from a map by name, range or group of measurements."""
    known, units = {*catalog.names, *others}, {}
    entries = mapping(value, ("units",))
    for entry in sorted(entries, key=lambda entry: entry in known):  # a name overrides its group
        key = ("units", entry)
        if not isinstance(entries[entry], str | int):
            raise InputError(f"units: the unit of {entry} must be text; put it in quotes", key)
        grouped = entry in catalog.groups
        for name in catalog.of(catalog.groups[entry]) if grouped else expand(entry, key):
            if name not in known:
                hint = suggestion(name, [*sorted(known), *catalog.groups])
                raise InputError(f"units: no variable or group is named {name!r}; {hint}", key)
            units[name] = str(entries[entry])
    return units
