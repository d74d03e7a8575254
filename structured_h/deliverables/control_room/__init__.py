"""Write a design for those who will build it: as a workbook, a MATLAB function or a MAT-file.

`sheet.py` rounds H and works out every figure, and `workbook.py` and `matlab.py` write those.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError, join_names
from ...core.units import read_units
from ...files.text import PathLike
from ...results.result import Result
from . import matlab, workbook
from .sheet import Sheet, make_sheet

__all__ = ["implement"]

WRITERS = {
    ".xlsx": workbook.write_workbook,
    ".m": matlab.write_function,
    ".mat": matlab.write_variables,
}


def implement(
    result: Result,
    path: PathLike,
    *,
    digits: int | None = None,
    units: Mapping[str, str] | None = None,
) -> Path:
    """Write a design for those who will build it: tags, coefficients, setpoints, pairing and gains.

    H is rounded first. Every setpoint, gain and loss then follows from the rounded coefficients.

    Parameters
    ----------
    result : Result
        The design, from `solve` or `evaluate`.
    path : path-like
        A workbook (``.xlsx``), a MATLAB function (``.m``) or a MAT-file (``.mat``).
    digits : int, optional
        Significant digits in each coefficient. By default, the fewest from three up that keep the
        loss within 0.1% and break no rule. Where the loss is unknown or 0, from six up.
    units : dict, optional
        Labels by name, range or group, such as ``{"T1..T41": "°C", "L": "kmol/min"}``, beside the
        problem's own ``units``. Nothing is converted. A combination has the unit of the measurement
        whose coefficient is 1.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If there is no design, rounding makes H Gy singular, a unit's name is unknown, or the file
        cannot have that name or cannot be written.

    Warns
    -----
    UserWarning
        If rounding raises the loss by more than 1% or breaks a rule, a setpoint is missing, no
        pairing is stable, or no sensor reads a held constraint. The warnings of the result and of
        its `controllability` are repeated. The file holds all of these too.

    Notes
    -----
    A gain is from a loop's input to its variable, at steady state with the other loops open. That
    of a held constraint is to the variable which it limits. A positive gain needs *reverse* action:
    the controller lowers its input when the variable rises. A tag stays text in every format.

    **The workbook** has these sheets:

    - Loops: each variable, its setpoint and input, the gain's sign and size, the gain with the
      other loops closed, the relative gain, and the action. With dynamics, the time constant and
      the effective delay too.
    - Coefficients: a row for each tag of each loop, with its nominal value.
    - Gains: from every input to every loop.
    - Manual, if some inputs stay constant: those inputs, and their values if they are known.
    - Constraints, if any are held: the limit, the back-off, the multiplier and the cost.
    - Fallbacks, Operating points and Spread, for a robust design. The other formats lack these, and
      warn if that leaves out fallbacks or setpoints.
    - About: the digits, the loss before and after rounding, and the warnings.

    **The function** is named after its file. ``[c, e, design] = loops(y)`` gives the variables,
    their errors (setpoint less variable), and a struct. y is in the order of ``design.tags``, and
    may have a column for each sample. The function is tested in Octave, and not in MATLAB.

    **The MAT-file** has the fields of that struct as variables: ``name``, ``tags``, ``tag_units``,
    ``nominal``, ``H``, ``loss`` and ``warnings``; and for each loop ``loops``, ``variables``,
    ``setpoints``, ``units``, ``inputs``, ``input_units``, ``gains`` and ``relative_gains``.
    ``held`` has those eight for the constraints, and ``back_offs``. ``manual`` and
    ``manual_values`` are the inputs that stay constant. A missing number is NaN.

    **The command's JSON** has ``format``, ``digits``, ``tags``, ``H`` on those tags, ``loss``,
    ``exact_loss`` before rounding, ``warnings``, ``manual`` and ``loops``. Each loop has ``loop``,
    ``variable``, ``setpoint``, ``unit``, ``input``, ``gain``, ``relative_gain``, ``action`` and
    ``lag``. With stable dynamics, that last has ``gain``, ``time_constant`` and ``delay``.

    Examples
    --------
    >>> import structured_h as sh
    >>> result = sh.evaluate(sh.example("column"), ["T12", "T30 + 0.99 T31"])
    >>> sh.implement(result, "loops.xlsx", units={"T1..T41": "°C", "L": "kmol/min"}).name
    'loops.xlsx'
    """
    check_file_name(path)
    sheet = prepare_sheet(result, digits, units)
    write_sheet(sheet, path)
    for warning in sheet.warnings:
        warnings.warn(warning, stacklevel=2)
    return Path(path)


def check_file_name(path: PathLike) -> None:
    """Refuse a name with an unknown ending, or one that a MATLAB function cannot have."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"the name must end in one of {join_names(WRITERS)}", where=str(path))
    if suffix == ".m":
        matlab.read_function_name(path)


def prepare_sheet(result: Result, digits: int | None, units: Mapping[str, str] | None) -> Sheet:
    """The sheet for the arguments of `implement`, whose `units` override the problem's own."""
    if not isinstance(result, Result) or result.H is None:
        raise InputError("implement takes one Result that has a design, and then a path")
    if units:
        problem = result.problem
        other_variables = [*problem.all_inputs, *(problem.optimum or ())]
        all_units = dict(problem.units or {})
        all_units.update(read_units(units, problem.catalog, other_variables))
        result = replace(result, problem=problem.replace(units=all_units))
    return make_sheet(result, digits)


def write_sheet(sheet: Sheet, path: PathLike) -> None:
    """Write the format that the name ends in, and warn of what that format has no place for."""
    suffix = Path(path).suffix.lower()
    WRITERS[suffix](sheet, path)
    extras = describe_workbook_extras(sheet)
    if extras and suffix != ".xlsx":
        warnings.warn(f"{path} leaves out the {extras}; a workbook (.xlsx) has them.", stacklevel=3)


def describe_workbook_extras(sheet: Sheet) -> str | None:
    """Words for the part of a robust design that only a workbook holds, or None."""
    if sheet.problem.instance.is_one_plant:
        return None
    if sheet.problem.robustness.failures:
        return "fallbacks"
    return "setpoints of the other operating points"
