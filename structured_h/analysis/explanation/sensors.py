"""What if a sensor fails, or one more is bought? Each answer is a solve of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.problem import Problem
from ...core.status import Status
from ...results.result import Result
from ...results.views.digits import nominal_loss_of
from ...running.interrupts import interruptible
from ...running.stages import counting, stage
from .budget import Budget, Effort

# Only so many failures get redesigns. A design with more sensors does not hang on the lesser ones.
MAX_REDESIGNED_FAILURES = 50

# At most this many sensors are suggested as additions.
MAX_ADDITIONS = 3


@dataclass(frozen=True, eq=False)
class Failure:
    """What the failure of one chosen sensor costs.

    Only the 50 gravest get redesigns, for as long as the time lasts. Each keeps the structure, the
    objective, ``rules`` and the output constraints.

    Attributes
    ----------
    sensor : str
        The one that fails.
    loss : float or None
        With no redesign: its reading is frozen at the nominal value, which zeroes its column of H.
        None if H Gy is then singular, so that a loop is lost.
    redesigned : Result or None
        The best H on the other chosen sensors. ``select`` says what to install, so it does not bind
        this: a required sensor can fail too.
    spare : str or None
        The best sensor to put in its place while the others stay, chosen as an
        `Addition` is. None if there is no spare.
    replaced : Result or None
        The design with that spare.
    breaks : tuple of str
        The limits of ``select`` that the spare breaks.
    """

    sensor: str
    loss: float | None
    redesigned: Result | None = None
    replaced: Result | None = None
    spare: str | None = None
    breaks: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Addition:
    """A sensor to add to those that are chosen, with H redesigned.

    It is never an excluded one. It keeps the counts, the balance and the budget, if any sensor can.
    If none can, the best are still given.

    Attributes
    ----------
    sensor : str
        Its name.
    result : Result
        The design with it.
    breaks : tuple of str
        The limits of ``select`` that the design breaks with this sensor.
    """

    sensor: str
    result: Result
    breaks: tuple[str, ...]


def study_sensor_changes(
    problem: Problem, H: Array, used: Sequence[str], effort: Effort
) -> tuple[tuple[Failure, ...], tuple[Addition, ...]]:
    """The failure of each sensor that H uses, the gravest first, and the best sensors to add.

    If some inputs stay constant, the problem's key `manual` must name them all.
    """
    # Each failure takes two solves, without a spare and with one. The additions take one more.
    budget = Budget(effort, 2 * min(len(used), MAX_REDESIGNED_FAILURES) + 1)
    failures = [Failure(name, _compute_frozen_loss(problem, H, name)) for name in used]
    # A failure with no finite loss loses a loop, and is the gravest.
    failures.sort(key=lambda failure: -math.inf if failure.loss is None else -failure.loss)

    with stage("Sensors to add"):
        additions = _find_additions(problem, used, failed=(), budget=budget, top=MAX_ADDITIONS)
    gravest = failures[:MAX_REDESIGNED_FAILURES]
    with interruptible() as interrupt, counting("Failures of sensors", gravest) as each_failure:
        for k, failure in enumerate(each_failure):
            if interrupt.is_set() or budget.seconds_left <= 0:
                break
            failures[k] = _add_redesigns(problem, failure, used, budget)
    return tuple(failures), additions


def _compute_frozen_loss(problem: Problem, H: Array, sensor: str) -> float | None:
    """The loss if the sensor's reading freezes, which zeroes its column of H. None if infinite."""
    is_working = np.arange(problem.plant.ny) != problem.catalog.index[sensor]
    return nominal_loss_of(problem, H * is_working, problem.manual or ())


def _add_redesigns(
    problem: Problem, failure: Failure, used: Sequence[str], budget: Budget
) -> Failure:
    """A copy of the failure with two redesigns: on the other `used` sensors, and with a spare."""
    working = [name for name in used if name != failure.sensor]
    failure = replace(failure, redesigned=_redesign(problem, working, budget))
    spares = _find_additions(problem, working, failed=[failure.sensor], budget=budget, top=1)
    if not spares:
        return failure
    best = spares[0]
    return replace(failure, replaced=best.result, spare=best.sensor, breaks=best.breaks)


def _list_usable_sensors(problem: Problem, sensors: Sequence[str]) -> list[str]:
    """Those of the sensors that some row of the structure may use.

    A design from `evaluate` can have other sensors too, but a redesign cannot.
    """
    return [name for name in sensors if problem.pattern[:, problem.catalog.index[name]].any()]


def _redesign(problem: Problem, sensors: Sequence[str], budget: Budget) -> Result:
    """The best H on these sensors.

    They are installed, so the limits of `select` no longer apply. The rules on H still do.
    """
    usable = _list_usable_sensors(problem, sensors)
    # With fewer sensors than loops, H Gy is singular for every H, so no search is needed.
    if len(usable) < problem.loop_count:
        return Result(problem=problem, n=len(usable), status=Status.INFEASIBLE, method="exact")
    excluded = problem.catalog.list_names(~problem.catalog.mask(usable, ()))
    return budget.solve(problem.replace(select={"exclude": excluded}), len(usable))[0]


def _find_additions(
    problem: Problem, sensors: Sequence[str], failed: Sequence[str], budget: Budget, top: int
) -> tuple[Addition, ...]:
    """The `top` best single sensors to add to `sensors`, other than the `failed` ones.

    Only candidates that keep the counts and the price limit of `select` are tried. If there are
    none, all are tried, and each addition lists the limits that it breaks.
    """
    catalog = problem.catalog
    usable = _list_usable_sensors(problem, sensors)
    installed = catalog.mask(usable, ())
    spares = problem.selection.candidates & ~installed & ~catalog.mask(failed, ())
    n = len(usable) + 1
    # There is no design without a sensor to add, or with fewer sensors than loops.
    if not spares.any() or n < problem.loop_count:
        return ()

    limits = problem.selection.limits_at(n)
    within_limits = spares.copy()
    for limit in limits:
        # Element j is the limit's total if sensor j is the one that is added.
        totals = limit.weights @ installed + limit.weights
        within_limits &= limit.lower - limit.slack <= totals
        within_limits &= totals <= limit.upper + limit.slack
    if within_limits.any():
        spares = within_limits

    excluded = catalog.list_names(~(installed | spares))
    # All but one of the n sensors are required, so the search chooses only the one to add.
    narrowed = problem.replace(select={"require": usable, "exclude": excluded})
    additions = []
    for result in budget.solve(narrowed, n, top):
        if result.H is not None:
            chosen = catalog.mask(result.measurements, ())
            added_sensor = catalog.list_names(chosen & ~installed)[0]
            broken_limits = tuple(limit.label for limit in limits if not limit.holds(chosen))
            additions.append(Addition(added_sensor, result, broken_limits))
    return tuple(additions)
