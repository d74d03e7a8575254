"""Turn a formulation into what a solver gets: scaled, with its switches in one of four styles.

A switch says that a variable x is 0 unless a binary z is 1. Big-M writes that as −M z ≤ x ≤ M z.
Here M is derived from a known feasible point, so that no better point is cut off. Only for the
elements of H may the spec set an M of its own.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .model import Array, Index, Model
from .paper import Formulation

STYLES = {
    "paper": "big-M, as in Yelchuru and Skogestad (2011), with no warm start and no tuning",
    "big-m": "big-M, with a warm start",
    "indicator": "no big-M: the solver branches on each switch",
    "perspective": "big-M, and each noise term h² tightened to h²/binary",
}

# The known point's objective is scaled to this, so that absolute tolerances of 1e-6 are harmless.
SCALED_OBJECTIVE = 1e3
# M must be below this multiple of the known point's largest element of H. With a larger M,
# variables leak through binaries that are at 1e-6.
MAX_RELATIVE_M = 1e3
# Each M is widened by this factor, which keeps the known point off the big-M rows.
M_SAFETY_FACTOR = 1 + 1e-4
# The known objective may be 0. For scaling, its root counts as at least this share of the largest
# element of H.
MIN_SIZE_OVER_H = 1e-2
# For big-M, that root counts as at least this share of the size that the model is scaled by.
MIN_ROOT_OVER_SIZE = 1e-3


@dataclass(frozen=True, eq=False)
class Prepared:
    """What a solver gets, from `prepare`.

    Attributes
    ----------
    model : `~structured_h.solvers.Model`
        Scaled, and with its big-M rows.
    scale : float
        Its continuous variables are this many times those of the formulation.
    start : ndarray or None
        The known point in that scale, for a warm start.
    level : float
        The formulation's objective at the known point, or what stands in for it.
    big_m : float or None
        The largest M on an element of H, in the units of H. None unless every element has one.
    """

    model: Model
    scale: float
    start: Array | None
    level: float = 1.0
    big_m: float | None = None


def prepare(f: Formulation, model: Model, known: Array | None, style: str) -> Prepared:
    """Scale a model for a solver, and derive big-M from a known feasible point.

    No point that is at least as good has a variable beyond its M, so the optimum is kept. A switch
    stays a switch where no point is known, or its variable has no useful bound. An M that the
    spec sets is used as it is, however large or small.

    Parameters
    ----------
    f : Formulation
        From `formulate`.
    model : `~structured_h.solvers.Model`
        That of the formulation, perhaps with more rows.
    known : ndarray or None
        A point of it, as from `feasible_point`.
    style : {"big-m", "paper", "indicator", "perspective"}
        "big-m" has the known point as a warm start. "paper" has none, as in Yelchuru and Skogestad
        (2011). "indicator" has no M, so the solver branches on each switch. "perspective" is
        "big-m" with a hint to tighten each noise term h² to h² over its binary.

    Returns
    -------
    Prepared
        The objective at the known point is then about 1,000. The given model stays as it is.

    Raises
    ------
    ValueError
        If the style is unknown.
    """
    if style not in STYLES:
        raise ValueError(f"unknown style {style!r}; expected one of {', '.join(STYLES)}")
    size = _estimate_size(f, known)
    # The objective is a sum of squares, so it grows with the square of the scale.
    scale = np.sqrt(SCALED_OBJECTIVE) / size
    scaled = _scale_model(model, scale)
    switches = model.switches
    if style == "perspective":
        # Each switch is the index of its variable, and then that of its binary.
        has_cost = model.cost[switches[:, 0]] > 0
        scaled.perspective = switches[has_cost]
    # Without a known point, no M can be derived and there is no warm start.
    root_objective = size
    M = np.full(len(switches), np.inf)
    start = None
    if known is not None:
        root_objective = max(np.sqrt(model.objective(known)), MIN_ROOT_OVER_SIZE * size)
        M = _derive_big_m(f, switches[:, 0], root_objective)
        M[MAX_RELATIVE_M * np.abs(known[f.h]).max() <= M] = np.inf
        if style != "paper":
            start = np.where(model.binary, known, scale * known)
    # The switches on the elements of H come in the order of `f.h`.
    is_on_H = np.isin(switches[:, 0], f.h)
    if f.has_given_big_m:
        M[is_on_H] = model.upper[f.h]
    if style == "indicator":
        M[:] = np.inf

    # A switch without an M stays a switch.
    has_M = np.isfinite(M)
    _add_big_m(scaled, switches[has_M], scale * M[has_M])
    scaled.switches = switches[~has_M]
    largest_M = None
    if is_on_H.any() and has_M[is_on_H].all():
        largest_M = f.spec.big_m or float(np.max(M[is_on_H] / f.h_units))
    return Prepared(scaled, scale, start, float(root_objective**2), largest_M)


def find_safe_big_m(f: Formulation, objective: float) -> float:
    """An M, in the units of H, that cuts off no point with at most this objective."""
    return float(np.max(_derive_big_m(f, f.h, np.sqrt(objective)) / f.h_units))


def bound_beyond_big_m(f: Formulation) -> float:
    """A lower bound on the objective of the points that the spec's own big-M cuts off."""
    if f.spec.big_m is None or not f.has_given_big_m:
        return np.inf
    # The safe M grows with the root of the objective.
    return float(f.spec.big_m / find_safe_big_m(f, 1.0)) ** 2


def measure_given_big_m(f: Formulation, x: Array | None) -> float:
    """The spec's own big-M as a multiple of the largest element of H at x, as the model scales H.

    It is 0 if the spec sets none, or there is no point.
    """
    if x is None or not f.has_given_big_m:
        return 0.0
    with np.errstate(divide="ignore"):
        return float(f.model.upper[f.h].max() / np.abs(x[f.h]).max())


def _derive_big_m(f: Formulation, variables: Index, root_objective: float) -> Array:
    """For each variable x, an M with |x| ≤ M at every point up to this root of the objective."""
    reach, offset = np.array([f.reach[j] for j in variables]).reshape(-1, 2).T
    with np.errstate(invalid="ignore"):
        M = M_SAFETY_FACTOR * (reach * root_objective + offset)
    # An unlimited reach stays unlimited at an objective of 0.
    return np.where(np.isinf(reach), np.inf, M)


def _scale_model(model: Model, scale: float) -> Model:
    """A copy whose continuous variables are `scale` times as large.

    No row may mix binaries with other variables, because only bounds are scaled.
    """
    # `logical` marks the rows without a continuous variable. An empty one is scaled like the rest.
    is_on_binaries = model.logical & (np.diff(model.A.indptr) > 0)
    row_scale = np.where(is_on_binaries, 1.0, scale)
    scaled = copy(model)
    scaled.row_lower = row_scale * model.row_lower
    scaled.row_upper = row_scale * model.row_upper
    variable_scale = np.where(model.binary, 1.0, scale)
    scaled.lower = variable_scale * model.lower
    scaled.upper = variable_scale * model.upper
    return scaled


def _estimate_size(f: Formulation, known: Array | None) -> float:
    """√objective at the known feasible point, or a stand-in if that is 0 or there is no point."""
    if known is not None:
        return max(np.sqrt(f.model.objective(known)), MIN_SIZE_OVER_H * np.abs(known[f.h]).max())

    # Each row has a largest coefficient of 1, so its bounds show the size of its variables.
    ends = np.abs([f.model.row_lower, f.model.row_upper])[:, ~f.model.logical]
    telling_ends = ends[np.isfinite(ends) & (ends > 0)]
    if telling_ends.size == 0:
        return 1.0
    return float(np.median(telling_ends))


def _add_big_m(model: Model, switches: Index, M: Array) -> None:
    """Add −M z ≤ x ≤ M z for each switch (x, z), and bound x by ±M.

    `switches` has a row with the indices of x and z for each, and `M` a number for each. The model
    must have bounds of its own, as they change in place.
    """
    if len(switches) == 0:
        return
    variables, binaries = switches.T
    # The rows are x − M z ≤ 0 and x + M z ≥ 0.
    names = model.name_after("big_m_upper", variables)
    model.add_rows(-np.inf, 0.0, (1, variables), (sparse.diags_array(-M), binaries), names=names)
    names = model.name_after("big_m_lower", variables)
    model.add_rows(0.0, np.inf, (1, variables), (sparse.diags_array(M), binaries), names=names)
    model.lower[variables] = np.maximum(model.lower[variables], -M)
    model.upper[variables] = M
