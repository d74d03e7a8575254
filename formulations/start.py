"""A feasible point of a formulation, without a MIQP solver: big-M and the warm start rest on it."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .fixed import refit
from .model import Array, Model
from .paper import Formulation

TRIES = 6  # draws of the binaries once one was feasible; a poor draw only makes big-M larger
MOST_TRIES = 30


def feasible_binaries(
    model: Model, score: Array, seconds: float = np.inf, node_limit: int | None = None
) -> Array | bool:
    """Values for the binaries that keep the rows on binaries alone.

    Parameters
    ----------
    model : `~structured_h.solvers.Model`
        It must have binaries.
    score : ndarray
        One for each variable. The binaries that are set have a total within 10% of the highest.
    seconds : float, optional
        The time limit; by default none.
    node_limit : int, optional
        The most nodes of branch and bound; by default no limit.

    Returns
    -------
    ndarray or bool
        A point whose other variables are 0. False if there is none, and True if a limit was reached
        before that was known.
    """
    rows, binary = model.logical, model.binary
    limits = LinearConstraint(
        model.A[rows][:, binary], model.row_lower[rows], model.row_upper[rows]
    )
    found = milp(
        -score[binary],
        integrality=1,
        bounds=Bounds(model.lower[binary], model.upper[binary]),
        constraints=limits,
        options={
            "time_limit": seconds,
            "mip_rel_gap": 0.1,
            "presolve": False,
            "node_limit": node_limit,
        },
    )
    if found.x is None:
        return "infeasible" not in found.message  # its status is also that of a refused model
    x = np.zeros(len(binary))
    x[binary] = found.x.round()
    return x


def feasible_point(
    f: Formulation,
    model: Model,
    seconds_left: Callable[[], float] = lambda: np.inf,
    node_limit: int | None = None,
) -> Array | None:
    """A feasible point of a formulation, found without a MIQP solver.

    It is the best of six seeded draws of the binaries, which favour useful measurements. Each is
    followed by `refit`. Up to 30 are drawn while none is feasible.

    Parameters
    ----------
    f : Formulation
        From `formulate`.
    model : `~structured_h.solvers.Model`
        That of the formulation, perhaps with more rows.
    seconds_left : callable, optional
        It gives the time that is left; by default there is no limit.
    node_limit : int, optional
        The most nodes for each draw, as in `feasible_binaries`.

    Returns
    -------
    ndarray or None
        Without binaries, the optimum. None if no point was found, though one may exist.
    """
    if not model.binary.any():
        return refit(model, np.zeros(len(model.names)))
    rng, weight, points = np.random.default_rng(0), _usefulness(f), list[Array]()
    untried = model
    for attempt in range(MOST_TRIES):
        if seconds_left() <= 0 or (points and attempt >= TRIES):
            break
        score = weight * rng.exponential(size=len(weight))
        x = feasible_binaries(
            untried, score / score[model.binary].max(), seconds_left(), node_limit
        )
        if isinstance(x, bool):
            break
        if (point := refit(model, x)) is not None:
            points.append(point)
        elif not points:  # under margins, the useful measurements may be the wrong ones
            untried = untried.without(x, np.flatnonzero(model.binary))
    return min(points, key=model.objective, default=None)


def _usefulness(f: Formulation) -> Array:
    """For each binary, the size of what it switches in the best full H, if noise were `unit`."""
    spec, (nu, ny) = f.spec, f.spec.pattern.shape
    Z = np.hstack([spec.G, spec.Fd]) * (spec.usable / spec.unit)[:, None]
    prior = np.eye(Z.shape[1])[nu:]
    H = spec.rotation @ np.linalg.pinv(np.vstack([Z, prior]))[:nu, :ny]
    size = np.abs(H) / (np.abs(H).max() or 1.0) + 1e-3
    weight = np.ones(len(f.model.names))
    if len(f.selected):
        weight[f.selected] = np.linalg.norm(size, axis=0)[spec.usable]
    if len(f.used):
        weight[f.used] = size[spec.pattern]
    return weight
