"""What a report shows: the results that it was given, and solves that set them in context."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...analysis.explanation import Explanation, explain
from ...analysis.explanation.budget import Budget, Effort
from ...core.errors import InputError, join_names
from ...core.problem import Problem
from ...results.result import Result, Results
from ...running.interrupts import keep_finished
from ...running.stages import counting, stage
from ...solving.evaluation import remove_structure

# The report ranks this many subsets of the design's size.
MAX_ALTERNATIVES = 5
# A sweep is presented at the smallest size whose loss is within this factor of its least loss.
NEAR_BEST_FACTOR = 2
# At most this many sizes are solved for the curve around a single design.
MAX_CURVE_SIZES = 10
# That curve reaches twice the design's size, or this many measurements beyond it if that is more.
MIN_SIZES_BEYOND = 6
# Four jobs share the effort: the explanation, the alternatives, the curve and the full H.
EFFORT_SHARE = 1 / 4

NO_RESULTS = Results()


@dataclass(frozen=True, eq=False)
class Study:
    """All the results behind a report.

    `results` were given, and `design` is the one that is presented. `curve` has the best design at
    each size. For a structured H, `full` has the best full H at those sizes. `alternatives` ranks
    the subsets that compete with the design.
    """

    results: Results
    design: Result
    explanation: Explanation | None = None
    curve: Results = NO_RESULTS
    full: Results = NO_RESULTS
    alternatives: Results = NO_RESULTS


def make_study(results: Results, n: int | None, total_effort: Effort) -> Study:
    """Choose the design to present, and solve for what the given results do not hold already.

    `n` is the size to present, or None to choose one. All the solves share `total_effort`. The
    caller must be `interruptible`, so that one Ctrl-C ends them all.
    """
    design = _choose_design(results, n)
    effort = total_effort.share(EFFORT_SHARE)
    if design.H is None:
        return Study(results, design)
    work = partial(explain, design, time_limit=effort.seconds, work_limit=effort.work)
    explanation, _ = keep_finished(work, Explanation)
    if design.loss is None or design.problem.loop_count == 0:
        return Study(results, design, explanation)

    with stage("Alternatives"):
        alternatives = _find_alternatives(results, design, effort)
    curve = _find_curve(results, design, alternatives, effort)
    full = NO_RESULTS
    if not design.problem.is_full:
        sizes = [result.n for result in curve if result.n and result.loss is not None]
        full = _solve_sizes(remove_structure(design.problem), sizes, effort)
    return Study(results, design, explanation, curve, full, alternatives)


def _choose_design(results: Results, n: int | None) -> Result:
    """The result to present: the first design of size n, or of any size, that is near the best.

    With no n, the first result is presented if the user gave that design, or if no result has an H.
    """
    designs = [result for result in results if result.H is not None]
    if n is not None:
        sizes = join_names(dict.fromkeys(str(design.n) for design in designs)) or "none"
        designs = [design for design in designs if design.n == n]
        if not designs:
            raise InputError(f"there is no design with n = {n} to present; the sizes are {sizes}")
    elif not designs or results[0].method == "given":
        return results[0]
    limit = NEAR_BEST_FACTOR * min(map(_get_loss_or_zero, designs))
    return next(design for design in designs if _get_loss_or_zero(design) <= limit)


def _get_loss_or_zero(result: Result) -> float:
    return 0.0 if result.loss is None else result.loss


def _find_alternatives(results: Results, design: Result, effort: Effort) -> Results:
    """The ranking of subsets that the design is part of. If it has no rival, a search makes one."""
    same_method = [result for result in results if result.method == design.method]
    # Each ranking has one result of rank 1, its best.
    ranking_count = sum(result.rank == 1 for result in same_method)
    if ranking_count == 1:
        ranking = same_method  # One ranking holds several sizes if the size was free.
    else:
        ranking = [result for result in same_method if result.n == design.n]
    if len(ranking) != 1:
        return Results(ranking)

    # The given results come first, because a short search can miss what a long one found.
    # The search is the only solve of its budget, so it gets all of the effort.
    exact = [result for result in results if result.method == "exact" and result.n == design.n]
    searched = Budget(effort, 1).solve(design.problem, design.n, MAX_ALTERNATIVES)
    return _rank_subsets([*exact, *searched])


def _rank_subsets(results: Sequence[Result]) -> Results:
    """The first result for each subset, ranked anew by loss and cut to the best few."""
    by_subset: dict[tuple[str, ...], Result] = {}
    for result in results:
        if result.H is not None:
            by_subset.setdefault(result.measurements, result)
    ranked = sorted(by_subset.values(), key=_get_loss_or_zero)[:MAX_ALTERNATIVES]
    return Results(replace(result, rank=rank) for rank, result in enumerate(ranked, start=1))


def _find_curve(results: Results, design: Result, alternatives: Results, effort: Effort) -> Results:
    """The points of the curve of loss against size, each the best design of its size.

    They are those of a given sweep, or else of sizes around the design.

    Unless the design is exact and ranked first, the best of the `alternatives` takes its place.
    """
    sweep = Results(r for r in results if r.method == design.method and r.rank == 1)
    if sum(result.loss is not None for result in sweep) >= 2:
        return sweep
    is_best_of_its_size = design.method == "exact" and design.rank == 1
    points = [design] if is_best_of_its_size else list(alternatives[:1])
    points += _solve_sizes(design.problem, _choose_sizes_around(design), effort)
    points = [point for point in points if point.loss is not None]
    return Results(sorted(points, key=lambda point: len(point.measurements)))


def _choose_sizes_around(design: Result) -> list[int]:
    """The sizes next to the design's, and a spread from the least to about twice the design's."""
    n = len(design.measurements)
    smallest = design.problem.loop_count
    candidate_count = int(design.problem.selection.candidates.sum())
    largest = min(candidate_count, max(2 * n, n + MIN_SIZES_BEYOND))
    largest = max(smallest, largest)
    if largest - smallest < MAX_CURVE_SIZES:
        sizes = set(range(smallest, largest + 1))
    else:
        # Leave room for the two neighbours.
        spread = np.geomspace(smallest, largest, MAX_CURVE_SIZES - 2).round()
        sizes = set(map(int, spread)) | {n - 1, n + 1}
    return sorted(size for size in sizes if smallest <= size <= largest and size != n)


def _solve_sizes(problem: Problem, sizes: Sequence[int], effort: Effort) -> Results:
    """The best design that is found at each size. The sizes share the effort."""
    budget = Budget(effort, len(sizes))
    with counting("Other sizes", sizes) as each_size:
        return Results(budget.solve(problem, n)[0] for n in each_size)
