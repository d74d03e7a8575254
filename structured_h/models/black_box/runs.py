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
from ...core.errors import join_names
from ..errors import ModelError
from .progress import advance

# The remembered runs may fill this many bytes. That is millions of runs, for a plant of usual size.
MAX_MEMORY_BYTES = 2**30

# Python needs about this many bytes for one remembered run, apart from its numbers.
OVERHEAD_BYTES_PER_RUN = 250

# The first runs are those of the nominal optimum. Up to this many of them go along to another
# process, and are kept when the memory is full.
MAX_KEPT_RUNS = 10_000

# The latest run has at least this weight in the mean time of a run.
MIN_WEIGHT_OF_LATEST_RUN = 0.01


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
        """One warning with the commonest reasons if a run failed, and else none."""
        if not self.failed:
            return ()
        reasons = join_names((reason for reason, _ in self.reasons.most_common()), 3)
        return (f"{self.failed} of {self.total} runs of the simulator failed: {reasons}",)


class Memory:
    """The outputs at each point that was run. Threads that ask for one point wait for one run."""

    def __init__(
        self, outputs: dict[bytes, Array] | None = None, seconds_per_run: float = 0.0
    ) -> None:
        self.outputs = {} if outputs is None else outputs
        self.seconds_per_run = seconds_per_run
        self.locks: dict[bytes, Any] = {}

    def recall_or_run(self, w: Array, run: Callable[[Array], Array]) -> Array:
        """The remembered outputs at w, or else `run(w)`, which is then remembered."""
        # Adding 0 turns −0 into 0, which has other bytes.
        key = (w + 0.0).tobytes()
        outputs = self.outputs.get(key)
        if outputs is not None:
            return outputs

        with self.locks.setdefault(key, Lock()):
            # Another thread may have run this point while this one waited.
            outputs = self.outputs.get(key)
            if outputs is None:
                began = time.perf_counter()
                outputs = run(w)
                self._update_mean_time(time.perf_counter() - began)
                self._store(key, outputs)
        self.locks.pop(key, None)
        return outputs

    def _update_mean_time(self, seconds: float) -> None:
        """Average the latest runs. The first may include a start-up, so the second replaces it."""
        weight = max(1 / max(len(self.outputs), 1), MIN_WEIGHT_OF_LATEST_RUN)
        self.seconds_per_run += weight * (seconds - self.seconds_per_run)

    def _store(self, key: bytes, outputs: Array) -> None:
        """Remember a run. If the memory is full, make room by keeping only the first runs."""
        bytes_per_run = len(key) + outputs.nbytes + OVERHEAD_BYTES_PER_RUN
        if len(self.outputs) * bytes_per_run > MAX_MEMORY_BYTES:
            self.outputs = self._copy_first_runs()
        self.outputs[key] = outputs

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds only the first runs, and no locks."""
        return Memory, (self._copy_first_runs(), self.seconds_per_run)

    def _copy_first_runs(self) -> dict[bytes, Array]:
        first_runs = list(islice(self.outputs.items(), MAX_KEPT_RUNS))
        return dict(first_runs)


_CURRENT: ContextVar[Runs | None] = ContextVar("runs", default=None)


@contextmanager
def count_runs() -> Iterator[Runs]:
    """Count this thread's runs. A ModelError on the way also mentions the runs that failed."""
    runs = Runs()
    token = _CURRENT.set(runs)
    try:
        yield runs
    except ModelError as error:
        raise ModelError(". ".join((error.message, *runs.warnings())), error.key) from None
    finally:
        _CURRENT.reset(token)


def record_run(failure: str) -> None:
    """Note one run. `failure` is the reason why it failed, and is empty if it succeeded.

    Outside `count_runs`, a failure is a warning.
    """
    advance(1)
    runs = _CURRENT.get()
    if runs is not None:
        runs.total += 1
        if failure:
            runs.reasons[failure] += 1
    elif failure:
        warnings.warn(f"a run of the simulator failed: {failure}", stacklevel=2)
