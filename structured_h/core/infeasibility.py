"""Why no design exists: the rules that cannot be met together."""

import math

import numpy as np

from .errors import listing
from .instance import Instance
from .loss import is_blind
from .selection import Limit

# Each test of a set of rules is a small integer program. One that needs more nodes counts as met.
MAX_NODES_PER_TEST = 2000

# The tests that find which of the clashing rules are needless get this many nodes in all. Setting
# a test up counts as some nodes.
MAX_NODES_FOR_BLAME = 4000
SETUP_AS_NODES = 10


def obstacle(instance: Instance, n: int | None, find_needless: bool = True) -> str | None:
    """A reason why no design of size n exists, if a quick test finds one.

    With `find_needless`, rules that play no part in a clash are left out of the reason.
    """
    plant, select = instance.plant, instance.selection
    everything = np.ones_like(instance.pattern)
    usable = instance.pattern & select.candidates
    if is_blind(plant, everything):
        cause = f"Gy has a rank below {plant.nu}, so the measurements cannot tell the inputs apart"
    elif is_blind(plant, instance.pattern):
        cause = "the structure leaves H Gy singular, whatever the coefficients"
    elif is_blind(plant, usable):
        cause = f"without the measurements that {select.barred_by} rules out, H Gy is singular"
    elif instance.failures and n is not None and n <= plant.nu:
        cause = (
            f"n = {n} is too few to survive a failure, as {plant.nu} inputs need {plant.nu} "
            f"sensors that work; take n = {plant.nu + 1} or more"
        )
    elif clash := _clash(every_limit(instance, n), find_needless):
        cause = f"these cannot {'all ' * (len(clash) > 1)}be met: {listing(clash)}"
    else:
        return None
    return f"No design exists: {cause}."


def every_limit(instance: Instance, n: int | None) -> list[Limit]:
    """Every rule on the choice of measurements, with those least likely to be at fault first."""
    select, nu = instance.selection, instance.plant.nu
    ones, usable = np.ones(instance.plant.ny), instance.pattern.sum(axis=0) > 0
    spare, limits = instance.failures, []
    surviving = " with a sensor to spare for a failure" * spare
    for row in np.unique(instance.pattern, axis=0):
        inside = int((instance.pattern <= row).all(axis=1).sum())
        if not row.all():
            limits.append(Limit(row * ones, inside + spare, math.inf, f"the structure{surviving}"))
    limits += [
        Limit(~usable * ones, 0, 0, "the structure"),
        Limit((usable & ~select.candidates) * ones, 0, 0, select.barred_by),
        Limit(select.required * ones, select.required.sum(), math.inf, "select.require"),
        Limit(ones, nu + spare, math.inf, f"a measurement for each of the {nu} inputs{surviving}"),
    ]
    if n is not None:
        limits.append(Limit(ones, n, n, f"n = {n}"))
    return [
        limit for limit in (*limits, *select.limits_at(n)) if limit.weights.any() or limit.lower > 0
    ]


def _clash(limits: list[Limit], find_needless: bool) -> list[str]:
    """The labels of limits that no subset meets, less those found to be needless."""
    may_be_met, _ = _try_to_meet(limits)
    if may_be_met:
        return []
    nodes_left = MAX_NODES_FOR_BLAME if find_needless else 0
    for limit in list(limits):
        rest = [other for other in limits if other is not limit]
        if nodes_left <= 0 or not rest:
            break
        may_be_met, nodes = _try_to_meet(rest)
        nodes_left -= SETUP_AS_NODES + nodes
        if not may_be_met:
            limits = rest
    return list(dict.fromkeys(limit.label for limit in limits))


def _try_to_meet(limits: list[Limit]) -> tuple[bool, int]:
    """False if it is proven that no subset meets the limits; and the nodes that the test took."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    scale = np.array([np.abs(limit.weights).max() or 1.0 for limit in limits])
    weights = np.array([limit.weights for limit in limits]) / scale[:, None]
    lower, upper = np.array([(limit.lower, limit.upper) for limit in limits]).T / scale
    kinds, available = np.unique(weights, axis=1, return_counts=True)  # of alike measurements
    found = milp(
        np.zeros(len(available)),
        integrality=1,
        bounds=Bounds(0, available),
        constraints=LinearConstraint(kinds, lower, upper),
        options={"node_limit": MAX_NODES_PER_TEST},
    )
    # The message is read, because the status "infeasible" is also that of a refused model.
    return "infeasible" not in found.message, found.get("mip_node_count") or 0
