"""The figures of an explanation, as plain data."""

from dataclasses import dataclass

from ...results.result import Result
from ..dynamic.analysis import Controllability
from .drift import Drift
from .loops import Loops
from .robustness import TradeOff
from .rounding import Rounding
from .scalings import Scalings
from .sensors import Addition, Failure
from .shares import Share


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Answers:
    """The data of an `Explanation`, which is all that its tables and plots need."""

    result: Result
    loops: Loops
    setpoints: tuple[float | None, ...]
    rounding: Rounding
    tolerated_gain_error: float | None = None
    trade_offs: tuple[TradeOff, ...] = ()
    shares: tuple[Share, ...] = ()
    failures: tuple[Failure, ...] = ()
    additions: tuple[Addition, ...] = ()
    scalings: Scalings | None = None
    dynamics: Controllability | None = None
    drift: Drift | None = None
