"""The sections of one design, which `print`, notebooks, the commands and the report all show."""

import numpy as np

from ...core.arrays import Array
from ...core.design import Design
from ...core.formulas import format_terms
from ...core.status import Status
from ...display.blocks import (
    Block,
    Caution,
    Cell,
    Figures,
    Formulas,
    Number,
    Remarked,
    Section,
    Table,
    format_change,
    format_count,
    format_number,
    join_with_and,
)
from . import structure
from .digits import format_setpoints, round_to_digits
from .robust_text import LOSS_DIGITS, LOSS_NAMES, faithful_digits, loss_name, robust_tables

SCALINGS = (
    "The average is for normal disturbances and errors, each with its size as standard deviation. "
    "The worst case is over a smaller set, in which their scaled 2-norm is at most 1, so it can "
    "lie below the average."
)

# The report's formulas use symbols if a name is longer than this, and are cut short if they have
# more terms than this.
MAX_NAME_LENGTH = 20
MAX_TERMS = 60

# A smaller gap is only rounding.
MIN_SHOWN_GAP = 1e-6

SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
STATUS_MEANINGS = {
    Status.OPTIMAL: "proven",
    Status.FEASIBLE: "the method ended without a proof",
    Status.TIME_LIMIT: "no proof yet; a larger time limit may give one",
    Status.INTERRUPTED: "the best found so far",
}
NO_DESIGN = {
    Status.INFEASIBLE: "No design meets the rules.",
    Status.TIME_LIMIT: "The time ran out before a design was found.",
    Status.INTERRUPTED: "The run was interrupted before a design was found.",
}
Q_DESCRIPTIONS = {"root": "Q = Juu^(1/2)", "best": "the best Q tried", "given": "your Q"}

FigureRows = list[tuple[str, Cell | Remarked]]


def result_sections(result: Design) -> list[Section]:
    """All about one result: its design, what is held beside it, and its warnings."""
    blocks = design_blocks(result) + structure.describe_surroundings(result.problem)
    return [Section("", [*blocks, *map(Caution, result.warnings)])]


def opening_blocks(
    result: Design, full: Design | None = None, best: Design | None = None
) -> list[Block]:
    """A design and its warnings, for a page that gives the held constraints their own section."""
    blocks = design_blocks(result, full, best)
    blocks += structure.describe_adaptation(result.problem)
    blocks += structure.note_free_inputs(result.problem)
    return [*blocks, *map(Caution, result.warnings)]


def design_blocks(
    result: Design, full: Design | None = None, best: Design | None = None
) -> list[Block]:
    """The formulas, the loops, the loss and what is proven about it.

    `full` is the best design of this size with a full H, and `best` is the best under the same
    rules. The loss is compared with those that are given.
    """
    problem = result.problem
    if result.H is None:
        status = "" if _is_given(result) else f"{result.status}: "
        return [status + why_no_design(result)]

    blocks: list[Block] = [formulas(result)] if len(result.H) else []
    blocks += structure.tabulate_loops(problem, result.H, result.manual)
    if problem.Juu is None:
        blocks.append("The loss is unknown.")
    else:
        blocks.append(_list_figures(result, full, best))
        blocks += _describe_proof(result)
    blocks += _output_margins(result)
    blocks += robust_tables(result)
    if _is_given(result) and problem.Juu is not None:
        blocks.append(SCALINGS)
    return blocks


def why_no_design(result: Design) -> str:
    if _is_given(result):
        return "This design has no finite loss."
    return NO_DESIGN.get(result.status, f"The method {result.method} found no design.")


def name_variables(result: Design) -> list[str]:
    return [f"c{i + 1}" for i in range(result.problem.loop_count)]


def chosen_columns(result: Design, H: Array) -> Array:
    return H[:, [result.problem.catalog.index[name] for name in result.measurements]]


def formulas(result: Design) -> Formulas:
    """With the fewest digits, from three up, at which the printed design has the printed loss."""
    assert result.H is not None
    return format_formulas(result, result.H, faithful_digits(result))


def format_formulas(result: Design, H: Array, digits: int) -> Formulas:
    """Each formula at these digits, and then the setpoint that goes with what is written.

    The brief form of each uses `symbols` for long names, and is cut short if it has many terms.
    """
    setpoints = format_setpoints(result.problem, round_to_digits(H, digits))
    short_names = symbols(result) or result.measurements
    rows = {}
    brief = {}
    variables = name_variables(result)
    for c, h, setpoint in zip(variables, chosen_columns(result, H), setpoints, strict=True):
        ending = [f"= {setpoint}"] if setpoint else []
        rows[c] = format_terms(h, result.measurements, digits) + ending
        brief[c] = _cut_short(format_terms(h, short_names, digits)) + ending
    return Formulas(rows, brief)


def symbols(result: Design) -> list[str]:
    """y₁, y₂, … for the chosen measurements, if their names would drown the formulas."""
    names = result.measurements
    if len(names) <= result.problem.loop_count or max(map(len, names)) <= MAX_NAME_LENGTH:
        return []
    return [f"y{k + 1}".translate(SUBSCRIPTS) for k in range(len(names))]


def gap_cell(result: Design) -> Number:
    """The gap as a percentage. One that is only rounding shows as 0%."""
    gap = result.gap
    if gap is None:
        return Number(None, "-")
    if MIN_SHOWN_GAP <= gap < 0.1:
        return Number(gap, f"{100 * gap:.2g}%")
    return Number(gap, f"{gap:.0%}")


def _is_given(result: Design) -> bool:
    return result.method == "given"


def _cut_short(row: list[str]) -> list[str]:
    if len(row) <= MAX_TERMS:
        return row
    kept = MAX_TERMS // 4
    return [*row[:kept], f"+ … ({len(row) - kept:,} more terms)"]


def _list_figures(result: Design, full: Design | None, best: Design | None) -> Figures:
    """The loss, its bound and its status, and whatever else the problem adds beside them.

    The loss is compared with `full`, the best full H of this size, and with `best`, the best design
    under the same rules, where those are given.
    """
    problem = result.problem
    rows = _loss_rows(result, best)
    rows += _list_miqp_figures(result)
    if result.lower_bound is not None:
        bound = format_number(result.lower_bound, LOSS_DIGITS)
        rows.append(("lower bound", Remarked(bound, f" (gap {gap_cell(result)})")))
    if not _is_given(result) and result.status in STATUS_MEANINGS:
        rows.append(
            ("status", Remarked(result.status.value, f": {STATUS_MEANINGS[result.status]}"))
        )
    if full is not None:
        rows.append(("best full H", _compare_with_full(result, full)))
    if problem.robustness:
        rows.append(("nominal loss", format_number(result.nominal_loss, LOSS_DIGITS)))
    if result.spread:
        median = f"median {format_number(result.spread.median)}"
        tail = f", 95th percentile {format_number(result.spread.p95)}"
        rows.append(("on sampled plants", Remarked(median, tail)))
    if problem.held:
        rows.append(("back-off cost", structure.back_off_cost(problem, result.loss)))
    return Figures(rows)


def _loss_rows(result: Design, best: Design | None) -> FigureRows:
    """The rows for the loss that the problem minimizes, compared with `best` if there is one.

    A design that the user gave also shows its average and its worst-case loss.
    """
    losses: dict[str, Cell | Remarked] = {}
    if _is_given(result):
        losses[LOSS_NAMES["average"]] = format_number(result.average_loss, LOSS_DIGITS)
        losses[LOSS_NAMES["worst"]] = format_number(result.worst_loss, LOSS_DIGITS)
    name = loss_name(result.problem)
    loss = format_number(result.loss, LOSS_DIGITS)
    if result.loss is None:
        losses[name] = "infinite"
    elif best is not None and best.loss:
        losses[name] = Remarked(
            loss, f" ({format_change(result.loss, best.loss)} against the best)"
        )
    else:
        losses[name] = loss
    return list(losses.items())


def _list_miqp_figures(result: Design) -> FigureRows:
    """The rows for what a MIQP method minimized, and for the elements of H Gy that it held to Q."""
    miqp = result.miqp
    if miqp is None:
        return []
    objective = format_number(miqp.objective, LOSS_DIGITS)
    remark = f" (what {result.method} minimized, with {Q_DESCRIPTIONS[miqp.Q_choice]})"
    inputs = result.problem.inputs
    elements = [f"(c{i + 1}, {inputs[k]})" for i, k in np.argwhere(miqp.matched)]
    which = " elements of H Gy"
    if 0 < len(elements) < miqp.matched.size:
        which += f": {join_with_and(elements)}"
    matched = Remarked(f"{len(elements)} of {miqp.matched.size}", which)
    return [("MIQP objective", Remarked(objective, remark)), ("matched to Q", matched)]


def _compare_with_full(result: Design, full: Design) -> Remarked:
    """The loss of `full`, the best full H of this size, with how much more the result loses."""
    remark = "" if full.status is Status.OPTIMAL else ", not proven"
    if full.loss and result.loss is not None:
        # Only a proof shows that the difference is the structure's, and not the search's.
        cause = "the structure" if result.status is Status.OPTIMAL else "this design"
        remark += f" ({cause} costs {format_change(result.loss, full.loss)})"
    return Remarked(format_number(full.loss, LOSS_DIGITS), remark)


def _describe_proof(result: Design) -> list[Block]:
    """What the lower bound says about other designs."""
    if result.loss is None or _is_given(result):
        return []
    if result.problem.loop_count == 0:
        return ["No loop is closed, so this is the only design."]
    if result.lower_bound is None:
        return ["No lower bound is known, so a better design may exist."]
    size = format_count(len(result.measurements), "measurement")
    if result.manual:
        size += f" in {format_count(result.problem.loop_count, 'loop')}"
    bound = format_number(result.lower_bound, LOSS_DIGITS)
    claim = f"no allowed design with {size} has a loss below {bound}"
    if result.rank > 1:
        claim = (
            f"apart from the {format_count(result.rank - 1, 'subset')} ranked before it, {claim}"
        )
    if result.status is Status.OPTIMAL:
        return [f"It is proven optimal: {claim}."]
    return [f"A better design may exist, but {claim}."]


def _output_margins(result: Design) -> list[Block]:
    """A table of how far each constrained output can move, if the problem has any."""
    limits = result.problem.keep_manual(result.manual).margins
    if limits is None or result.H is None:
        return []
    moves = limits.excursions(result.plant, result.H)
    rows = list(zip(limits.names, moves, limits.margins, strict=True))
    words = "How far each output can move, with every disturbance and noise within its size:"
    table = Table(("output", "moves by up to", "margin"), rows, name="outputs", indented=True)
    return [words, table]
