"""The optimization of a simulator: SLSQP, in moving boxes that keep it from wild runs.

The answer is rough, and `surrogate.polish` then sharpens it.
"""

import numpy as np

from ...core.arrays import Array
from ...core.errors import join_names
from ..errors import UNBOUNDED, ModelError
from ..steady.point import Point

# In one round, an input may move by this share of its size.
BOX_RADIUS = 0.7

# This many rounds are enough for an input to grow until it counts as having run away.
MAX_ROUNDS = 80

# SLSQP takes up to this many iterations in one box.
MAX_ITERATIONS = 50

# SLSQP stops at this change in the scaled cost, or at the noise if that is larger.
MIN_COST_TOLERANCE = 1e-11

# A failed run gets this much more scaled cost than the start, so that the optimizer backs away.
FAILURE_PENALTY = 1e6

# A relative distance below this is left for Newton's method to close.
DISTANCE_TOLERANCE = 1e-3

# An output has not changed if it has moved by fewer standard deviations than this.
MIN_CHANGE_OVER_NOISE = 10.0


def minimize_in_boxes(start: Point) -> Point:
    """Optimize in a box around the point, and move the box until the point comes to rest."""
    if not all(np.isfinite(part).all() for part in start.slopes):
        raise ModelError("the optimization failed: the simulator does not run around the start")
    point = start
    for _ in range(MAX_ROUNDS):
        previous = point
        point, has_converged = _minimize_in_box(previous)
        if not np.isfinite(point.cost):
            raise ModelError("the optimization failed: it ended where the simulator does not run")
        if point.ran_away:
            raise ModelError(f"the optimization failed: {UNBOUNDED}")
        if has_converged or _is_at_rest(previous, point):
            break
    else:
        raise ModelError("the optimization failed: it does not converge; try other guesses")

    violated = _find_violated(point)
    if violated:
        names = join_names(start.model.constraint_names[i] for i in violated)
        raise ModelError(f"the optimization failed: no point was found that meets {names}")
    return point


def _find_violated(point: Point) -> list[int]:
    """The constraints that are violated by more than both the noise and the tolerance."""
    exceeds_noise = point.g > MIN_CHANGE_OVER_NOISE * point.model.noise.g
    return np.flatnonzero(exceeds_noise & (point.excess > DISTANCE_TOLERANCE)).tolist()


def _is_at_rest(previous: Point, point: Point) -> bool:
    """Whether a round moved z little, or ended feasible with a change in cost within the noise."""
    gain = abs(previous.cost - point.cost)
    if gain < MIN_CHANGE_OVER_NOISE * point.model.noise.cost and not _find_violated(point):
        return True
    distance = np.abs((point.z - previous.z) / point.scale).max()
    return bool(distance < DISTANCE_TOLERANCE)


def _minimize_in_box(start: Point) -> tuple[Point, bool]:
    """The optimum in a box around the start, and whether it is an optimum without the box too.

    SLSQP works on s = z / z_units, and on the outputs divided by `output_units`. Output 0 is the
    cost, and the constraints g follow it.
    """
    from scipy.optimize import Bounds, minimize

    model = start.model
    z_units, output_units = start.units()
    centre = start.z / z_units
    lower, upper = model.limits[:, : len(z_units)] / z_units
    box = Bounds(np.maximum(centre - BOX_RADIUS, lower), np.minimum(centre + BOX_RADIUS, upper))
    cost_noise = model.noise.cost / output_units[0]
    g_noise = (model.noise.g / output_units[1:]).max(initial=0)
    noise = max(cost_noise, g_noise)
    value_of_failure = FAILURE_PENALTY + abs(start.cost / output_units[0])

    def values(s: Array) -> Array:
        stacked = model.evaluate(start.moved(s * z_units).w)
        return np.nan_to_num(stacked[: len(output_units)] / output_units, nan=value_of_failure)

    def gradients(s: Array) -> Array:
        slopes = start.moved(s * z_units).slopes
        rows = np.vstack([slopes.cost, slopes.f, slopes.g])
        return np.nan_to_num(rows * z_units / output_units[:, None])

    constraints = []
    if len(start.g):
        # SLSQP keeps its constraints at or above 0, so the signs are turned.
        constraints.append(
            {"type": "ineq", "fun": lambda s: -values(s)[1:], "jac": lambda s: -gradients(s)[1:]}
        )
    solution = minimize(
        lambda s: values(s)[0],
        centre,
        jac=lambda s: gradients(s)[0],
        bounds=box,
        constraints=constraints,
        method="SLSQP",
        options={"maxiter": MAX_ITERATIONS, "ftol": max(MIN_COST_TOLERANCE, noise)},
    )
    # At the edge of the box, it may be the box and not the optimum that stopped the search.
    is_inside = np.abs(solution.x - centre).max() < BOX_RADIUS - DISTANCE_TOLERANCE
    return start.moved(solution.x * z_units), bool(solution.success and is_inside)
