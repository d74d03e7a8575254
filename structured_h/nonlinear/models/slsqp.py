"""The optimization of a simulator: SLSQP, in boxes that keep it from wild runs."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from .errors import UNBOUNDED, ModelError
from .point import Point

BOX = 0.7  # how far an input may move in one round, relative to its size
ROUNDS = 80  # enough for an input to grow until it counts as having run away
FAILED = 1e6  # the scaled cost of a failed run, from which the optimizer backs away
CLOSE = 1e-3  # a relative distance that Newton's method then closes


def slsqp(start: Point) -> Point:
    """Optimize in a box around the point, and move the box until the point comes to rest."""
    if not all(np.isfinite(part).all() for part in start.slopes):
        raise ModelError("the optimization failed: the simulator does not run around the start")
    point = start
    for _ in range(ROUNDS):
        before, (point, done) = point, _in_box(point)
        if not np.isfinite(point.cost):
            raise ModelError("the optimization failed: it ended where the simulator does not run")
        if point.ran_away:
            raise ModelError(f"the optimization failed: {UNBOUNDED}")
        if done or np.abs((point.z - before.z) / point.scale).max() < CLOSE:
            break
    else:
        raise ModelError("the optimization failed: it does not converge; try other guesses")
    if unmet := [start.model.constraint_names[i] for i in np.flatnonzero(point.excess > CLOSE)]:
        raise ModelError(f"the optimization failed: no point was found that meets {listing(unmet)}")
    return point


def _in_box(start: Point) -> tuple[Point, bool]:
    """The optimum in the box, and whether it is one without the box."""
    from scipy.optimize import Bounds, minimize

    scale, size = start.units()
    centre = start.z / scale

    def values(s: Array) -> Array:
        stacked = start.model.evaluate(start.moved(s * scale).w)
        return np.nan_to_num(stacked[: len(size)] / size, nan=FAILED + abs(start.cost / size[0]))

    def slopes(s: Array) -> Array:
        rows = np.vstack(start.moved(s * scale).slopes[:3])
        return np.nan_to_num(rows * scale / size[:, None])

    limits = {"type": "ineq", "fun": lambda s: -values(s)[1:], "jac": lambda s: -slopes(s)[1:]}
    found = minimize(
        lambda s: values(s)[0],
        centre,
        jac=lambda s: slopes(s)[0],
        bounds=Bounds(centre - BOX, centre + BOX),
        constraints=[limits] if len(start.g) else [],
        method="SLSQP",
        options={"maxiter": 50, "ftol": 1e-4 * start.model.tolerance},
    )
    inside = np.abs(found.x - centre).max() < BOX - CLOSE
    return start.moved(found.x * scale), bool(found.success and inside)
