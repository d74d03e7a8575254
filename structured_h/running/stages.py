"""What a command is doing now, so that it is never silent for long.

Long work runs inside `stage`, which costs nothing unless a command is inside `show_stages`. That
shows the open stages on a `Display`, whenever one moves on and also while none does.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import TYPE_CHECKING, TypeVar

from ..display.progress_text import describe_count, describe_search, describe_stages
from .progress import Display

if TYPE_CHECKING:
    from .task import Progress

Item = TypeVar("Item")

# The open stages are shown every so many seconds, so a command that is quicker draws no bar.
SECONDS_BETWEEN_LOOKS = 0.5


class Stage:
    """One part of a command's work: what it is in words, and how many of its steps are done.

    With `forecast` the steps take about equally long, so that a bar can show the time left.
    `search` describes the search that is running in this stage, if there is one.
    """

    def __init__(self, text: str, total: int | None, forecast: bool) -> None:
        self.text = text
        self.done = 0
        self.total = total
        self.forecast = forecast
        self.search = ""

    def count(self, title: str, done: int, total: int) -> None:
        """Show that so many things of the kind `title` are done."""
        self.done = done
        self.total = total
        self.text = describe_count(title, done, total)
        if _board:
            _board.show()


class _Board:
    """The open stages of a command, the outermost first, and the display that shows them."""

    def __init__(self, display: Display, title: str) -> None:
        self.display = display
        self.title = title
        self.stages: list[Stage] = []

    def show(self) -> None:
        # This is a copy, as the work goes on in another thread.
        stages = list(self.stages)
        texts = [text for each in stages for text in (each.text, each.search) if text]
        counted = [each for each in stages if each.total]
        leading = counted[-1] if counted else Stage("", None, forecast=False)
        self.display.set_forecast(leading.forecast)
        self.display.show(leading.done, leading.total, describe_stages(texts or [self.title]))


# A command has its process to itself, and its searches report from several threads.
_board: _Board | None = None


@contextmanager
def show_stages(write: Callable[[str], None], title: str) -> Iterator[None]:
    """Show the stages of the work in this block. `title` stands in while none is open."""
    global _board
    has_ended = Event()
    board = _Board(Display(write), title)

    def keep_showing() -> None:
        while not has_ended.wait(SECONDS_BETWEEN_LOOKS):
            if not board.display.is_another_busy():
                board.show()

    watcher = Thread(target=keep_showing, daemon=True)
    with board.display:
        watcher.start()
        _board = board
        try:
            yield
        finally:
            _board = None
            has_ended.set()
            watcher.join()


@contextmanager
def stage(text: str = "", total: int | None = None, forecast: bool = False) -> Iterator[Stage]:
    """Open a stage for the work in this block."""
    opened = Stage(text, total, forecast)
    stages = _board.stages if _board else []
    stages.append(opened)
    try:
        yield opened
    finally:
        stages.remove(opened)


@contextmanager
def counting(title: str, items: Collection[Item]) -> Iterator[Iterator[Item]]:
    """Open a stage, and give an iterator over the items that counts those that are done."""

    def count() -> Iterator[Item]:
        for done, item in enumerate(items):
            opened.count(title, done, len(items))
            yield item

    with stage(title) as opened:
        yield count()


def show_search(progress: "Progress") -> None:
    """A listener for a search, which shows its notes, and its state in the innermost stage."""
    board = _board
    if board is None:
        return
    if progress.note:
        board.display.note(progress.note)
    elif board.stages and progress.done:
        board.stages[-1].search = ""
    elif board.stages:
        board.stages[-1].search = describe_search(progress.n, progress.loss, progress.lower_bound)
        board.show()
