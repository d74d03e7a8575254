"""Why no design exists: the rules that cannot be met together."""

import math
import time

import numpy as np

from .errors import listing
from .loss import is_blind
from .problem import Problem
from .selection import Limit

SECONDS = 2.0  # for each test of a set of rules; one that runs out counts as met


def obstacle(problem: Problem, n: int | None, patience: float = SECONDS) -> str | None:
    """A reason why no design of size n exists, if a quick test finds one.

    `patience` is the seconds for finding out which of the rules that clash are not to blame.
    """
    plant, select = problem.plant, problem.selection
    everything = np.ones_like(problem.pattern)
    usable = problem.pattern & select.candidates
    if is_blind(plant, everything):
        cause = f"Gy has a rank below {plant.nu}, so the measurements cannot tell the inputs apart"
    elif is_blind(plant, problem.pattern):
        cause = "the structure leaves H Gy singular, whatever the coefficients"
    elif is_blind(plant, usable):
        cause = f"without the measurements that {_barrier(problem)} rules out, H Gy is singular"
    elif problem.robustness.failures and n is not None and n <= plant.nu:
        cause = (
            f"n = {n} is too few to survive a failure, as {plant.nu} inputs need {plant.nu} "
            f"sensors that work; take n = {plant.nu + 1} or more"
        )
    elif clash := _clash(every_limit(problem, n), patience):
        cause = f"these cannot {'all ' * (len(clash) > 1)}be met: {listing(clash)}"
    else:
        return None
    return f"No design exists: {cause}."


def _barrier(problem: Problem) -> str:
    keys = [key for key in ("exclude", "balance") if (problem.select or {}).get(key)]
    return " or ".join(f"select.{key}" for key in keys)


def every_limit(problem: Problem, n: int | None) -> list[Limit]:
    """Every rule on the choice of measurements, with those least likely to be at fault first."""
    select, nu = problem.selection, problem.plant.nu
    ones, usable = np.ones(problem.plant.ny), problem.pattern.sum(axis=0) > 0
    spare, limits = problem.robustness.failures, []
    surviving = " with a sensor to spare for a failure" * spare
    for row in np.unique(problem.pattern, axis=0):
        inside = int((problem.pattern <= row).all(axis=1).sum())
        if not row.all():
            limits.append(Limit(row * ones, inside + spare, math.inf, f"the structure{surviving}"))
    limits += [
        Limit(~usable * ones, 0, 0, "the structure"),
        Limit((usable & ~select.candidates) * ones, 0, 0, _barrier(problem)),
        Limit(select.required * ones, select.required.sum(), math.inf, "select.require"),
        Limit(ones, nu + spare, math.inf, f"a measurement for each of the {nu} inputs{surviving}"),
    ]
    if n is not None:
        limits.append(Limit(ones, n, n, f"n = {n}"))
    return [
        limit for limit in (*limits, *select.limits_at(n)) if limit.weights.any() or limit.lower > 0
    ]


def _clash(limits: list[Limit], patience: float) -> list[str]:
    """The labels of limits that no subset meets, less those found to be needless."""
    if _can_meet(limits):
        return []
    deadline = time.perf_counter() + patience
    for limit in list(limits):
        if time.perf_counter() >= deadline:
            break
        rest = [other for other in limits if other is not limit]
        if rest and not _can_meet(rest):
            limits = rest
    return list(dict.fromkeys(limit.label for limit in limits))


def _can_meet(limits: list[Limit]) -> bool:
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
        options={"time_limit": SECONDS},
    )
    return "infeasible" not in found.message  # its status is also that of a refused model
