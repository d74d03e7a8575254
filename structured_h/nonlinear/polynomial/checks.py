"""Numerical checks of invariants: the optima must be roots, and other roots earn a warning.

The invariants are the controlled variables `c`. Called with y, they return their values and their
Jacobian. A *root* is a steady state at which c and the held constraints are all 0.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...models.closed_loop import Controlled
from ...models.steady.newton import find_root, solve
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from ..active_sets.modes import loop_jacobian
from ..active_sets.region_map import ActiveSet, CriticalRegion, describe_point

# The slope of c is estimated from so many random probes.
PROBES = 3

# Each probe moves the measurements by about this share of their sizes.
RELATIVE_PROBE_STEP = 1e-2

# An optimum is a root if one lies within this relative distance. Rounding in a long polynomial
# stays below that. Another root is feasible if it exceeds no constraint by more than the same.
ROOT_TOLERANCE = 1e-5

# A root within this relative distance is the optimum itself. Newton's method comes at least this
# close, even to a double root.
SAME_ROOT_TOLERANCE = 1e-3

# Another root is harmless if its cost is the optimum's, within these tolerances.
RELATIVE_COST_TOLERANCE = 1e-9
ABSOLUTE_COST_TOLERANCE = 1e-15

# A variable below this share of its size is what rounding leaves of 0, and is printed as 0.
ZERO_TOLERANCE = 1e-12

# Other roots are sought around no more than this many optima of a region.
MAX_SEARCHED_OPTIMA = 4

# Around each, Newton's method has 40 random starts, at these multiples of the variables' sizes.
START_DISTANCES = np.geomspace(0.2, 20, 40)


def check_optima_are_roots(region: CriticalRegion, c: Controlled) -> float:
    """The largest relative change in the measurements, over the optima, that would make c vanish.

    Raises StructuredHError if that change is too large, or if c fails to fix the inputs at the
    majority of the optima. A few may fail, as c cannot fix the inputs where two roots cross.
    """
    random = np.random.default_rng(0)
    # Both checks need the slopes of y, so an optimum without finite ones is left out.
    optima = [optimum for optimum in region.optima if np.isfinite(optimum.slopes.y).all()]
    with np.errstate(all="ignore"):
        distances = [_estimate_distance_to_root(optimum, c, random) for optimum in optima]
        # The median lets a few optima fail, such as those where two roots cross.
        median_step = np.median([_measure_newton_step(optimum, c) for optimum in optima])
    if max(distances) < ROOT_TOLERANCE and median_step < ROOT_TOLERANCE:
        return max(distances)
    raise StructuredHError(
        "the polynomials fail their check at the optima: they do not fix the inputs, or "
        "rounding swamps them. Try other measurements"
    )


def list_root_warnings(region: CriticalRegion, c: Controlled) -> list[str]:
    """Warnings that the gain to c changes sign, and that c has roots which are not optimal."""
    warnings = [_describe_sign_change(region, c), _describe_false_root(region, c)]
    return [warning for warning in warnings if warning is not None]


def _describe_sign_change(region: CriticalRegion, c: Controlled) -> str | None:
    """A warning if the determinant of the loops' gain has both signs within the region."""
    positive = []
    negative = []
    for optimum in region.optima:
        jacobian = loop_jacobian(optimum, optimum.held, c)
        if not np.isfinite(jacobian).all():
            continue
        sign, _ = np.linalg.slogdet(jacobian)
        if sign > 0:
            positive.append(optimum)
        elif sign < 0:
            negative.append(optimum)
    if not positive or not negative:
        return None
    return (
        "The gain from the inputs to the invariants changes sign between "
        f"{describe_point(positive[0])} and {describe_point(negative[0])}, "
        "so one tuning cannot serve both."
    )


def _describe_false_root(region: CriticalRegion, c: Controlled) -> str | None:
    """A warning about the root that is nearest to an optimum without being optimal, if any."""
    random = np.random.default_rng(0)
    stride = math.ceil(len(region.optima) / MAX_SEARCHED_OPTIMA)
    pairs = []
    for optimum in region.optima[::stride]:
        pairs += [(optimum, root) for root in _find_false_roots(optimum, c, random)]
    if not pairs:
        return None

    optimum, root = min(pairs, key=lambda pair: _relative_distance(*pair))
    inputs = list(optimum.model.inputs)
    is_nonzero = np.abs(root.z) > ZERO_TOLERANCE * optimum.scale
    printed_root = root.moved(np.where(is_nonzero, root.z, 0.0))
    loss = root.cost - optimum.cost
    return (
        f"Not every root is an optimum. At {describe_point(optimum)} the optimum is "
        f"{describe_point(optimum, inputs)}, but the invariants also vanish at "
        f"{describe_point(printed_root, inputs)}, where the loss is {loss:.4g}. "
        "Start the loops near the optimum, and add constraints that rule out the unphysical."
    )


def _loop_residuals(point: Point, held: ActiveSet, c: Controlled) -> Array:
    """The values of the equations, the held constraints and c, which are all 0 at a root."""
    values, _ = c(point.y)
    return np.concatenate([point.outputs.f, point.g[list(held)], values])


def _estimate_distance_to_root(
    optimum: Optimum, c: Controlled, random: np.random.Generator
) -> float:
    """The relative change in y that would make c vanish, from c at the optimum and at probes.

    Unlike a Newton step, this estimate also works where two roots cross.
    """
    # A measurement's size is its value, plus how far it moves if z moves by its own size.
    y_sizes = np.abs(optimum.y) + np.abs(optimum.slopes.y) @ optimum.scale
    directions = random.standard_normal((PROBES, len(y_sizes)))
    probes = optimum.y + RELATIVE_PROBE_STEP * y_sizes * directions
    at_probes = np.max([np.abs(c(y)[0]) for y in probes], axis=0)
    at_optimum = np.abs(c(optimum.y)[0])
    # c is taken to grow in proportion to the distance from its root.
    return float(RELATIVE_PROBE_STEP * np.max(at_optimum / at_probes))


def _measure_newton_step(optimum: Optimum, c: Controlled) -> float:
    """The relative size of the step from the optimum to a root; infinite if c does not fix z."""
    jacobian = loop_jacobian(optimum, optimum.held, c)
    try:
        step = solve(jacobian, _loop_residuals(optimum, optimum.held, c))
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.nan_to_num(np.abs(step / optimum.scale).max(), nan=np.inf))


def _relative_distance(optimum: Optimum, point: Point) -> float:
    return float(np.abs((point.z - optimum.z) / optimum.scale).max())


def _find_false_roots(optimum: Optimum, c: Controlled, random: np.random.Generator) -> list[Point]:
    """Roots of c that meet the constraints but are not the optimum, and have another cost.

    Newton's method searches for them from random starts, both near the optimum and far from it.
    """
    scale = optimum.scale
    roots = []
    for distance in START_DISTANCES:
        z = find_root(
            lambda z: _loop_residuals(optimum.moved(z), optimum.held, c),
            lambda z: loop_jacobian(optimum.moved(z), optimum.held, c),
            optimum.z + distance * scale * random.standard_normal(len(scale)),
            scale,
            optimum.model.tolerance,
        )
        if z is None:
            continue
        root = optimum.moved(z)
        if _is_false_root(root, optimum):
            roots.append(root)
    return roots


def _is_false_root(root: Point, optimum: Optimum) -> bool:
    """Whether a root meets the constraints, and differs from the optimum in both z and cost."""
    if _relative_distance(optimum, root) < SAME_ROOT_TOLERANCE or not np.isfinite(root.cost):
        return False
    if np.isclose(root.cost, optimum.cost, RELATIVE_COST_TOLERANCE, ABSOLUTE_COST_TOLERANCE):
        return False
    return bool(root.excess.max(initial=0) < ROOT_TOLERANCE)
