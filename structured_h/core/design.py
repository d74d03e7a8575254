"""A design and what is known about it, as plain data."""

from dataclasses import dataclass
from typing import Any

from .arrays import Array
from .problem import Problem
from .status import Status

FORMAT = 1  # of saved results and JSON output


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Design:
    """The data of a `Result`, which is all that its tables and plots need."""

    problem: Problem
    n: int | None
    rank: int = 1
    status: Status
    method: str
    lower_bound: float | None = None
    average_loss: float | None = None
    worst_loss: float | None = None
    measurements: tuple[str, ...] = ()
    H: Array | None = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def loss(self) -> float | None:
        return self.worst_loss if self.problem.objective == "worst" else self.average_loss

    @property
    def gap(self) -> float | None:
        if self.loss is None or self.lower_bound is None:
            return None
        return 1 - self.lower_bound / self.loss if self.loss > 0 else 0.0

    @property
    def setpoints(self) -> tuple[float | None, ...] | None:
        """H y at the nominal point, with None where a measurement has no nominal value."""
        return None if self.H is None else self.problem.setpoints(self.H)

    def to_dict(self) -> dict[str, Any]:
        """This result's entry in the JSON output of `solve`."""
        return {
            "n": self.n,
            "rank": self.rank,
            "status": self.status.value,
            "method": self.method,
            "objective": self.problem.objective,
            "loss": self.loss,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "average_loss": self.average_loss,
            "worst_loss": self.worst_loss,
            "measurements": list(self.measurements),
            "H": None if self.H is None else self.H.tolist(),
            "setpoints": None if self.setpoints is None else list(self.setpoints),
            "seconds": self.seconds,
            "warnings": list(self.warnings),
        }
