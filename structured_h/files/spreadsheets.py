"""Results and plants as CSV and xlsx, in which a name is never taken for a formula."""

import csv
from collections.abc import Iterator
from typing import Any

from ..core.formulas import formula
from ..core.labels import AXES
from ..core.problem import Problem
from ..core.result import Result, Results
from ..report.terminal import printable
from .text import PathLike, replacing

FIGURES = ("loss", "lower_bound", "gap", "average_loss", "worst_loss")
RANKING = ("n", "rank", "status", "method", "objective", *FIGURES)
LONGEST_CELL = 32_767  # characters: Excel's limit
DIGITS = 6  # in a formula, which is for reading; the coefficients beside it are exact


def write_csv(results: Results, path: PathLike) -> None:
    """One line for each row of each H: its result's figures, then a column for each measurement."""
    order = dict.fromkeys(name for r in results for name in r.problem.measurements)
    chosen = {name for result in results for name in result.measurements}
    names = [name for name in order if name in chosen]
    # The mark makes Excel read UTF-8.
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow([*RANKING, "measurements", "variable", *map(_inert, names)])
        for result in results:
            figures = [*_figures(result), _inert(", ".join(result.measurements))]
            columns = dict(_columns(result))
            for i in range(0 if result.H is None else len(result.H)):
                row = [columns[name][i] if name in columns else 0.0 for name in names]
                writer.writerow([*figures, f"c{i + 1}", *row])
            if result.H is None:
                writer.writerow([*figures, *[""] * (len(names) + 1)])


def write_xlsx(results: Results, path: PathLike) -> None:
    """The sheet Ranking has a line for each result, and H one for each chosen measurement."""
    variables = [f"c{i + 1}" for i in range(max(r.problem.plant.nu for r in results))]
    ranking = [[*_figures(r), ", ".join(r.measurements), *_formulas(r)] for r in results]
    H = [[r.n, r.rank, name, *column] for r in results for name, column in _columns(r)]
    ranking.insert(0, [*RANKING, "measurements", *variables])
    _write_sheets({"Ranking": ranking, "H": [["n", "rank", "measurement", *variables], *H]}, path)


def write_plant(problem: Problem, path: PathLike) -> None:
    """A workbook that `load` reads, with a labelled sheet for each of the plant's matrices."""
    sheets: dict[str, list[list[Any]]] = {}
    for key in ("Gy", "Gyd", "F", "Juu", "Jud", "Wd", "Wn"):
        if (values := getattr(problem, key)) is not None:
            rows, columns = (getattr(problem, kind) for kind in AXES[key])
            body = zip(rows, values.reshape(len(rows), -1).tolist(), strict=True)
            header = ["name", *(columns if values.ndim == 2 else ["size"])]
            sheets[key] = [header, *([name, *row] for name, row in body)]
    if problem.nominal:
        sheets["nominal"] = [["name", "value"], *map(list, problem.nominal.items())]
    _write_sheets(sheets, path)


def _write_sheets(sheets: dict[str, list[list[Any]]], path: PathLike) -> None:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        _fill(book.create_sheet(title), rows)
    with replacing(path) as scratch:
        book.save(scratch)


def _figures(result: Result) -> list[Any]:
    entry = result.to_dict()
    return [entry[key] for key in RANKING]


def _formulas(result: Result) -> list[str]:
    rows = () if result.H is None else result.H
    return [formula(row, result.problem.measurements, DIGITS) for row in rows]


def _columns(result: Result) -> Iterator[tuple[str, list[float]]]:
    """Each chosen measurement, and its coefficients."""
    if result.H is not None:
        for name in result.measurements:
            yield name, result.H[:, result.problem.catalog.index[name]].tolist()


def _inert(text: str) -> str:
    """CSV has no types, so an apostrophe marks text that a spreadsheet would calculate."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + printable(text)


def _fill(sheet: Any, rows: list[list[Any]]) -> None:
    from openpyxl.styles import Font

    for i, row in enumerate(rows, start=1):
        for j, value in enumerate(row, start=1):
            if isinstance(value, str):
                text = printable(value)
                text = text if len(text) <= LONGEST_CELL else text[: LONGEST_CELL - 3] + "..."
                cell = sheet.cell(i, j, text)
                cell.data_type, cell.quotePrefix = "s", text.startswith(("=", "+", "-", "@"))
            else:
                sheet.cell(i, j, value)
    sheet.freeze_panes = "A2"
    for column in sheet.columns:
        column[0].font = Font(bold=True)
        width = max(len(str(cell.value or "")) for cell in column[:200])
        sheet.column_dimensions[column[0].column_letter].width = min(width + 2, 50)
