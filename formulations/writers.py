"""Write a model as the text of an MPS or LP file.

Switches become SOS1 constraints: sets of variables of which at most one differs from 0. Both
formats take the objective as ½ xᵀQx, so each cost is written doubled.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .model import Model

LP_RELATIONS = {"E": "=", "G": ">=", "L": "<="}


class _Constraint(NamedTuple):
    """One end of a model's row. `sense` is E for =, G for ≥ and L for ≤, as in MPS."""

    name: str
    row: int
    sense: str
    right_side: float


def mps_text(model: Model, comments: Iterable[str] = ()) -> str:
    """A model in free MPS, with a QUADOBJ section.

    Parameters
    ----------
    model : `~structured_h.solvers.Model`
        Its switches become SOS1 constraints, and its perspective hints are left out.
    comments : iterable of str, optional
        For the head of the file. Each must be one line.

    Returns
    -------
    str
        The file's text.
    """
    lines = [f"* {comment}" for comment in comments]
    lines += _make_mps_lines(model)
    return "\n".join(lines) + "\n"


def lp_text(model: Model, comments: Iterable[str] = ()) -> str:
    """A model in the CPLEX LP format.

    Parameters
    ----------
    model : `~structured_h.solvers.Model`
        Its switches become SOS1 constraints, and its perspective hints are left out.
    comments : iterable of str, optional
        For the head of the file. Each must be one line.

    Returns
    -------
    str
        The file's text.
    """
    lines = [f"\\ {comment}" for comment in comments]
    lines += _make_lp_lines(model)
    return "\n".join(lines) + "\n"


def _list_constraints(model: Model) -> list[_Constraint]:
    """A constraint for each finite bound of each row.

    A row with two different bounds comes twice, because not every reader of these files has ranges.
    """
    constraints = []
    rows = zip(model.list_row_names(), model.row_lower, model.row_upper, strict=True)
    for row, (name, lower, upper) in enumerate(rows):
        if lower == upper:
            constraints.append(_Constraint(name, row, "E", lower))
        elif np.isfinite(lower) and np.isfinite(upper):
            constraints.append(_Constraint(f"{name}_at_least", row, "G", lower))
            constraints.append(_Constraint(f"{name}_at_most", row, "L", upper))
        elif np.isfinite(lower):
            constraints.append(_Constraint(name, row, "G", lower))
        elif np.isfinite(upper):
            constraints.append(_Constraint(name, row, "L", upper))
    return constraints


def _make_mps_lines(model: Model) -> Iterator[str]:
    """The file's lines. The objective is called loss."""
    model, sos_pairs = model.with_sos1()
    names = model.names
    constraints = _list_constraints(model)
    yield "NAME structured_h"
    yield "ROWS"
    yield " N loss"
    for constraint in constraints:
        yield f" {constraint.sense} {constraint.name}"
    yield "COLUMNS"
    yield from _make_mps_columns(model, constraints)
    yield "RHS"
    for constraint in constraints:
        if constraint.right_side != 0:
            yield f" rhs {constraint.name} {constraint.right_side:.17g}"
    yield "BOUNDS"
    yield from _make_mps_bounds(model)
    if len(sos_pairs):
        yield "SOS"
    for first, second in sos_pairs:
        yield f" S1 switch_{names[first]}"
        yield f"    {names[first]} 1"
        yield f"    {names[second]} 2"
    yield "QUADOBJ"
    for j in np.flatnonzero(model.cost).tolist():
        yield f" {names[j]} {names[j]} {2 * model.cost[j]:.17g}"
    yield "ENDATA"


def _make_mps_columns(model: Model, constraints: list[_Constraint]) -> Iterator[str]:
    """The coefficients of each variable in turn, with markers around those of a binary."""
    rows = np.array([constraint.row for constraint in constraints])
    A = model.A[rows].tocsc()
    for j, name in enumerate(model.names):
        if model.binary[j]:
            yield " marker 'MARKER' 'INTORG'"
        start, end = A.indptr[j : j + 2]
        if start == end:  # A variable exists only if it has an entry here.
            yield f" {name} loss 0"
        for k, coefficient in zip(A.indices[start:end], A.data[start:end], strict=True):
            yield f" {name} {constraints[k].name} {coefficient:.17g}"
        if model.binary[j]:
            yield " marker 'MARKER' 'INTEND'"


def _make_mps_bounds(model: Model) -> Iterator[str]:
    """Each variable's bounds. FR says that it is free, and MI that it has no lower bound."""
    for name, lower, upper in zip(model.names, model.lower, model.upper, strict=True):
        if np.isinf(lower) and np.isinf(upper):
            yield f" FR bound {name}"
        elif np.isinf(lower):
            yield f" MI bound {name}"
        else:
            yield f" LO bound {name} {lower:.17g}"
        if np.isfinite(upper):
            yield f" UP bound {name} {upper:.17g}"


def _make_lp_lines(model: Model) -> Iterator[str]:
    """The file's lines. Each term has a line of its own, as some readers limit a line's length."""
    model, sos_pairs = model.with_sos1()
    names = model.names
    yield "Minimize"
    yield " loss: ["
    for j in np.flatnonzero(model.cost):
        yield f"  {2 * model.cost[j]:+.17g} {names[j]}^2"
    yield " ] / 2"
    yield "Subject To"
    yield from _make_lp_constraints(model)
    yield "Bounds"
    for name, lower, upper in zip(names, model.lower, model.upper, strict=True):
        if np.isinf(lower) and np.isinf(upper):
            yield f" {name} free"
        else:
            yield f" {lower:.17g} <= {name} <= {upper:+.17g}"

    # Binaries are listed as general integers, because a section Binaries would reset their bounds.
    if model.binary.any():
        yield "Generals"
    for j in np.flatnonzero(model.binary):
        yield f" {names[j]}"
    if len(sos_pairs):
        yield "SOS"
    for first, second in sos_pairs:
        yield f" switch_{names[first]}: S1:: {names[first]}:1 {names[second]}:2"
    yield "End"


def _make_lp_constraints(model: Model) -> Iterator[str]:
    A = model.A
    for name, row, sense, right_side in _list_constraints(model):
        yield f" {name}:"
        start, end = A.indptr[row : row + 2]
        if start == end:  # A constraint needs a left side.
            yield f"  0 {model.names[0]}"
        for j, coefficient in zip(A.indices[start:end], A.data[start:end], strict=True):
            yield f"  {coefficient:+.17g} {model.names[j]}"
        yield f"  {LP_RELATIONS[sense]} {right_side:.17g}"
