"""The units of variables. They are labels for sheets and plots, and nothing is converted."""

from collections.abc import Iterable
from typing import Any

from .errors import InputError, suggest_name
from .names import Catalog, expand_names, read_mapping


def read_units(value: Any, catalog: Catalog, others: Iterable[str]) -> dict[str, str]:
    """The unit of each name that has one, from a map by name, range or group of measurements.

    `catalog` has the measurements, and `others` are the names of all other variables.
    """
    variables = {*catalog.names, *others}
    entries = read_mapping(value, ("units",))
    units = {}
    # Single names come last, so that a name overrides its group or range.
    for entry in sorted(entries, key=lambda entry: entry in variables):
        key = ("units", entry)
        if not isinstance(entries[entry], str | int):
            raise InputError(f"units: the unit of {entry} must be text; put it in quotes", key)
        if entry in catalog.groups:
            names = list(catalog.list_names(catalog.groups[entry]))
        else:
            names = expand_names(entry, key)
        for name in names:
            if name not in variables:
                hint = suggest_name(name, [*sorted(variables), *catalog.groups])
                raise InputError(f"units: no variable or group is named {name!r}; {hint}", key)
            units[name] = str(entries[entry])
    return units
