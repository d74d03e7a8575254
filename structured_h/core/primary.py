"""The keys of indirect control: the primary variables y₁ = G1 u + Gd1 d, whose cost is ½‖y₁‖²."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Array, Axis, read_array, read_sized_matrix
from .errors import InputError
from .names import make_default_names, read_optional_names
from .tolerances import TINY

KEYS = ("primary", "G1", "Gd1")

# A saved problem has Juu and Jud beside G1 and Gd1. They agree if no element is further off than
# this share of its own terms.
MAX_COST_MISMATCH = 1e-12


def is_indirect(keys: Mapping[str, Any]) -> bool:
    """Whether a problem has any key of indirect control."""
    return any(keys[key] is not None for key in KEYS)


def check_indirect_matrices_are_given(keys: Mapping[str, Any]) -> None:
    """Refuse keys of indirect control that have F, or that lack a matrix."""
    if keys["F"] is not None:
        raise InputError("F follows from G1 and Gd1, so leave it out", ("F",))
    for key in ("G1", "Gd1", "Gy", "Gyd"):
        if keys[key] is None:
            raise InputError(f"{key} is missing: indirect control needs G1, Gd1, Gy and Gyd")


def read_primary_keys(keys: Mapping[str, Any], inputs: Axis, disturbances: Axis) -> dict[str, Any]:
    """`primary`, `G1` and `Gd1` in their checked form, and the Juu and Jud that follow."""
    if not is_indirect(keys):
        return {}
    nu = len(inputs.names)
    G1 = read_array(keys["G1"], "G1")
    # A G1 that is given as a number or a flat list has nu elements for each primary variable.
    count = len(G1) if G1.ndim == 2 else max(1, G1.size // nu)
    names = read_optional_names(keys["primary"], "primary") or make_default_names("p", count)
    primary = Axis("primary variables", names)
    G1 = read_sized_matrix(G1, "G1", primary, inputs)
    Gd1 = read_sized_matrix(keys["Gd1"], "Gd1", primary, disturbances)

    # With columns of length 1, the rank does not depend on the inputs' units.
    unit_columns = G1 / (np.linalg.norm(G1, axis=0) + TINY)
    if np.linalg.matrix_rank(unit_columns) < nu:
        raise InputError(
            "the primary variables do not fix every input: G1 needs independent columns", ("G1",)
        )
    _check_agreement(keys["Juu"], "Juu", G1, G1)
    _check_agreement(keys["Jud"], "Jud", G1, Gd1)
    return {"primary": names, "G1": G1, "Gd1": Gd1, "Juu": G1.T @ G1, "Jud": G1.T @ Gd1}


def _check_agreement(value: Any, key: str, left: Array, right: Array) -> None:
    """Refuse a value for the key Juu or Jud, unless it is leftᵀ right."""
    if value is None:
        return
    given = read_array(value, key)
    derived = left.T @ right
    tolerance = MAX_COST_MISMATCH * (np.abs(left).T @ np.abs(right))
    if given.shape != derived.shape or (np.abs(given - derived) > tolerance).any():
        raise InputError(f"{key} follows from G1 and Gd1, so leave it out", (key,))
