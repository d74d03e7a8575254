"""The arrays of the paper's equations 12 and 13, as a NumPy archive or a MAT-file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from formulations.equations import write_out

from ...core.arrays import Array
from ...core.errors import InputError
from ...files.mat_writer import write_mat
from ...files.text import replace_when_complete
from .formulating import Formulated


def _write_npz(arrays: Mapping[str, Any], path: Path) -> None:
    with replace_when_complete(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _write_mat(arrays: Mapping[str, Any], path: Path) -> None:
    """MATLAB has only matrices. A vector becomes a column, but for P, which multiplies x."""
    variables = {}
    for name, value in arrays.items():
        if isinstance(value, str | list) or np.ndim(value) == 2:
            variables[name] = value
        else:
            variables[name] = np.reshape(value, (1, -1) if name == "P" else (-1, 1))
    write_mat(variables, path)


WRITERS = {".npz": _write_npz, ".mat": _write_mat}


def write_arrays(source: Formulated, known_point: Array | None, path: Path) -> dict[str, Any]:
    """Write the file, and return what `export` says of it. Big-M follows from `known_point`."""
    spec = source.formulation.spec
    try:
        arrays = write_out(source.formulation, source.method, known_point)
    except ValueError as error:
        raise InputError(f"{error}. A model that ends in .mps or .lp has no such limit") from None
    arrays["measurements"] = list(source.problem.measurements)
    arrays["inputs"] = list(source.problem.inputs)
    arrays["method"] = source.method
    WRITERS[path.suffix.lower()](arrays, path)

    # The first variables are all the elements of H, row by row, and they are not scaled.
    names = [arrays["names"][k] for k in np.flatnonzero(spec.pattern)]
    return {
        "variables": len(arrays["names"]),
        "binaries": int(arrays["binary"].sum()),
        "constraints": len(arrays["A"]),
        "sos1": 0,
        "objective_factor": spec.objective_per_loss,
        "H": source.list_elements(names, np.ones(len(names))),
        "big_m": arrays.get("M"),
    }
