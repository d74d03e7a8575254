"""A design, written for those who will build it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..core.errors import InputError, listing
from ..core.units import read_units
from ..files.text import PathLike
from ..results.result import Result
from . import matlab, workbook
from .sheet import Sheet, sheet

__all__ = ["implement"]

WRITERS = {".xlsx": workbook.write, ".m": matlab.write_function, ".mat": matlab.write_variables}


def implement(
    result: Result,
    path: PathLike,
    *,
    digits: int | None = None,
    units: Mapping[str, str] | None = None,
) -> Path:
    """Write a design's tags, coefficients, setpoints, pairing and gains.

    Parameters
    ----------
    result : Result
        The design, from `solve` or `evaluate`.
    path : path-like
        A workbook (`.xlsx`), a MATLAB function (`.m`) or a MAT-file (`.mat`).
    digits : int, optional
        Significant digits in each coefficient. By default, the fewest from three up that keep the
        loss within 0.1%. Every figure in the file comes from the coefficients as rounded.
    units : mapping, optional
        Labels by name or by group, beside the problem's own `units`.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If there is no design, or the file cannot have that name.
    """
    check_name(path)
    written = prepared(result, digits, units)
    write(written, path)
    for note in written.warnings:
        warnings.warn(note, stacklevel=2)
    return Path(path)


def check_name(path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) not in WRITERS:
        raise InputError(f"the name must end in one of {listing(WRITERS)}", where=str(path))
    if suffix == ".m":
        matlab.check_name(path)


def prepared(result: Result, digits: int | None, units: Mapping[str, str] | None) -> Sheet:
    if not isinstance(result, Result) or result.H is None:
        raise InputError("implement takes one Result that has a design, and then a path")
    if units:
        problem = result.problem
        more = read_units(units, problem.catalog, [*problem.all_inputs, *(problem.optimum or ())])
        result = replace(result, problem=problem.replace(units={**(problem.units or {}), **more}))
    return sheet(result, digits)


def write(written: Sheet, path: PathLike) -> None:
    suffix, robustness = Path(path).suffix.lower(), written.problem.robustness
    WRITERS[suffix](written, path)
    if suffix != ".xlsx" and not robustness.is_one_plant:
        more = "fallbacks" if robustness.failures else "setpoints of the other operating points"
        warnings.warn(f"{path} leaves out the {more}; a workbook (.xlsx) has them.", stacklevel=3)
