"""What a solve returns: designs that can show themselves.

The views are imported only when one is asked for, as matplotlib and pandas load slowly.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from ..core.design import FORMAT, Design
from ..core.errors import listing
from ..display import render
from . import summaries
from .structure import held_entries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Design):
    """One design. Without a design, `H` and the losses are None.

    `loss` is that of `problem.objective`, recomputed from `H`. `lower_bound` holds for every H
    that the rules allow; at rank k, for those on subsets not ranked before this one.
    """

    def to_pandas(self) -> "DataFrame":
        """H, with a row for each controlled variable and a column for each chosen measurement."""
        from .frames import coefficients

        return coefficients(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The coefficients of each controlled variable, as bars."""
        from .plots import coefficients

        return coefficients(self, ax)

    def __str__(self) -> str:
        return render.text([summaries.summary(self)])

    def _repr_html_(self) -> str:
        return render.fragment([summaries.summary(self)])

    def __repr__(self) -> str:
        loss = "" if self.loss is None else f", loss={self.loss:.6g}"
        names = f": {listing(map(repr, self.measurements))}" if self.measurements else ""
        return f"<Result n={self.n}, rank={self.rank}, {self.status}{loss}{names}>"


class Results(tuple[Result, ...]):
    """The results of a sweep, ordered by size and then by rank."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `solve`."""
        held = held_entries(self[0].problem) if self else {}
        return {"format": FORMAT, "results": [result.to_dict() for result in self], **held}

    def to_pandas(self) -> "DataFrame":
        """The ranking, with a row for each result."""
        from .frames import ranking

        return ranking(self)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """The loss against n, with its lower bound. Give two sweeps one `ax` to compare them."""
        from .plots import loss_against_n

        return loss_against_n(self, ax, label)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Result | Results":
        found = super().__getitem__(index)
        return Results(found) if isinstance(found, tuple) else found

    def __repr__(self) -> str:
        return render.text([summaries.ranking(self)])

    def _repr_html_(self) -> str:
        return render.fragment([summaries.ranking(self)])
