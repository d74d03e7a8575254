"""The progress of a sweep, in words for the display."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Unpack

from ...core.problem import Problem
from ...core.selection import parse_sizes
from ...results.result import Results
from ...running.options import Listener, RankingOptions
from ...running.progress import Display
from ...running.task import Progress
from ...solving.solve import sweep
from .console import tell


def sweep_in_view(
    problem: Problem, sizes: str | None, **options: Unpack[RankingOptions]
) -> Results:
    """`sweep`, with its progress shown."""
    if sizes:
        total = len(parse_sizes(sizes, (), problem.plant.nu, problem.plant.ny))
    else:
        total = len(problem.selection.sizes)
    with watching(total) as listener:
        return sweep(problem, sizes, progress=listener, **options)


@contextmanager
def watching(total: int, title: str = "") -> Iterator[Listener]:
    """A listener for a sweep over `total` sizes."""
    finished: list[int | None] = []

    # A single size has no steps to count, so its bar only pulses.
    steps = total if total > 1 else None

    def make_heading() -> str:
        if steps is None:
            return title
        return f"[{len(finished)}/{steps}] {title}"

    def listen(progress: Progress) -> None:
        if progress.note:
            display.note(progress.note)
        elif progress.done:
            finished.append(progress.n)
            display.move_bar(len(finished), steps, make_heading())
        else:
            display.show(len(finished), steps, make_heading() + _describe(progress))

    with Display(tell) as display:
        display.move_bar(0, steps, make_heading())
        yield listen


def _describe(progress: Progress) -> str:
    size = f"n = {progress.n}: " if progress.n else ""
    if not math.isfinite(progress.loss):
        return f"{size}no design yet"
    gap = 1 - progress.lower_bound / progress.loss if progress.loss > 0 else 0
    return f"{size}loss {progress.loss:.6g}, bound {progress.lower_bound:.6g}, gap {gap:.3%}"
