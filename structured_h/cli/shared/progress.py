"""Searches that show their progress on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Unpack

from ...display.progress_text import describe_steps
from ...running.stages import show_search, stage
from .values import parse_size_option

if TYPE_CHECKING:
    from ...core.problem import Problem
    from ...results.result import Results
    from ...running.options import Listener, RankingOptions
    from ...running.task import Progress


def sweep_with_progress(
    problem: "Problem", n: str | None, **options: "Unpack[RankingOptions]"
) -> "Results":
    """Run `sweep`, and show its progress."""
    from ...solving.solve import sweep

    with watch_searches(len(parse_size_option(problem, n))) as listener:
        return sweep(problem, n, progress=listener, **options)


@contextmanager
def watch_searches(total: int, title: str = "") -> "Iterator[Listener]":
    """Give a listener that shows the progress of `total` searches."""
    finished: list[int | None] = []

    # A single search has no steps to count, so its bar only pulses.
    steps = total if total > 1 else None

    def make_heading() -> str:
        return describe_steps(len(finished), steps) + title

    def listen(progress: "Progress") -> None:
        if progress.done:
            finished.append(progress.n)
            searches.done = len(finished)
            searches.text = make_heading()
        show_search(progress)

    with stage(make_heading(), steps) as searches:
        yield listen
