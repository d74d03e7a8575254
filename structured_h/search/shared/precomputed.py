"""What the searches for all the sizes of one problem have in common, computed once."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.loss import is_rank_deficient
from ...core.tolerances import LOSS_ROUNDOFF, MAX_PRECISE_NOISE_SHARE, TINY
from .information import Factors, Information, compute_information, factor_plant, faint_error
from .layout import Layout, make_layout
from .limits import FREE, IN, OUT

# If the conditioning of the gains is above this, every input is seen without a doubt.
MIN_CLEAR_CONDITIONING = 1e-6
# If a candidate's noise is below this share of its span, the kernels' own H is not accurate.
MIN_NOISE_FOR_ACCURATE_H = 100 * MAX_PRECISE_NOISE_SHARE


@dataclass(frozen=True, eq=False)
class Precomputed:
    """The plant in the kernels' form, and the facts about it that decide how it is searched."""

    plant: Factors
    info: Information | None  # This is None if the candidates together cannot see every input.
    pattern: Mask
    candidates: Mask
    candidate_count: int
    root_state: Array
    is_full: bool  # Every row of H may use every candidate.
    has_noise_free: bool  # Some candidate has no noise.
    has_precise_sensor: bool  # Some candidate has less noise than MIN_NOISE_FOR_ACCURATE_H.
    conditioning: float  # This is 1 for ideal gains, and 0 if the candidates miss an input.

    @cached_property
    def trusted_share(self) -> float:
        """The share of a bound that rounding in G̃ cannot take away."""
        return max(0.0, 1 - LOSS_ROUNDOFF / max(self.conditioning, LOSS_ROUNDOFF))

    @cached_property
    def trusted_share_with_info(self) -> float:
        """`trusted_share` for a bound that rests on `info`, which may count a faint combination."""
        return self.trusted_share * (1 - faint_error(self.plant, self.candidates))

    @cached_property
    def layout(self) -> Layout:
        return make_layout(self.pattern, self.candidates)


@lru_cache(maxsize=4)
def precompute(instance: Instance) -> Precomputed:
    """Prepare an instance for the search. The results for the last few instances are cached."""
    candidates = instance.selection.candidates
    plant = factor_plant(instance.plant, candidates)
    conditioning = _conditioning(instance.plant.G[candidates])
    full_pattern = np.broadcast_to(candidates, instance.pattern.shape)
    info = None
    # The test of the rank is needed only where the conditioning leaves a doubt.
    if conditioning > MIN_CLEAR_CONDITIONING or not is_rank_deficient(instance.plant, full_pattern):
        info = compute_information(plant, candidates)

    root_state = np.where(candidates, FREE, OUT)
    root_state[instance.selection.required] = IN
    least_noise = plant.noise[candidates].min(initial=1.0)
    return Precomputed(
        plant=plant,
        info=info,
        pattern=instance.pattern,
        candidates=candidates,
        candidate_count=int(candidates.sum()),
        root_state=root_state,
        is_full=bool(instance.pattern[:, candidates].all()),
        has_noise_free=bool(least_noise == 0),
        has_precise_sensor=bool(least_noise < MIN_NOISE_FOR_ACCURATE_H),
        conditioning=conditioning,
    )


def _conditioning(G: Array) -> float:
    """The ratio of G's least to its largest singular value, with its rows and columns scaled."""
    if len(G) < G.shape[1]:
        return 0.0
    G = G / (np.abs(G).max(axis=1, keepdims=True) + TINY)
    G = G / (np.abs(G).max(axis=0, keepdims=True) + TINY)
    singular_values = np.linalg.svd(G, compute_uv=False)
    return float(singular_values[-1] / (singular_values[0] + TINY))
