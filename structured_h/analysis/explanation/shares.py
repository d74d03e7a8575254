"""Where the loss comes from: each disturbance, and each sensor's noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.loss import closed_loop
from ...core.plant import Plant
from ...core.problem import Problem

# A cause whose effect on the inputs is below this share of the others' is only rounding error.
MIN_RELATIVE_EFFECT = 1e-9


@dataclass(frozen=True)
class Share:
    """One disturbance's or one sensor's part of each loss. The parts add up to the loss.

    Attributes
    ----------
    name : str
        The cause.
    kind : {"disturbance", "noise"}
        Which of the two it is.
    size : float
        Its weight: the norm of its row of W.
    average_loss : float
        Its part of the average loss, ½ (AᵀA W Wᵀ)ⱼⱼ.
    worst_loss : float
        Its part of the worst-case loss, ½ xⱼ (AᵀA x)ⱼ.
    worst_value : float
        Its deviation xⱼ in the worst case, in its own units.

    Notes
    -----
    A deviation x = (d, n) of the disturbances and the noise costs ½‖A x‖², where A = Juu^½ (H Gy)⁻¹
    H [F, I]. Let W = diag(Wd, Wn), and M = A W.

    With a diagonal W, a part of the average loss is the loss from that cause alone: half the
    squared norm of its column of M. Correlated causes split their cross term evenly. The parts then
    depend on W Wᵀ only, and one can be negative.

    The worst case is x = W v, where v is M's first right singular vector. −x is as bad, so the main
    cause is given as positive.
    """

    name: str
    kind: str
    size: float
    average_loss: float
    worst_loss: float
    worst_value: float


def split_losses(
    problem: Problem, plant: Plant, H: Array, sensors: Sequence[str]
) -> tuple[Share, ...]:
    """Split both losses over the disturbances and the noise of the chosen `sensors`.

    A deviation x = (d, n) costs ½‖A x‖². The weights are W = diag(Wd, Wn), and M = A W. `Share`
    defines the parts. `plant` is the one that the loops see, without any inputs in manual.
    """
    chosen = problem.catalog.mask_exact_names(sensors)
    # B = Juu^½ (H Gy)⁻¹ H takes an error in the measurements to the scaled inputs.
    B = closed_loop(plant, H)
    assert B is not None  # Only a design with a finite loss is explained.
    A = np.hstack([B @ plant.F, B])
    # Y is [F Wd, Wn], so B Y = A W.
    M = plant.times_Y(B)
    if plant.manual_error is not None:
        # The inputs in manual add rows to both, in which the noise has no part.
        A = np.vstack([A, np.pad(plant.manual_error, ((0, 0), (0, plant.ny)))])
        manual_rows = plant.manual_error @ plant.Wd_matrix
        M = np.vstack([M, np.pad(manual_rows, ((0, 0), (0, plant.ny)))])
    sizes = np.hstack([_compute_row_sizes(plant.Wd), _compute_row_sizes(plant.Wn)])

    # The parts of the average loss are the diagonal of ½ AᵀA W Wᵀ.
    average_parts = (A.T * _multiply_by_W(plant, M.T)).sum(axis=1) / 2
    # Clear the parts that are rounding error. A loss is quadratic in an effect, hence the square.
    average_parts[np.abs(average_parts) < MIN_RELATIVE_EFFECT**2 * average_parts.sum()] = 0

    # The worst deviation is W times the first right singular vector of M.
    _, _, Vt = np.linalg.svd(M, full_matrices=False)
    worst_x = _multiply_by_W(plant, Vt[:1].T).ravel()
    worst_x[np.abs(worst_x) < MIN_RELATIVE_EFFECT * sizes] = 0
    worst_parts = worst_x * (A.T @ (A @ worst_x)) / 2
    # The opposite deviation is as bad, so let the main cause be positive.
    worst_x *= np.copysign(1, worst_x[worst_parts.argmax()])

    # Adding 0.0 turns each −0.0 into 0.0.
    # The rows are the disturbances and then all the sensors. The columns are in `Share`'s order.
    figures = np.column_stack([sizes, average_parts, worst_parts, worst_x]) + 0.0
    shares = []
    for j, name in enumerate(problem.disturbances):
        shares.append(Share(name, "disturbance", *figures[j].tolist()))
    for j, name in enumerate(problem.measurements):
        if chosen[j]:
            shares.append(Share(name, "noise", *figures[plant.nd + j].tolist()))
    return tuple(shares)


def _compute_row_sizes(weights: Array) -> Array:
    """The norm of each row of Wd or Wn. A diagonal matrix is stored as a vector."""
    if weights.ndim == 1:
        return weights
    return np.linalg.norm(weights, axis=1)


def _multiply_by_W(plant: Plant, X: Array) -> Array:
    """W X, for W = diag(Wd, Wn). Where Wd or Wn is diagonal, it is stored as a vector."""
    products = []
    for weights, rows in ((plant.Wd, X[: plant.nd]), (plant.Wn, X[plant.nd :])):
        if weights.ndim == 1:
            products.append(weights[:, None] * rows)
        else:
            products.append(weights @ rows)
    return np.vstack(products)
