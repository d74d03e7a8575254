"""The report's sections about the design itself, its rivals, and the problem behind it.

The template `page.html` calls the public functions, and places what they return.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.errors import join_names
from ...core.problem import Problem
from ...display.blocks import (
    Block,
    Cell,
    Section,
    Table,
    format_count,
    format_number,
    join_with_and,
    make_change_cell,
    make_number_cell,
)
from ...display.style import pick_color
from ...results.result import Result
from ...results.views.printout import collect_cautions, full_of_size, ranking_table, unproven_note
from ...results.views.robust_text import loss_name
from ...results.views.summaries import (
    MAX_TERMS,
    chosen_columns,
    name_variables,
    opening_blocks,
    symbols,
)
from .study import NEAR_BEST_FACTOR, Study

# A printed page has room for a map with this many sensors, and this many sizes.
MAX_MAP_ROWS = 48
MAX_MAP_COLUMNS = 48
# Anyone can tell this many colours apart. With more loops, the map numbers its cells too.
MAX_DISTINCT_COLORS = 5
# The table of the optimum lists up to this many states. A column's profile is too long for it.
MAX_STATES_SHOWN = 24
# The formulas of the other designs may have this many terms in all.
MAX_TERMS_OF_OTHER_DESIGNS = 20_000
# The statement of the problem shows these keys, if the problem has them.
KEYS_SHOWN = (
    "primary",
    "closed_loops",
    "manual",
    "groups",
    "structure",
    "left_out",
    "select",
    "rules",
    "outputs",
    "margins",
)


@dataclass(frozen=True)
class SensorMap:
    """Which sensors the best design of each size uses.

    `rows` has, for each sensor and size, the style sheet's name of a colour, or "" where the sensor
    is not chosen. `legend` explains the colours, and `left_out` counts the sensors with no room.
    """

    sizes: list[int | None]
    rows: dict[str, list[str]]
    legend: dict[str, str]
    left_out: int
    numbered: bool


def introduce_design(study: Study) -> str:
    """The report's first paragraph: what to hold constant, with which inputs and measurements."""
    design = study.design
    problem = design.problem
    assert study.explanation is not None
    inputs = [name for name in problem.all_inputs if name in study.explanation.loops.pairing]
    if problem.loop_count == 1:
        held_variables = "this variable"
        they_use = "It uses"
    else:
        held_variables = f"these {problem.loop_count} variables"
        they_use = "They use"
    share = f"{len(design.measurements):,} of the {format_count(problem.plant.ny, 'measurement')}"
    words = (
        f"Hold {held_variables} constant by adjusting {join_with_and(inputs)}. {they_use} {share}."
    )
    if problem.loop_count == 0:
        words = "No controlled variable is held, and no measurement is used."

    constraints = [held.constraint for held in problem.held]
    if constraints:
        they_are = "they are" if len(constraints) > 1 else "it is"
        words += f" Hold {join_with_and(constraints)} too, as {they_are} active."
    if design.method == "given":
        return f"{words} The design was given, not optimized."
    return words + _describe_structure(design)


def _describe_structure(design: Result) -> str:
    """A sentence on which measurements each variable may use; or "", if each may use all."""
    limits = []
    structure = design.problem.structure or ()
    for variable, allowed in zip(name_variables(design), structure, strict=False):
        if allowed != "all":
            limits.append(f"{variable} to {_abbreviate(allowed)}")
    if not limits:
        return ""
    return f" The structure confines {join_with_and(limits)}."


def explain_size(study: Study) -> str:
    """A sentence on why the report presents this size of a sweep.

    It is "" unless the design is the smallest whose loss is near the least.
    """
    losses = [r.loss for r in study.results if r.loss is not None and r.rank == 1]
    if len(losses) < 2 or study.design.method == "given":
        return ""
    least_loss = min(losses)
    limit = NEAR_BEST_FACTOR * least_loss
    smallest = next(r for r in study.results if r.loss is not None and r.loss <= limit)
    if smallest is not study.design:
        return ""
    return (
        f"The report presents n = {smallest.n}, the smallest size whose loss is at most "
        f"{NEAR_BEST_FACTOR} times the least in the sweep, {format_number(least_loss)}."
    )


def make_design_blocks(study: Study) -> list[Block]:
    """The design as `print` shows it, beside the best and the full H that the study found."""
    design = study.design
    best = None
    if design.method == "given" and study.alternatives:
        best = study.alternatives[0]
    return opening_blocks(design, full_of_size(study.full, design.n), best)


def tabulate_sizes(study: Study) -> list[Block]:
    """The table of the least loss at each size, or of the given results if the study has none."""
    words = f"The least {loss_name(study.design.problem)} that was found at each size."
    if study.full:
        words += " The cost is the loss that the structure adds to that of a full H."
    results = study.curve if study.curve else study.results
    # The map of the sensors shows the measurements, with more room for their names.
    table = ranking_table(results, study.full, with_measurements=False)
    design_row = next((k for k, r in enumerate(study.curve) if r.n == study.design.n), None)
    others = [result for result in study.results if result is not study.design]
    return [
        words,
        replace(table, marked=design_row),
        *unproven_note(study.full),
        *collect_cautions(others),
    ]


def make_sensor_map(study: Study) -> SensorMap | None:
    """The map of the sensors in the best design of each size, or None for under two sizes."""
    designs = _choose_map_designs(study)
    if len(designs) < 2:
        return None

    # The rows go to the presented design's sensors first, and then to the most often chosen.
    uses = Counter(name for design in designs for name in design.measurements)
    for name in study.design.measurements:
        uses[name] += len(designs)
    position = study.design.problem.catalog.index
    names = [name for name, _ in uses.most_common(MAX_MAP_ROWS)]
    names.sort(key=lambda name: position[name])

    columns = [_color_sensors(design, is_structured=bool(study.full)) for design in designs]
    rows = {}
    for name in names:
        rows[name] = [column.get(name, "") for column in columns]
    legend = _make_legend(study.design, rows)
    numbered = bool(legend) and study.design.problem.loop_count > MAX_DISTINCT_COLORS
    sizes = [design.n for design in designs]
    return SensorMap(sizes, rows, legend, len(uses) - len(names), numbered)


def _choose_map_designs(study: Study) -> list[Result]:
    """The designs that get a column of the map: the best one of each size, from `study.curve`.

    If they are too many, an even spread of sizes and the presented size are kept.
    """
    designs = [result for result in study.curve if result.H is not None]
    if len(designs) <= MAX_MAP_COLUMNS:
        return designs
    # One column is kept free for the presented size, which the spread may miss.
    spread = np.linspace(0, len(designs) - 1, MAX_MAP_COLUMNS - 1).round().tolist()
    return [design for k, design in enumerate(designs) if k in spread or design.n == study.design.n]


def _color_sensors(design: Result, is_structured: bool) -> dict[str, str]:
    """The name of each chosen sensor's colour.

    With a structure, the name tells which rows of H use the sensor: one, such as c1, or several.
    """
    assert design.H is not None
    if not is_structured:
        return dict.fromkeys(design.measurements, "chosen")
    colors = {}
    for name, column in zip(design.measurements, chosen_columns(design, design.H).T, strict=True):
        rows = np.flatnonzero(column)
        # A sensor may be chosen and yet have the coefficient 0 in every row.
        if len(rows) == 0:
            colors[name] = "chosen"
        elif len(rows) == 1:
            colors[name] = f"c{rows[0] + 1}"
        else:
            colors[name] = "several"
    return colors


def _make_legend(design: Result, map_rows: dict[str, list[str]]) -> dict[str, str]:
    """The meaning of each colour in the map that tells which variables use a sensor."""
    meanings = {variable: f"in {variable} only" for variable in name_variables(design)}
    meanings["several"] = "in several"
    colors_in_map = set().union(*map_rows.values())
    return {name: meaning for name, meaning in meanings.items() if name in colors_in_map}


def assign_colors(design: Result) -> dict[str, str]:
    """The map's colour for each controlled variable."""
    return {name: pick_color(k) for k, name in enumerate(name_variables(design))}


def tabulate_coefficients(design: Result) -> Section:
    """The section with H transposed. It also explains any symbols that the formulas use."""
    assert design.H is not None
    labels = list(design.measurements)
    if short_names := symbols(design):
        labels = [f"{short} = {name}" for short, name in zip(short_names, labels, strict=False)]
    columns: dict[str, Sequence[Cell]] = {"measurement": labels}
    for variable, row in zip(name_variables(design), chosen_columns(design, design.H), strict=True):
        columns[variable] = [make_number_cell(coefficient, 6) for coefficient in row]
    if nominal := design.problem.nominal:
        columns["nominal"] = [
            make_number_cell(nominal.get(name), 7) for name in design.measurements
        ]
    rows = list(zip(*columns.values(), strict=True))
    words = "H, transposed. The measurements are in their own units, not scaled."
    return Section("Coefficients", [words, Table(list(columns), rows, name="coefficients")])


def place_coefficients(design: Result) -> str:
    """Where on the page the table of coefficients goes: "start", "middle", "end" or "nowhere".

    It is next to the formulas if it explains their symbols, and last if it runs over pages.
    """
    if design.problem.loop_count == 0:
        return "nowhere"
    if len(design.measurements) > MAX_TERMS:
        return "end"
    return "start" if symbols(design) else "middle"


def describe_optimum(problem: Problem) -> Section | None:
    """The section on the nominal optimum, or None if the problem does not record the optimum."""
    values = problem.optimum
    if not values:
        return None
    kinds = dict.fromkeys(problem.all_inputs, "input")
    kinds |= dict.fromkeys(problem.disturbances, "disturbance")
    states = [name for name in values if name not in kinds]
    shown_states = states
    if len(states) > MAX_STATES_SHOWN:
        constrained = {held.variable for held in problem.held}
        shown_states = [name for name in states if name in constrained]
    kinds |= dict.fromkeys(shown_states, "state")

    words = "The design is local to this point, where the model's cost is least"
    words += "." if problem.cost is None else f": {format_number(problem.cost, 6)}."
    if not problem.held:
        words += " No constraint is active there."
    omitted = len(states) - len(shown_states)
    if omitted:
        words += (
            f" The problem file at the end of this page has {format_count(omitted, 'more state')}."
        )
    return Section("The nominal optimum", [words, _tabulate_optimum(problem, kinds)])


def _tabulate_optimum(problem: Problem, kinds: dict[str, str]) -> Table:
    """The optimal value of each variable in `kinds`, which says what sort of variable it is."""
    assert problem.optimum is not None
    header = ["variable", "kind", "value"]
    if problem.units:
        header.append("unit")
    rows = []
    for name, kind in kinds.items():
        if name not in problem.optimum:
            continue
        row: list[Cell] = [name, kind, make_number_cell(problem.optimum[name], 6)]
        if problem.units:
            row.append(problem.units.get(name, ""))
        rows.append(row)
    return Table(header, rows, name="optimum")


def tabulate_alternatives(study: Study) -> Section | None:
    """The section that ranks the subsets, or None if the design has no rival."""
    design = study.design
    rivals = [result for result in study.alternatives if result.H is not None]
    is_the_design = [rival.H is design.H for rival in rivals]
    # This also holds if there are no alternatives at all.
    if all(is_the_design):
        return None
    header = ["rank", "loss", "against this design", "status", "uses", "in place of"]
    if design.manual:
        header.append("manual")
    rows = []
    for rival in rivals:
        change = make_change_cell(rival.loss, design.loss)
        added, dropped = _compare_subsets(design, rival)
        status = rival.status.replace("_", " ")
        row: list[Cell] = [rival.rank, rival.loss, change, status, added, dropped]
        if design.manual:
            row.append(join_names(rival.manual))
        rows.append(row)
    words = (
        "The best subsets found under the same rules, each with its own H. Where the losses are "
        "close, take the sensors that you trust."
    )
    design_row = is_the_design.index(True) if any(is_the_design) else None
    return Section("Alternatives", [words, Table(header, rows, design_row, name="alternatives")])


def _compare_subsets(design: Result, rival: Result) -> tuple[str, str]:
    """The measurements that a rival brings in, and those of the design that it drops."""
    # The design's own measurements go by their symbols, if its formulas use symbols.
    labels = symbols(design) or design.measurements
    label_of = dict(zip(design.measurements, labels, strict=True))
    in_rival = set(rival.measurements)
    added = join_names(name for name in rival.measurements if name not in label_of)
    dropped = join_names(label for name, label in label_of.items() if name not in in_rival)
    return added or "-", dropped or "-"


def list_other_designs(study: Study) -> list[Result]:
    """Every other design behind the page's tables, as far as a page can hold their formulas."""
    by_subset = {r.measurements: r for r in (*study.results, *study.curve, *study.alternatives)}
    others = [r for r in by_subset.values() if r.H is not None and r.H is not study.design.H]
    others.sort(key=lambda result: (result.n, result.rank))
    shown = []
    term_count = 0
    for result in others:
        term_count += result.problem.loop_count * len(result.measurements)
        if term_count > MAX_TERMS_OF_OTHER_DESIGNS:
            break
        shown.append(result)
    return shown


def state_problem(problem: Problem) -> Section:
    """The section with the problem's names and rules, and with what the loss means."""
    # Each number is the most names that are listed.
    rows = [
        ("inputs", join_names(problem.all_inputs, 64)),
        ("disturbances", join_names(problem.disturbances, 64)),
        ("measurements", join_names(problem.measurements, 6)),
        ("objective", loss_name(problem)),
    ]
    for key in KEYS_SHOWN:
        value = getattr(problem, key)
        if value is not None:
            rows.append((key, _abbreviate(value)))
    words = (
        "The loss is the cost of holding the variables constant, less the cost of reoptimizing for "
        "each disturbance. It is in the units of the cost, and comes from a linear model with a "
        "quadratic cost, so it holds near the nominal point, while the same constraints are active."
    )
    return Section("The problem", [words, Table(("key", "value"), rows, name="problem")])


def _abbreviate(value: Any, is_nested: bool = False) -> str:
    """A value much as the problem file spells it, with long lists cut short.

    Only a list or a map that is nested in another gets its brackets. The numbers here are the
    most items that are listed.
    """
    if isinstance(value, dict):
        items = [f"{key}: {_abbreviate(item, is_nested=True)}" for key, item in value.items()]
        text = join_names(items, 12)
        return "{" + text + "}" if is_nested else text
    if isinstance(value, list | tuple | np.ndarray):
        items = [_abbreviate(item, is_nested=True) for item in value]
        if is_nested:
            return f"[{join_names(items, 6)}]"
        return join_names(items, 24)
    return str(value)
