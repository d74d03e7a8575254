"""Find a feasible point of a formulation without a MIQP solver.

Big-M and the warm start rest on that point. Its binaries are drawn at random within the rules, and
`refit` gives the rest.
"""

from collections.abc import Callable

import numpy as np

from .fixed import refit
from .integer_programs import solve_integer_program
from .model import Array, Model
from .paper import Formulation

# The binaries are drawn this often, if any draw is feasible. A poor draw only makes big-M larger.
USUAL_DRAWS = 6
# While no draw is feasible, they are drawn up to this many times.
MAX_DRAWS = 30
# The scores are random, so a total within this share of the highest is good enough.
SCORE_GAP = 0.1
# Each element of H counts as this much more useful, relative to the largest, so that all are drawn.
BASE_USEFULNESS = 1e-3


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
    rows = model.logical
    binary = model.binary
    A = model.A[rows][:, binary]
    solution = solve_integer_program(
        # The program is minimized, and the highest score is wanted.
        -score[binary],
        (model.lower[binary], model.upper[binary]),
        A,
        (model.row_lower[rows], model.row_upper[rows]),
        time_limit=float(seconds),
        mip_rel_gap=SCORE_GAP,
        presolve="off",
        mip_max_nodes=node_limit,
    )
    if solution.x is None:
        return not solution.is_infeasible
    x = np.zeros(len(binary))
    x[binary] = solution.x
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
        # The model is a convex QP, which `refit` solves. It reads only binaries from its point.
        return refit(model, np.zeros(len(model.names)))
    rng = np.random.default_rng(0)
    usefulness = _rate_binaries(f)
    points: list[Array] = []
    remaining = model  # This is the model less the draws that have been ruled out.
    for draw in range(MAX_DRAWS):
        if seconds_left() <= 0 or (points and draw >= USUAL_DRAWS):
            break
        score = usefulness * rng.exponential(size=len(usefulness))
        score = score / score[model.binary].max()
        x = feasible_binaries(remaining, score, seconds_left(), node_limit)
        if isinstance(x, bool):  # No further draw exists, or a limit was reached.
            break
        point = refit(model, x)
        if point is not None:
            points.append(point)
        elif not points:
            # Under margins the useful measurements may be the wrong ones, so rule this draw out.
            remaining = remaining.without(x, np.flatnonzero(model.binary))
    return min(points, key=model.objective, default=None)


def _rate_binaries(f: Formulation) -> Array:
    """A weight for each variable. A binary weighs as much as the elements of H that it switches.

    The elements are those of the best full H, if each measurement's noise were `spec.unit`. Any
    other variable has the weight 1.
    """
    spec = f.spec
    nu, ny = spec.pattern.shape

    # That H estimates the inputs from the scaled measurements by least squares. The rows of
    # `prior` say that the scaled disturbances have a size of about 1.
    gains = np.hstack([spec.G, spec.Fd]) * (spec.usable / spec.unit)[:, None]
    prior = np.eye(gains.shape[1])[nu:]
    estimator = np.linalg.pinv(np.vstack([gains, prior]))
    # Keep the estimates of the inputs, and the columns that act on the measurements.
    H = spec.rotation @ estimator[:nu, :ny]

    sizes = np.abs(H)
    if sizes.max() > 0:
        sizes = sizes / sizes.max()
    sizes = sizes + BASE_USEFULNESS
    weights = np.ones(len(f.model.names))
    if len(f.selected):
        weights[f.selected] = np.linalg.norm(sizes, axis=0)[spec.usable]
    if len(f.used):
        weights[f.used] = sizes[spec.pattern]
    return weights
