"""What a report shows: the results that it was given, and solves that set them in context."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.explanation import Explanation, explain
from ...analysis.explanation.budget import Budget, Effort
from ...core.errors import InputError, listing
from ...core.problem import Problem
from ...results.result import Result, Results
from ...solving.evaluation import without_structure

ALTERNATIVES = 5
NEAR_BEST = 2  # a sweep is presented at the smallest size within this factor of its least loss
SPREAD = 10  # sizes, at most, on the curve around a single design
NONE = Results()


@dataclass(frozen=True, eq=False)
class Study:
    """`curve` is the best at each size, and `full` the same with no structure, if there is one."""

    results: Results
    design: Result
    why: Explanation | None = None
    curve: Results = NONE
    full: Results = NONE
    alternatives: Results = NONE


def study(results: Results, n: int | None, total_effort: Effort) -> Study:
    """Four jobs take a quarter of the effort each."""
    design = _presented(results, n)
    effort = total_effort.share(1 / 4)
    problem = design.problem
    if design.H is None:
        return Study(results, design)
    why = explain(design, time_limit=effort.seconds, work_limit=effort.work)
    if design.loss is None:
        return Study(results, design, why)

    own = [r for r in results if r.method == design.method]
    curve = Results(r for r in own if r.rank == 1)
    # One ranking holds several sizes if the size was free.
    alternatives = Results(r for r in own if r.n == design.n or len(curve) == 1)
    if len(alternatives) == 1:
        known = [r for r in results if r.method == "exact" and r.n == design.n]
        alternatives = _ranked([*known, *Budget(effort, 1).solve(problem, design.n, ALTERNATIVES)])
    if sum(r.loss is not None for r in curve) < 2:
        best = [design] if design.method == "exact" and design.rank == 1 else alternatives[:1]
        others = _each(problem, _sizes_around(design), effort)
        curve = Results(sorted((r for r in (*best, *others) if r.loss is not None), key=_size))
    sizes = [r.n for r in curve if r.n and r.loss is not None]
    full = NONE if problem.is_full else _each(without_structure(problem), sizes, effort)
    return Study(results, design, why, curve, full, alternatives)


def _presented(results: Results, n: int | None) -> Result:
    designs = [r for r in results if r.H is not None and n in (None, r.n)]
    if not designs and n is not None:
        sizes = listing(dict.fromkeys(str(r.n) for r in results if r.H is not None)) or "none"
        raise InputError(f"there is no design with n = {n} to present; the sizes are {sizes}")
    if not designs or (results[0].method == "given" and n is None):
        return results[0]
    least = min(r.loss or 0 for r in designs)
    return next(r for r in designs if (r.loss or 0) <= NEAR_BEST * least)


def _ranked(results: Sequence[Result]) -> Results:
    """Each subset's first result, best first: a short search can miss what a long one found."""
    firsts: dict[tuple[str, ...], Result] = {}
    for result in results:
        if result.H is not None:
            firsts.setdefault(result.measurements, result)
    ranked = sorted(firsts.values(), key=lambda r: r.loss or 0)[:ALTERNATIVES]
    return Results(replace(r, rank=k) for k, r in enumerate(ranked, start=1))


def _size(result: Result) -> int:
    return len(result.measurements)


def _sizes_around(design: Result) -> list[int]:
    """The design's neighbours, and a spread from the fewest measurements to twice its own."""
    n, nu = _size(design), design.problem.plant.nu
    most = max(nu, min(int(design.problem.selection.candidates.sum()), max(2 * n, n + 6)))
    spread = (
        range(nu, most + 1) if most - nu < SPREAD else np.geomspace(nu, most, SPREAD - 2).round()
    )
    return sorted({int(k) for k in (*spread, n - 1, n + 1) if nu <= k <= most} - {n})


def _each(problem: Problem, sizes: Sequence[int], effort: Effort) -> Results:
    budget = Budget(effort, len(sizes))
    return Results(budget.solve(problem, n)[0] for n in sizes)
