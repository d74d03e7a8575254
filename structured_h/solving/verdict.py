"""The one gate between a method and a result. No method can call its own answer optimal.

A proposal's H is made readable and assessed, and its status follows from the recomputed loss and
the bound. Then a refutation looks for a design that the status rules out.
"""

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..core.infeasibility import find_infeasibility_reason
from ..core.problem import Problem
from ..core.status import Status
from ..core.tolerances import EQUAL_LOSS_TOLERANCE, MAX_BOUND_OVERSHOOT
from ..results.assessment import Assessment, Draft, assess_all
from ..results.result import Result
from ..results.tidy import make_readable
from ..running.task import Options, Proposal
from .refutation import Found, Refuter

# Proposals are assessed together, in batches of up to this many elements of H.
MAX_BATCH_ELEMENTS = 1_000_000

NO_JUU = "Without Juu the loss is unknown. This H is the best on these measurements for any Juu."
SINGULAR = "The method's H has a singular H Gy, so it controls too little."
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
RESCUED = (
    "The search found no design, so this one comes from a simpler search, and may be far from the "
    "best. The cause may be the plant's size, or sensors or inputs that act almost alike."
)
# A result has one of these among its warnings just when the verdict has withdrawn a proof.
WITHDRAWN_PROOF = (CONTRADICTED, REFUTED)

CUT_SHORT = {
    Status.TIME_LIMIT: "The ranking ends here: time ran out before this rank was found.",
    Status.INTERRUPTED: "The ranking ends here: it was interrupted before this rank was found.",
    Status.FAILED: "The ranking ends here, though further designs may exist.",
}


class Attempt(NamedTuple):
    """A method's ranking of proposals for one size of a problem, and the effort that it took."""

    problem: Problem
    n: int | None
    options: Options
    proposals: list[Proposal]
    seconds: float = 0.0
    work: float = 0.0


class _Case(NamedTuple):
    """One proposal of an attempt."""

    attempt: Attempt
    rank: int
    proposal: Proposal


def judge_proposal(
    problem: Problem, n: int | None, options: Options, proposal: Proposal, seconds: float = 0.0
) -> Result:
    """The result of a single proposal."""
    return judge_attempts([Attempt(problem, n, options, [proposal], seconds)])[0]


def judge_attempts(attempts: list[Attempt]) -> list[Result]:
    """A result for each proposal, in order. A ranking that is refuted is replaced as a whole."""
    results = []
    for _, same_problem in groupby(attempts, key=lambda attempt: attempt.problem):
        results += _judge_one_problem(list(same_problem))
    return results


def explain_infeasible(result: Result) -> Result:
    """The result, and if it is infeasible, with warnings that say what is to blame."""
    if result.status is not Status.INFEASIBLE:
        return result
    warnings = result.warnings
    if not warnings:
        reason = find_infeasibility_reason(result.problem.instance, result.n)
        warnings = (ONLY_SINGULAR if reason is None else reason,)
    if result.problem.left_out:
        warnings = (*warnings, KEPT_ENTRIES)
    return replace(result, warnings=warnings)


def _judge_one_problem(attempts: list[Attempt]) -> list[Result]:
    """`judge_attempts` for the sizes of one problem, which are assessed together."""
    problem = attempts[0].problem
    cases = [
        _Case(attempt, rank, proposal)
        for attempt in attempts
        for rank, proposal in enumerate(attempt.proposals, start=1)
    ]
    unrefuted = iter(_judge_cases(problem, cases))
    refuter = Refuter(problem, [attempt.work for attempt in attempts])
    results = []
    for attempt in attempts:
        ranking = [next(unrefuted) for _ in attempt.proposals]
        better_designs = refuter.refute(attempt.n, attempt.options.top, ranking)
        if better_designs:
            ranking = _rank_without_bounds(attempt, better_designs, refuter)
        elif _is_left_open(attempt):
            ranking = _rescue(attempt, ranking, refuter)
        results += ranking
    return results


def _is_left_open(attempt: Attempt) -> bool:
    """Whether the default method ran to its end, and has a bound but no design."""
    if attempt.options.method != "exact" or len(attempt.proposals) != 1:
        return False
    proposal = attempt.proposals[0]
    has_only_bound = proposal.H is None and proposal.lower_bound is not None
    return has_only_bound and proposal.stop is Status.FEASIBLE


def _rescue(attempt: Attempt, ranking: list[Result], refuter: Refuter) -> list[Result]:
    """A ranking whose search has failed, with a design from the refuter first if that finds one.

    Where sensors are twins, the search's best H can be singular although simpler designs exist.
    """
    failed = ranking[0]
    design = refuter.find_any_design(failed)
    if design is None:
        return ranking
    fallbacks = refuter.fit_fallbacks(*design)
    proposal = Proposal(*design, failed.lower_bound, warnings=(RESCUED,), fallbacks=fallbacks)
    cases = [_Case(attempt, 1, proposal)]
    if attempt.options.top > 1:
        # Without this entry, the ranking would claim that no other subset has a design.
        cases.append(_Case(attempt, 2, attempt.proposals[0]))
    rescued = _judge_cases(attempt.problem, cases)
    return ranking if rescued[0].H is None else rescued


def _rank_without_bounds(attempt: Attempt, designs: list[Found], refuter: Refuter) -> list[Result]:
    """The ranking in place of one that was refuted. None of its method's bounds is believed.

    `designs` are the refuted ranking's own, and the better ones that the refuter has found.
    """
    cases = []
    for H, chosen in designs:
        proposal = Proposal(
            H, chosen, warnings=(REFUTED,), fallbacks=refuter.fit_fallbacks(H, chosen)
        )
        # Each gets rank 1 for now. The true ranks follow from the losses.
        cases.append(_Case(attempt, 1, proposal))
    results = _judge_cases(attempt.problem, cases)
    results.sort(key=lambda result: math.inf if result.loss is None else result.loss)
    best = results[: attempt.options.top]
    return [replace(result, rank=rank) for rank, result in enumerate(best, start=1)]


def _judge_cases(problem: Problem, cases: list[_Case]) -> list[Result]:
    batch_size = max(1, MAX_BATCH_ELEMENTS // max(problem.pattern.size, 1))
    results: list[Result] = []
    for first in range(0, len(cases), batch_size):
        batch = cases[first : first + batch_size]
        assessments = assess_all(problem, _make_drafts(problem, batch))
        results += map(_judge_case, batch, assessments)
    return results


def _make_drafts(problem: Problem, cases: list[_Case]) -> list[Draft]:
    """Each proposal's H in its readable form. Zeros stand for one that is missing or not finite.

    If some inputs stay constant, those are taken with which that H loses least.
    """
    all_H = np.zeros((len(cases), *problem.pattern.shape))
    all_chosen = np.zeros((len(cases), problem.plant.ny), dtype=bool)
    for k, case in enumerate(cases):
        if case.proposal.H is not None and case.proposal.chosen is not None:
            all_H[k] = case.proposal.H
            all_chosen[k] = case.proposal.chosen
    all_H[~np.isfinite(all_H).all(axis=(1, 2))] = 0.0
    all_manual = [problem.choose_manual(H) for H in all_H]
    for manual in set(all_manual):
        alike = [other == manual for other in all_manual]
        allowed = all_chosen[alike, None] & problem.pattern
        all_H[alike] = make_readable(problem.keep_manual(manual), all_H[alike], allowed)
    return [
        Draft(H, chosen, case.attempt.n, case.proposal.fallbacks, manual)
        for H, chosen, manual, case in zip(all_H, all_chosen, all_manual, cases, strict=True)
    ]


def _judge_case(case: _Case, assessment: Assessment) -> Result:
    """The result of a proposal. It is optimal only if its bound meets its recomputed loss."""
    attempt, rank, proposal = case
    problem = attempt.problem
    if proposal.H is None or proposal.chosen is None:
        return _report_no_design(case)
    if assessment.is_singular:
        return _reject(case, SINGULAR)
    if assessment.broken_rules:
        return _reject(case, f"The method's H breaks {', '.join(assessment.broken_rules)}.")
    if assessment.loss == math.inf:
        return _reject(case, assessment.warnings[-1])

    warnings = proposal.warnings + assessment.warnings
    if problem.left_out:
        warnings += (KEPT_ENTRIES,)
    loss = assessment.loss
    bound = _check_bound(proposal.lower_bound, assessment)
    if bound is None and proposal.lower_bound is not None:
        warnings += (CONTRADICTED,)
    if problem.plant.Juu is None:
        warnings += (NO_JUU,)

    # The option `gap` is for a structured H. A full H must meet its bound but for rounding.
    gap = MAX_BOUND_OVERSHOOT if problem.is_full else max(attempt.options.gap, EQUAL_LOSS_TOLERANCE)
    is_proven = bound is not None and bound >= loss * (1 - gap)
    unproven_status = _limit_reached(proposal) or Status.FEASIBLE
    return assessment.to_result(
        status=Status.OPTIMAL if is_proven else unproven_status,
        method=attempt.options.method,
        warnings=warnings,
        lower_bound=bound,
        rank=rank,
        seconds=attempt.seconds,
        miqp=proposal.miqp,
    )


def _check_bound(bound: float | None, assessment: Assessment) -> float | None:
    """A method's bound, held between 0 and the loss. It is None if the loss contradicts it."""
    loss = assessment.loss
    if bound is None:
        # No loss is below 0, so a loss of 0 is its own proof.
        return 0.0 if loss == 0 else None
    # A bound that is NaN passes neither test below.
    if bound <= max(loss, assessment.negligible_loss) * (1 + MAX_BOUND_OVERSHOOT):
        return max(0.0, min(bound, loss))
    # On an ill-conditioned plant, rounding alone can lift a bound further. It is then lowered by
    # that error, so it no longer proves much.
    error = assessment.estimate_error()
    if bound <= loss + error:
        return max(0.0, loss - error)
    return None


def _limit_reached(proposal: Proposal) -> Status | None:
    """The limit that stopped the method, if one did. For this, its word is taken."""
    if proposal.stop in (Status.TIME_LIMIT, Status.INTERRUPTED):
        return proposal.stop
    return None


def _report_no_design(case: _Case) -> Result:
    """The result of a proposal without an H. It may still have a bound."""
    proposal = case.proposal
    status = _limit_reached(proposal) or Status.FAILED
    if proposal.stop is Status.INFEASIBLE:
        status = Status.INFEASIBLE
    warnings = proposal.warnings
    if case.rank > 1 and status in CUT_SHORT:
        warnings += (CUT_SHORT[status],)
    bound = proposal.lower_bound
    if bound is not None and not 0 <= bound < math.inf:
        bound = None
    return _result_without_H(case, status, warnings, bound)


def _reject(case: _Case, reason: str) -> Result:
    """The result of a proposal whose H is no design. Its bound is not believed either."""
    status = _limit_reached(case.proposal) or Status.FAILED
    return _result_without_H(case, status, (*case.proposal.warnings, reason), None)


def _result_without_H(
    case: _Case, status: Status, warnings: tuple[str, ...], bound: float | None
) -> Result:
    attempt = case.attempt
    return Result(
        problem=attempt.problem,
        n=attempt.n,
        rank=case.rank,
        status=status,
        method=attempt.options.method,
        lower_bound=bound,
        seconds=attempt.seconds,
        warnings=warnings,
    )
