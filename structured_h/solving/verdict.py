"""The one place where an H becomes a result: checked, made readable, and given its status."""

import math
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Mask
from ..core.infeasibility import obstacle
from ..core.loss import all_losses, nearly_singular, negligible_loss
from ..core.status import Status
from ..core.tolerances import OVERSHOOT, ROUNDING
from ..results.result import Result
from ..results.robust import robust_figures
from ..results.tidy import tidied
from ..running.task import Proposal, Task
from .refutation import Refuter

BATCH = 1_000_000  # elements of H that are judged together

NO_JUU = "Without Juu the loss is unknown. This H is the best on these measurements for any Juu."
NEARLY_SINGULAR = (
    "H Gy is close to singular: the controlled variables are nearly the same, so their loops "
    "cannot be tuned. Let the rows share fewer measurements, or accept a larger gap."
)
ONLY_SINGULAR = (
    "No design meets the rules: every subset that they allow leaves H Gy singular, "
    "or breaks a rule on H."
)
KEPT_ENTRIES = (
    "Bounds and proofs are for the kept entries of the structure. Another choice of entries may "
    "lose less, above all if this one was made for another size."
)
CONTRADICTED = "The method's lower bound is above the loss of its own design, so it is left out."
REFUTED = (
    "A check found a design that the method had ruled out, so nothing is proven. "
    "Another method or solver may give a proof."
)
CUT_SHORT = {
    Status.TIME_LIMIT: "The ranking ends here: time ran out before this rank was found.",
    Status.INTERRUPTED: "The ranking ends here: it was interrupted before this rank was found.",
    Status.FAILED: "The ranking ends here, though further designs may exist.",
}
STOPPED = (Status.TIME_LIMIT, Status.INTERRUPTED)  # all that a method's word decides


class Case(NamedTuple):
    task: Task
    proposal: Proposal
    rank: int
    seconds: float


def verdict(task: Task, proposal: Proposal, rank: int, seconds: float) -> Result:
    """Check a proposal against every rule, recompute its loss, and judge its bound."""
    return verdicts([Case(task, proposal, rank, seconds)])[0]


def verdicts(cases: list[Case]) -> list[Result]:
    """`verdict` for many cases of one problem. The ranks of a task follow each other."""
    results, final = _all_judged(cases), list[Result]()
    refuter = Refuter(cases[0].task.problem, sum(case.seconds for case in cases if case.rank == 1))
    for _, group in groupby(zip(cases, results, strict=True), key=lambda pair: pair[0].task):
        ranked, judged = zip(*group, strict=True)
        designs = refuter.corrected(ranked[0].task, judged)
        final += _corrected(ranked[0], designs, refuter) if designs else judged
    return final


def _corrected(first: Case, designs: list[tuple[Array, Mask]], refuter: Refuter) -> list[Result]:
    """The ranking in place of one that was refuted. None of its method's bounds is believed."""
    unproven = (
        Proposal(H, chosen, warnings=(REFUTED,), fallbacks=refuter.fallbacks(H, chosen))
        for H, chosen in designs
    )
    judged = _all_judged([first._replace(proposal=proposal) for proposal in unproven])
    judged.sort(key=lambda result: math.inf if result.loss is None else result.loss)
    return [replace(r, rank=k) for k, r in enumerate(judged[: first.task.options.top], start=1)]


def _all_judged(cases: list[Case]) -> list[Result]:
    """Shared arithmetic is much quicker."""
    problem = cases[0].task.problem
    batch = max(1, BATCH // problem.pattern.size)
    if len(cases) > batch:
        return [r for k in range(0, len(cases), batch) for r in _all_judged(cases[k : k + batch])]
    H: Array = np.zeros((len(cases), *problem.pattern.shape))
    allowed = np.zeros(H.shape, dtype=bool)
    for k, (_, proposal, *_) in enumerate(cases):
        if proposal.H is not None:
            H[k], allowed[k] = proposal.H, proposal.chosen
    H[~np.isfinite(H).all(axis=(1, 2))] = 0.0
    H = tidied(problem, H, allowed & problem.pattern)
    full = problem.is_full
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

    stopped = proposal.stop if proposal.stop in STOPPED else None

    def without_design(*reasons: str, status: Status = stopped or Status.FAILED) -> Result:
        finite = bound if bound is not None and 0 <= bound < math.inf and not reasons else None
        ended = [CUT_SHORT[status]] if rank > 1 and not reasons and status in CUT_SHORT else []
        warnings = (*proposal.warnings, *reasons, *ended)
        return Result(n=task.n, status=status, lower_bound=finite, warnings=warnings, **known)

    if proposal.H is None or chosen is None:
        infeasible = proposal.stop is Status.INFEASIBLE
        return without_design(status=Status.INFEASIBLE) if infeasible else without_design()
    if not math.isfinite(loss["average"]):
        return without_design("The method's H has a singular H Gy, so it controls too little.")
    if broken := problem.violations(H, chosen, task.n):
        return without_design(f"The method's H breaks {', '.join(broken)}.")

    warnings = proposal.warnings
    if not full and nearly_singular(problem.plant, H):
        warnings = (*warnings, NEARLY_SINGULAR)
    if problem.left_out:
        warnings = (*warnings, KEPT_ENTRIES)
    value = loss[problem.objective]
    if problem.robustness:
        figures, notes = robust_figures(problem, H, chosen, proposal.fallbacks)
        if "robust_loss" not in figures:
            return without_design(notes[-1])
        value, warnings = figures["robust_loss"], (*warnings, *notes)
        known |= figures
    if not bound and value <= negligible_loss(problem.plant, H):
        loss, value, bound = dict.fromkeys(loss, 0.0), 0.0, 0.0
        known |= {"robust_loss": 0.0} if problem.robustness else {}
    if bound is not None and not bound <= value * (1 + OVERSHOOT):
        bound, warnings = None, (*warnings, CONTRADICTED)
    if bound is not None:
        bound = max(0.0, min(bound, value))
    gap = OVERSHOOT if full else max(task.options.gap, ROUNDING)
    proven = bound is not None and bound >= value * (1 - gap)
    names = problem.catalog.of(chosen)
    result = Result(
        n=len(names),
        status=Status.OPTIMAL if proven else stopped or Status.FEASIBLE,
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


def explained(result: Result) -> Result:
    """The result, and if it is infeasible, a warning that names the rules to blame."""
    if result.status is not Status.INFEASIBLE or result.warnings:
        return result
    return replace(result, warnings=(obstacle(result.problem, result.n) or ONLY_SINGULAR,))
