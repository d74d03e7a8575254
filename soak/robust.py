"""Solve a problem of `robust_cases`, and hold its results against `robust_oracle`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

import structured_h as sh

from .robust_cases import draw_robust_case, draw_robust_kind
from .robust_oracle import RobustOracle, Subset

# Every fault and every label of a robust problem starts with this.
MARK = "robust: "

# Losses and bounds agree if they differ by less than this share, or than this amount.
RELATIVE_TOLERANCE = 2e-6
ABSOLUTE_TOLERANCE = 1e-12

# A design may be this share above the oracle's.
MAX_GAP = 2e-4

# Each solve may take so much counted work, and has no time limit.
MAX_WORK = 60.0


def find_faults(seed: int, tally: list[str]) -> list[str]:
    """The faults of one seed's robust problem. Its kind and status are added to `tally`."""
    problem, n, top = draw_robust_case(seed)
    try:
        results = sh.sweep(problem, n, top=top, time_limit=None, work_limit=MAX_WORK)
    except Exception as error:
        return [f"{MARK}crash: {error!r}"]
    tally.append(f"{MARK}{draw_robust_kind(seed)}, {results[0].status}")
    return [MARK + fault for fault in audit(results, n, top)]


def audit(results: Sequence[sh.Result], n: int | None, top: int) -> Iterator[str]:
    """The faults of a ranking. Each rank is held against the subsets not ranked before it.

    n is the size, or None if it is free, and `top` is the number of ranks that were asked for.
    """
    problem = results[0].problem
    oracle = RobustOracle(problem)
    unranked = {subset: oracle.solve(subset) for subset in oracle.list_subsets(n)}
    # Over several operating points, the bound is tight only at n = nu.
    is_provable = not problem.operating_points or n == problem.plant.nu
    for result in results:
        best = min(unranked.values(), default=math.inf)
        if result.H is None:
            if best < math.inf or result.status != "infeasible":
                yield f"{result.status} at rank {result.rank}, but the oracle has {best:.9g}"
            return
        subset = tuple(problem.catalog.index[name] for name in result.measurements)
        if unranked.pop(subset, None) is None:
            yield f"the subset {subset} breaks the selection, or comes twice"
        yield from _audit_design(result, oracle, subset)
        yield from _audit_claims(result, best, is_provable)
    if len(results) < top and min(unranked.values(), default=math.inf) < math.inf:
        yield "the ranking ends too early"


def _audit_claims(result: sh.Result, best: float, is_provable: bool) -> Iterator[str]:
    """The faults of a result's bound, status and loss, given the oracle's best loss.

    With `is_provable`, any status other than optimal is a fault.
    """
    if (result.lower_bound or 0) > best * (1 + RELATIVE_TOLERANCE) + ABSOLUTE_TOLERANCE:
        yield f"false bound: {result.lower_bound:.9g}, but the oracle has {best:.9g}"
    if is_provable and result.status != "optimal":
        yield f"no proof at rank {result.rank}: {result.status} {result.warnings}"
    assert result.loss is not None
    if result.loss > best * (1 + MAX_GAP) + ABSOLUTE_TOLERANCE:
        yield f"missed: the loss is {result.loss:.9g}, but the oracle has {best:.9g}"


def _audit_design(result: sh.Result, oracle: RobustOracle, subset: Subset) -> Iterator[str]:
    """The faults of a result's H and its fallbacks: a broken rule, or a wrong loss."""
    problem = result.problem
    fallbacks = result.fallbacks or {}
    if problem.failures and tuple(fallbacks) != result.measurements:
        yield "a fallback is missing"
    index = problem.catalog.index
    if any(fallback.H[:, index[sensor]].any() for sensor, fallback in fallbacks.items()):
        yield "a fallback uses its failed sensor"

    all_H = np.array([result.H, *(fallback.H for fallback in fallbacks.values())])
    allowed = problem.pattern & np.isin(range(problem.plant.ny), subset)
    if all_H[:, ~allowed].any():
        yield "broken rule: the structure"
    if oracle.largest_integer:
        is_whole = (all_H == all_H.round()).all()
        if not is_whole or np.abs(all_H).max() > oracle.largest_integer:
            yield "broken rule: the whole numbers"
    if not oracle.keeps_terms(all_H, subset).all():
        yield "broken rule: the number of terms, or an idle sensor"
    true_loss = oracle.losses(all_H).max()
    reported = result.loss or 0.0
    if not math.isclose(
        reported, true_loss, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE
    ):
        yield f"wrong loss: {result.loss} is reported for {true_loss:.9g}"
