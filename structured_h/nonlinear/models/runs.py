"""A count of a simulator's runs, so that none fails in silence."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from ...core.errors import listing
from .errors import ModelError


@dataclass
class Runs:
    """How often a simulator ran, and how often it failed for each reason."""

    total: int = 0
    reasons: Counter[str] = field(default_factory=Counter)

    @property
    def failed(self) -> int:
        return self.reasons.total()

    def __add__(self, other: "Runs") -> "Runs":
        return Runs(self.total + other.total, self.reasons + other.reasons)

    def warnings(self) -> tuple[str, ...]:
        reasons = listing((reason for reason, _ in self.reasons.most_common()), 3)
        message = f"{self.failed} of {self.total} runs of the simulator failed: {reasons}"
        return (message,) if self.failed else ()


_CURRENT: ContextVar[Runs | None] = ContextVar("runs", default=None)


@contextmanager
def counting() -> Iterator[Runs]:
    """Count this thread's runs. An error on the way mentions those that failed."""
    token = _CURRENT.set(runs := Runs())
    try:
        yield runs
    except ModelError as error:
        raise ModelError(". ".join((error.message, *runs.warnings())), error.key) from None
    finally:
        _CURRENT.reset(token)


def record(failure: str) -> None:
    """Note one run, and why it failed if it did. Where nobody counts, a failure is a warning."""
    if (runs := _CURRENT.get()) is not None:
        runs.total += 1
        runs.reasons.update([failure] if failure else [])
    elif failure:
        warnings.warn(f"a run of the simulator failed: {failure}", stacklevel=2)
