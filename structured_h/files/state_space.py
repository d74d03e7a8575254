"""The steady-state gain of a state-space model."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .archives import Entries

SINGULAR = 1e-14  # the reciprocal condition number at which a state integrates, to rounding


def steady_gain(A: Any, B: Any, C: Any, D: Any = 0, Ts: Any = 0, E: Any = ()) -> Array:
    """D − C A⁻¹ B, or D + C (E − A)⁻¹ B in discrete time. It raises ValueError with a cause."""
    A, B, C, D = (np.atleast_2d(np.asarray(M, dtype=float)) for M in (A, B, C, D))
    if not len(A) == A.shape[1] == len(B) == C.shape[1]:
        raise ValueError("the sizes of A, B and C do not agree")
    if D.size > 1 and D.shape != (len(C), B.shape[1]):
        raise ValueError("the size of D does not agree with B and C")
    M = (np.asarray(E) if np.size(E) else np.eye(len(A))) - A if np.any(Ts) else -A
    scaled = M / np.maximum(np.abs(M).max(axis=1, keepdims=True), 1e-300)
    scaled /= np.maximum(np.abs(scaled).max(axis=0), 1e-300)
    if not np.linalg.cond(scaled) < 1 / SINGULAR:
        raise ValueError(
            "the model has an integrator, such as a level, and so no steady-state gain; "
            "close that loop first"
        )
    return C @ np.linalg.solve(M, B) + (D if D.size else 0)


def with_gains(entries: Entries, path: Path) -> Entries:
    """The entries, and the gain of each struct that has the fields A, B and C, by its name."""
    structs: dict[str, Entries] = {}
    for entry, read in entries.items():
        struct, _, field = entry.rpartition(".")
        structs.setdefault(struct, {})[field.capitalize()] = read
    return {
        struct: partial(_gain, fields, struct, path)
        for struct, fields in structs.items()
        if struct and fields.keys() >= {"A", "B", "C"}
    } | entries


def _gain(fields: Entries, name: str, path: Path) -> Array:
    parts = {key: fields[key]() for key in ("A", "B", "C", "D", "E", "Ts") if key in fields}
    if "Dt" in fields:
        parts.setdefault("Ts", fields["Dt"]())
    if "Ts" not in parts:
        message = f"{name} has no field Ts, so it is taken for a model in continuous time"
        warnings.warn(f"{path}: {message}", stacklevel=2)
    try:
        return steady_gain(**parts)
    except ValueError as error:
        raise InputError(f"{name}: {error}", where=str(path)) from None
