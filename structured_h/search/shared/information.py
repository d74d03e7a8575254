"""A plant as the kernels see it: each measurement adds a rank-one term of information.

See "The pricing bound" in docs/method/proofs.md. Noise-free measurements need care. A *faint
combination* of them is one whose gains to the inputs and disturbances nearly cancel: it is too
small for `best_full_H` to use reliably, but too large to be rounding error. Another H may gain by
it, so a lower bound must allow for it.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.plant import Plant
from ...core.tolerances import (
    LOSS_ROUNDOFF,
    MAX_BOUND_OVERSHOOT,
    MAX_PRECISE_NOISE_SHARE,
    RANK_DEFICIENCY_TOLERANCE,
    SINGULAR_TOLERANCE,
    TINY,
)

# A covariance factor has no diagonal to split off unless its least singular value is above this
# share of its largest.
MIN_CONDITIONING_TO_SPLIT = 1e-6
# At most this many measurements are given noise of their own. Each adds a disturbance, and more
# would make every node slow.
MAX_MEASUREMENTS_TO_SPLIT = 100
# Noise up to this share of a measurement's span is no noise at all in floating point.
NOISE_FREE_TOLERANCE = 1e-12
# A combination of noise-free measurements is faint if it is below this share of their size, and
# above RANK_DEFICIENCY_TOLERANCE. `best_full_H` may ignore or blur it.
MAX_FAINT_SIZE = LOSS_ROUNDOFF / MAX_BOUND_OVERSHOOT
# The information is scaled to I in at most this many passes. One SVD resolves only so many decades
# between the strongest and the weakest direction.
MAX_SCALING_PASSES = 3


class Factors(NamedTuple):
    """The gains G̃, and the errors as Y Yᵀ = F Fᵀ + diag(noise²).

    Each measurement is in units of its span. F holds the disturbances and any correlated noise.
    """

    G: Array
    F: Array
    noise: Array


class Information(NamedTuple):
    """A subset's average loss is tr C, with C = Eᵀ N⁻¹ E and N = priorᵀ prior + Σ zⱼ zⱼᵀ.

    The worst-case loss is C's largest eigenvalue. Row j of Z is zⱼ, which is measurement j's row of
    [G̃, F] divided by its noise. `prior` is what is known of the disturbances without measuring, and
    E picks out the inputs. All three are in the coordinates that `compute_information` chooses.

    With Λ = N⁻¹ E, `gain[j]` turns Λᵀzⱼ into column j of the best H, in units of the spans. `error`
    is the square of the rounding error in each element of Z.
    """

    Z: Array
    prior: Array
    E: Array
    gain: Array
    error: Array


def factor_plant(plant: Plant, candidates: Mask) -> Factors:
    """The plant as `Factors`. Correlated noise is split into independent noise and disturbances."""
    span = plant.span[:, None]
    G = np.ascontiguousarray(plant.G / span)
    F = np.ascontiguousarray(plant.Fd / span)
    if plant.Wn.ndim == 1:
        noise = plant.Wn / plant.span
    else:
        Wn = plant.Wn / span * candidates[:, None]
        noise = np.linalg.norm(Wn, axis=1)
        # One nonzero in a row of the covariance is only the measurement's own variance.
        is_correlated = np.zeros(plant.ny, dtype=bool)
        is_correlated[candidates] = np.count_nonzero(Wn[candidates] @ Wn[candidates].T, axis=1) > 1
        shared_noise, own_noise = _split_covariance(Wn[is_correlated])
        noise[is_correlated] = own_noise
        F = np.hstack([F, np.zeros((plant.ny, shared_noise.shape[1]))])
        # The shared part of the noise goes into the new columns, after the disturbances.
        F[is_correlated, plant.nd :] = shared_noise
    return Factors(G, F, np.where(noise > NOISE_FREE_TOLERANCE, noise, 0.0))


def give_all_own_noise(plant: Factors, candidates: Mask) -> Factors | None:
    """The same Y Yᵀ, split so that each candidate has noise of its own; None if it cannot be."""
    if np.count_nonzero(candidates) > MAX_MEASUREMENTS_TO_SPLIT:
        return None
    Y = np.hstack([plant.F, np.diag(plant.noise)])[candidates]
    shared_errors, own_noise = _split_covariance(Y)
    if not own_noise.all():
        return None
    F = np.zeros((len(candidates), shared_errors.shape[1]))
    F[candidates] = shared_errors
    noise = np.ones(len(candidates))
    noise[candidates] = own_noise
    return Factors(plant.G, F, noise)


def _split_covariance(W: Array) -> tuple[Array, Array]:
    """S and d with W Wᵀ = S Sᵀ + diag(d²). If W Wᵀ is singular, or nearly so, d is 0.

    Otherwise each dⱼ is the same share, as large as can be, of what the other rows of W leave
    unexplained in row j.
    """
    U, s, _ = np.linalg.svd(W, full_matrices=False)
    if len(W) == 0 or len(s) < len(W) or s[-1] <= MIN_CONDITIONING_TO_SPLIT * s[0]:
        is_nonzero = s > SINGULAR_TOLERANCE * s[:1]
        return U[:, is_nonzero] * s[is_nonzero], np.zeros(len(W))

    # The part of row j that the other rows cannot explain has the length 1 / √((W Wᵀ)⁻¹)ⱼⱼ.
    unexplained = 1 / np.linalg.norm(U / s, axis=1)
    # In those units, the least singular value is the most noise that each row can call its own.
    U, s, _ = np.linalg.svd(W / unexplained[:, None], full_matrices=False)
    # Taking that noise out leaves nothing in the last singular direction, so S drops it.
    S = unexplained[:, None] * U[:, :-1] * np.sqrt(s[:-1] ** 2 - s[-1] ** 2)
    return S, unexplained * s[-1]


def _scale_noise_free_rows(plant: Factors, usable: Mask) -> tuple[Array, Array]:
    """[G̃, F] of the usable noise-free measurements, free of units, and each column's factor."""
    input_scale = 1 / (np.abs(plant.G[usable]).max(axis=0) + TINY)
    column_scale = np.append(input_scale, np.ones(plant.F.shape[1]))
    is_noise_free = usable & (plant.noise == 0)
    rows = np.hstack([plant.G, plant.F])[is_noise_free] * column_scale
    return rows / (np.abs(rows).max(axis=1, keepdims=True) + TINY), column_scale


def faint_error(plant: Factors, usable: Mask) -> float:
    """The relative rounding error of a bound that counts faint combinations of measurements.

    The error is 0 just when the usable measurements have no faint combination. The module's
    docstring says what that is.
    """
    if plant.noise[usable].all():
        return 0.0
    noise_free_rows, _ = _scale_noise_free_rows(plant, usable)
    s = np.linalg.svd(noise_free_rows, compute_uv=False)
    faint_sizes = s[(s > RANK_DEFICIENCY_TOLERANCE * s[0]) & (s < MAX_FAINT_SIZE * s[0])]
    if len(faint_sizes) == 0:
        return 0.0
    return float(LOSS_ROUNDOFF * s[0] / faint_sizes[-1])


def compute_information(
    plant: Factors, usable: Mask, least: float = RANK_DEFICIENCY_TOLERANCE
) -> Information:
    """The usable measurements' information, in coordinates where all of it sums to N = I.

    A usable measurement without noise is taken as chosen. It reveals one direction of the inputs
    and disturbances exactly, and the rest of the problem lives in the other directions. A
    combination of such measurements counts if it is above the `least` share of their size.
    """
    nu = plant.G.shape[1]
    is_noisy = usable & (plant.noise > 0)
    # This is 1 / noise for each usable noisy measurement, and 0 for the others.
    gain = is_noisy / np.where(is_noisy, plant.noise, 1.0)
    Z = np.hstack([plant.G, plant.F]) * gain[:, None]

    # The columns of `basis` span the directions that no noise-free measurement reveals. Its first
    # nu rows belong to the inputs, and the others to the disturbances.
    noise_free_rows, column_scale = _scale_noise_free_rows(plant, usable)
    basis = np.diag(column_scale)
    if len(noise_free_rows):
        # For a wide matrix, only the full SVD has the null space among the rows of Vt.
        is_wide = len(noise_free_rows) < len(column_scale)
        _, s, Vt = np.linalg.svd(noise_free_rows, full_matrices=is_wide)
        rank = np.count_nonzero(s > least * s[0])
        null_space = Vt[rank:].T
        basis = basis @ np.where(np.abs(null_space) > SINGULAR_TOLERANCE, null_space, 0.0)

    # Turn and scale the basis until the prior and the noisy measurements together give N = I.
    for _ in range(MAX_SCALING_PASSES):
        root_of_N = np.vstack([basis[nu:], Z[is_noisy] @ basis])
        _, s, Vt = np.linalg.svd(root_of_N, full_matrices=False)
        basis = np.ascontiguousarray(basis @ Vt.T / np.maximum(s, LOSS_ROUNDOFF * s[:1]))
        has_unresolved_direction = (s < MAX_PRECISE_NOISE_SHARE * s[:1]).any()
        if not has_unresolved_direction:
            break

    return Information(
        Z=Z @ basis,
        prior=basis[nu:].copy(),
        # The √2 puts the factor ½ of the loss into C.
        E=basis[:nu].T.copy() / np.sqrt(2),
        gain=gain,
        error=(LOSS_ROUNDOFF * np.abs(Z) @ np.abs(basis)) ** 2,
    )


def allow_for_faint_combinations(
    bound: float, plant: Factors, chosen: Mask, objective: str
) -> float:
    """Lower `bound` to count any faint combination that `best_full_H` ignored.

    `bound` is the lower bound on the loss that the best full H on `chosen` gives.
    """
    nu = plant.G.shape[1]
    # A bound of 0 cannot fall, and on nu measurements every invertible H has the same loss.
    if bound == 0 or chosen.sum() <= nu:
        return bound
    error = faint_error(plant, chosen)
    if error == 0:
        return bound

    # `compute_information` does count the faint combinations. It makes N = I, so that C = EᵀE.
    s = np.linalg.svd(compute_information(plant, chosen).E, compute_uv=False)
    if objective == "worst":
        s = s[:1]
    least_loss = float(s @ s)
    return min(bound, least_loss * (1 - error))
