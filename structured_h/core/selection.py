"""The key `select`: which subsets are allowed, as linear limits on the chosen measurements."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .arrays import Array, Mask, read_finite_number, read_whole_number
from .errors import InputError, Key, join_names, suggest_name
from .names import Catalog, read_mapping, read_number_map

KEYS = ("n", "balance", "counts", "require", "exclude", "prices", "budget")
# A limit may be missed by this share of its largest weight, so that prices of 0.1 and 0.2 fit a
# budget of 0.3.
LIMIT_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Limit:
    """lower ≤ the sum of the chosen measurements' weights ≤ upper. `label` is for messages."""

    weights: Array
    lower: float
    upper: float
    label: str

    def __post_init__(self) -> None:
        """Cut down each weight that breaks the limit by itself, to a size at which it still does.

        One huge price would otherwise set the scale of the tolerance for all the others.
        """
        weights = self.weights
        smallest = np.abs(weights[weights != 0]).min(initial=np.inf)
        # A weight beyond this room breaks the limit, even with all those of the opposite sign.
        room_above = self.upper - weights.clip(max=0).sum()
        room_below = weights.clip(min=0).sum() - self.lower
        ceiling = 2 * max(room_above, smallest)
        floor = -2 * max(room_below, smallest)
        object.__setattr__(self, "weights", weights.clip(floor, ceiling))

    @property
    def slack(self) -> float:
        """How far a sum may lie beyond either end, for rounding."""
        return LIMIT_TOLERANCE * float(np.abs(self.weights).max())

    def holds(self, chosen: Mask) -> bool:
        total = float(self.weights @ chosen)
        slack = self.slack
        return self.lower - slack <= total <= self.upper + slack


@dataclass(frozen=True, eq=False)
class Selection:
    """Which subsets are allowed. Throughout, a size of None is free.

    A subset holds every `required` measurement and only `candidates`, and keeps the `limits`. It
    is spread evenly over the groups in `balance`. `barred_by` names the keys that rule candidates
    out, for messages.

    `origin` and `ordered` are for a reduced instance, in which a measurement has several copies.
    Measurements with the same origin are copies, and exclude each other. Origins are numbered from
    0, without gaps. With `ordered`, each row of H has a copy of every origin, and the rows may
    change places.
    """

    sizes: tuple[int | None, ...]
    candidates: Mask
    required: Mask
    limits: tuple[Limit, ...]
    balance: dict[str, Mask]
    origin: tuple[int, ...] = ()
    ordered: bool = False
    barred_by: str = ""

    def limits_at(self, n: int | None) -> tuple[Limit, ...]:
        """Every limit at one size, the balance included, but not the size itself."""
        if not self.balance:
            return self.limits
        groups = [mask.astype(float) for mask in self.balance.values()]
        label = f"the balance over {join_names(self.balance)}"
        limits = list(self.limits)
        if n is None:
            # A group has as many as the one before or one more, and so has the last over the first.
            for earlier, later in [*pairwise(groups), (groups[0], groups[-1])]:
                limits.append(Limit(later - earlier, 0, 1, label))
        else:
            # Where n does not divide evenly, the last groups get one more.
            for i, group in enumerate(groups):
                count = (n + i) // len(groups)
                limits.append(Limit(group, count, count, label))
        return tuple(limits)


def read_selection(
    select: Any,
    catalog: Catalog,
    pattern: Mask,
    rule_limits: Iterable[Limit] = (),
    has_rules_on_use: bool = False,
) -> Selection:
    """The selection for the key `select`, with the further limits that the key `rules` implies.

    Without `select.n`, every candidate is chosen. But the size is free if there is any limit or
    balance, or a rule on which row of H uses which measurement.
    """
    entries = _read_entries(select)
    required = catalog.mask(entries.get("require", ()), ("select", "require"))
    excluded = catalog.mask(entries.get("exclude", ()), ("select", "exclude"))
    balance = _read_balance(entries.get("balance", []), catalog)
    usable = pattern.any(axis=0)
    in_balance = np.any(list(balance.values()), axis=0) if balance else np.ones_like(usable)

    _refuse_required(required & excluded, catalog, "select.exclude rules it out")
    _refuse_required(required & ~usable, catalog, "no row of the structure may use it")
    _refuse_required(
        required & ~in_balance, catalog, "it is in none of the groups of select.balance"
    )
    candidates = usable & in_balance & ~excluded

    count_limits = _read_counts(entries.get("counts"), catalog)
    limits = (*count_limits, *_read_budget(entries, catalog), *rule_limits)
    sizes: tuple[int | None, ...]
    if "n" in entries:
        loop_count, ny = pattern.shape
        sizes = parse_sizes(entries["n"], ("select", "n"), loop_count, ny)
    elif limits or balance or has_rules_on_use:
        sizes = (None,)
    else:
        sizes = (int(candidates.sum()),)
    barring_keys = [f"select.{key}" for key in ("exclude", "balance") if entries.get(key)]
    barred_by = " or ".join(barring_keys)
    return Selection(sizes, candidates, required, limits, balance, barred_by=barred_by)


def parse_sizes(value: Any, key: Key, loop_count: int, ny: int) -> tuple[int, ...]:
    """Subset sizes in rising order, from 4, "4", "2..41" or any collection of sizes.

    No size may be above the ny measurements, and the largest must give each loop one. `key` says
    where the user wrote the value.
    """
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+)\s*(?:\.\.\s*(\d+)\s*)?", value)
        if not match:
            raise InputError(f"n must be a size such as 4 or a range such as 2..8: {value!r}", key)
        first = int(match[1])
        last = int(match[2]) if match[2] else first
        value = range(first, last + 1)
    elif not isinstance(value, Iterable):
        value = [value]

    sizes = set()
    for entry in value:
        n = read_whole_number(entry, key or ("n",), least=min(loop_count, 1))
        if n > 0 and loop_count == 0:
            raise InputError(f"n = {n}, but with no closed loop there is no sensor to choose", key)
        if n > ny:
            raise InputError(f"n = {n} is more than the {ny} measurements", key)
        sizes.add(n)
    if not sizes:
        raise InputError("the range of sizes is empty; write the smaller size first", key)
    if max(sizes) < loop_count:
        cause = f"{loop_count} loops need {loop_count} measurements"
        raise InputError(f"n = {max(sizes)} is too few: {cause}", key)
    return tuple(sorted(sizes))


def _read_entries(select: Any) -> dict[str, Any]:
    """The keys of `select` that have a value. An unknown key is refused."""
    entries = read_mapping(select, ("select",))
    entries = {key: value for key, value in entries.items() if value is not None}
    for key in entries:
        if key not in KEYS:
            raise InputError(
                f"select has no key {key!r}; {suggest_name(key, KEYS)}", ("select", key)
            )
    return entries


def _refuse_required(required_but_barred: Mask, catalog: Catalog, reason: str) -> None:
    """Raise an error for the first measurement in the mask, if there is one."""
    names = catalog.list_names(required_but_barred)
    if names:
        raise InputError(f"{names[0]} is required, but {reason}", ("select", "require"))


def _read_balance(entries: Any, catalog: Catalog) -> dict[str, Mask]:
    """The members of each group in `select.balance`, by the group's name."""
    key = ("select", "balance")
    if not isinstance(entries, list | tuple):
        raise InputError("select.balance must be a list of groups", key)
    groups: dict[str, Mask] = {}
    for entry in entries:
        members = catalog.mask(entry, key)
        for earlier_name, earlier_members in groups.items():
            shared = catalog.list_names(members & earlier_members)
            if shared:
                raise InputError(
                    f"the groups of select.balance may not overlap, but {earlier_name} and "
                    f"{entry} share {join_names(shared)}",
                    key,
                )
        groups[str(entry)] = members
    return groups


def _read_counts(counts: Any, catalog: Catalog) -> list[Limit]:
    """A limit for each group in `select.counts`, from an exact count or from [least, most]."""
    limits = []
    for group, count in read_mapping(counts, ("select", "counts")).items():
        key = ("select", "counts", group)
        ends = count if isinstance(count, list | tuple) else [count, count]
        ends = [read_whole_number(end, key) for end in ends]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"the count for {group} must be a number or [least, most]", key)
        weights = catalog.mask(group, key).astype(float)
        limits.append(Limit(weights, ends[0], ends[1], f"the count for {group}"))
    return limits


def _read_budget(entries: dict[str, Any], catalog: Catalog) -> list[Limit]:
    """The one limit that `select.budget` sets, or none. A measurement with no price is free."""
    # The prices are checked even where there is no budget.
    key = ("select", "prices")
    prices_by_name = read_number_map(entries.get("prices"), key, least=0)
    prices = np.nan_to_num(catalog.make_vector(prices_by_name, key))
    if "budget" not in entries:
        return []
    budget = read_finite_number(entries["budget"], ("select", "budget"), least=0)
    if not prices_by_name:
        raise InputError("select.budget needs select.prices", ("select", "budget"))
    return [Limit(prices, -math.inf, budget, "the budget")]
