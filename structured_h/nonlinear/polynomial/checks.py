"""Numerical checks of invariants: the optima must be roots, and other roots earn a warning."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...models.closed_loop import Controlled
from ...models.steady.newton import newton, solve
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from ..active_sets.atlas import Territory, spoken
from ..active_sets.modes import loop_jacobian

NUDGE = 1e-2  # relative to the measurements
FARTHEST_ROOT = 1e-5  # relatively: rounding in a long polynomial stays below this
SAME_ROOT = 1e-3  # relative to z: Newton's method comes at least this close, even to a double root
ZERO = 1e-12  # relative to z: what rounding leaves of a root at 0
STARTS = 40  # of the search for other roots, at each of a few optima
PLACES = 4


def distance_to_root(territory: Territory, c: Controlled) -> float:
    """The largest relative change in the measurements, over the optima, that would make c vanish.

    At most optima, c must also fix the inputs. It cannot at those where two roots cross.
    """
    random = np.random.default_rng(0)
    optima = [optimum for optimum in territory.optima if np.isfinite(optimum.slopes.y).all()]
    with np.errstate(all="ignore"):
        distances = [_residual(optimum, c, random) for optimum in optima]
        typical = np.median([_step(optimum, c) for optimum in optima])
    if not max(distances) < FARTHEST_ROOT or not typical < FARTHEST_ROOT:
        raise StructuredHError(
            "the polynomials fail their check at the optima: they do not fix the inputs, or "
            "rounding swamps them. Try other measurements"
        )
    return max(distances)


def other_roots(territory: Territory, c: Controlled) -> list[str]:
    """Warnings of steady states that meet the constraints and c = 0, and are not optimal."""
    warnings = []
    gains = {o: loop_jacobian(o, o.held, c) for o in territory.optima}
    signs = {o: np.linalg.slogdet(A)[0] for o, A in gains.items() if np.isfinite(A).all()}
    rising, falling = ([o for o in signs if signs[o] == sign] for sign in (1, -1))
    if rising and falling:
        warnings.append(
            f"The gain from the inputs to the invariants changes sign between {spoken(rising[0])} "
            f"and {spoken(falling[0])}, so one tuning cannot serve both."
        )
    random = np.random.default_rng(0)
    places = territory.optima[:: -(-len(territory.optima) // PLACES)]
    found = [(o, root) for o in places for root in _roots(o, c, random)]
    if found:
        optimum, root = min(found, key=lambda pair: _distance(*pair))
        inputs = list(optimum.model.inputs)
        shown = root.moved(np.where(np.abs(root.z) > ZERO * optimum.scale, root.z, 0.0))
        warnings.append(
            f"Not every root is an optimum. At {spoken(optimum)} the optimum is "
            f"{spoken(optimum, inputs)}, but the invariants also vanish at "
            f"{spoken(shown, inputs)}, where the loss is {root.cost - optimum.cost:.4g}. "
            "Start the loops near the optimum, and add constraints that rule out the unphysical."
        )
    return warnings


def _misses(point: Point, held: tuple[int, ...], c: Controlled) -> Array:
    return np.concatenate([point.outputs.f, point.g[list(held)], c(point.y)[0]])


def _residual(optimum: Optimum, c: Controlled, random: np.random.Generator) -> float:
    """c at the optimum next to c nearby. Unlike a Newton step, this works where roots cross."""
    size = np.abs(optimum.y) + np.abs(optimum.slopes.y) @ optimum.scale
    nearby = optimum.y + NUDGE * size * random.standard_normal((3, len(size)))
    beside = np.max([np.abs(c(y)[0]) for y in nearby], axis=0)
    return float(NUDGE * np.max(np.abs(c(optimum.y)[0]) / beside))


def _step(optimum: Optimum, c: Controlled) -> float:
    try:
        step = solve(loop_jacobian(optimum, optimum.held, c), _misses(optimum, optimum.held, c))
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.nan_to_num(np.abs(step / optimum.scale).max(), nan=np.inf))


def _distance(optimum: Optimum, point: Point) -> float:
    return float(np.abs((point.z - optimum.z) / optimum.scale).max())


def _roots(optimum: Optimum, c: Controlled, random: np.random.Generator) -> list[Point]:
    """Feasible roots with another cost, by Newton's method from starts both near and far."""
    held, scale, roots = optimum.held, optimum.scale, []
    for spread in np.geomspace(0.2, 20, STARTS):
        z = newton(
            lambda z: _misses(optimum.moved(z), held, c),
            lambda z: loop_jacobian(optimum.moved(z), held, c),
            optimum.z + spread * scale * random.standard_normal(len(scale)),
            scale,
            optimum.model.tolerance,
        )
        if z is None or _distance(optimum, root := optimum.moved(z)) < SAME_ROOT:
            continue
        differs = np.isfinite(root.cost) and not np.isclose(root.cost, optimum.cost, 1e-9, 1e-15)
        if differs and root.excess.max(initial=0) < FARTHEST_ROOT:
            roots.append(root)
    return roots
