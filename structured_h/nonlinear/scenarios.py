"""The disturbances and the measurement errors under which a design is tried."""

from dataclasses import dataclass

from ..core.arrays import Array


@dataclass(frozen=True, eq=False)
class Scenario:
    """Values of the disturbances, and the error of each measurement."""

    name: str
    d: Array
    noise: Array
    probability: float
