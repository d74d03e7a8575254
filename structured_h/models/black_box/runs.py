"""A simulator's runs: kept, so that none is repeated, and counted, so that none fails unseen."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import islice
from threading import Lock
from typing import Any

from ...core.arrays import Array
from ...core.errors import listing
from ..errors import ModelError
from .progress import advance

MOST_BYTES = 2**30  # of remembered runs: millions of them, for a plant of usual size
SENT = 10_000  # runs that go along to another process: the first, which the nominal optimum took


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


class Memory:
    """The outputs at each point. Threads that ask for the same point wait for one run."""

    def __init__(self, known: dict[bytes, Array] | None = None, seconds: float = 0.0) -> None:
        self.known = known or {}
        self.seconds = seconds  # of a run: the mean of the latest, without a first one's start-up
        self.running: dict[bytes, Any] = {}

    def recall(self, w: Array, run: Callable[[Array], Array]) -> Array:
        key = (w + 0.0).tobytes()  # −0 is 0
        if (outputs := self.known.get(key)) is not None:
            return outputs
        with self.running.setdefault(key, Lock()):
            if (outputs := self.known.get(key)) is None:
                began, outputs = time.perf_counter(), run(w)
                share = max(1 / max(len(self.known), 1), 0.01)
                self.seconds += share * (time.perf_counter() - began - self.seconds)
                if len(self.known) * (len(key) + outputs.nbytes + 250) > MOST_BYTES:
                    self.known = dict(self._first())
                self.known[key] = outputs
        self.running.pop(key, None)
        return outputs

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (dict(self._first()), self.seconds)

    def _first(self) -> list[tuple[bytes, Array]]:
        return list(islice(self.known.items(), SENT))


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
    advance(1)
    if (runs := _CURRENT.get()) is not None:
        runs.total += 1
        runs.reasons.update([failure] if failure else [])
    elif failure:
        warnings.warn(f"a run of the simulator failed: {failure}", stacklevel=2)
