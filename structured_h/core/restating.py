"""The keys of a problem file that say the same as a variant of a problem's instance.

`Problem.relaxed`, `Problem.unstructured` and `Problem.on` return problems. They are built from
these keys, so that they can be saved, changed and solved like any other.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Mask
from .instance import Instance
from .names import Catalog
from .outputs import KEYS as OUTPUT_KEYS
from .rule_syntax import read_rules
from .rules import UseLimit
from .selection import Limit

# These changes to a problem remove its output constraints.
NO_MARGINS = dict.fromkeys(OUTPUT_KEYS)


def make_selection_keys(instance: Instance, catalog: Catalog, select: Any) -> dict[str, Any]:
    """`structure`, `select` and `rules` for an instance's pattern and selection, and no more.

    `select` is the user's own key. Its counts and its budget are among the instance's limits, so
    they become rules, like the limits that the rules on H imply.
    """
    selection = instance.selection
    restated: dict[str, Any] = {
        "require": list(catalog.list_names(selection.required)),
        "exclude": list(catalog.list_names(~selection.candidates)),
    }
    for key in ("n", "balance", "prices"):
        if key in (select or {}):
            restated[key] = select[key]
    rules = [_write_rule(limit, catalog) for limit in selection.limits]
    if selection.sizes == (None,) and not rules and not selection.balance:
        # Without any limit, the size would default to all candidates and no longer be free.
        rules.append({"count": "all", "at_least": 1})
    structure = None if instance.pattern.all() else instance.pattern
    return {"structure": structure, "select": restated, "rules": rules or None}


def make_installed_keys(
    rules: Sequence[Mapping[str, Any]], catalog: Catalog, pattern: Mask, installed: Mask
) -> dict[str, Any]:
    """`select` and `rules` for exactly these measurements, with only the rules that concern H.

    A measurement that no row may use cannot be chosen, so it is left out.
    """
    if len(pattern) == 0:
        # With no loop, neither key applies.
        return {}
    rules_on_H = []
    for rule, pieces in zip(rules, read_rules(rules, catalog, len(pattern)), strict=True):
        if not all(_limits_selection_only(piece, len(pattern)) for piece in pieces):
            rules_on_H.append(rule)
    usable = installed & pattern.any(axis=0)
    select = {
        "require": list(catalog.list_names(usable)),
        "exclude": list(catalog.list_names(~usable)),
    }
    return {"select": select, "rules": rules_on_H or None}


def _limits_selection_only(piece: Any, nu: int) -> bool:
    """Whether a piece of a rule says only which measurements are chosen, and nothing about H."""
    if not isinstance(piece, UseLimit):
        return False
    _, weights_on_H, _ = piece.split(nu)
    return not weights_on_H.any()


def _write_rule(limit: Limit, catalog: Catalog) -> dict[str, Any]:
    """The entry of `rules` that says the same as a limit on the selection."""
    weights = dict(zip(catalog.names, np.asarray(limit.weights, float).tolist(), strict=True))
    rule: dict[str, Any] = {"count": weights, "name": limit.label}
    if limit.lower > -math.inf:
        rule["at_least"] = float(limit.lower)
    if limit.upper < math.inf:
        rule["at_most"] = float(limit.upper)
    return rule
