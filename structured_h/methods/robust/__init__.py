"""The default method for failures, operating points and whole numbers.

A full H with free coefficients bounds each subset, and a sieve leaves only the subsets whose bound
is below the best loss so far. What a subset is really worth is for its `Judge` to say. See
docs/method/robust.md.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Mask
from ...core.infeasibility import obstacle
from ...core.loss import is_blind
from ...core.status import Status
from ...running.subtask import subtask
from ...running.task import Proposal, Task
from ...search import search
from ..patterns import bound_of
from .cuts import Cuts
from .failures import Failures
from .findings import Findings, Judge
from .integers import Integers
from .points import Points
from .sieve import Sieve

START_SHARE, START_SECONDS = 0.2, 2.0  # for the usual designs, from which the search starts
MOST_STARTS = 8  # operating points whose own best design is one of those
NO_DESIGN = "No design was found, though none is proven impossible."


def design(task: Task) -> list[Proposal]:
    problem, select = task.problem, task.problem.selection
    fewest = problem.plant.nu + problem.robustness.failures
    if (task.n or fewest) < fewest or _is_blind(task):
        return [_infeasible(task)]
    found = Findings(task, _judge(task))
    sieve = Sieve(found, Cuts(problem))
    for chosen in [*_usual_designs(found), *(np.count_nonzero(H, axis=0) > 0 for H in task.starts)]:
        sieve.start_from(chosen)
    sizes = [task.n] if task.n else range(fewest, int(select.candidates.sum()) + 1)
    rest = min((sieve.through(size) for size in sizes), default=math.inf)
    return _proposals(found, rest)


def fallbacks(task: Task, chosen: Mask) -> dict[int, Array]:
    """The best H after the failure of each of these sensors, where there is one."""
    return Failures(task, design).fallbacks(chosen)


def _judge(task: Task) -> Judge:
    if task.problem.robustness.failures:
        return Failures(task, design)
    return Points(task) if task.problem.robustness.has_points else Integers(task)


def _is_blind(task: Task) -> bool:
    problem = task.problem
    usable = problem.pattern & problem.selection.candidates
    return any(is_blind(plant, usable) for plant in problem.plants)


def _usual_designs(found: Findings) -> list[Mask]:
    """The best subset of each plant by itself. No design does better there, so this is a floor."""
    task, problem = found.task, found.task.problem
    plants = problem.plants[:MOST_STARTS]
    seconds = min(START_SHARE * task.seconds_left, START_SECONDS) / len(plants)
    entries = [
        search(subtask(task, problem.for_plant(plant).relaxed, seconds, top=1))[0]
        for plant in plants
    ]
    bounds = [*map(bound_of, entries), *[0.0] * (len(problem.plants) - len(plants))]
    found.floor = problem.combined(bounds)
    return [entry.chosen for entry in entries if entry.chosen is not None]


def _proposals(found: Findings, rest: float) -> list[Proposal]:
    task, best = found.task, found.best
    stop = task.stop or (Status.TIME_LIMIT if found.judge.cut_short else Status.FEASIBLE)
    designs = [
        replace(found.judge.proposal(entry), lower_bound=found.bound(k, rest), stop=stop)
        for k, entry in enumerate(best)
    ]
    if len(best) == task.options.top:
        return designs
    if math.isinf(bound := found.bound(len(best), rest)):
        return designs or [_infeasible(task)]
    notes = () if best or task.stop else (NO_DESIGN,)
    return [*designs, Proposal(lower_bound=bound, stop=stop, warnings=notes)]


def _infeasible(task: Task) -> Proposal:
    problem, robustness = task.problem, task.problem.robustness
    reason = obstacle(problem, task.n)
    if not reason and robustness.failures:
        reason = (
            "No design survives a failure: every subset that the rules allow has a sensor without "
            "which H Gy is singular."
        )
    elif not reason and robustness.has_points:
        usable = problem.pattern & problem.selection.candidates
        blind = np.flatnonzero([is_blind(plant, usable) for plant in problem.plants])
        place = repr(robustness.points[blind[0]].name) if len(blind) else "one operating point"
        reason = f"No design exists: every subset leaves H Gy singular at {place}."
    return Proposal(stop=Status.INFEASIBLE, warnings=(reason,) if reason else ())
