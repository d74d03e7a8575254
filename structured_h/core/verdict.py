"""The one place where an H becomes a result: checked, made readable, and given its status."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .loss import all_losses
from .problem import Problem
from .readable import mixed, normalized
from .result import Result, Status
from .task import Proposal, Task

ROUNDING = 1e-9  # the relative gap of an exact ranking: losses closer than this are ties
OVERSHOOT = 1e-6  # a bound further above its own design's loss than this, relatively, is wrong
NEGLIGIBLE = 1e-25  # a loss this far below that of H's terms taken alone is rounding error
UNTUNABLE = 1e-3  # sine of the angle between rows of H G̃ below which loops fight each other
BATCH = 1_000_000  # elements of H that are judged together

NO_JUU = "Without Juu the loss is unknown. This H is the best on these measurements for any Juu."
NEARLY_SINGULAR = (
    "H Gy is close to singular: the controlled variables are nearly the same, so their loops "
    "cannot be tuned. Let the rows share fewer measurements, or accept a larger gap."
)


def is_full(problem: Problem) -> bool:
    """Whether every row of H may use every candidate, in any way."""
    return problem.rows_mix and not np.count_nonzero(problem.selection.candidates > problem.pattern)


class Case(NamedTuple):
    task: Task
    proposal: Proposal
    rank: int
    seconds: float


def verdict(task: Task, proposal: Proposal, rank: int, seconds: float) -> Result:
    """Check a proposal against every rule, recompute its loss, and judge its bound."""
    return verdicts([Case(task, proposal, rank, seconds)])[0]


def verdicts(cases: list[Case]) -> list[Result]:
    """`verdict` for many cases of one problem. Shared arithmetic is much quicker."""
    problem = cases[0].task.problem
    batch = max(1, BATCH // problem.pattern.size)
    if len(cases) > batch:
        return [r for k in range(0, len(cases), batch) for r in verdicts(cases[k : k + batch])]
    H: Array = np.zeros((len(cases), *problem.pattern.shape))
    allowed = np.zeros(H.shape, dtype=bool)
    for k, (_, proposal, *_) in enumerate(cases):
        if proposal.H is not None:
            H[k], allowed[k] = proposal.H, proposal.chosen
    H[~np.isfinite(H).all(axis=(1, 2))] = 0.0
    if problem.rows_mix:
        H = mixed(H, allowed & problem.pattern, problem.plant.span)
    H = normalized(H)
    full = is_full(problem)
    return [_judged(*row, full) for row in zip(cases, H, all_losses(problem.plant, H), strict=True)]


def _judged(case: Case, H: Array, loss: dict[str, float], full: bool) -> Result:
    task, proposal, rank, seconds = case
    problem, chosen, bound = task.problem, proposal.chosen, proposal.lower_bound
    known: dict[str, Any] = {
        "problem": problem,
        "rank": rank,
        "method": task.options.method,
        "seconds": seconds,
    }

    def without_design(*reasons: str) -> Result:
        stop = Status.FAILED if proposal.stop is Status.FEASIBLE else proposal.stop
        finite = bound if bound is not None and math.isfinite(bound) else None
        warnings = (*proposal.warnings, *reasons)
        return Result(n=task.n, status=stop, lower_bound=finite, warnings=warnings, **known)

    if proposal.H is None or chosen is None:
        return without_design()
    if not math.isfinite(loss["average"]):
        return without_design("The method's H has a singular H Gy, so it controls too little.")
    if broken := problem.violations(H, chosen, task.n):
        return without_design(f"The method's H breaks {', '.join(broken)}.")

    warnings = proposal.warnings
    if not full and nearly_singular(problem, H):
        warnings = (*warnings, NEARLY_SINGULAR)
    value = loss[problem.objective]
    if not bound and value <= negligible_loss(problem, H):
        loss, value, bound = dict.fromkeys(loss, 0.0), 0.0, 0.0
    if bound is not None:
        bound = None if bound > value * (1 + OVERSHOOT) else max(0.0, min(bound, value))
    gap = OVERSHOOT if full else max(task.options.gap, ROUNDING)
    proven = bound is not None and bound >= value * (1 - gap)
    names = problem.catalog.of(chosen)
    result = Result(
        n=len(names),
        status=Status.OPTIMAL if proven else proposal.stop,
        lower_bound=bound,
        average_loss=loss["average"],
        worst_loss=loss["worst"],
        measurements=names,
        H=H,
        warnings=warnings,
        **known,
    )
    if problem.plant.Juu is None:
        unknown: dict[str, Any] = dict.fromkeys(("lower_bound", "average_loss", "worst_loss"))
        return replace(result, warnings=(*warnings, NO_JUU), **unknown)
    return result


def nearly_singular(problem: Problem, H: Array) -> bool:
    """Whether the controlled variables respond to the inputs in nearly the same way."""
    K = H @ problem.plant.G
    K /= np.linalg.norm(K, axis=1, keepdims=True)
    return bool(np.linalg.svd(K, compute_uv=False)[-1] < UNTUNABLE)


def negligible_loss(problem: Problem, H: Array) -> float:
    """The loss below which that of H cannot be told from 0."""
    plant = problem.plant
    return NEGLIGIBLE * float(np.sum((np.linalg.solve(H @ plant.G, H) * plant.span) ** 2))


def as_bound(problem: Problem, H: Array, loss: float) -> float:
    """An optimal H's loss as a lower bound: 0 where it could be all rounding error."""
    return loss if loss == math.inf or loss > negligible_loss(problem, H) else 0.0
