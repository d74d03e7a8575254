"""The optimization of a simulator: SLSQP, in boxes that keep it from wild runs."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from ..errors import UNBOUNDED, ModelError
from ..steady.point import Point

BOX = 0.7  # how far an input may move in one round, relative to its size
ROUNDS = 80  # enough for an input to grow until it counts as having run away
FAILED = 1e6  # the scaled cost of a failed run, from which the optimizer backs away
CLOSE = 1e-3  # a relative distance that Newton's method then closes
NOISE = 10.0  # standard deviations, within which an output has not changed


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
        if done or _at_rest(before, point):
            break
    else:
        raise ModelError("the optimization failed: it does not converge; try other guesses")
    if unmet := [start.model.constraint_names[i] for i in _unmet(point)]:
        raise ModelError(f"the optimization failed: no point was found that meets {listing(unmet)}")
    return point


def _unmet(point: Point) -> list[int]:
    beyond = point.g > NOISE * point.model.noise.g
    return np.flatnonzero(beyond & (point.excess > CLOSE)).tolist()


def _at_rest(before: Point, point: Point) -> bool:
    """Whether a round moved little, or gained no more than noise can."""
    idle = abs(before.cost - point.cost) < NOISE * point.model.noise.cost and not _unmet(point)
    return bool(idle or np.abs((point.z - before.z) / point.scale).max() < CLOSE)


def _in_box(start: Point) -> tuple[Point, bool]:
    """The optimum in the box, and whether it is one without the box."""
    from scipy.optimize import Bounds, minimize

    scale, size = start.units()
    centre, (lower, upper) = start.z / scale, start.model.limits[:, : len(scale)] / scale
    noise = max(start.model.noise.cost / size[0], (start.model.noise.g / size[1:]).max(initial=0))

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
        bounds=Bounds(np.maximum(centre - BOX, lower), np.minimum(centre + BOX, upper)),
        constraints=[limits] if len(start.g) else [],
        method="SLSQP",
        options={"maxiter": 50, "ftol": max(1e-11, noise)},
    )
    inside = np.abs(found.x - centre).max() < BOX - CLOSE
    return start.moved(found.x * scale), bool(found.success and inside)
