"""The report's sections about the design itself, its rivals, and the problem behind it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from ...core.errors import listing
from ...core.problem import Problem
from ...display.blocks import (
    Block,
    Cell,
    Section,
    Table,
    change_cell,
    count,
    figure,
    joined,
    rounded,
)
from ...display.style import color
from ...results.result import Result
from ...results.views.printout import cautions, full_of_size, ranking_table, unproven_note
from ...results.views.robust_text import loss_name
from ...results.views.summaries import (
    MOST_TERMS,
    chosen_columns,
    opening_blocks,
    symbols,
    variables,
)
from .study import NEAR_BEST, Study

MAP_ROWS, MAP_COLUMNS = 48, 48  # what fits a printed page
DISTINCT = 5  # colours that anyone tells apart; with more loops, the map numbers its cells too
MOST_STATES = 24  # in the table of the optimum; a column's profile belongs in the problem file
ALL_TERMS = 20_000  # of the other designs' formulas together
SHOWN = ("groups", "structure", "left_out", "select", "rules", "outputs", "margins")


@dataclass(frozen=True)
class SensorMap:
    """`rows` has, for each sensor and size, the name of a colour; "" where it is not chosen."""

    sizes: list[int | None]
    rows: dict[str, list[str]]
    legend: dict[str, str]
    left_out: int
    numbered: bool


def opening(study: Study) -> str:
    design = study.design
    assert study.why is not None
    inputs = [u for u in design.problem.all_inputs if u in study.why.loops.pairing]
    one = design.problem.plant.nu == 1
    words = (
        f"Hold {'this variable' if one else f'these {design.problem.plant.nu} variables'} constant "
        f"by adjusting {joined(inputs)}. {'It uses' if one else 'They use'} "
        f"{len(design.measurements):,} of the {count(design.problem.plant.ny, 'measurement')}."
    )
    if held := [entry.constraint for entry in design.problem.held]:
        words += f" Hold {joined(held)} too, as {'they are' if held[1:] else 'it is'} active."
    if design.method == "given":
        return f"{words} The design was given, not optimized."
    entries = zip(variables(design), design.problem.structure or (), strict=False)
    if limits := [f"{c} to {_brief(entry)}" for c, entry in entries if entry != "all"]:
        words += f" The structure confines {joined(limits)}."
    return words


def choice(study: Study) -> str:
    """Why a sweep is presented at this size, if the reason is ours."""
    losses = [r.loss for r in study.results if r.loss is not None and r.rank == 1]
    if len(losses) < 2 or study.design.method == "given":
        return ""
    near = next(
        r for r in study.results if r.loss is not None and r.loss <= NEAR_BEST * min(losses)
    )
    if near is not study.design:
        return ""
    return (
        f"The report presents n = {near.n}, the smallest size whose loss is at most {NEAR_BEST} "
        f"times the least in the sweep, {figure(min(losses))}."
    )


def design_blocks(study: Study) -> list[Block]:
    """The design as `print` shows it, beside the best and the full H that the study found."""
    design = study.design
    best = None
    if design.method == "given" and study.alternatives:
        best = study.alternatives[0]
    return opening_blocks(design, full_of_size(study.full, design.n), best)


def sizes(study: Study) -> list[Block]:
    """The curve as a table; where there is none, what became of each size."""
    words = f"The least {loss_name(study.design.problem)} that was found at each size."
    if study.full:
        words += " The cost is the loss that the structure adds to that of a full H."
    # The map of the sensors shows the measurements, with more room for their names.
    table = ranking_table(study.curve or study.results, study.full, with_measurements=False)
    marked = next((k for k, r in enumerate(study.curve) if r.n == study.design.n), None)
    others = [result for result in study.results if result is not study.design]
    return [words, replace(table, marked=marked), *unproven_note(study.full), *cautions(others)]


def sensor_map(study: Study) -> SensorMap | None:
    designs = [result for result in study.curve if result.H is not None]
    if len(designs) < 2:
        return None
    if len(designs) > MAP_COLUMNS:
        kept = np.linspace(0, len(designs) - 1, MAP_COLUMNS - 1).round().tolist()
        designs = [r for k, r in enumerate(designs) if k in kept or r.n == study.design.n]
    uses = Counter(name for result in designs for name in result.measurements)
    uses.update(dict.fromkeys(study.design.measurements, len(designs)))  # these come first
    order = study.design.problem.catalog.index.__getitem__
    names = sorted((name for name, _ in uses.most_common(MAP_ROWS)), key=order)
    columns = [_colors(result, plain=not study.full) for result in designs]
    rows = {name: [column.get(name, "") for column in columns] for name in names}
    meanings = {c: f"in {c} only" for c in variables(study.design)} | {"several": "in several"}
    legend = {c: words for c, words in meanings.items() if any(c in row for row in rows.values())}
    numbered = bool(legend) and study.design.problem.plant.nu > DISTINCT
    return SensorMap([r.n for r in designs], rows, legend, len(uses) - len(names), numbered)


def colors(design: Result) -> dict[str, str]:
    """The map's colour for each controlled variable."""
    return {name: color(k) for k, name in enumerate(variables(design))}


def _colors(result: Result, plain: bool) -> dict[str, str]:
    assert result.H is not None
    if plain:
        return dict.fromkeys(result.measurements, "chosen")
    users = [np.flatnonzero(column) for column in chosen_columns(result, result.H).T]
    colors = [f"c{i[0] + 1}" if len(i) == 1 else "several" if len(i) else "chosen" for i in users]
    return dict(zip(result.measurements, colors, strict=True))


def coefficients(design: Result) -> Section:
    assert design.H is not None
    keyed = [f"{y} = {name}" for y, name in zip(symbols(design), design.measurements, strict=False)]
    columns: dict[str, Sequence[Cell]] = {"measurement": keyed or design.measurements}
    for c, row in zip(variables(design), chosen_columns(design, design.H), strict=True):
        columns[c] = [rounded(h, 6) for h in row]
    if nominal := design.problem.nominal:
        columns["nominal"] = [rounded(nominal.get(name), 7) for name in design.measurements]
    words = "H, transposed. The measurements are in their own units, not scaled."
    table = Table(list(columns), list(zip(*columns.values(), strict=True)), name="coefficients")
    return Section("Coefficients", [words, table])


def place_of_coefficients(design: Result) -> str:
    """Next to the formulas if it is their key, and out of the way if it runs over pages."""
    if len(design.measurements) > MOST_TERMS:
        return "end"
    return "start" if symbols(design) else "middle"


def optimum(problem: Problem) -> Section | None:
    if not (values := problem.optimum):
        return None
    kinds = dict.fromkeys(problem.all_inputs, "input")
    kinds |= dict.fromkeys(problem.disturbances, "disturbance")
    states = [name for name in values if name not in kinds]
    limited = [name for name in states if any(e.variable == name for e in problem.held)]
    shown = states if len(states) <= MOST_STATES else limited
    kinds |= dict.fromkeys(shown, "state")
    header = ["variable", "kind", "value"]
    rows: list[list[Cell]] = [
        [name, kind, rounded(values[name], 6)] for name, kind in kinds.items() if name in values
    ]
    if problem.units:
        header.append("unit")
        for row in rows:
            row.append(problem.units.get(str(row[0]), ""))
    words = "The design is local to this point, where the model's cost is least"
    words += "." if problem.cost is None else f": {figure(problem.cost, 6)}."
    if not problem.held:
        words += " No constraint is active there."
    if rest := len(states) - len(shown):
        words += f" The problem file at the end of this page has {count(rest, 'more state')}."
    return Section("The nominal optimum", [words, Table(header, rows, name="optimum")])


def alternatives(study: Study) -> Section | None:
    design = study.design
    rivals = [result for result in study.alternatives if result.H is not None]
    same = [r.H is design.H for r in rivals]
    if all(same):
        return None
    header = ("rank", "loss", "against this design", "status", "uses", "in place of")
    rows = [
        (
            r.rank,
            r.loss,
            change_cell(r.loss, design.loss),
            r.status.replace("_", " "),
            *_difference(design, r),
        )
        for r in rivals
    ]
    words = (
        "The best subsets found under the same rules, each with its own H. Where the losses are "
        "close, take the sensors that you trust."
    )
    marked = same.index(True) if any(same) else None
    return Section("Alternatives", [words, Table(header, rows, marked, name="alternatives")])


def _difference(design: Result, rival: Result) -> tuple[str, str]:
    """The measurements that a rival brings in, and those of the design that it drops."""
    own = dict(zip(design.measurements, symbols(design) or design.measurements, strict=True))
    kept = set(rival.measurements)
    added = listing(name for name in rival.measurements if name not in own)
    return added or "-", listing(short for name, short in own.items() if name not in kept) or "-"


def other_designs(study: Study) -> list[Result]:
    """Every other design behind the page's tables, as far as a page can hold their formulas."""
    design = study.design
    found = {r.measurements: r for r in (*study.results, *study.curve, *study.alternatives)}
    others = [r for r in found.values() if r.H is not None and r.H is not design.H]
    others.sort(key=lambda r: (r.n, r.rank))
    sizes = accumulate(r.problem.plant.nu * len(r.measurements) for r in others)
    return [r for r, terms in zip(others, sizes, strict=True) if terms <= ALL_TERMS]


def statement(problem: Problem) -> Section:
    rows = [
        ("inputs", listing(problem.all_inputs, 64)),
        ("disturbances", listing(problem.disturbances, 64)),
        ("measurements", listing(problem.measurements, 6)),
        ("objective", loss_name(problem)),
        *((key, _brief(value)) for key in SHOWN if (value := getattr(problem, key)) is not None),
    ]
    words = (
        "The loss is the cost of holding the variables constant, less the cost of reoptimizing for "
        "each disturbance. It is in the units of the cost, and comes from a linear model with a "
        "quadratic cost, so it holds near the nominal point, while the same constraints are active."
    )
    return Section("The problem", [words, Table(("key", "value"), rows, name="problem")])


def _brief(value: Any, inside: bool = False) -> str:
    """A value much as the problem file spells it, with long lists cut short."""
    if isinstance(value, dict):
        text = listing((f"{key}: {_brief(entry, True)}" for key, entry in value.items()), 12)
        return f"{{{text}}}" if inside else text
    if isinstance(value, list | tuple | np.ndarray):
        text = listing((_brief(entry, True) for entry in value), 6 if inside else 24)
        return f"[{text}]" if inside else text
    return str(value)
