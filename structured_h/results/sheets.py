"""Results as CSV and xlsx."""

import csv
from collections.abc import Iterator, Sequence
from typing import Any

from ..core.design import Design
from ..core.formulas import formula
from ..core.pairing import pairing
from ..files.spreadsheets import inert, write_sheets
from ..files.text import PathLike, replacing
from .views.robust_text import FALLBACK, fallback_rows, point_header, point_rows

FIGURES = ("loss", "lower_bound", "gap", "average_loss", "worst_loss")
RANKING = ("n", "rank", "status", "method", "objective", *FIGURES)
DIGITS = 6  # in a formula, which is for reading; the coefficients beside it are exact


def write_csv(results: Sequence[Design], path: PathLike) -> None:
    """One line for each row of each H: its result's figures, then a column for each measurement."""
    order = dict.fromkeys(name for r in results for name in r.problem.measurements)
    chosen = {name for result in results for name in result.measurements}
    names = [name for name in order if name in chosen]
    # The mark makes Excel read UTF-8.
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow([*RANKING, "measurements", "variable", *map(inert, names)])
        for result in results:
            figures = [*_figures(result), inert(", ".join(result.measurements))]
            columns = dict(_columns(result))
            for i in range(0 if result.H is None else len(result.H)):
                row = [columns[name][i] if name in columns else 0.0 for name in names]
                writer.writerow([*figures, f"c{i + 1}", *row])
            if result.H is None:
                writer.writerow([*figures, *[""] * (len(names) + 1)])


def write_xlsx(results: Sequence[Design], path: PathLike) -> None:
    """The sheet Ranking has a line for each result, H one for each sensor, Loops for each loop."""
    variables = [f"c{i + 1}" for i in range(max(r.problem.plant.nu for r in results))]
    ranking = [[*_figures(r), ", ".join(r.measurements), *_formulas(r)] for r in results]
    H = [[r.n, r.rank, name, *column] for r in results for name, column in _columns(r)]
    ranking.insert(0, [*RANKING, "measurements", *variables])
    H.insert(0, ["n", "rank", "measurement", *variables])
    loops = [["n", "rank", "loop", "setpoint", "input"], *(r for d in results for r in _loops(d))]
    write_sheets({"Ranking": ranking, "H": H, "Loops": loops} | robust_sheets(results), path)


def robust_sheets(results: Sequence[Design], digits: int = DIGITS) -> dict[str, list[list[Any]]]:
    """The fallbacks, the operating points and the spread, for designs that have them."""
    spreads = ["median", "95th percentile"]
    tables: dict[str, tuple[Sequence[str], list[Any]]] = {
        "Fallbacks": (FALLBACK, [fallback_rows(r) for r in results]),
        "Operating points": (point_header(results[0]), [point_rows(r, digits) for r in results]),
        "Spread": (
            spreads,
            [[[r.spread.median, r.spread.p95]] if r.spread else [] for r in results],
        ),
    }
    return {
        title: [
            ["n", "rank", *header],
            *([r.n, r.rank, *row] for r, rows in zip(results, each, strict=True) for row in rows),
        ]
        for title, (header, each) in tables.items()
        if any(each)
    }


def _loops(result: Design) -> Iterator[list[Any]]:
    """Each loop, with the setpoint that goes with the exact coefficients."""
    if result.H is not None:
        found = pairing(result.problem, result.H)
        setpoints = [*(result.setpoints or ()), *(entry.setpoint for entry in result.problem.held)]
        for row in zip(found.loops, setpoints, found.paired, strict=True):
            yield [result.n, result.rank, *row]


def _figures(result: Design) -> list[Any]:
    entry = result.to_dict()
    return [entry[key] for key in RANKING]


def _formulas(result: Design) -> list[str]:
    rows = () if result.H is None else result.H
    return [formula(row, result.problem.measurements, DIGITS) for row in rows]


def _columns(result: Design) -> Iterator[tuple[str, list[float]]]:
    """Each chosen measurement, and its coefficients."""
    if result.H is not None:
        for name in result.measurements:
            yield name, result.H[:, result.problem.catalog.index[name]].tolist()
