"""The loss of a design, in each of the scalings that the literature uses."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...core.arrays import Array
from ...core.loss import losses
from ...core.problem import Problem


@dataclass(frozen=True)
class Scalings:
    """A design's loss in each scaling of the literature, with M = Juu^½ (H Gy)⁻¹ H [F Wd, Wn].

    Attributes
    ----------
    average : float
        ‖M‖²_F / 2, for scaled disturbances and noise that are standard normal.
    worst : float
        σ̄(M)² / 2, for the worst in the unit ball.
    uniform_box : float
        ‖M‖²_F / 6, for each uniform on [−1, 1].
    paper : float
        ‖M‖²_F / (6 (n + nd)), as in the table of Yelchuru and Skogestad (2011) for the column. The
        factor changes with n, so it cannot compare sizes.
    """

    average: float
    worst: float
    uniform_box: float
    paper: float


def compute_scalings(problem: Problem, H: Array, n: int, manual: Sequence[str] = ()) -> Scalings:
    """The loss of H, which uses n measurements, in each scaling. `manual` stays constant."""
    plant = problem.keep_manual(manual).plant
    loss = losses(plant, H)
    # A variable that is uniform on [−1, 1] has a third of the variance of a standard normal one.
    uniform_box = loss["average"] / 3
    return Scalings(
        average=loss["average"],
        worst=loss["worst"],
        uniform_box=uniform_box,
        paper=uniform_box / (n + plant.nd),
    )
