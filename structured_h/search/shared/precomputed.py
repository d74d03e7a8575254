"""What every size of one problem shares."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.loss import is_blind
from ...core.tolerances import EPSILON, PRECISE, TINY
from .information import Factors, Information, factors, faint_doubt, information
from .layout import Layout, layout_of
from .limits import FREE, IN, OUT

CLEAR = 1e-6  # a conditioning at which every input is seen without a doubt


@dataclass(frozen=True, eq=False)
class Precomputed:
    """`info` is None if the candidates together cannot see every input."""

    plant: Factors
    info: Information | None
    pattern: Mask
    candidates: Mask
    pool: int  # how many candidates
    state: Array  # at the root
    full: bool
    noise_free: bool  # whether some candidate has no noise
    precise: bool  # or so little that the kernels' own H is not accurate
    conditioning: float  # of the candidates' gains: 1 if ideal, 0 if they miss an input

    @cached_property
    def trusted(self) -> float:
        """The share of a bound that rounding in G̃ cannot take away."""
        return max(0.0, 1 - EPSILON / max(self.conditioning, EPSILON))

    @cached_property
    def trusted_with_info(self) -> float:
        """The same for a bound that rests on `info`, which may count a faint combination."""
        return self.trusted * (1 - faint_doubt(self.plant, self.candidates))

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.pattern, self.candidates)


@lru_cache(maxsize=4)
def precomputed(instance: Instance) -> Precomputed:
    candidates = instance.selection.candidates
    plant = factors(instance.plant, candidates)
    conditioning = _conditioning(instance.plant.G[candidates])
    everywhere = np.broadcast_to(candidates, instance.pattern.shape)
    visible = conditioning > CLEAR or not is_blind(instance.plant, everywhere)
    least = plant.noise[candidates].min(initial=1.0)
    return Precomputed(
        plant=plant,
        info=information(plant, candidates) if visible else None,
        pattern=instance.pattern,
        candidates=candidates,
        pool=int(candidates.sum()),
        state=np.where(instance.selection.required, IN, np.where(candidates, FREE, OUT)),
        full=bool(instance.pattern[:, candidates].all()),
        noise_free=bool(least == 0),
        precise=bool(least < 100 * PRECISE),
        conditioning=conditioning,
    )


def _conditioning(G: Array) -> float:
    """The least singular value over the largest, whatever the scales of the rows and columns."""
    if len(G) < G.shape[1]:
        return 0.0
    for axis in (1, 0):
        G = G / (np.abs(G).max(axis=axis, keepdims=True) + TINY)
    values = np.linalg.svd(G, compute_uv=False)
    return float(values[-1] / (values[0] + TINY))
