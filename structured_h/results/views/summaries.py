"""A result, and a sweep of them, in words and tables."""

from collections.abc import Sequence

from ...core.arrays import Array
from ...core.design import Design
from ...core.errors import listing
from ...core.formulas import terms
from ...core.status import Status
from ...display.blocks import Block, Caution, Formulas, Section, Table, count, figure
from . import structure
from .digits import enough_digits, to_digits, written_setpoints
from .robust_text import FAITHFUL, beside_loss, loss_name, robust_tables

SCALINGS = (
    "The average is for normal disturbances and errors, each with its size as standard deviation. "
    "The worst case is over a smaller set, in which their scaled 2-norm is at most 1, so it can "
    "lie below the average."
)
LONG_NAME = 20  # characters
MOST_TERMS = 60  # in a formula that a person will read
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
ENDINGS = {
    Status.FEASIBLE: "The method ended without a proof.",
    Status.TIME_LIMIT: "The time ran out before a proof.",
    Status.INTERRUPTED: "The run was interrupted before a proof.",
}
NO_DESIGN = {
    Status.INFEASIBLE: "No design meets the rules.",
    Status.TIME_LIMIT: "The time ran out before a design was found.",
    Status.INTERRUPTED: "The run was interrupted before a design was found.",
}


def variables(result: Design) -> list[str]:
    return [f"c{i + 1}" for i in range(result.problem.plant.nu)]


def chosen_columns(result: Design, H: Array) -> Array:
    return H[:, [result.problem.catalog.index[name] for name in result.measurements]]


def formulas(result: Design) -> Formulas:
    """With the fewest digits, from three up, at which the printed design has the printed loss."""
    assert result.H is not None
    return spelled(result, result.H, enough_digits(result, 3, FAITHFUL) or 6)


def spelled(result: Design, H: Array, digits: int) -> Formulas:
    """Each formula at these digits, and then the setpoint that goes with what is written."""
    rows = dict(zip(variables(result), chosen_columns(result, H), strict=True))
    setpoints = written_setpoints(result.problem, to_digits(H, digits))
    ends = {c: [f"= {value}"] if value else [] for c, value in zip(rows, setpoints, strict=True)}
    names = symbols(result) or result.measurements
    return Formulas(
        rows={c: terms(row, result.measurements, digits) + ends[c] for c, row in rows.items()},
        brief={c: _cut(terms(row, names, digits)) + ends[c] for c, row in rows.items()},
    )


def symbols(result: Design) -> list[str]:
    """y₁, y₂, … for the chosen measurements, if their names would drown the formulas."""
    names, nu = result.measurements, result.problem.plant.nu
    if len(names) <= nu or max(map(len, names)) <= LONG_NAME:
        return []
    return [f"y{k + 1}".translate(SUBSCRIPTS) for k in range(len(names))]


def _cut(row: list[str]) -> list[str]:
    kept = MOST_TERMS // 4
    return row if len(row) <= MOST_TERMS else [*row[:kept], f"+ … ({len(row) - kept:,} more terms)"]


def standing(result: Design) -> str:
    """What is known about the loss, and what is proven."""
    given = result.method == "given"
    if result.H is None:
        failed = f"The method {result.method} found no design."
        return "This design has no finite loss." if given else NO_DESIGN.get(result.status, failed)
    if result.loss is None:
        lost = result.problem.robustness
        return f"The {loss_name(result.problem)} is infinite." if lost else "The loss is unknown."
    start = f"The {loss_name(result.problem)} is {figure(result.loss, 6)}."
    if result.lower_bound is None:
        return start if given else f"{start} No lower bound is known, so a better design may exist."
    rivals = f"no design with {count(len(result.measurements), 'measurement')} that meets the rules"
    if result.rank > 1:
        rivals = f"apart from the {count(result.rank - 1, 'subset')} ranked before it, {rivals}"
    bound = f"{rivals} has a loss below {figure(result.lower_bound, 6)}"
    if result.status is Status.OPTIMAL:
        return f"{start} It is proven optimal: {bound}."
    return f"{start} {ENDINGS[result.status]} The gap is {result.gap:.2%}: {bound}."


def summary(result: Design) -> Section:
    return Section("", [*control_structure(result), *verdict(result)])


def control_structure(result: Design) -> list[Block]:
    """The formulas with their setpoints, and then every loop with its input."""
    return (
        [] if result.H is None else [formulas(result), *structure.loops(result.problem, result.H)]
    )


def verdict(result: Design) -> list[Block]:
    """The loss, what is proven, what the back-off adds, and the warnings."""
    problem, words = result.problem, standing(result)
    if result.H is not None and any(entry.back_off for entry in problem.held):
        cost = structure.back_off_cost(problem, result.loss)
        words += f" The back-off from the held constraints costs a further {cost}."
    words += "".join(f" {k.capitalize()}: {v}." for k, v in beside_loss(result).items())
    notes: list[Block] = [*structure.adaptation(problem), *map(Caution, result.warnings)]
    return [words, *robust_tables(result), *notes]


def ranking(results: Sequence[Design]) -> Section:
    header = ("n", "rank", loss_name(results[0].problem) if results else "loss")
    rows = [
        (
            r.n,
            r.rank,
            figure(r.loss, 6),
            figure(r.lower_bound, 6),
            r.status.value,
            listing(r.measurements),
        )
        for r in results
    ]
    table = Table((*header, "lower bound", "status", "measurements"), rows)
    return Section("", [table, *cautions(results)])


def cautions(results: Sequence[Design]) -> list[Caution]:
    """Each warning once, with the sizes that it is about."""
    sizes: dict[str, dict[str, None]] = {}
    for result in results:
        for warning in result.warnings:
            sizes.setdefault(warning, {})[str(result.n or "free")] = None
    return [Caution(f"n = {listing(at)}: {warning}") for warning, at in sizes.items()]
