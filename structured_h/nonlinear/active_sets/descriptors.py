"""One scalar function for each exact region, whose sign tells when a neighbour takes over.

fᵢ = w·(u − uᵢ(d)), where uᵢ(d) is region i's affine law for the optimal inputs. The optimum is
continuous, so fᵢ − fⱼ changes sign on the border of i and j, wherever the inputs are.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...core.arrays import Array
from ...models.equations.model import Model
from ...models.steady.newton import solve
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from .atlas import Atlas
from .polyhedra import is_linear, sensitivity

TRIES = 200  # random vectors w; almost any one serves, and the best is robust to noise
UNSEEN = 1e-8  # the part of f, relatively, that rounding can leave outside the measurements' span


@dataclass(frozen=True, eq=False)
class Descriptor:
    """f = measurements · y + constraints · g + constant, with each constraint as g ≤ 0."""

    measurements: Array
    constraints: Array
    constant: float

    def __call__(self, point: Point) -> float:
        return float(self.measurements @ point.y + self.constraints @ point.g + self.constant)

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def descriptors(atlas: Atlas) -> tuple[list[Descriptor | None], list[str]]:
    """Each region's descriptor, where the regions are exact and the measurements tell enough."""
    model, optima = cast(Model, atlas.model), [t.centre for t in atlas.territories]
    if not atlas.exact or len(optima) == 1:
        return [None] * len(optima), []
    if is_linear(model, list(model.measurements.values())) and not atlas.jumps:
        nu, width = len(model.inputs), np.ptp(atlas.box, axis=0)
        laws = {o.held: sensitivity(o)[0][:nu] * (width > 0) for o in optima}
        kinks = [(laws[t.held] - laws[b]) * width for t in atlas.territories for b in t.borders]
        w = _weights(kinks, optima[0].scale[:nu])
        found = [_descriptor(o, np.concatenate([w, -w @ laws[o.held]]), width) for o in optima]
        if all(found):
            return found, []
    return [None] * len(optima), [
        "There are no descriptor functions: they need an optimum without jumps, and enough linear "
        "measurements to tell the optimal inputs in each region."
    ]


def _weights(kinks: list[Array], scale: Array) -> Array:
    """The w for which the weakest change of slope across a border is strongest."""
    trials = np.random.default_rng(0).standard_normal((TRIES, len(scale)))
    trials /= np.linalg.norm(trials, axis=1, keepdims=True)
    scaled = [kink / scale[:, None] for kink in kinks]
    strengths = [np.linalg.norm(trials @ K, axis=1) / (np.linalg.norm(K) or 1) for K in scaled]
    best = trials[np.min([np.ones(TRIES), *strengths], axis=0).argmax()] / scale
    return best / best[np.abs(best).argmax()]


def _descriptor(optimum: Optimum, wanted: Array, width: Array) -> Descriptor | None:
    """The function with these slopes in (u, d), from the measurements and the held constraints."""
    model, held = optimum.model, list(optimum.held)
    nu, nz, n = len(model.inputs), len(optimum.z), len(optimum.w)
    slopes, size = model.split(model.jacobian(optimum.w, n)), np.r_[optimum.scale[:nu], width]
    T = np.eye(n)[:, np.r_[:nu, nz:n]]
    T[nu:nz] = -solve(slopes.f[:, nu:nz], slopes.f @ T)
    G, wanted, ny = np.vstack([slopes.y, slopes.g[held]]) @ T * size, wanted * size, len(optimum.y)
    for rows in (G[:ny], G):  # the constraints join in only if the measurements are not enough
        length = np.linalg.norm(rows, axis=1) + 1e-300
        a = np.linalg.lstsq((rows / length[:, None]).T, wanted, rcond=UNSEEN)[0]
        a = np.where(np.abs(a) > 1e-12 * np.abs(a).max(), a, 0.0) / length
        if np.linalg.norm(a @ rows - wanted) <= UNSEEN * np.linalg.norm(wanted):
            on_g = np.zeros(len(optimum.g))
            on_g[held[: len(a) - ny]] = a[ny:]
            return Descriptor(a[:ny], on_g, -float(a[:ny] @ optimum.y))
    return None
