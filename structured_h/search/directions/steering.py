"""The weights R that turn the worst case into an average.

Any R with ‖R‖_F = 1 gives a bound, as ‖Rᵀ M‖_F ≤ σ̄(M). The bound is best when R lies along the
worst directions of M, and the kernels here turn R toward those.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import assign, eigen, gram, inner, inverse, times, transpose, transpose_times
from ..compiled.jit import kernel
from ..shared.information import Information
from .decisions import relaxed_design
from .dual import Multipliers, Subproblem

# Eigenvalues count as within this factor of their weighted mean, or R would oscillate.
MAX_EIGENVALUE_RATIO = 4.0
# Each direction keeps a weight of at least this times the open gap, relative to the largest weight,
# so that no direction is forgotten.
MIN_WEIGHT_OVER_GAP = 0.03


class Spectrum(NamedTuple):
    """The eigenvalues of a design's ½ M Mᵀ, largest first, and its eigenvectors as rows."""

    values: Array
    vectors: Array
    weighted_mean: float  # This is ½‖Rᵀ M‖²_F, which is the mean of the values under R's weights.


@kernel
def relaxed_spectrum(
    info: Information, subproblem: Subproblem, point: Multipliers, R: Array
) -> Spectrum:
    """The spectrum of the relaxed design. Its first value is that design's worst-case loss.

    The multipliers give C = ½ Rᵀ M Mᵀ R, as the sum of a part from the noise and a part from the
    disturbances. Then ½ M Mᵀ = R⁻ᵀ C R⁻¹.
    """
    nu = len(R)
    m = info.Z.shape[1]
    # x starts with the columns of Λ, so this is a view of Λᵀ.
    Lambda_T = point.x[: nu * m].reshape((nu, m))
    C = gram(relaxed_design(subproblem, point))
    from_disturbances = gram(times(Lambda_T, transpose(info.prior)))
    trace = 0.0
    for a in range(nu):
        trace += C[a, a] + from_disturbances[a, a]
        for b in range(nu):
            C[a, b] += from_disturbances[a, b]
    R_inverse = inverse(R)
    values, vectors = eigen(transpose_times(R_inverse, times(C, R_inverse)))
    return Spectrum(values, vectors, trace)


@kernel
def turn_to_worst(
    info: Information,
    subproblem: Subproblem,
    point: Multipliers,
    R: Array,
    step: float,
    open_gap: float,
) -> None:
    """R ← (M Mᵀ)^step R in place, which turns R toward the relaxed design's worst directions.

    R stays invertible, with ‖R‖_F = 1. The multipliers Λ and the subproblem's target E R are
    changed to match. `open_gap` is the share of the cutoff by which the node's bound falls short.
    """
    nu = len(R)
    m = info.Z.shape[1]
    R_inverse = inverse(R)
    # x starts with the columns of Λ, so this is a view of Λᵀ.
    Lambda_T = point.x[: nu * m].reshape((nu, m))

    # Form the power of M Mᵀ, with its eigenvalues relative to their mean and within limits.
    spectrum = relaxed_spectrum(info, subproblem, point, R)
    scaled_vectors = spectrum.vectors.copy()
    for a in range(nu):
        ratio = spectrum.values[a] / spectrum.weighted_mean
        ratio = min(max(ratio, 1 / MAX_EIGENVALUE_RATIO), MAX_EIGENVALUE_RATIO)
        for b in range(nu):
            scaled_vectors[a, b] *= ratio**step
    turned_R = times(transpose_times(spectrum.vectors, scaled_vectors), R)

    # Only R Rᵀ matters. Take its eigenvectors V, each times the root of its weight, as the new Rᵀ.
    weights, V = eigen(gram(turned_R))
    least_weight = MIN_WEIGHT_OVER_GAP * min(open_gap, 1.0)
    for a in range(nu):
        for b in range(nu):
            V[a, b] *= np.sqrt(max(weights[a] / weights[0], least_weight))
    norm = np.sqrt(inner(V, V))
    if not 0 < norm < math.inf:
        return  # The turn has failed numerically. The old R stays, as any R gives a bound.
    for a in range(nu):
        for b in range(nu):
            R[b, a] = V[a, b] / norm
    assign(Lambda_T, transpose_times(times(R_inverse, R), Lambda_T))
    assign(subproblem.target, times(info.E, R))
