"""What a method returns to the user."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from .arrays import Array
from .problem import Problem

FORMAT = 1


class Status(StrEnum):
    OPTIMAL = "optimal"  # the gap is proven closed
    FEASIBLE = "feasible"  # the method ended without a proof
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"  # no design exists
    FAILED = "failed"  # this method found none


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """One design. Without a design, `H` and the losses are None.

    `loss` is that of `problem.objective`, recomputed from `H`. `lower_bound` holds for every H
    that the rules allow; at rank k, for those on subsets not ranked before this one.
    """

    problem: Problem = field(repr=False)
    n: int | None
    rank: int = 1
    status: Status
    method: str
    lower_bound: float | None = None
    average_loss: float | None = None
    worst_loss: float | None = None
    measurements: tuple[str, ...] = ()
    H: Array | None = field(default=None, repr=False)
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
            "seconds": self.seconds,
            "warnings": list(self.warnings),
        }


class Results(tuple[Result, ...]):
    """The results of a sweep, ordered by size and then by rank."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `solve`."""
        return {"format": FORMAT, "results": [result.to_dict() for result in self]}
