"""Results as CSV and xlsx, for `save_results`."""

import csv
from collections.abc import Callable, Sequence
from typing import Any

from ..core.design import Design
from ..core.formulas import format_formula
from ..core.pairing import pair_design
from ..files.spreadsheets import escape_formula, write_sheets
from ..files.text import PathLike, replace_when_complete
from .views.robust_text import FALLBACK_HEADER, fallback_rows, point_header, point_rows

LOSS_FIELDS = ("loss", "lower_bound", "gap", "average_loss", "worst_loss")
RANKING_FIELDS = ("n", "rank", "status", "method", "objective", *LOSS_FIELDS)

# A formula is for reading, and has this many digits. The coefficients beside it are exact.
FORMULA_DIGITS = 6

Rows = list[list[Any]]


def write_csv(results: Sequence[Design], path: PathLike) -> None:
    """One line for each row of each H: its result's figures, then a column for each measurement."""
    every_name = dict.fromkeys(name for result in results for name in result.problem.measurements)
    chosen = {name for result in results for name in result.measurements}
    names = [name for name in every_name if name in chosen]

    # The byte order mark of utf-8-sig makes Excel read UTF-8.
    with (
        replace_when_complete(path) as scratch,
        scratch.open("w", encoding="utf-8-sig", newline="") as stream,
    ):
        writer = csv.writer(stream)
        name_fields = _list_name_fields(results)
        writer.writerow([*RANKING_FIELDS, *name_fields, "variable", *map(escape_formula, names)])
        for result in results:
            name_cells = map(escape_formula, _join_name_fields(result, name_fields))
            figures = [*_list_figures(result), *name_cells]
            if result.H is None or len(result.H) == 0:
                # The cell for the variable stays empty, and so does that of each measurement.
                blanks = [""] * (len(names) + 1)
                writer.writerow([*figures, *blanks])
                continue
            columns = _get_columns(result)
            for i in range(len(result.H)):
                coefficients = [columns[name][i] if name in columns else 0.0 for name in names]
                writer.writerow([*figures, f"c{i + 1}", *coefficients])


def write_xlsx(results: Sequence[Design], path: PathLike) -> None:
    """The sheet Ranking has a line for each result, H one for each sensor, Loops for each loop."""
    most_loops = max(result.problem.loop_count for result in results)
    variables = [f"c{i + 1}" for i in range(most_loops)]
    name_fields = _list_name_fields(results)
    ranking: Rows = [[*RANKING_FIELDS, *name_fields, *variables]]
    for result in results:
        name_cells = _join_name_fields(result, name_fields)
        ranking.append([*_list_figures(result), *name_cells, *_write_formulas(result)])
    sheets = {
        "Ranking": ranking,
        "H": _make_sheet(results, ["measurement", *variables], _list_coefficients),
        "Loops": _make_sheet(results, ["loop", "setpoint", "input"], _list_loops),
    }
    write_sheets(sheets | make_robust_sheets(results), path)


def make_robust_sheets(results: Sequence[Design], digits: int = FORMULA_DIGITS) -> dict[str, Rows]:
    """The sheets of fallbacks, operating points and spread, each only if some design has them."""

    def list_points(result: Design) -> Rows:
        return point_rows(result, digits)

    sheets = {
        "Fallbacks": _make_sheet(results, FALLBACK_HEADER, fallback_rows),
        "Operating points": _make_sheet(results, point_header(results[0]), list_points),
        "Spread": _make_sheet(results, ["median", "95th percentile"], _list_spread),
    }
    return {title: rows for title, rows in sheets.items() if len(rows) > 1}


def _make_sheet(
    results: Sequence[Design], header: Sequence[str], list_rows: Callable[[Design], Rows]
) -> Rows:
    """A header, and then the rows of each result. Each row starts with that result's n and rank."""
    rows: Rows = [["n", "rank", *header]]
    for result in results:
        for row in list_rows(result):
            rows.append([result.n, result.rank, *row])
    return rows


def _list_name_fields(results: Sequence[Design]) -> list[str]:
    """The ranking's fields that hold names. `manual` is one only if some design has such inputs."""
    if any(result.manual for result in results):
        return ["measurements", "manual"]
    return ["measurements"]


def _join_name_fields(result: Design, name_fields: Sequence[str]) -> list[str]:
    return [", ".join(getattr(result, field)) for field in name_fields]


def _list_coefficients(result: Design) -> Rows:
    return [[name, *column] for name, column in _get_columns(result).items()]


def _list_loops(result: Design) -> Rows:
    """Each loop, with the setpoint that goes with the exact coefficients, and its input."""
    if result.H is None:
        return []
    loops = pair_design(result.problem, result.H, result.manual)
    setpoints = list(result.setpoints or ())
    setpoints += [constraint.setpoint for constraint in result.problem.held]
    return [list(row) for row in zip(loops.loops, setpoints, loops.paired, strict=True)]


def _list_spread(result: Design) -> Rows:
    if not result.spread:
        return []
    return [[result.spread.median, result.spread.p95]]


def _list_figures(result: Design) -> list[Any]:
    entry = result.to_dict()
    return [entry[key] for key in RANKING_FIELDS]


def _write_formulas(result: Design) -> list[str]:
    if result.H is None:
        return []
    return [format_formula(row, result.problem.measurements, FORMULA_DIGITS) for row in result.H]


def _get_columns(result: Design) -> dict[str, list[float]]:
    """The coefficients of each chosen measurement."""
    if result.H is None:
        return {}
    index = result.problem.catalog.index
    return {name: result.H[:, index[name]].tolist() for name in result.measurements}
