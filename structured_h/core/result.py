"""What a method returns to the user.

Plots, frames and displays live in `report`, which is imported only when one is asked for.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from .arrays import Array
from .errors import listing
from .problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

FORMAT = 1


class Status(StrEnum):
    OPTIMAL = "optimal"  # the gap is proven closed
    FEASIBLE = "feasible"  # the method ended without a proof
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"  # no design exists
    FAILED = "failed"  # this method found none


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """One design. Without a design, `H` and the losses are None.

    `loss` is that of `problem.objective`, recomputed from `H`. `lower_bound` holds for every H
    that the rules allow; at rank k, for those on subsets not ranked before this one.
    """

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

    def to_pandas(self) -> "DataFrame":
        """H, with a row for each controlled variable and a column for each chosen measurement."""
        from ..report.frames import coefficients

        return coefficients(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The coefficients of each controlled variable, as bars."""
        from ..report.plots import coefficients

        return coefficients(self, ax)

    def __str__(self) -> str:
        from ..report import designs, render

        return render.text([designs.summary(self)])

    def _repr_html_(self) -> str:
        from ..report import designs, render

        return render.fragment([designs.summary(self)])

    def __repr__(self) -> str:
        loss = "" if self.loss is None else f", loss={self.loss:.6g}"
        names = f": {listing(map(repr, self.measurements))}" if self.measurements else ""
        return f"<Result n={self.n}, rank={self.rank}, {self.status}{loss}{names}>"


class Results(tuple[Result, ...]):
    """The results of a sweep, ordered by size and then by rank."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `solve`."""
        return {"format": FORMAT, "results": [result.to_dict() for result in self]}

    def to_pandas(self) -> "DataFrame":
        """The ranking, with a row for each result."""
        from ..report.frames import ranking

        return ranking(self)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """The loss against n, with its lower bound. Give two sweeps one `ax` to compare them."""
        from ..report.plots import loss_against_n

        return loss_against_n(self, ax, label)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Result | Results":
        found = super().__getitem__(index)
        return Results(found) if isinstance(found, tuple) else found

    def __repr__(self) -> str:
        from ..report import designs, render

        return render.text([designs.ranking(self)])

    def _repr_html_(self) -> str:
        from ..report import designs, render

        return render.fragment([designs.ranking(self)])
