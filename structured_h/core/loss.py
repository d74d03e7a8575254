"""The exact local loss of any H, and the best full H on a given subset.

Every loss that the package reports is computed here. The symbols are those of `Plant`:

    R with RᵀR = Juu,    G̃ = Gy R⁻¹,    Y = [F Wd, Wn].

While c = H y is held constant, W = (H G̃)⁻¹ H takes errors in y to errors in the scaled inputs.
With M = W Y, the average loss is ½‖M‖²_F and the worst-case loss is ½σ̄(M)². A stack of H is an
array of shape (count, nu, ny). If the plant has a `manual_error`, M has further rows for that.
"""

import math

import numpy as np

from .arrays import Array, Mask
from .closing import close_loops, pick_most_independent
from .plant import Plant
from .tolerances import (
    LOSS_ROUNDOFF,
    MAX_PRECISE_NOISE_SHARE,
    MIN_LOSS_SHARE_FOR_BOUND,
    NEGLIGIBLE_LOSS_SHARE,
    RANK_DEFICIENCY_TOLERANCE,
    SINGULAR_TOLERANCE,
)

# There is one random H for each entry, and its coefficients are spread over that many decades.
RANDOM_H_DECADES = np.repeat([0.0, 8.0, 40.0], 4)
# With more measurements than this, it pays to reduce them to a few combinations first.
MAX_UNCOMBINED_MEASUREMENTS = 30
# If the sine of the angle between the rows of H G̃ is below this, the loops fight each other.
MIN_SINE_BETWEEN_LOOPS = 1e-3
# The error of a loss is taken as this multiple of the usual one, because the best of many designs
# may owe its place to its error.
ROUNDING_MARGIN = 10
# Noise below this share of a measurement's span is too near SINGULAR_TOLERANCE to be weighed well.
MAX_FAINT_NOISE_SHARE = 1e-11


def independence(plant: Plant, H: Array) -> float:
    """How far H Gy is from singular, free of all units and scales: 0 if singular, 1 if ideal.

    It is about the least relative change in the terms of H Gy that makes H Gy singular.
    """
    _, independences = close_loops(plant, H[None])
    return float(independences[0])


def find_most_independent_H(plant: Plant, allowed: Mask) -> tuple[Array, float]:
    """The H furthest from singular among random ones on a zero pattern, and its `independence`.

    If any H on the pattern is invertible, nearly all are. In some trials a few measurements
    dominate, as an even mixture of all could drown a small gain in the rounding of large ones.
    """
    used = np.flatnonzero(allowed.any(axis=0))
    rng = np.random.default_rng(0)
    trial_count = len(RANDOM_H_DECADES)
    shape = (trial_count, plant.nu, len(used))
    weights = rng.normal(size=shape)
    weights *= 10.0 ** (-RANDOM_H_DECADES[:, None, None] * rng.random(shape))

    # Each measurement is scaled by its largest gain. One without any gain gets a coefficient of 0.
    Gy, _ = plant.balanced
    gain = np.abs(Gy[used]).max(axis=1)
    H = np.zeros((trial_count, *allowed.shape))
    H[:, :, used] = weights * allowed[:, used] / np.where(gain > 0, gain, np.inf)
    return pick_most_independent(plant, H)


def is_rank_deficient(plant: Plant, allowed: Mask) -> bool:
    """Whether H Gy is singular beyond doubt, for every H on the zero pattern `allowed`."""
    _, best_independence = find_most_independent_H(plant, allowed)
    is_in_doubt = RANK_DEFICIENCY_TOLERANCE <= best_independence <= SINGULAR_TOLERANCE
    if not is_in_doubt:
        return best_independence < RANK_DEFICIENCY_TOLERANCE
    # Rounding, which differs between machines, must not leave open what the zeros of Gy decide.
    from scipy.sparse import csgraph, csr_matrix

    nonzero_gains = plant.Gy[allowed.any(axis=0)] != 0
    return bool(csgraph.structural_rank(csr_matrix(nonzero_gains)) < plant.nu)


def closed_loop(plant: Plant, H: Array) -> Array | None:
    """W = (H G̃)⁻¹ H, which takes errors in y to those in the inputs; None if H G̃ is singular."""
    W, independences = close_loops(plant, H[None])
    return W[0] if independences[0] > SINGULAR_TOLERANCE else None


def losses(plant: Plant, H: Array) -> dict[str, float]:
    """The "average" loss ½‖M‖²_F and the "worst" loss ½σ̄(M)². Both are infinite if singular."""
    return stack_losses(plant, H[None])[0]


def stack_losses(plant: Plant, H: Array) -> list[dict[str, float]]:
    """`losses` for each of a stack of H, which takes little longer than for one."""
    W, independences = close_loops(plant, H)
    return _compute_losses(plant, W, independences)


def average_losses(plant: Plant, H: Array) -> list[float]:
    """Only the average loss of each of a stack of H, which needs no eigenvalues."""
    W, independences = close_loops(plant, H)
    values = np.sum(_compute_M(plant, W) ** 2, axis=(1, 2)) / 2
    return np.where(independences > SINGULAR_TOLERANCE, values, math.inf).tolist()


def stack_losses_and_floors(plant: Plant, H: Array) -> tuple[list[dict[str, float]], list[float]]:
    """For a stack of H, the `losses` of each and the `negligible_loss` of each."""
    W, independences = close_loops(plant, H)
    floors = NEGLIGIBLE_LOSS_SHARE * np.sum((W * plant.span) ** 2, axis=(1, 2))
    return _compute_losses(plant, W, independences), floors.tolist()


def _compute_M(plant: Plant, W: Array) -> Array:
    """M for each of a stack of W: the rows W Y, and then any for the inputs that stay constant."""
    M = plant.times_Y(W)
    if plant.manual_error is None:
        return M
    # Noise does not reach a constant input, so only the first nd columns are filled.
    manual_rows = np.zeros((len(M), len(plant.manual_error), M.shape[2]))
    manual_rows[:, :, : plant.nd] = plant.manual_error @ plant.Wd_matrix
    return np.concatenate([M, manual_rows], axis=1)


def _compute_losses(plant: Plant, W: Array, independences: Array) -> list[dict[str, float]]:
    """The losses of a stack of W: the sum, and the largest, of the eigenvalues of ½ M Mᵀ.

    `independences` has the `independence` of each H. A singular H gets infinite losses.
    """
    M = _compute_M(plant, W)
    eigenvalues = np.linalg.eigvalsh(M @ M.swapaxes(1, 2)) / 2
    usable = independences > SINGULAR_TOLERANCE
    eigenvalues[~usable] = math.inf
    return [{"average": sum(rising), "worst": rising[-1]} for rising in eigenvalues.tolist()]


def compute_estimator(plant: Plant, chosen: Mask, G: Array) -> Array:
    """The W on the chosen measurements with W G = I that minimizes ‖W Y‖. Not finite if none does.

    G has a row for each measurement. The solution is by least squares in the null space of the
    constraint, so Y may be singular.
    """
    rows = np.flatnonzero(chosen)
    rank = G.shape[1]  # W G = I needs G to have this full column rank.
    combinations, Y = _combine_measurements(plant, rows)
    gain = combinations @ G[rows]

    # QR stays accurate for rows of very different sizes if the large rows and columns come first.
    magnitudes = np.abs(gain)
    row_order = np.argsort(-magnitudes.sum(axis=1), kind="stable")
    column_order = np.argsort(-magnitudes.sum(axis=0), kind="stable")
    combinations = combinations[row_order]
    Y = Y[row_order]
    Q, triangle = np.linalg.qr(gain[row_order][:, column_order], mode="complete")
    # No W gives W G = I with too few measurements, or with a zero pivot.
    if len(triangle) < rank or not np.diag(triangle).all():
        return np.full((rank, plant.ny), np.nan)

    # This W meets the constraint, and still does after any rows of the null space are added.
    W = np.linalg.solve(triangle[:rank], Q[:, :rank].T)
    null_space = Q[:, rank:].T

    # Those rows cancel as much of W Y as they can. The rows of Y have about unit length, so the
    # singular values need no scale.
    U, sigma, Vt = np.linalg.svd(null_space @ Y, full_matrices=False)
    keep = sigma > SINGULAR_TOLERANCE
    W = W - (W @ Y @ Vt[keep].T / sigma[keep]) @ U[:, keep].T @ null_space

    W_on_all_measurements = np.zeros((rank, plant.ny))
    W_on_all_measurements[np.ix_(column_order, rows)] = W @ combinations
    return W_on_all_measurements


def _combine_measurements(plant: Plant, rows: np.ndarray) -> tuple[Array, Array]:
    """Combinations of the measurements `rows` that serve as well as they do, and their Y.

    Each combination is a row of the first matrix, scaled so that its row of Y is at most 1 long.
    With uncorrelated noise, nu + nd combinations stand for any number of measurements. Where the
    measurements are few or their noise is correlated, they are only scaled.
    """
    span = plant.span[rows]
    if plant.Wn.ndim > 1 or len(rows) <= MAX_UNCOMBINED_MEASUREMENTS:
        return np.diag(1 / span), plant.Y(rows) / span[:, None]

    noise = plant.Wn[rows]
    gains = np.hstack([plant.G[rows], plant.Fd[rows]])
    # The noise-free (0), the precise (1) and the ordinary (2) measurements are combined apart, as
    # the first two classes would swamp the third.
    noise_classes = (noise > 0).astype(int) + (noise > MAX_PRECISE_NOISE_SHARE * span)
    blocks = []
    for noise_class in np.unique(noise_classes):
        members = noise_classes == noise_class
        if np.count_nonzero(members) <= gains.shape[1]:
            # These are so few that combining them would save nothing.
            scale = span[members]
            basis = np.eye(len(scale))
        else:
            # Measurements are weighted by their noise, and noise-free ones by their span.
            scale = np.where(noise > 0, noise, span)[members]
            basis = np.linalg.qr(gains[members] / scale[:, None]).Q
        block = np.zeros((basis.shape[1], len(rows)))
        block[:, members] = basis.T / scale
        blocks.append(block)

    combinations = np.vstack(blocks)
    # Each basis is orthogonal, so the noise of the combinations is uncorrelated too.
    combined_noise = np.linalg.norm(combinations * noise, axis=1)
    Y = np.hstack([combinations @ plant.Fd[rows], np.diag(combined_noise)])
    length = np.linalg.norm(Y, axis=1, keepdims=True).clip(min=1.0)
    return combinations / length, Y / length


def best_full_H(plant: Plant, chosen: Mask) -> Array:
    """The H that minimizes both losses on a subset; singular if the subset misses an input."""
    if np.count_nonzero(chosen) == plant.nu:
        # Every invertible H has the same loss here, so each row takes one measurement.
        return (np.flatnonzero(chosen)[:, None] == np.arange(plant.ny)).astype(float)
    Gy, _ = plant.balanced
    with np.errstate(all="ignore"):
        H = compute_estimator(plant, chosen, Gy)
    # Where no estimator exists, H = 0 stands in. It is singular, so its loss is infinite.
    return H if np.isfinite(H).all() else np.zeros_like(H)


def is_nearly_singular(plant: Plant, H: Array) -> bool:
    """Whether the controlled variables respond to the inputs in nearly the same way."""
    directions = H @ plant.G
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    least_singular_value = np.linalg.svd(directions, compute_uv=False)[-1]
    return bool(least_singular_value < MIN_SINE_BETWEEN_LOOPS)


def negligible_loss(plant: Plant, H: Array) -> float:
    """The level of rounding error in the loss of H. A smaller loss cannot be told from 0."""
    W, _ = close_loops(plant, H[None])
    return NEGLIGIBLE_LOSS_SHARE * _sum_squared_terms(plant, W)


def bound_from_loss(plant: Plant, H: Array, loss: float) -> float:
    """A safe lower bound from the computed loss of an optimal H: the loss less its rounding error.

    The bound is 0 if the loss is infinite, or may be nothing but rounding error.
    """
    W, independences = close_loops(plant, H[None])
    least_trusted_loss = MIN_LOSS_SHARE_FOR_BOUND * _sum_squared_terms(plant, W)
    if not least_trusted_loss < loss < math.inf:
        return 0.0
    # The error grows as H Gy nears singularity. It is capped at 1, which gives the bound 0.
    relative_error = LOSS_ROUNDOFF / max(float(independences[0]), LOSS_ROUNDOFF)
    return max(0.0, loss * (1 - relative_error) - _loss_from_faint_noise(plant, W))


def _loss_from_faint_noise(plant: Plant, W: Array) -> float:
    """What the measurements with next to no noise add to the loss by that noise.

    `compute_estimator` cannot resolve such noise, so another H might avoid this part.
    """
    noise = plant.Wn if plant.Wn.ndim == 1 else np.linalg.norm(plant.Wn, axis=1)
    faint_noise = np.where(noise < MAX_FAINT_NOISE_SHARE * plant.span, noise, 0.0)
    return float(np.sum((W * faint_noise) ** 2)) / 2


def estimate_loss_error(plant: Plant, H: Array, loss: float) -> float:
    """A generous estimate of the rounding error in a computed loss of H, or in a bound near it.

    One part grows as H Gy nears singularity. The other comes from terms that cancel in M: those
    leave an error in M that is the root of the `negligible_loss`.
    """
    W, independences = close_loops(plant, H[None])
    share = ROUNDING_MARGIN * LOSS_ROUNDOFF / max(float(independences[0]), LOSS_ROUNDOFF)
    negligible = NEGLIGIBLE_LOSS_SHARE * _sum_squared_terms(plant, W)
    return share * loss + 2 * math.sqrt(loss * negligible) + negligible


def _sum_squared_terms(plant: Plant, W: Array) -> float:
    """What ‖W Y‖²_F would be if no measurement's term cancelled another's."""
    return float(np.sum((W * plant.span) ** 2))
