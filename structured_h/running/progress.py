"""The display of progress: a bar at a terminal, a line now and then in a log, and notes."""

import sys
import time
from collections.abc import Callable
from threading import RLock
from typing import Any, Self
from weakref import WeakSet

# A log gets a line of progress at most once in so many seconds.
SECONDS_BETWEEN_LINES = 5.0

# A display that is so many seconds late with its next line has fallen silent.
MAX_SECONDS_LATE = 1.0

# The bar is so many characters wide.
BAR_WIDTH = 20

# All displays share one screen, and several threads report to them.
_displays: "WeakSet[Display]" = WeakSet()
_lock = RLock()


class Display:
    """Shows how far one piece of work has come. Leaving its `with` block takes the bar away.

    `write` takes each line and each note. The bar goes to stderr, and is only drawn at a terminal.
    With `slowdown`, lines become rarer as the work goes on: the pause between two is at least that
    share of the time so far.
    """

    def __init__(self, write: Callable[[str], None], *, slowdown: float = 0.0) -> None:
        self._write = write
        self._forecast = False
        self._slowdown = slowdown
        self._at_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._started = time.monotonic()
        self._last_line = self._started
        self._notes: set[str] = set()
        self._bar: Any = None
        self._has_written = False
        with _lock:
            _displays.add(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.remove_bar()

    @property
    def seconds(self) -> float:
        """The time since the work began."""
        return time.monotonic() - self._started

    def set_forecast(self, forecast: bool) -> None:
        """Let the bar show the time left, or else the time so far."""
        with _lock:
            if forecast != self._forecast:
                self._forecast = forecast
                self.remove_bar()

    def is_another_busy(self) -> bool:
        """Whether another display has a bar on the screen, or is not yet late with a line."""
        with _lock:
            return any(other._is_busy() for other in _displays if other is not self)

    def _is_busy(self) -> bool:
        is_late = time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES + MAX_SECONDS_LATE
        return self._bar is not None or (self._has_written and not is_late)

    def show(self, done: int, total: int | None, text: str) -> None:
        """Move the bar at a terminal. Anywhere else, write the text if a line is due."""
        if self._at_terminal:
            self.move_bar(done, total, text)
        elif self.claim_line():
            self._write(text)

    def claim_line(self) -> bool:
        """Whether a line is due. If so, the pause before the next one starts now."""
        with _lock:
            now = time.monotonic()
            pause = max(SECONDS_BETWEEN_LINES, self._slowdown * (self._last_line - self._started))
            if now - self._last_line < pause:
                return False
            self._last_line = now
            self._has_written = True
            return True

    def note(self, text: str) -> None:
        """Write a notice at once, unless it has been written before."""
        with _lock:
            if text in self._notes:
                return
            self._notes.add(text)
        self._write(text)

    def move_bar(self, done: int, total: int | None, text: str) -> None:
        """Show a state that is not worth a line in a log. A bar without a total only pulses."""
        if not self._at_terminal:
            return
        with _lock:
            if self._bar is None:
                # The screen has room for one bar.
                for other in _displays:
                    other.remove_bar()
                self._bar = _make_bar(self._forecast)
                self._bar.add_task(text, completed=done, total=total)
                self._bar.start()
            else:
                # A new count needs a new task, as rich can neither unset a total nor go back.
                (task,) = self._bar.tasks
                if total != task.total or done < task.completed:
                    self._bar.remove_task(task.id)
                    self._bar.add_task(text, completed=done, total=total)
                else:
                    self._bar.update(task.id, completed=done, description=text)

    def remove_bar(self) -> None:
        """Take the bar off the screen. Further progress draws a new one."""
        with _lock:
            if self._bar is not None:
                self._bar.stop()
                self._bar = None


def _make_bar(forecast: bool) -> Any:
    # Importing rich is slow, so a command pays for it only when it draws a bar.
    from rich import progress
    from rich.console import Console

    columns = [
        progress.BarColumn(BAR_WIDTH),
        progress.TimeRemainingColumn() if forecast else progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    ]
    console = Console(stderr=True)
    return progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
