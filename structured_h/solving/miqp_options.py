"""Check the options `Q` and `big_m`, which only the MIQP methods take."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array, read_array, read_finite_number
from ..core.errors import InputError, join_names
from ..core.features import MIQP_METHODS
from ..core.labels import Labelled, is_numbered_from, respell_labels, to_labelled
from ..core.problem import Problem
from ..core.tolerances import TINY
from ..running.task import Options

# Q counts as singular if Q Juu^-½, with rows of equal size, has a condition number above this.
MAX_CONDITION_OF_Q = 1e12
# Rounding swamps the smaller row of H if two rows of Q Juu^-½ differ in size by more than this.
MAX_ROW_SIZE_RATIO = 1e12
# Q and big-M must be within this factor of their natural size, or their squares would overflow.
MAX_SIZE_FACTOR = 1e50


def read_miqp_options(options: Options, problems: Sequence[Problem]) -> Options:
    """The options, with `Q` as "root", "best" or a matrix that suits each of the problems."""
    has_default_Q = options.Q is None or (isinstance(options.Q, str) and options.Q == "root")
    if options.method not in MIQP_METHODS:
        if has_default_Q and options.big_m is None:
            return options
        name = "big_m" if has_default_Q else "Q"
        raise InputError(
            f"{name} is for the MIQP methods, and {options.method} has no use for it; "
            f"leave it out, or choose one of the methods {join_names(MIQP_METHODS)}"
        )
    Q = "root" if has_default_Q else _read_Q(options.Q, problems)
    return replace(options, Q=Q, big_m=_read_big_m(options.big_m, options.formulation))


def _read_big_m(value: Any, formulation: str | None) -> float | None:
    if value is None:
        return None
    big_m = read_finite_number(value, ("big_m",))
    if not 1 / MAX_SIZE_FACTOR < big_m < MAX_SIZE_FACTOR:
        raise InputError(f"big_m must be above 0 and of an ordinary size, not {big_m:g}")
    if formulation == "indicator":
        raise InputError("the formulation indicator has no big-M; leave out one of the two")
    return big_m


def _read_Q(value: Any, problems: Sequence[Problem]) -> str | Array:
    if not problems or (isinstance(value, str) and value == "best"):
        return "best"
    table = _read_table(value, problems[0].inputs)
    if table.columns and len({tuple(problem.inputs) for problem in problems}) > 1:
        raise InputError("Q has labelled columns, but these problems differ in their inputs")
    for problem in problems:
        Q = _order_columns(table, tuple(problem.inputs))
        _check_invertible(Q, problem)
    return Q


def _read_table(value: Any, inputs: Sequence[str]) -> Labelled:
    """Q from a matrix, from one written as text like [[1, 0], [0, 1]], or from a file."""
    if isinstance(value, str) and value.lstrip().startswith("[") and not os.path.exists(value):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            raise InputError("Q must be a list of rows, such as [[1, 0], [0, 1]]") from None
    if not isinstance(value, str | os.PathLike):
        return to_labelled(value, "Q") or Labelled(np.atleast_2d(read_array(value, "Q")))

    from ..files.tables import read_table, split_reference  # It loads every reader of files.

    path, _ = split_reference(os.fspath(value))
    if not os.path.exists(path):
        raise InputError(f"Q must be root, best, a matrix or a file, and there is no file {path!r}")
    return read_table(value, inputs)


def _order_columns(table: Labelled, inputs: tuple[str, ...]) -> Array:
    """The square matrix, with any labelled columns in the order of the inputs."""
    nu = len(inputs)
    Q = read_array(table.values, "Q")
    if Q.shape != (nu, nu):
        shape = " by ".join(map(str, Q.shape))
        raise InputError(
            f"Q has the wrong shape: it is {shape}, and must be {nu} by {nu}, with a row for each "
            "controlled variable and a column for each input"
        )
    columns = respell_labels(table.columns, inputs, "Q")
    if set(columns) == set(inputs):
        return Q[:, [columns.index(name) for name in inputs]]
    if is_numbered_from(0, columns) or is_numbered_from(1, columns):
        return Q
    raise InputError(
        f"the columns of Q are {join_names(columns)}, but the inputs are {join_names(inputs)}"
    )


def _check_invertible(Q: Array, problem: Problem) -> None:
    # Q Juu^-½ is free of the inputs' units, and its rows' scales are the user's own choice.
    natural = Q @ np.linalg.inv(problem.plant.Juu_factor)
    row_sizes = np.abs(natural).max(axis=1, keepdims=True)
    singular_values = np.linalg.svd(natural / (row_sizes + TINY), compute_uv=False)
    if singular_values[-1] * MAX_CONDITION_OF_Q <= singular_values[0]:
        raise InputError("Q is singular, so with H Gy = Q the loops could not be closed")
    if row_sizes.min() < 1 / MAX_SIZE_FACTOR or row_sizes.max() > MAX_SIZE_FACTOR:
        raise InputError("Q is too far in size from Juu^½ to compute with; scale it")
    if row_sizes.max() > MAX_ROW_SIZE_RATIO * row_sizes.min():
        raise InputError("the rows of Q differ too much in size to compute with; scale them")
