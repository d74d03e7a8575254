"""What each kind of robustness costs at the nominal point, and what it buys."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ...core.problem import Problem
from ...core.robustness import KEYS
from ...core.status import Status
from ...display.blocks import Block, Cell, Number, Section, Table, change, rounded
from ...results.result import Result
from ...results.views.robust_text import loss_name
from ...solving.evaluation import evaluate
from .budget import Budget, Effort

INFINITE = Number(math.inf, "infinite")


@dataclass(frozen=True, eq=False)
class TradeOff:
    """The best design of the same size without one key, to set beside the design with it.

    Attributes
    ----------
    without : {"failures", "gain_error", "operating_points", "integers"}
        The key or the rule that is left out.
    measurements : tuple of str
        Those of that design.
    nominal_loss : float or None
        Its loss on the nominal plant, with every sensor working.
    loss : float or None
        What it would lose by the robust problem's own measure. None if that is infinite.
    p95 : float or None
        The 95th percentile of its loss, if the gains have errors.
    proven : bool
        Whether it is surely the best without that key.
    """

    without: str
    measurements: tuple[str, ...]
    nominal_loss: float | None
    loss: float | None
    p95: float | None
    proven: bool


def trade_offs(result: Result, effort: Effort) -> tuple[TradeOff, ...]:
    problem, found = result.problem, []
    others = dict(_without_each(problem))
    budget = Budget(effort, max(len(others), 1))
    for key, other in others.items():
        best = budget.solve(other, len(result.measurements))[0]
        if best.H is not None:
            judged = best if key == "integers" else evaluate(problem, best)
            losses = best.nominal_loss, judged.loss, _p95(judged)
            found.append(TradeOff(key, best.measurements, *losses, best.status is Status.OPTIMAL))
    return tuple(found)


def _without_each(problem: Problem) -> Iterator[tuple[str, Problem]]:
    robustness = problem.robustness
    asked = robustness.failures, robustness.errors is not None, problem.instance.has_points
    for key in (key for key, given in zip(KEYS, asked, strict=True) if given):
        yield key, problem.replace(**{key: None})
    if problem.row_rules.wholes:
        rules = [rule for rule in problem.rules or () if "integers" not in rule]
        yield "integers", problem.replace(rules=rules)


def trade_off_section(result: Result, others: tuple[TradeOff, ...]) -> Section | None:
    if not others:
        return None
    problem, spread = result.problem, result.spread
    header = ["design", "nominal loss", loss_name(problem), "95th percentile"]
    rows: list[list[Cell]] = [
        ["this one", result.nominal_loss, _or_infinite(result.loss), _p95(result)],
    ]
    for other in others:
        name = f"the best without {other.without}"
        if not other.proven:
            name += "*"
        rows.append([name, other.nominal_loss, _or_infinite(other.loss), other.p95])
    columns = 2 + bool(problem.robustness) + bool(spread)
    blocks: list[Block] = [_sentence(result, other) for other in others]
    blocks.append(Table(header[:columns], [row[:columns] for row in rows], name="trade_offs"))
    if not all(other.proven for other in others):
        blocks.append("* The best design found, with no proof that it is the best.")
    if problem.robustness:
        blocks.append("The other parts of this explanation are about the nominal plant.")
    return Section("What robustness costs, and what it buys", blocks)


def _sentence(result: Result, other: TradeOff) -> str:
    if other.without == "integers":
        return f"Whole numbers cost {change(result.loss, other.loss)} against free coefficients."
    return (
        f"Designing for {other.without} changes the nominal loss by "
        f"{change(result.nominal_loss, other.nominal_loss)}, and takes the "
        f"{loss_name(result.problem)} from {_or_infinite(other.loss)} to "
        f"{_or_infinite(result.loss)}."
    )


def _p95(result: Result) -> float | None:
    return result.spread.p95 if result.spread else None


def _or_infinite(loss: float | None) -> Number:
    return INFINITE if loss is None else rounded(loss)
