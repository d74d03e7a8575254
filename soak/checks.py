"""Solve a case, and hold every statement of its results against the oracle.

A fault is any of these:

- a design that keeps the rules and beats a reported bound, under any status;
- a design where the result says `infeasible`, or beyond the end of a ranking;
- a returned H that breaks a rule, or whose loss is not the reported one;
- a claim of the default method that the verdict had to withdraw;
- an exception, a numerical warning, or a process that dies or hangs.

The product's own designs at other ranks, and at the size below, are witnesses too. A suspected loss
counts only if it is off by more than the tolerance, plus the doubt that rounding leaves.
"""

import math
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import structured_h as sh
from structured_h.solving.verdict import WITHDRAWN_PROOF

from .cases import Case, draw_case
from .engines import one_engine_first
from .oracle import TINY, Witness, find_witnesses
from .plants import Array
from .textbook import Textbook

# Losses and bounds that differ by less than this share agree.
LOSS_TOLERANCE = 1e-6

# A witness must keep its ties and margins to this share. Under ties, its rows must also be further
# from dependent than that slack could explain.
WITNESS_TOLERANCE = 1e-11
MAX_CONDITION_UNDER_TIES = 0.01 / WITNESS_TOLERANCE

# A witness whose H Gy has a larger condition number is singular.
MAX_CONDITION = 1e30

# At most this many witnesses against one claim are worked out in high precision.
MAX_PRECISE_WITNESSES = 6

# The oracle has found the product's optimum too if it comes within this share of it.
MATCH_TOLERANCE = 1e-3

# The gap of an optimal result may be this factor above the one asked for, by rounding.
MAX_GAP_FACTOR = 1.001


@dataclass
class Outcome:
    """What one seed showed. `tally` has the kinds of the case and the statuses of its results."""

    seed: int
    faults: list[str] = field(default_factory=list)
    tally: list[str] = field(default_factory=list)
    seconds: float = 0.0


class _Claim(NamedTuple):
    """What one rank says: no subset that is not ranked before it has a loss below `bound`."""

    name: str
    bound: float | None


def check_seed(seed: int) -> Outcome:
    """Solve the case of a seed, and audit its results."""
    started = time.process_time()
    case = draw_case(seed)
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
            outcome.faults += Audit(case, outcome.tally).find_faults(results)
    outcome.seconds = time.process_time() - started
    return outcome


def _has_distinct_rows(H: Array) -> bool:
    """Whether the rows of H are further from dependent than the slack in a tie could explain.

    Rows that differ only by the slack in a tie are one row where the tie holds exactly.
    """
    # Scale the rows, the columns and the rows again, to take out the units.
    for axis in (1, 0, 1):
        H = H / (np.abs(H).max(axis=axis, keepdims=True) + TINY)
    return bool(np.linalg.cond(H) < MAX_CONDITION_UNDER_TIES)


class Audit:
    """Holds the results of one case against the oracle, and adds to `tally` what it has seen."""

    def __init__(self, case: Case, tally: list[str]) -> None:
        self.case = case
        self.tally = tally
        self.book = Textbook(case.problem, case.rules)

    def find_faults(self, results: list[sh.Result]) -> Iterator[str]:
        """Every fault of a sweep's results, each with its size."""
        from_smaller_size: list[Witness] = []
        for n in self.case.sizes or (None,):
            ranking = [result for result in results if n in (None, result.n)]
            designs = [
                Witness(result.loss, result.H, self._chosen(result))
                for result in ranking
                if result.H is not None and result.loss is not None
            ]
            for fault in self._check_ranking(ranking, n, designs + from_smaller_size):
                yield f"{fault} (n = {n or 'free'})"
            from_smaller_size = self._add_unused_sensor(designs)

    def _add_unused_sensor(self, designs: list[Witness]) -> list[Witness]:
        """Each design with one more sensor that it ignores, unless a rule on use forbids that."""
        if self.case.rules.use_tests:
            return []
        larger = []
        for design in designs:
            for added in np.eye(len(design.chosen), dtype=bool)[~design.chosen]:
                larger.append(Witness(design.loss, design.H, design.chosen | added))
        return larger

    def _check_ranking(
        self, ranking: list[sh.Result], n: int | None, known_witnesses: list[Witness]
    ) -> Iterator[str]:
        """The faults of one size: in its ranks, in their claims, and in each result.

        n is the size, or None if it is free. `known_witnesses` are the product's own designs.
        """
        ranks = [result.rank for result in ranking]
        if not ranks or ranks != list(range(1, len(ranks) + 1)):
            yield f"wrong ranking: the ranks are {ranks}"
            return
        subsets = [result.measurements for result in ranking if result.H is not None]
        if len(set(subsets)) < len(subsets):
            yield "wrong ranking: a subset comes twice"

        claims = self._list_claims(ranking)
        witnesses = self._ask_oracle(ranking, n, claims)
        self._tally_ranking(ranking, witnesses)
        witnesses = sorted(witnesses + known_witnesses, key=lambda witness: witness.loss)
        for k, (name, bound) in enumerate(claims):
            ranked_before = {self._chosen(result).tobytes() for result in ranking[:k]}
            # A missing bound claims nothing, and no loss can beat a bound of 0.
            if bound and (better := self._find_counterexample(witnesses, bound, ranked_before)):
                yield f"false {name}: rank {k + 1} has the bound {bound:.9g}, but {better}"
        for result in ranking:
            for fault in self._check_result(result, n):
                yield f"{fault}, at rank {result.rank}"

    def _list_claims(self, ranking: list[sh.Result]) -> list[_Claim]:
        """The claim of each rank. A ranking that ends early claims that no other design exists."""
        claims = []
        for result in ranking:
            if result.status == "infeasible":
                claims.append(_Claim("infeasible", math.inf))
            elif result.status == "optimal":
                claims.append(_Claim("optimal", result.lower_bound))
            else:
                claims.append(_Claim("bound", result.lower_bound))
        all_have_designs = all(result.H is not None for result in ranking)
        if all_have_designs and len(ranking) < self.case.options["top"]:
            claims.append(_Claim("end of the ranking", math.inf))
        return claims

    def _ask_oracle(
        self, ranking: list[sh.Result], n: int | None, claims: list[_Claim]
    ) -> list[Witness]:
        """The oracle's designs, on every subset that might beat one of the claims or losses."""
        values = [claim.bound for claim in claims] + [result.loss for result in ranking]
        highest = max(value or 0.0 for value in values)
        nu, ny = self.case.rules.pattern.shape
        sizes = [n] if n else range(nu, ny + 1)
        rng = np.random.default_rng(self.case.seed)
        witnesses = []
        for size in sizes:
            witnesses += find_witnesses(self.book, size, highest, rng)
        return witnesses

    def _check_result(self, result: sh.Result, n: int | None) -> Iterator[str]:
        """The faults that one result shows by itself, without a witness."""
        withdrawn = [warning for warning in result.warnings if warning in WITHDRAWN_PROOF]
        # The other methods rest on an outside solver, whose false claim is no fault of ours.
        if withdrawn and result.method != "exact":
            self.tally.append("a solver's claim, refuted by the verdict")
        elif withdrawn:
            yield f"caught by the verdict: {withdrawn[0]}"
        if result.H is None or result.loss is None:
            ends_without_reason = result.rank > 1 and not result.warnings
            if result.status in ("optimal", "feasible") or ends_without_reason:
                yield f"wrong status: {result.status}, with no design and no reason"
            return
        yield from self._check_status(result.status, result.loss, result.lower_bound)
        if broken := self.book.find_broken(result.H, self._chosen(result), LOSS_TOLERANCE):
            yield f"broken rule: {broken[0]}"
        if n not in (None, len(result.measurements)):
            yield "broken rule: the size"
        yield from self._check_loss(result.H, result.loss)

    def _check_status(self, status: str, loss: float, bound: float | None) -> Iterator[str]:
        """The faults of a design's status, given its own loss and bound."""
        gap = LOSS_TOLERANCE if self.case.rules.leave_H_full else self.case.options["gap"]
        if status == "optimal" and (bound is None or bound < loss * (1 - MAX_GAP_FACTOR * gap)):
            yield f"false optimal: the loss is {loss:.9g}, and the bound {bound}"
        if status in ("infeasible", "failed") or (bound or 0.0) > loss:
            yield f"wrong status: {status}, with the loss {loss:.9g} and the bound {bound}"

    def _check_loss(self, H: Array, loss: float) -> Iterator[str]:
        """A fault if the reported loss is not that of H, in floating point or in high precision."""
        recomputed = self.book.losses(H[None] * self.book.unit)[0]
        if math.isclose(loss, recomputed, rel_tol=LOSS_TOLERANCE):
            return
        exact, doubt = self.book.compute_precise_loss(H)
        # Unlike `>`, this form reports a NaN too.
        if not abs(exact - loss) <= LOSS_TOLERANCE * loss + doubt:
            yield f"wrong loss: {loss:.9g} is reported for {exact:.9g}"

    def _find_counterexample(
        self, witnesses: list[Witness], bound: float, ranked_before: set[bytes]
    ) -> str | None:
        """Words for a design that keeps the rules and truly beats a bound, if a witness is one.

        The witnesses are in the order of their losses.

        `ranked_before` has the subsets, as the bytes of their masks, that the bound does not cover.
        """
        to_beat = bound * (1 - LOSS_TOLERANCE)
        tried: set[bytes] = set()
        for witness in witnesses:
            if witness.loss >= to_beat or len(tried) == MAX_PRECISE_WITNESSES:
                break
            subset = witness.chosen.tobytes()
            if subset in ranked_before or subset in tried or not self._is_design(witness):
                continue
            tried.add(subset)
            exact, doubt = self.book.compute_precise_loss(witness.H)
            if exact + doubt < to_beat:
                names = np.array(self.case.problem.measurements)[witness.chosen]
                return f"{', '.join(names)} reach {exact:.9g}"
        return None

    def _is_design(self, witness: Witness) -> bool:
        """Whether a witness controls every input, keeps the rules, and passes `evaluate`."""
        K = witness.H * self.book.unit
        scaled_gain = K @ self.book.G / np.abs(K).max(axis=1, keepdims=True)
        if not np.linalg.cond(scaled_gain) < MAX_CONDITION:
            return False
        if self.case.rules.ties and not _has_distinct_rows(witness.H):
            return False
        try:
            broken = self.book.find_broken(witness.H, witness.chosen, WITNESS_TOLERANCE)
        except np.linalg.LinAlgError:
            return False
        return not broken and sh.evaluate(self.case.problem, witness.H).H is not None

    def _tally_ranking(self, ranking: list[sh.Result], witnesses: list[Witness]) -> None:
        """Tally the statuses, and whether the oracle reached a proven optimum by itself.

        An oracle that seldom does would pass anything.
        """
        self.tally += [f"status: {result.status}" for result in ranking]
        best = ranking[0]
        if best.status != "optimal" or not best.loss:
            return
        highest = best.loss * (1 + MATCH_TOLERANCE)
        is_reached = any(self._is_design(w) for w in witnesses if w.loss <= highest)
        self.tally.append(f"optimum {'reached' if is_reached else 'missed'} by the oracle")

    def _chosen(self, result: sh.Result) -> Array:
        return np.isin(self.case.problem.measurements, result.measurements)
