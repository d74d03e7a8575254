"""What if a sensor fails, or one more is bought? Each answer is a solve of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.problem import Problem
from ...core.status import Status
from ...results.result import Result
from ...results.views.digits import loss_of
from .budget import Budget, Effort

MOST_REDESIGNS = 50  # sensors; a design with more does not hang on its less critical ones
ADDITIONS = 3


@dataclass(frozen=True, eq=False)
class Failure:
    """What the failure of one chosen sensor costs.

    Only the 50 gravest get redesigns. Each keeps the structure, the objective, ``rules`` and the
    output constraints.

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
        The limits of ``select`` that it breaks.
    """

    sensor: str
    result: Result
    breaks: tuple[str, ...]


def what_if(
    problem: Problem, H: Array, used: Sequence[str], effort: Effort
) -> tuple[tuple[Failure, ...], tuple[Addition, ...]]:
    """The failures, the gravest first, and the best sensors to add."""
    budget = Budget(effort, 2 * min(len(used), MOST_REDESIGNS) + 1)
    index = np.arange(problem.plant.ny)
    failures = [
        Failure(name, loss_of(problem, H * (index != problem.catalog.index[name]))) for name in used
    ]
    failures.sort(key=lambda f: -math.inf if f.loss is None else -f.loss)
    additions = _one_more(problem, used, (), budget, ADDITIONS)
    for k, failure in enumerate(failures[:MOST_REDESIGNS]):
        rest = [name for name in used if name != failure.sensor]
        failure = replace(failure, redesigned=_best_on(problem, rest, budget))
        for spare in _one_more(problem, rest, [failure.sensor], budget, top=1):
            failure = replace(
                failure, replaced=spare.result, spare=spare.sensor, breaks=spare.breaks
            )
        failures[k] = failure
    return tuple(failures), additions


def _usable(problem: Problem, names: Sequence[str]) -> list[str]:
    """A design from `evaluate` may hold sensors that no row of the structure may use."""
    return [name for name in names if problem.pattern[:, problem.catalog.index[name]].any()]


def _best_on(problem: Problem, names: Sequence[str], budget: Budget) -> Result:
    """These are installed, so the rules that chose them no longer apply. Those on H do."""
    kept = _usable(problem, names)
    if len(kept) < problem.plant.nu:
        return Result(problem=problem, n=len(kept), status=Status.INFEASIBLE, method="exact")
    others = problem.catalog.of(~problem.catalog.mask(kept, ()))
    return budget.solve(problem.replace(select={"exclude": others}), len(kept))[0]


def _one_more(
    problem: Problem, names: Sequence[str], failed: Sequence[str], budget: Budget, top: int
) -> tuple[Addition, ...]:
    """The best sensors to put beside these: within the counts and the budget, if any is."""
    catalog, kept = problem.catalog, _usable(problem, names)
    held = catalog.mask(kept, ())
    spares = problem.selection.candidates & ~held & ~catalog.mask(failed, ())
    if not spares.any() or len(kept) + 1 < problem.plant.nu:
        return ()
    n = len(kept) + 1
    limits = problem.selection.limits_at(n)
    within = spares.copy()
    for limit in limits:
        total = limit.weights @ held + limit.weights
        within &= (limit.lower - limit.slack <= total) & (total <= limit.upper + limit.slack)
    others = catalog.of(~(held | (within if within.any() else spares)))
    narrowed = problem.replace(select={"require": kept, "exclude": others})
    additions = []
    for result in budget.solve(narrowed, n, top):
        if result.H is not None:
            chosen = catalog.mask(result.measurements, ())
            breaks = tuple(limit.label for limit in limits if not limit.holds(chosen))
            additions.append(Addition(catalog.of(chosen & ~held)[0], result, breaks))
    return tuple(additions)
