"""The design for MATLAB and Octave: a function, and a MAT-file with the same variables."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...display.terminal import printable
from ...files.mat_writer import write_mat
from ...files.text import PathLike, write_text
from .sheet import Sheet

IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
# MATLAB's and Octave's keywords, and the functions that ours calls or would hide from itself.
RESERVED = re.compile(
    r"break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|otherwise"
    r"|parfor|persistent|return|spmd|switch|try|until|while|unwind_protect(_cleanup)?"
    r"|end(if|for|while|switch|function|parfor|classdef|_try_catch|_unwind_protect)"
    r"|error|size|isrow|numel|nargin|zeros|NaN|c|e|y|design"
)
# Users' text goes only into quoted strings: in a comment, it could open or close a block.
FUNCTION = """\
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


def check_name(path: PathLike) -> str:
    """A function takes the name of its file."""
    name = Path(path).stem
    if not IDENTIFIER.fullmatch(name) or RESERVED.fullmatch(name):
        raise InputError(
            f"a function cannot be named {name!r}: use a letter and then letters, digits "
            "or underscores, and no word of the language, as in loops.m",
            where=str(path),
        )
    return name


def write_function(sheet: Sheet, path: PathLike) -> None:
    name, lines = check_name(path), []
    for key, value in variables(sheet).items():
        fields = {f"{key}.{k}": v for k, v in value.items()} if key == "held" else {key: value}
        lines += [f"design.{field} = {_literal(entry)};" for field, entry in fields.items()]
    write_text(path, FUNCTION.format(name=name, upper=name.upper(), assignments="\n".join(lines)))


def write_variables(sheet: Sheet, path: PathLike) -> None:
    write_mat(variables(sheet), path)


def variables(sheet: Sheet) -> dict[str, Any]:
    """Text, lists of text, and matrices. A missing number is NaN."""
    nu, nominal = len(sheet.H), sheet.problem.nominal or {}

    def loops(part: slice) -> dict[str, Any]:
        lines = sheet.lines[part]
        return {
            "loops": [line.loop for line in lines],
            "variables": [line.variable for line in lines],
            "setpoints": _column([line.setpoint for line in lines]),
            "units": [line.unit for line in lines],
            "inputs": [line.input for line in lines],
            "input_units": [sheet.unit(line.input) for line in lines],
            "gains": _column([line.gain for line in lines]),
            "relative_gains": _column([line.relative_gain for line in lines]),
        }

    back_offs = _column([entry.back_off for entry in sheet.problem.held])
    return {
        "name": sheet.title,
        "tags": list(sheet.tags),
        "tag_units": [sheet.unit(tag) for tag in sheet.tags],
        "nominal": _column([nominal.get(tag) for tag in sheet.tags]),
        "H": sheet.H,
        **loops(slice(nu)),
        "held": loops(slice(nu, None)) | {"back_offs": back_offs},
        "loss": _column([sheet.loss]),
        "warnings": list(sheet.warnings),
    }


def _column(values: list[Any]) -> Any:
    return np.array(values, dtype=float).reshape(-1, 1)


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return "'" + printable(value).replace("'", "''") + "'"
    texts = isinstance(value, list)
    if texts:
        rows = [_literal(entry) for entry in value]
    else:
        rows = [" ".join(repr(x).replace("nan", "NaN") for x in row) for row in value.tolist()]
    body = "; ".join(rows)
    if len(body) > 70:
        body = "".join(f"\n    {row}" for row in rows) + "\n"
    return f"{{{body}}}" if texts else f"[{body}]"
