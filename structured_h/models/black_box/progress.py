"""What a job on a simulator will cost, and how far it has come: in the log, and on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

from ...running.progress import Display

LOG = logging.getLogger("structured_h")

# A job that expects this many runs is shown on stderr unasked.
MIN_RUNS_TO_SHOW = 5000

# So is a job that expects this many seconds in the simulator.
MIN_SECONDS_TO_SHOW = 10.0

# The pause between two lines is at least this share of the time so far.
MIN_PAUSE_SHARE = 0.1


class Report:
    """The progress of one job, which consists of a number of `items`, such as scenarios.

    Once some items are done, the runs that they took correct the forecast.
    """

    def __init__(
        self, title: str, expected_runs: int, seconds_per_run: float, items: int, quiet: bool
    ) -> None:
        self.title = title
        self.expected_runs = expected_runs
        self.expected_seconds = expected_runs * seconds_per_run
        self.items = items
        self.runs = 0
        self.items_done = 0
        is_long = expected_runs >= MIN_RUNS_TO_SHOW or self.expected_seconds >= MIN_SECONDS_TO_SHOW
        self.shown = is_long and not quiet
        self.display = Display(self._write, slowdown=MIN_PAUSE_SHARE)

    def begin(self) -> None:
        text = f"expect about {_format_roughly(self.expected_runs)} runs"
        if self.expected_seconds >= 1:
            text += f", or {_format_duration(self.expected_seconds)} in one process"
        self.display.note(text)

    def advance(self, runs: int, items: int) -> None:
        self.runs += runs
        self.items_done += items

        # A library draws no bar, so these are lines at a terminal too.
        if self.runs and self.display.claim_line():
            self._write(self._describe())

    def end(self) -> None:
        self.display.note(f"{self.runs:,} runs in {_format_duration(self.display.seconds)}")

    def _describe(self) -> str:
        """A line with the progress so far, and a forecast of the runs and the time left."""
        text = f"{self.runs:,} runs"
        if self.items:
            text = f"{self.items_done:,} of {self.items:,} done, {text}"

        total_runs: float = self.expected_runs
        if self.items_done:
            total_runs = self.runs * self.items / self.items_done
        if total_runs > self.runs:
            time_left = _format_duration(self.display.seconds * (total_runs / self.runs - 1))
            text += f" of about {_format_roughly(total_runs)}, {time_left} left"
        return text

    def _write(self, text: str) -> None:
        LOG.info("%s: %s", self.title, text)
        if self.shown and not LOG.isEnabledFor(logging.INFO):
            print(f"{self.title}: {text}", file=sys.stderr, flush=True)


_CURRENT: ContextVar[Report | None] = ContextVar("report", default=None)


@contextmanager
def reporting(
    title: str, expected_runs: int, seconds_per_run: float, items: int = 0, quiet: bool = False
) -> Iterator[None]:
    """Report on a job of `items` scenarios, unless it has no runs or is part of another job."""
    if not expected_runs or _CURRENT.get():
        yield
        return
    report = Report(title, expected_runs, seconds_per_run, items, quiet)
    report.begin()
    token = _CURRENT.set(report)
    try:
        yield
        report.end()
    finally:
        _CURRENT.reset(token)


def advance(runs: int, items: int = 0) -> None:
    """Note runs and finished items of this thread's job, if it has one."""
    report = _CURRENT.get()
    if report is not None:
        report.advance(runs, items)


def _format_roughly(count: float) -> str:
    two_digits = float(f"{count:.2g}")
    return f"{two_digits:,.0f}"


def _format_duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
