"""The loss of a design, in each of the scalings that the literature uses."""

from dataclasses import dataclass

from ..core.arrays import Array
from ..core.loss import losses
from ..core.problem import Problem


@dataclass(frozen=True)
class Scalings:
    average: float  # ½‖M‖²_F, for normal disturbances and noise
    worst: float  # ½σ̄(M)², over the unit ball
    uniform_box: float  # ‖M‖²_F / 6, for each uniform on [-1, 1]
    paper: float  # ‖M‖²_F / (6 (n + nd)), as Yelchuru and Skogestad print it


def scalings(problem: Problem, H: Array, n: int) -> Scalings:
    loss = losses(problem.plant, H)
    box = loss["average"] / 3
    return Scalings(loss["average"], loss["worst"], box, box / (n + problem.plant.nd))
