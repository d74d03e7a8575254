"""Solve a case, and hold every statement of its results against the oracle.

A fault is any of these:

- a design that keeps the rules and beats a reported bound, under any status;
- a design where the result says `infeasible`, or beyond the end of a ranking;
- a returned H that breaks a rule, or whose loss is not the reported one;
- a claim of the default method that the verdict had to withdraw;
- an exception, a numerical warning, or a process that dies or hangs.

The product's own designs at other ranks, and at the size below, are witnesses too. A suspected loss
counts only if it is off by more than CLOSE plus the doubt that `Textbook.settled` gives.
"""

import math
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import structured_h as sh
from structured_h.solving.verdict import WITHDRAWN_PROOF

from .cases import Case, case_of
from .engines import one_engine_first
from .oracle import Witness, witnesses
from .plants import Array
from .textbook import Textbook

CLOSE = 1e-6  # relative: losses and bounds that differ by less agree
EXACT = 1e-11  # relative: how well a witness keeps a tie or a margin
SETTLED = 6  # witnesses against one claim that are worked out in high precision
MATCHED = 1e-3  # relative: the oracle has found the product's optimum too


@dataclass
class Outcome:
    """`tally` has the kinds of the case and the statuses of its results."""

    seed: int
    faults: list[str] = field(default_factory=list)
    tally: list[str] = field(default_factory=list)
    seconds: float = 0.0


def outcome_of(seed: int) -> Outcome:
    started = time.process_time()
    case = case_of(seed)
    outcome = Outcome(seed, tally=list(case.kinds))
    try:
        with warnings.catch_warnings(), one_engine_first(seed, outcome.tally):
            warnings.simplefilter("error", RuntimeWarning)
            results = list(sh.sweep(case.problem, case.sizes, **case.options))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        outcome.faults.append(f"crash: {error!r} in {place.name}, line {place.lineno}")
    else:
        with np.errstate(all="ignore"):
            outcome.faults += Audit(case, outcome.tally).faults(results)
    outcome.seconds = time.process_time() - started
    return outcome


def _has_distinct_rows(H: Array) -> bool:
    """Rows that differ only by the slack in a tie are one row where the tie holds exactly."""
    for axis in (1, 0, 1):
        H = H / (np.abs(H).max(axis=axis, keepdims=True) + 1e-300)
    return bool(np.linalg.cond(H) < 0.01 / EXACT)


class Audit:
    def __init__(self, case: Case, tally: list[str]) -> None:
        self.case, self.tally, self.book = case, tally, Textbook(case.problem, case.wishes)

    def faults(self, results: list[sh.Result]) -> Iterator[str]:
        sizes, smaller = self.case.sizes, list[Witness]()
        for n in sizes or (None,):
            ranking = [result for result in results if n in (None, result.n)]
            own = [self._witness(r) for r in ranking if r.H is not None and r.loss is not None]
            for fault in self._of_size(ranking, n, own + smaller):
                yield f"{fault} (n = {n or 'free'})"
            smaller = [  # the loss cannot rise with n where a sensor may be added and left unused
                Witness(w.loss, w.H, w.chosen | extra)
                for w in (own if not self.case.wishes.on_use else ())
                for extra in np.eye(len(w.chosen), dtype=bool)[~w.chosen]
            ]

    def _of_size(
        self, ranking: list[sh.Result], n: int | None, known: list[Witness]
    ) -> Iterator[str]:
        if [result.rank for result in ranking] != list(range(1, max(len(ranking), 1) + 1)):
            yield f"wrong ranking: the ranks are {[result.rank for result in ranking]}"
            return
        designs = [result for result in ranking if result.H is not None]
        if len({result.measurements for result in designs}) < len(designs):
            yield "wrong ranking: a subset comes twice"
        claims: list[tuple[str, float | None]] = [
            (r.status, math.inf if r.status == "infeasible" else r.lower_bound) for r in ranking
        ]
        if len(designs) == len(ranking) < self.case.options["top"]:
            claims.append(("end of the ranking", math.inf))
        nu, ny = self.case.wishes.pattern.shape
        highest = max([bound or 0.0 for _, bound in claims] + [r.loss or 0.0 for r in designs])
        rng = np.random.default_rng(self.case.seed)
        sizes = [n] if n else range(nu, ny + 1)
        found = [w for size in sizes for w in witnesses(self.book, size, highest, rng)]
        self._count(ranking, found)
        found = sorted(found + known, key=lambda witness: witness.loss)
        for k, (status, bound) in enumerate(claims):
            before = {self._chosen(result).tobytes() for result in ranking[:k]}
            if bound and (better := self._counterexample(found, bound, before)):
                claim = status if status == "optimal" or math.isinf(bound) else "bound"
                yield f"false {claim}: rank {k + 1} has the bound {bound:.9g}, but {better}"
        for result in ranking:
            yield from (f"{fault}, at rank {result.rank}" for fault in self._of_result(result, n))

    def _of_result(self, result: sh.Result, n: int | None) -> Iterator[str]:
        book, H, loss, bound = self.book, result.H, result.loss, result.lower_bound
        caught = [w for w in result.warnings if w in WITHDRAWN_PROOF]
        if caught and result.method != "exact":
            self.tally.append("a solver's claim, refuted by the verdict")
        elif caught:
            yield f"caught by the verdict: {caught[0]}"
        if H is None or loss is None:
            if result.status in ("optimal", "feasible") or (
                result.rank > 1 and not result.warnings
            ):
                yield f"wrong status: {result.status}, with no design and no reason"
            return
        gap = CLOSE if self.case.wishes.leave_H_full else self.case.options["gap"]
        if result.status == "optimal" and (bound is None or bound < loss * (1 - 1.001 * gap)):
            yield f"false optimal: the loss is {loss:.9g}, and the bound {bound}"
        if result.status in ("infeasible", "failed") or (bound or 0.0) > loss:
            yield f"wrong status: {result.status}, with the loss {loss:.9g} and the bound {bound}"
        if broken := book.broken(H, self._chosen(result), CLOSE):
            yield f"broken rule: {broken[0]}"
        if n not in (None, len(result.measurements)):
            yield "broken rule: the size"
        if not math.isclose(loss, book.losses(H[None] * book.unit)[0], rel_tol=CLOSE):
            exact, doubt = book.settled(H)
            if not abs(exact - loss) <= CLOSE * loss + doubt:
                yield f"wrong loss: {loss:.9g} is reported for {exact:.9g}"

    def _counterexample(self, found: list[Witness], bound: float, before: set[bytes]) -> str | None:
        """A design that keeps the rules, that `evaluate` accepts, and that truly beats a bound."""
        problem, settled = self.case.problem, 0
        for witness in found:
            if witness.loss >= bound * (1 - CLOSE) or settled == SETTLED:
                break
            H, chosen = witness.H, witness.chosen
            if chosen.tobytes() in before or not self._is_design(H, chosen):
                continue
            before, settled = before | {chosen.tobytes()}, settled + 1
            exact, doubt = self.book.settled(H)
            if exact + doubt < bound * (1 - CLOSE):
                names = np.array(problem.measurements)[chosen]
                return f"{', '.join(names)} reach {exact:.9g}"
        return None

    def _is_design(self, H: Array, chosen: Array) -> bool:
        K = H * self.book.unit
        if not np.linalg.cond(K @ self.book.G / np.abs(K).max(axis=1, keepdims=True)) < 1e30:
            return False
        if self.case.wishes.ties and not _has_distinct_rows(H):
            return False
        try:
            broken = self.book.broken(H, chosen, EXACT)
        except np.linalg.LinAlgError:
            return False
        return not broken and sh.evaluate(self.case.problem, H).H is not None

    def _count(self, ranking: list[sh.Result], found: list[Witness]) -> None:
        """An oracle that seldom reaches the optimum would pass anything, so count when it does."""
        self.tally += [f"status: {result.status}" for result in ranking]
        if ranking[0].status == "optimal" and (loss := ranking[0].loss):
            near = (w for w in found if w.loss <= loss * (1 + MATCHED))
            matched = any(self._is_design(w.H, w.chosen) for w in near)
            self.tally.append(f"optimum {'reached' if matched else 'missed'} by the oracle")

    def _chosen(self, result: sh.Result) -> Array:
        return np.isin(self.case.problem.measurements, result.measurements)

    def _witness(self, result: sh.Result) -> Witness:
        assert result.H is not None and result.loss is not None
        return Witness(result.loss, result.H, self._chosen(result))
