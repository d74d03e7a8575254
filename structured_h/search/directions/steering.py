"""The worst case's R. Any R of unit norm gives a bound, as ‖Rᵀ M‖ ≤ σ̄(M); these improve it."""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import assign, cross, eigen, gram, inner, inverse, times, transposed
from ..compiled.jit import kernel
from ..shared.information import Information
from .decisions import relaxed_design
from .dual import Multipliers, Subproblem

TURN = 4.0  # eigenvalues count as within this factor of their mean, or R would oscillate
FLOOR = 0.03  # times the open gap: the least weight, so that no direction is forgotten


@kernel
def relaxed_covariance(
    info: Information, sub: Subproblem, point: Multipliers, R: Array
) -> tuple[Array, Array, float]:
    """The eigenvalues and eigenvectors of the relaxed design's ½ M Mᵀ, and ½‖Rᵀ M‖²."""
    nu, m = len(R), info.Z.shape[1]
    Lambda = point.x[: nu * m].reshape((nu, m))
    C, rest = gram(relaxed_design(sub, point)), gram(times(Lambda, transposed(info.prior)))
    value = 0.0
    for a in range(nu):
        value += C[a, a] + rest[a, a]
        for b in range(nu):
            C[a, b] += rest[a, b]
    Rinv = inverse(R)
    values, V = eigen(cross(Rinv, times(C, Rinv)))
    return values, V, value


@kernel
def turn_to_worst(
    info: Information, sub: Subproblem, point: Multipliers, R: Array, step: float, gap: float
) -> None:
    """R ← (M Mᵀ)^step R, toward the relaxed design's worst directions. The multipliers follow."""
    nu, Rinv = len(R), inverse(R)
    Lambda = point.x[: nu * info.Z.shape[1]].reshape((nu, info.Z.shape[1]))
    values, V, value = relaxed_covariance(info, sub, point, R)
    turn = V.copy()
    for a in range(nu):
        for b in range(nu):
            turn[a, b] *= min(max(values[a] / value, 1 / TURN), TURN) ** step
    values, V = eigen(gram(times(cross(V, turn), R)))
    for a in range(nu):
        for b in range(nu):
            V[a, b] *= np.sqrt(max(values[a] / values[0], FLOOR * min(gap, 1.0)))
    size = np.sqrt(inner(V, V))
    if not 0 < size < math.inf:
        return
    for a in range(nu):
        for b in range(nu):
            R[b, a] = V[a, b] / size
    assign(Lambda, cross(times(Rinv, R), Lambda))
    assign(sub.target, times(info.E, R))
