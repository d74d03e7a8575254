"""The options that say how to screen a log, and the account of the screening."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError, StructuredHError
from .console import tell
from .values import listed

if TYPE_CHECKING:
    from ...data import Log

QUIET_FOR = 2.0  # seconds between lines of progress, where stderr is no terminal


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


Several = list[str] | None
Ignore = Annotated[Several, _option("NAMES", "Columns of the log to leave out.")]
Keep = Annotated[
    Several,
    _option(
        "NAMES",
        "Overrule the screening: columns to use, or the rows with summary, quality, nulls, "
        "frozen or outliers.",
    ),
]
Skip = Annotated[Several, _option("LINES", "Lines to leave out, such as 7,20..35.")]
Null = Annotated[Several, _option("NUMBERS", "Numbers that stand for no value.")]
Good = Annotated[Several, _option("CODES", "What means good in a quality column.")]
Layout = Annotated[str | None, _option("wide|long|transposed", "How the log is laid out.")]
Steady = Annotated[
    bool, typer.Option("--steady", help="Find the steady periods, and use the mean of each.")
]
Window = Annotated[
    str | None, _option("ROWS|TIME", "The shortest steady period, such as 20 or 30min.")
]


def log_of(file: Path, *, null: Several = None, **options: Any) -> "Log":
    """The log with its options, and its progress in view while a long one is read."""
    from ...data import Log

    try:
        nulls = [float(text.replace("−", "-")) for text in listed(null) or ()]
    except ValueError:
        raise InputError(f"--null takes numbers, not {' '.join(null or ())!r}") from None
    for key in ("ignore", "keep", "skip", "good"):
        options[key] = listed(options.get(key)) or ()
    last, terminal = time.monotonic(), sys.stderr.isatty()

    def show(done: int, total: int) -> None:
        nonlocal last
        state = f"Reading the log: {done / total:.0%} of {total / 1e6:,.0f} MB"
        if terminal:
            print(f"\r{state if done < total else ' ' * len(state)}\r", end="", file=sys.stderr)
        elif time.monotonic() - last >= QUIET_FOR:
            last = time.monotonic()
            tell(state)

    return Log(file, nulls=nulls, progress=show, **options)


@contextmanager
def accounted(where: Path | None) -> Iterator[None]:
    """Hold back the warnings about a log whose account is to be printed, unless the work fails."""
    from ...data.logs.account import ScreeningWarning

    held: list[Any] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def sort(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            ours = category is ScreeningWarning and str(message).startswith(f"{where}: ")
            held.append(message) if ours else show(message, category, *rest, **more)

        warnings.showwarning = sort
        try:
            yield
        except StructuredHError:
            for message in held:
                tell(f"warning: {message}")
            raise
