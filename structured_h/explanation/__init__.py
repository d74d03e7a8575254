"""Why this design? What a reviewer asks about a result, answered in numbers."""

from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import whole
from ..core.design import FORMAT
from ..core.errors import InputError
from ..core.gain_errors import tolerated_error
from ..display import render
from ..dynamic.analysis import Controllability, controllability
from ..results.result import Result
from ..results.structure import held_entries
from . import sections
from .answers import Answers
from .budget import checked
from .loops import loops
from .robustness import trade_offs
from .rounding import rounding
from .scalings import scalings
from .sensors import what_if
from .shares import shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Explanation", "explain"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Explanation(Answers):
    """Without Juu there is no loss, so only `loops`, `setpoints` and `rounding` are filled in."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `explain`."""
        parts = {f.name: _plain(getattr(self, f.name)) for f in fields(self)}
        held, inputs = held_entries(self.result.problem), self.loops.whole.paired
        for entry, name in zip(held.get("held", ()), inputs[len(self.setpoints) :], strict=True):
            entry["input"] = name
        return {"format": FORMAT, **parts, **held, "result": self.result.to_dict()}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each disturbance's and each sensor's part of the loss, as bars."""
        from .breakdown import breakdown

        return breakdown(self, ax)

    def __repr__(self) -> str:
        return render.text(sections.everything(self))

    def _repr_html_(self) -> str:
        return render.fragment(sections.everything(self))


def explain(result: Result, *, digits: int = 3, time_limit: float | None = 10.0) -> Explanation:
    """Explain one design. The redesigns share about `time_limit` seconds between them."""
    if not isinstance(result, Result):
        found = type(result).__name__
        raise InputError(f"explain takes one Result, such as results[0] of a sweep, not {found}")
    problem, H, used = result.problem, result.H, result.measurements
    if H is None:
        raise InputError(f"there is no design to explain: the result's status is {result.status}")
    parts: dict[str, Any] = {
        "rounding": rounding(result, whole(digits, ("digits",), least=1)),
        "setpoints": problem.setpoints(H),
        "loops": loops(problem, H),
        "tolerated_gain_error": tolerated_error(problem.plant, H),
    }
    if problem.dynamics is not None:
        parts["dynamics"] = controllability(result)
    if problem.Juu is not None:
        parts["shares"] = shares(problem, H, problem.catalog.mask(used, ()))
        parts["scalings"] = scalings(problem, H, len(used))
        if problem.robustness or problem.row_rules.wholes:
            time_limit = None if time_limit is None else checked(time_limit) / 2
            parts["trade_offs"] = trade_offs(result, time_limit)
        parts["failures"], parts["additions"] = what_if(problem.usual, H, used, time_limit)
    return Explanation(result=result, **parts)


def _plain(value: Any) -> Any:
    if isinstance(value, Result):  # H on its own sensors: a plant can have 20,000 columns
        columns = [value.problem.catalog.index[name] for name in value.measurements]
        entry = {k: value.to_dict()[k] for k in ("status", "loss", "lower_bound", "measurements")}
        return entry | {"coefficients": None if value.H is None else value.H[:, columns].tolist()}
    if isinstance(value, Controllability):
        return value.to_dict()
    if is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
