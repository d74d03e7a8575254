"""Write a sheet for MATLAB and Octave: a function, and a MAT-file with the same variables."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...display.terminal import escape_control_characters
from ...files.mat_writer import write_mat
from ...files.text import PathLike, write_text
from .sheet import Line, Sheet

# A matrix or a cell array that takes more characters than this gets a line for each row.
MAX_ONE_LINE_LITERAL = 70
IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
# These are MATLAB's and Octave's keywords, and the names that the written function itself uses.
RESERVED_NAME = re.compile(
    r"break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|otherwise"
    r"|parfor|persistent|return|spmd|switch|try|until|while|unwind_protect(_cleanup)?"
    r"|end(if|for|while|switch|function|parfor|classdef|_try_catch|_unwind_protect)"
    r"|error|size|isrow|numel|nargin|zeros|NaN|c|e|y|design"
)
# Users' text goes only into quoted strings: in a comment, it could open or close a block.
FUNCTION_TEMPLATE = """\
function [c, e, design] = {name}(y)
%{upper} The controlled variables of a design by structured-h.
%   C = {upper}(Y) is DESIGN.H * Y, for the measurements Y in the order of
%   DESIGN.TAGS. Y is a vector, or a matrix with a column for each sample.
%
%   [C, E] = {upper}(Y) also gives the errors, E = DESIGN.SETPOINTS - C. Loop i
%   moves DESIGN.INPUTS{{i}} in the direction of DESIGN.GAINS(i) * E(i).
%
%   [~, ~, DESIGN] = {upper}() gives the design alone. DESIGN.HELD has the
%   active constraints, each of which needs a loop of its own.

{assignments}

if nargin < 1
    y = zeros(numel(design.tags), 0);
elseif isrow(y) && numel(y) == numel(design.tags)
    y = y(:);
end
if size(y, 1) ~= numel(design.tags)
    error('{name}:size', 'y needs %d rows: one for each of design.tags.', numel(design.tags));
end
c = design.H * y;
e = design.setpoints - c;
end
"""


def read_function_name(path: PathLike) -> str:
    """The function's name, which is that of its file. One that MATLAB cannot use is refused."""
    name = Path(path).stem
    if not IDENTIFIER.fullmatch(name) or RESERVED_NAME.fullmatch(name):
        raise InputError(
            f"a function cannot be named {name!r}: use a letter and then letters, digits "
            "or underscores, and no word of the language, as in loops.m",
            where=str(path),
        )
    return name


def write_function(sheet: Sheet, path: PathLike) -> None:
    """Write a .m file whose function holds the design as the struct `design`."""
    name = read_function_name(path)
    assignments = "\n".join(_list_assignments("design", _collect_variables(sheet)))
    text = FUNCTION_TEMPLATE.format(name=name, upper=name.upper(), assignments=assignments)
    write_text(path, text)


def write_variables(sheet: Sheet, path: PathLike) -> None:
    write_mat(_collect_variables(sheet), path)


def _collect_variables(sheet: Sheet) -> dict[str, Any]:
    """The design's fields: text, lists of text, matrices, and a map for the held constraints."""
    nu = len(sheet.H)
    nominal = sheet.problem.nominal or {}
    # The first nu lines are the loops of H, and the rest are those of the held constraints.
    held = _collect_loop_variables(sheet, sheet.lines[nu:])
    held["back_offs"] = _to_column([constraint.back_off for constraint in sheet.problem.held])
    return {
        "name": sheet.title,
        "tags": list(sheet.tags),
        "tag_units": [sheet.get_unit(tag) for tag in sheet.tags],
        "nominal": _to_column([nominal.get(tag) for tag in sheet.tags]),
        "H": sheet.H,
        **_collect_loop_variables(sheet, sheet.lines[:nu]),
        "held": held,
        "manual": list(sheet.manual),
        "manual_values": _to_column(list(sheet.manual.values())),
        "loss": _to_column([sheet.loss]),
        "warnings": list(sheet.warnings),
    }


def _collect_loop_variables(sheet: Sheet, lines: tuple[Line, ...]) -> dict[str, Any]:
    return {
        "loops": [line.loop for line in lines],
        "variables": [line.variable for line in lines],
        "setpoints": _to_column([line.setpoint for line in lines]),
        "units": [line.unit for line in lines],
        "inputs": [line.input for line in lines],
        "input_units": [sheet.get_unit(line.input) for line in lines],
        "gains": _to_column([line.gain for line in lines]),
        "relative_gains": _to_column([line.relative_gain for line in lines]),
    }


def _to_column(values: list[Any]) -> Any:
    """The numbers as a matrix of one column, in which None becomes NaN."""
    return np.array(values, dtype=float).reshape(-1, 1)


def _list_assignments(struct: str, fields: dict[str, Any]) -> list[str]:
    """A MATLAB statement that sets each field of a struct. A map becomes an inner struct."""
    statements = []
    for name, value in fields.items():
        if isinstance(value, dict):
            statements += _list_assignments(f"{struct}.{name}", value)
        else:
            statements.append(f"{struct}.{name} = {_format_literal(value)};")
    return statements


def _format_literal(value: Any) -> str:
    """MATLAB's code for a text, a list of texts as a column of cells, or a matrix."""
    if isinstance(value, str):
        return "'" + escape_control_characters(value).replace("'", "''") + "'"
    if isinstance(value, list):
        return "{" + _join_rows([_format_literal(text) for text in value]) + "}"
    rows = [" ".join(map(repr, row)).replace("nan", "NaN") for row in value.tolist()]
    return "[" + _join_rows(rows) + "]"


def _join_rows(rows: list[str]) -> str:
    one_line = "; ".join(rows)
    if len(one_line) <= MAX_ONE_LINE_LITERAL:
        return one_line
    return "".join(f"\n    {row}" for row in rows) + "\n"
