"""Equations 12 and 13 of Yelchuru and Skogestad (2011) as dense arrays, with nothing scaled.

The variables are x = [x_δ; σ; z]. x_δ has all elements of H, row by row. σ has a binary for each
measurement. Only "match" on a structured H has z: a binary for each element of H Gy, row by row,
which is 1 where that element equals the one of Q.

`paper.py` builds the same model in a form that suits a solver better. This one is for reading.
"""

from typing import Any

import numpy as np

from .big_m import M_SAFETY_FACTOR, find_safe_big_m
from .model import Array
from .names import list_tags, name_limits, name_matrix, name_vector
from .paper import Formulation, mark_nonzero

# The arrays are dense, and take about 400 MB with this many variables.
MAX_VARIABLES = 4000


class _Rows:
    """The constraints lower ≤ A x ≤ upper, which are gathered block by block."""

    def __init__(self, sizes: dict[str, int]) -> None:
        self.sizes = sizes
        self.names: list[str] = []
        self.blocks: list[Array] = []
        self.lower: list[Array] = []
        self.upper: list[Array] = []

    def add(self, names: list[str], lower: Any, upper: Any, **parts: Array) -> None:
        """Append rows, with these matrices on the parts h, sigma and z of x."""
        count = len(names)
        block = np.hstack(
            [parts.get(part, np.zeros((count, size))) for part, size in self.sizes.items()]
        )
        self.names += names
        self.blocks.append(block)
        self.lower.append(np.broadcast_to(lower, count))
        self.upper.append(np.broadcast_to(upper, count))


def write_out(f: Formulation, method: str, known: Array | None) -> dict[str, Any]:
    """The arrays of the paper by their symbols, and the whole model as rows and bounds on x.

    `known` is a feasible point of the formulation, from which M and m are derived. Raises
    ValueError if the equations cannot hold the formulation.
    """
    spec = f.spec
    nu, ny = spec.pattern.shape
    sizes = {"h": nu * ny, "sigma": ny, "z": len(f.unmatched)}
    variable_count = sum(sizes.values())
    _check_equations_hold(f, variable_count)
    known_objective = np.inf if known is None else f.model.objective(known)
    noise = np.diag(spec.Wn) if spec.Wn.ndim == 1 else spec.Wn
    Y = np.hstack([spec.Fd, noise])
    F = np.zeros((variable_count, variable_count))
    F[: nu * ny, : nu * ny] = np.kron(np.eye(nu), Y @ Y.T)
    arrays: dict[str, Any] = {"Gy": spec.Gy, "Juu": spec.Juu, "Y": Y, "Q": f.Q}
    arrays |= {"F": F, "Q_delta": f.Q.ravel()}

    rows = _Rows(sizes)
    G_delta = np.kron(np.eye(nu), spec.Gy.T)
    arrays["GyT"] = np.hstack([G_delta, np.zeros((nu * nu, ny + sizes["z"]))])
    arrays["P"] = np.repeat([0.0, 1.0, 0.0], list(sizes.values()))
    M = np.inf
    if spec.choice is not None:
        M = _choose_M(f, known_objective)
        arrays |= {"M": M} | _add_choice(rows, f, M)
    if len(f.unmatched):
        m = _choose_m(f, known_objective, M)
        arrays |= {"m": m, "nnz": spec.free_elements.sum()}
        _add_matching(rows, f, G_delta, m)
    else:
        lower = -np.inf if method == "inequality" else f.Q.ravel()
        rows.add(name_matrix("gain", nu, nu), lower, f.Q.ravel(), h=G_delta)
    for name, (i, weights) in zip(name_vector("tie", len(spec.ties)), spec.ties, strict=True):
        rows.add([name], 0.0, 0.0, h=np.kron(np.eye(nu)[i], weights)[None])

    return arrays | {
        "A": np.vstack(rows.blocks),
        "row_lower": np.concatenate(rows.lower),
        "row_upper": np.concatenate(rows.upper),
        "row_names": rows.names,
        **_describe_variables(f),
    }


def _check_equations_hold(f: Formulation, variable_count: int) -> None:
    spec = f.spec
    if spec.outputs or spec.signs or len(f.used):
        raise ValueError(
            "equations 12 and 13 have no variables for margins, or for rules on signs or on which "
            "row uses a measurement"
        )
    if variable_count > MAX_VARIABLES:
        raise ValueError(
            f"equations 12 and 13 would have {variable_count:,} variables, and their dense arrays "
            f"are limited to {MAX_VARIABLES:,}"
        )


def _choose_M(f: Formulation, known_objective: float) -> float:
    """The one M of equation 12: the spec's own, or one that cuts off no optimum."""
    M = f.spec.big_m or find_safe_big_m(f, known_objective)
    if not np.isfinite(M):
        raise ValueError("equation 12 needs a big-M, and none can be derived here, so set one")
    return M


def _choose_m(f: Formulation, known_objective: float, M: float) -> float:
    """The one m of equation 11, which bounds how far an element of H Gy may miss that of Q."""
    spec = f.spec
    gains = spec.Gy / spec.unit[:, None]
    largest_gains = []
    for i, allowed in enumerate(spec.pattern):
        # Either the objective or M may limit this row of H Gy. Where 0 meets ∞, the product is NaN,
        # and `fmin` takes the other limit.
        with np.errstate(invalid="ignore"):
            by_objective = spec.reach(i, gains[allowed]) * np.sqrt(known_objective)
            by_M = M * np.abs(spec.Gy[allowed]).sum(axis=0)
        largest_gains.append(np.nan_to_num(np.fmin(by_objective, by_M), posinf=np.inf))
    m = M_SAFETY_FACTOR * float(np.max(np.array(largest_gains) + np.abs(f.Q)))
    if not np.isfinite(m):
        raise ValueError("equation 11 needs a bound m, and none can be derived here")
    return m


def _add_choice(rows: _Rows, f: Formulation, M: float) -> dict[str, Any]:
    """Add the size, the limits and −M σ ≤ h ≤ M σ. Returns the array `n`, if the size is fixed."""
    choice = f.spec.choice
    assert choice is not None
    nu, ny = f.spec.pattern.shape
    if choice.n is not None:
        rows.add(["n"], choice.n, choice.n, sigma=np.ones((1, ny)))
    for name, (weights, lower, upper) in zip(name_limits(choice), choice.limits, strict=True):
        rows.add([name], lower, upper, sigma=weights[None])

    elements = _name_all_elements(f)
    identity = np.eye(nu * ny)
    switch = M * np.tile(np.eye(ny), (nu, 1))
    rows.add([f"big_m_upper_{h}" for h in elements], -np.inf, 0.0, h=identity, sigma=-switch)
    rows.add([f"big_m_lower_{h}" for h in elements], 0.0, np.inf, h=identity, sigma=switch)
    return {} if choice.n is None else {"n": choice.n}


def _add_matching(rows: _Rows, f: Formulation, G_delta: Array, m: float) -> None:
    """Add −m (1 − z) ≤ H Gy − Q ≤ m (1 − z), and how many elements each row must match."""
    nu = len(f.Q)
    Q_delta = f.Q.ravel()
    switch = m * np.eye(nu * nu)
    rows.add(name_matrix("match_upper", nu, nu), -np.inf, Q_delta + m, h=G_delta, z=switch)
    rows.add(name_matrix("match_lower", nu, nu), Q_delta - m, np.inf, h=G_delta, z=-switch)

    sum_each_row = np.kron(np.eye(nu), np.ones(nu))
    counts = f.spec.free_elements
    rows.add(name_vector("count_matched", nu), counts, counts, z=sum_each_row)
    sum_over_nonzero = sum_each_row * mark_nonzero(f.Q).ravel()
    rows.add(name_vector("match_a_nonzero", nu), 1.0, np.inf, z=sum_over_nonzero)


def _describe_variables(f: Formulation) -> dict[str, Any]:
    """Each variable's name and bounds, and whether it is binary. A structure's zero is a bound."""
    spec = f.spec
    nu, ny = spec.pattern.shape
    z_count = len(f.unmatched)
    required = np.zeros(ny, dtype=bool)
    if spec.choice is None:
        required = spec.usable
    elif spec.choice.required is not None:
        required = spec.choice.required

    h_limit = np.where(spec.pattern.ravel(), np.inf, 0.0)
    names = _name_all_elements(f) + [f"select_{tag}" for tag in list_tags(spec)]
    if z_count:
        names += name_matrix("matched", nu, nu)
    return {
        "lower": np.concatenate([-h_limit, required, np.zeros(z_count)]),
        "upper": np.concatenate([h_limit, spec.usable, np.ones(z_count)]),
        "binary": np.arange(len(names)) >= nu * ny,
        "names": names,
    }


def _name_all_elements(f: Formulation) -> list[str]:
    """A name for each element of H, row by row, whether or not the structure allows it."""
    return [f"h{i + 1}_{tag}" for i in range(len(f.Q)) for tag in list_tags(f.spec)]
