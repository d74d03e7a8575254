"""Progress on stderr: a bar at a terminal, and a line now and then in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Unpack

from ...core.problem import Problem
from ...core.selection import parse_sizes
from ...results.result import Results
from ...running.options import RankingOptions
from ...running.task import Progress
from ...solving.solve import sweep
from .console import tell

LOG_EVERY = 5.0  # seconds


def sweep_in_view(
    problem: Problem, sizes: str | None, **options: Unpack[RankingOptions]
) -> Results:
    """`sweep`, with its progress shown."""
    plant = problem.plant
    total = len(parse_sizes(sizes, (), plant.nu, plant.ny) if sizes else problem.selection.sizes)
    with watching(total) as listener:
        return sweep(problem, sizes, progress=listener, **options)


@contextmanager
def watching(total: int, title: str = "") -> Iterator[Callable[[Progress], None]]:
    """A listener for a sweep over `total` sizes."""
    notes: set[str] = set()
    finished: list[int | None] = []
    with _bar(total, title) if sys.stderr.isatty() else _log(total, title) as show:

        def listen(progress: Progress) -> None:
            if progress.done:
                finished.append(progress.n)
            if not progress.note:
                show(len(finished), "" if progress.done else _state(progress))
            elif progress.note not in notes:
                notes.add(progress.note)
                tell(progress.note)

        yield listen


def _state(progress: Progress) -> str:
    size = f"n = {progress.n}: " if progress.n else ""
    if not math.isfinite(progress.loss):
        return f"{size}no design yet"
    gap = 1 - progress.lower_bound / progress.loss if progress.loss > 0 else 0
    return f"{size}loss {progress.loss:.6g}, bound {progress.lower_bound:.6g}, gap {gap:.3%}"


@contextmanager
def _bar(total: int, title: str) -> Iterator[Callable[[int, str], None]]:
    from rich import progress
    from rich.console import Console

    columns = [
        progress.BarColumn(20),
        *([progress.MofNCompleteColumn()] if total > 1 else []),
        progress.TimeElapsedColumn(),
        progress.TextColumn(title + "{task.description}", markup=False),
    ]
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total if total > 1 else None)
        yield lambda done, state: bar.update(task, completed=done, description=state)


@contextmanager
def _log(total: int, title: str) -> Iterator[Callable[[int, str], None]]:
    last = time.monotonic()

    def show(done: int, state: str) -> None:
        nonlocal last
        if state and time.monotonic() - last >= LOG_EVERY:
            last = time.monotonic()
            tell(f"[{done}/{total}] " * (total > 1) + title + state)

    yield show
