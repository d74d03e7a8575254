"""What a job on a simulator will cost, and how far it has come: in the log, and on stderr."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

LOG = logging.getLogger("structured_h")
LONG = 5000, 10.0  # runs, or seconds in the simulator: a job beyond either is shown unasked
EVERY = 5.0, 0.1  # a line after this many seconds, or this share of the time so far, if later


class Report:
    """The runs of one job. Once some of its `items` are done, they correct the forecast."""

    def __init__(self, title: str, expected: int, seconds: float, items: int, quiet: bool) -> None:
        self.title, self.expected, self.items = title, expected, items
        self.shown = not quiet and (expected >= LONG[0] or expected * seconds >= LONG[1])
        self.runs = self.done = 0
        self.began = self.last = time.monotonic()
        duration = f", or {_clock(expected * seconds)} in one process" * (expected * seconds >= 1)
        self.say(f"expect about {_rounded(expected)} runs{duration}")

    def advance(self, runs: int, items: int) -> None:
        self.runs, self.done, now = self.runs + runs, self.done + items, time.monotonic()
        if now - self.last < max(EVERY[0], EVERY[1] * (self.last - self.began)) or not self.runs:
            return
        self.last = now
        total = self.runs * self.items / self.done if self.done else self.expected
        line = f"{self.done:,} of {self.items:,} done, " * bool(self.items) + f"{self.runs:,} runs"
        if total > self.runs:
            left = (now - self.began) * (total / self.runs - 1)
            line += f" of about {_rounded(total)}, {_clock(left)} left"
        self.say(line)

    def say(self, text: str) -> None:
        LOG.info("%s: %s", self.title, text)
        if self.shown and not LOG.isEnabledFor(logging.INFO):
            print(f"{self.title}: {text}", file=sys.stderr, flush=True)


_CURRENT: ContextVar[Report | None] = ContextVar("report", default=None)


@contextmanager
def reporting(
    title: str, expected: int, seconds: float, items: int = 0, quiet: bool = False
) -> Iterator[None]:
    """Report on a job whose runs take `seconds` each, unless it has none or is part of another."""
    if not expected or _CURRENT.get():
        yield
        return
    token = _CURRENT.set(report := Report(title, expected, seconds, items, quiet))
    try:
        yield
        report.say(f"{report.runs:,} runs in {_clock(time.monotonic() - report.began)}")
    finally:
        _CURRENT.reset(token)


def advance(runs: int, items: int = 0) -> None:
    """Note runs and finished items of this thread's job, if it has one."""
    if report := _CURRENT.get():
        report.advance(runs, items)


def _rounded(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
