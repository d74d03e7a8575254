"""Numerical checks of invariants: the optima must be roots, and other roots earn a warning."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ..loops import Controlled
from ..newton import newton, solve
from ..optimum import Optimum
from ..process import Point
from ..switching.atlas import Territory, spoken
from ..switching.modes import loop_jacobian

FARTHEST_ROOT = 1e-5  # relative to z: rounding in a long polynomial stays below this
SAME_ROOT = 1e-3  # relative to z: Newton's method comes at least this close, even to a double root
ZERO = 1e-12  # relative to z: what rounding leaves of a root at 0
STARTS = 40  # of the search for other roots, at each of a few optima
PLACES = 4


def distance_to_root(territory: Territory, c: Controlled) -> float:
    """The largest Newton step, relative to z, from an optimum to the loops' steady state."""
    steps = np.array([_step(optimum, c) for optimum in territory.optima])
    # Where two roots cross there is no Newton step; other_roots warns of those.
    worst = float(steps[np.isfinite(steps)].max(initial=0.0))
    if worst > FARTHEST_ROOT or not np.isfinite(steps[0]):
        where = spoken(territory.optima[int(steps.argmax())])
        raise StructuredHError(f"the polynomials found do not fix the optimum at {where}")
    return worst


def other_roots(territory: Territory, c: Controlled) -> list[str]:
    """Warnings of steady states that meet the constraints and c = 0, and are not optimal."""
    warnings = []
    signs = [np.linalg.slogdet(loop_jacobian(o, o.held, c))[0] for o in territory.optima]
    if turned := [o for o, sign in zip(territory.optima, signs, strict=True) if sign != signs[0]]:
        warnings.append(
            f"The gain from the inputs to the invariants changes sign between "
            f"{spoken(territory.centre)} and {spoken(turned[0])}, so one tuning cannot serve both."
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
            f"{spoken(optimum, inputs)}, but the invariants also vanish at {spoken(shown, inputs)}, "
            f"where the loss is {root.cost - optimum.cost:.4g}. Start the loops near "
            "the optimum, and add constraints that rule out what is not physical."
        )
    return warnings


def _misses(point: Point, held: tuple[int, ...], c: Controlled) -> Array:
    return np.concatenate([point.outputs.f, point.g[list(held)], c(point.y)[0]])


def _step(optimum: Optimum, c: Controlled) -> float:
    try:
        step = solve(loop_jacobian(optimum, optimum.held, c), _misses(optimum, optimum.held, c))
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.abs(step / optimum.scale).max())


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
