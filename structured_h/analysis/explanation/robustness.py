"""What each kind of robustness costs at the nominal point, and what it buys.

The design is compared with the best one that ignores that kind. A rule that asks for whole numbers
is treated in the same way.
"""

import math
from dataclasses import dataclass

from ...core.problem import Problem
from ...core.status import Status
from ...display.blocks import Block, Cell, Number, Section, Table, format_change, make_number_cell
from ...results.result import Result
from ...results.views.robust_text import loss_name
from ...solving.evaluation import evaluate
from .budget import Budget, Effort

INFINITE = Number(math.inf, "infinite")
UNPROVEN = "* The best design found, with no proof that it is the best."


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


def find_trade_offs(result: Result, effort: Effort) -> tuple[TradeOff, ...]:
    """For each kind of robustness in the problem, the best design of this size that ignores it."""
    problem = result.problem
    relaxed_problems = _relax_each_demand(problem)
    budget = Budget(effort, max(len(relaxed_problems), 1))
    trade_offs = []
    for key, relaxed in relaxed_problems.items():
        best = budget.solve(relaxed, len(result.measurements))[0]
        if best.H is None:
            continue
        # Dropping whole numbers leaves the measure of the loss as it is. For the other keys, the
        # design is measured again on the robust problem.
        on_full_problem = best if key == "integers" else evaluate(problem, best)
        trade_offs.append(
            TradeOff(
                without=key,
                measurements=best.measurements,
                nominal_loss=best.nominal_loss,
                loss=on_full_problem.loss,
                p95=_get_p95(on_full_problem),
                proven=best.status is Status.OPTIMAL,
            )
        )
    return tuple(trade_offs)


def _relax_each_demand(problem: Problem) -> dict[str, Problem]:
    """Copies of the problem that each lack one key of robustness, or "integers", by that key."""
    relaxed = {}
    if problem.robustness.failures:
        relaxed["failures"] = problem.replace(failures=None)
    if problem.robustness.errors is not None:
        relaxed["gain_error"] = problem.replace(gain_error=None)
    if problem.instance.has_points:
        relaxed["operating_points"] = problem.replace(operating_points=None)
    # `wholes` are the rules that ask for whole numbers as coefficients.
    if problem.row_rules.wholes:
        other_rules = [rule for rule in problem.rules or () if "integers" not in rule]
        relaxed["integers"] = problem.replace(rules=other_rules)
    return relaxed


def describe_trade_offs(result: Result, trade_offs: tuple[TradeOff, ...]) -> Section | None:
    """A sentence for each trade-off, and their table. None if there are no trade-offs."""
    if not trade_offs:
        return None
    blocks: list[Block] = [_describe_trade_off(result, trade_off) for trade_off in trade_offs]
    blocks.append(_tabulate_trade_offs(result, trade_offs))
    if not all(trade_off.proven for trade_off in trade_offs):
        blocks.append(UNPROVEN)
    if result.problem.robustness:
        blocks.append("The other parts of this explanation are about the nominal plant.")
    return Section("What robustness costs, and what it buys", blocks)


def _tabulate_trade_offs(result: Result, trade_offs: tuple[TradeOff, ...]) -> Table:
    """A row for the design itself, and one for each design that it is compared with."""
    header = ["design", "nominal loss", loss_name(result.problem), "95th percentile"]
    rows: list[list[Cell]] = [
        ["this one", result.nominal_loss, _format_loss(result.loss), _get_p95(result)],
    ]
    for trade_off in trade_offs:
        name = f"the best without {trade_off.without}"
        if not trade_off.proven:
            name += "*"
        rows.append([name, trade_off.nominal_loss, _format_loss(trade_off.loss), trade_off.p95])

    # The third column needs a robust problem, and the fourth needs errors in the gains.
    width = 2
    if result.problem.robustness:
        width += 1
    if result.spread:
        width += 1
    return Table(header[:width], [row[:width] for row in rows], name="trade_offs")


def _describe_trade_off(result: Result, trade_off: TradeOff) -> str:
    """A sentence that compares the design with the best one without the trade-off's key."""
    if trade_off.without == "integers":
        cost = format_change(result.loss, trade_off.loss)
        return f"Whole numbers cost {cost} against free coefficients."
    return (
        f"Designing for {trade_off.without} changes the nominal loss by "
        f"{format_change(result.nominal_loss, trade_off.nominal_loss)}, and takes the "
        f"{loss_name(result.problem)} from {_format_loss(trade_off.loss)} to "
        f"{_format_loss(result.loss)}."
    )


def _get_p95(result: Result) -> float | None:
    """The 95th percentile of the loss, if the problem has errors in its gains."""
    return result.spread.p95 if result.spread else None


def _format_loss(loss: float | None) -> Number:
    """The loss as a table's cell. None stands for an infinite loss."""
    return INFINITE if loss is None else make_number_cell(loss)
