"""The `select` rules, as linear limits on which measurements are chosen."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .arrays import Array, Mask, number, whole
from .errors import InputError, Key, listing, suggestion
from .names import Catalog, mapping

KEYS = ("n", "balance", "counts", "require", "exclude", "prices", "budget")
SLACK = 1e-11  # relative to a limit's largest weight: prices of 0.1 and 0.2 fit a budget of 0.3


@dataclass(frozen=True, eq=False)
class Limit:
    """lower ≤ the sum of the chosen measurements' weights ≤ upper."""

    weights: Array
    lower: float
    upper: float
    label: str

    def __post_init__(self) -> None:
        """Cut down each weight that breaks the limit by itself, so that it sets no scale."""
        w = self.weights
        smallest = np.abs(w[w != 0]).min(initial=np.inf)
        most = 2 * max(self.upper - w.clip(max=0).sum(), smallest)
        least = -2 * max(w.clip(min=0).sum() - self.lower, smallest)
        object.__setattr__(self, "weights", w.clip(least, most))

    @property
    def slack(self) -> float:
        return SLACK * float(np.abs(self.weights).max())

    def holds(self, chosen: Mask) -> bool:
        total = float(self.weights @ chosen)
        return self.lower - self.slack <= total <= self.upper + self.slack


@dataclass(frozen=True, eq=False)
class Selection:
    """Which subsets are allowed. Throughout, a size of None is free.

    If there is an `origin`, measurements with the same one are copies, and exclude each other.
    Origins are numbered from 0, without gaps.
    With `ordered`, each row of H has a copy of every one, and the rows may change places.
    """

    sizes: tuple[int | None, ...]
    candidates: Mask
    required: Mask
    limits: tuple[Limit, ...]
    balance: dict[str, Mask]
    origin: tuple[int, ...] = ()
    ordered: bool = False
    barred_by: str = ""  # the keys that rule candidates out, for messages

    def limits_at(self, n: int | None) -> tuple[Limit, ...]:
        """Every limit at one size, the balance included, but not the size itself."""
        if not self.balance:
            return self.limits
        groups = {name: mask.astype(float) for name, mask in self.balance.items()}
        if n is None:
            masks = list(groups.values())
            steps = [(b - a, 0, 1) for a, b in [*pairwise(masks), (masks[0], masks[-1])]]
        else:
            shares = [(n + i) // len(groups) for i in range(len(groups))]
            steps = [(mask, k, k) for mask, k in zip(groups.values(), shares, strict=True)]
        label = f"the balance over {listing(groups)}"
        return (*self.limits, *(Limit(*step, label) for step in steps))


def selection(
    select: Any, catalog: Catalog, pattern: Mask, more: Iterable[Limit] = (), free: bool = False
) -> Selection:
    """Check the `select` map, and add `more` limits. With `free`, the default size is free."""
    usable, nu = pattern.sum(axis=0) > 0, len(pattern)
    rules = {k: v for k, v in mapping(select, ("select",)).items() if v is not None}
    for key in rules:
        if key not in KEYS:
            raise InputError(f"select has no key {key!r}; {suggestion(key, KEYS)}", ("select", key))
    required = catalog.mask(rules.get("require", ()), ("select", "require"))
    excluded = catalog.mask(rules.get("exclude", ()), ("select", "exclude"))
    balance = _balance(rules.get("balance", []), catalog)
    balanced = np.any(list(balance.values()), axis=0) if balance else np.ones_like(usable)
    for barred, reason in (
        (excluded, "select.exclude rules it out"),
        (~usable, "no row of the structure may use it"),
        (~balanced, "it is in none of the groups of select.balance"),
    ):
        if clash := catalog.of(required & barred):
            raise InputError(f"{clash[0]} is required, but {reason}", ("select", "require"))
    candidates = usable & balanced & ~excluded
    limits = (*_counts(rules.get("counts"), catalog), *_budget(rules, catalog), *more)
    if "n" in rules:
        sizes: tuple[int | None, ...] = parse_sizes(rules["n"], ("select", "n"), nu, len(usable))
    else:
        sizes = (None if limits or balance or free else int(candidates.sum()),)
    barring_keys = [f"select.{key}" for key in ("exclude", "balance") if rules.get(key)]
    barred_by = " or ".join(barring_keys)
    return Selection(sizes, candidates, required, limits, balance, barred_by=barred_by)


def parse_sizes(value: Any, key: Key, nu: int, ny: int) -> tuple[int, ...]:
    """Subset sizes in rising order, from 4, "4", "2..41" or any collection of sizes."""
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+)\s*(?:\.\.\s*(\d+)\s*)?", value)
        if not match:
            raise InputError(f"n must be a size such as 4 or a range such as 2..8: {value!r}", key)
        value = range(int(match[1]), int(match[2] or match[1]) + 1)
    sizes = set()
    for entry in value if isinstance(value, Iterable) else [value]:
        sizes.add(n := whole(entry, key, least=1))
        if n > ny:
            raise InputError(f"n = {n} is more than the {ny} measurements", key)
    if not sizes:
        raise InputError("the range of sizes is empty; write the smaller size first", key)
    if max(sizes) < nu:
        raise InputError(f"n = {max(sizes)} is too few: {nu} inputs need {nu} measurements", key)
    return tuple(sorted(sizes))


def _balance(entries: Any, catalog: Catalog) -> dict[str, Mask]:
    key = ("select", "balance")
    if not isinstance(entries, list | tuple):
        raise InputError("select.balance must be a list of groups", key)
    groups: dict[str, Mask] = {}
    for entry in entries:
        mask = catalog.mask(entry, key)
        for other, earlier in groups.items():
            if shared := catalog.of(mask & earlier):
                raise InputError(
                    f"the groups of select.balance may not overlap, but {other} and {entry} "
                    f"share {listing(shared)}",
                    key,
                )
        groups[str(entry)] = mask
    return groups


def _counts(counts: Any, catalog: Catalog) -> list[Limit]:
    limits = []
    for group, count in mapping(counts, ("select", "counts")).items():
        key = ("select", "counts", group)
        ends = count if isinstance(count, list | tuple) else [count, count]
        ends = [whole(end, key) for end in ends]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"the count for {group} must be a number or [least, most]", key)
        weights = catalog.mask(group, key).astype(float)
        limits.append(Limit(weights, ends[0], ends[1], f"the count for {group}"))
    return limits


def _budget(rules: dict[str, Any], catalog: Catalog) -> list[Limit]:
    key = ("select", "prices")
    given = {k: number(v, (*key, k), 0) for k, v in mapping(rules.get("prices"), key).items()}
    prices = np.nan_to_num(catalog.spread(given, key))
    if "budget" not in rules:
        return []
    budget = number(rules["budget"], ("select", "budget"), 0)
    if not given:
        raise InputError("select.budget needs select.prices", ("select", "budget"))
    return [Limit(prices, -math.inf, budget, "the budget")]
