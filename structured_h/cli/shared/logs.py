"""The options that say how to screen a log, and its progress and warnings."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError, StructuredHError
from ...display.progress_text import describe_reading
from ...running.progress import Display
from .console import tell
from .outcome import Outcome
from .skeleton import Command
from .values import split_names

if TYPE_CHECKING:
    from ...data import Log


def _make_option(kind: Any, flag: str, metavar: str | None, help: str) -> inspect.Parameter:
    """A parameter of this type for a command's signature, which typer reads as the option."""
    annotation = Annotated[kind, typer.Option(f"--{flag}", metavar=metavar, help=help)]
    default = False if kind is bool else None
    return inspect.Parameter(
        flag, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


Repeated = list[str] | None
LOG_OPTIONS = [
    _make_option(bool, "steady", None, "Find the log's steady periods, and use the mean of each."),
    _make_option(
        str | None, "window", "ROWS|TIME", "The shortest steady period, such as 20 or 30min."
    ),
    _make_option(Repeated, "ignore", "NAMES", "Columns of the log to leave out."),
    _make_option(
        Repeated,
        "keep",
        "NAMES",
        "Columns to use after all; or rows: summary, quality, nulls, frozen, outliers.",
    ),
    _make_option(Repeated, "skip", "LINES", "Lines of the log to leave out, such as 7,20..35."),
    _make_option(Repeated, "null", "NUMBERS", "Numbers that stand for no value."),
    _make_option(Repeated, "good", "CODES", "What means good in a quality column."),
    _make_option(
        str | None, "layout", "KIND", "How the log is laid out: wide, long or transposed."
    ),
]


def add_log_options(parameter: str) -> Callable[[Command], Command]:
    """Give a command the options of the screening. Its file `parameter` then arrives as a `Log`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> Outcome:
            options = {option.name: arguments.pop(option.name) for option in LOG_OPTIONS}
            in_use = [name for name, value in options.items() if value]
            with Display(tell) as display:
                if arguments[parameter] is not None:
                    arguments[parameter] = _make_log(arguments[parameter], display, **options)
                elif in_use:
                    raise InputError(f"--{in_use[0]} is about a log; give one with --scenarios")
                return command(**arguments)

        # Typer finds the options in the signature and the annotations.
        signature = inspect.signature(command)
        parameters = [*signature.parameters.values(), *LOG_OPTIONS]
        vars(run)["__signature__"] = signature.replace(parameters=parameters)
        run.__annotations__ = {entry.name: entry.annotation for entry in parameters}
        return run

    return decorate


def _make_log(file: Path, display: Display, null: list[str] | None, **options: Any) -> "Log":
    """The log in a file, with the values of `LOG_OPTIONS`. `display` shows its reading."""
    from ...data import Log

    try:
        nulls = [float(text.replace("−", "-")) for text in split_names(null) or ()]
    except ValueError:
        raise InputError(f"--null takes numbers, not {' '.join(null or ())!r}") from None
    for key in ("ignore", "keep", "skip", "good"):
        options[key] = split_names(options[key]) or ()

    def show(done: int, total: int) -> None:
        if done < total:
            display.show(done, total, describe_reading(done, total))
        else:
            display.remove_bar()

    return Log(file, nulls=nulls, progress=show, **options)


@contextmanager
def hold_screening_warnings(prints_account: bool = True) -> Iterator[None]:
    """Hold back the warnings about a log whose account is to be printed, unless the work fails."""
    from ...data.logs.account import ScreeningWarning

    held: list[Callable[[], None]] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def hold_or_show(message: Any, category: Any, *args: Any, **kwargs: Any) -> None:
            show_this = functools.partial(show, message, category, *args, **kwargs)
            if prints_account and category is ScreeningWarning:
                held.append(show_this)
            else:
                show_this()

        warnings.showwarning = hold_or_show
        try:
            yield
        except StructuredHError:
            for show_held in held:
                show_held()
            raise
