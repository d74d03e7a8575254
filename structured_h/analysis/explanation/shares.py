"""Where the loss comes from: each disturbance, and each sensor's noise."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Mask
from ...core.loss import closed_loop
from ...core.problem import Problem

NEGLIGIBLE = 1e-9  # a cause this far below the others, in its effect on the inputs, is rounding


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


def shares(problem: Problem, H: Array, chosen: Mask) -> tuple[Share, ...]:
    """Split both losses over the causes, as `Share` defines it."""
    plant = problem.plant
    B = closed_loop(plant, H)
    assert B is not None  # only a design with a finite loss is explained
    A = np.hstack([B @ plant.F, B])
    M = plant.times_Y(B)

    def times_W(X: Array) -> Array:
        """W X, for W = diag(Wd, Wn)."""
        halves = zip((plant.Wd, plant.Wn), np.split(X, [plant.nd]), strict=True)
        return np.vstack([W[:, None] * x if W.ndim == 1 else W @ x for W, x in halves])

    size = np.hstack(
        [W if W.ndim == 1 else np.linalg.norm(W, axis=1) for W in (plant.Wd, plant.Wn)]
    )
    average = (A.T * times_W(M.T)).sum(axis=1) / 2
    x = times_W(np.linalg.svd(M, full_matrices=False)[2][:1].T).ravel()
    x[np.abs(x) < NEGLIGIBLE * size] = 0
    average[np.abs(average) < NEGLIGIBLE**2 * average.sum()] = 0
    worst = x * (A.T @ (A @ x)) / 2
    x *= np.copysign(1, x[worst.argmax()])  # -x is as bad: let the main cause be positive

    names = [*problem.disturbances, *problem.measurements]
    numbers = np.column_stack([size, average, worst, x]) + 0.0
    return tuple(
        Share(names[j], "disturbance" if j < plant.nd else "noise", *numbers[j].tolist())
        for j in (*range(plant.nd), *(plant.nd + np.flatnonzero(chosen)))
    )
