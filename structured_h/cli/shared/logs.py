"""The options that say how to screen a log, and its progress and warnings."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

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


Repeated = list[str] | None


class _Option(NamedTuple):
    kind: Any
    metavar: str | None
    help: str


LOG_OPTIONS = {
    "steady": _Option(bool, None, "Find the log's steady periods, and use the mean of each."),
    "window": _Option(str | None, "ROWS|TIME", "The shortest steady period, such as 20 or 30min."),
    "ignore": _Option(Repeated, "NAMES", "Columns of the log to leave out; @3 is the third."),
    "keep": _Option(
        Repeated,
        "NAMES",
        "Columns to use after all; or rows: summary, quality, nulls, frozen, outliers, transients.",
    ),
    "skip": _Option(Repeated, "LINES", "Lines of the log to leave out, such as 7,20..35."),
    "null": _Option(Repeated, "NUMBERS", "Numbers that stand for no value."),
    "good": _Option(Repeated, "CODES", "What means good: CODE, NAME=CODE or NAME=LOW..HIGH."),
    "layout": _Option(str | None, "KIND", "How the log is laid out: wide, long or transposed."),
    "time": _Option(Repeated, "NAMES", "The log's columns of times."),
    "tag": _Option(Repeated, "NAMES", "The columns that name the tags, in a long log."),
    "value": _Option(Repeated, "NAMES", "The columns of the values, in a long log."),
    "quality": _Option(Repeated, "NAMES", "The log's columns of flags or quality codes."),
    "header": _Option(int | None, "LINE", "The line of the log's header, or 0 for none."),
}


def _make_parameter(name: str, prefix: str) -> inspect.Parameter:
    """A parameter for a command's signature, which typer reads as one of the `LOG_OPTIONS`."""
    kind, metavar, help = LOG_OPTIONS[name]
    # The help would be twice as long with the options of a second log, so one line covers them.
    option = typer.Option(f"--{prefix}{name}", metavar=metavar, help=help, hidden=bool(prefix))
    return inspect.Parameter(
        f"{prefix}{name}".replace("-", "_"),
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, option],
    )


def add_log_options(parameter: str, flag: str = "") -> Callable[[Command], Command]:
    """Give a command the options of the screening. Its file `parameter` then arrives as a `Log`.

    For a command's second log, the options start with that log's `flag`, as --tests-header does.
    """
    prefix = f"{flag}-" if flag else ""
    added = {name: _make_parameter(name, prefix) for name in LOG_OPTIONS}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> Outcome:
            options = {name: arguments.pop(entry.name) for name, entry in added.items()}
            in_use = [name for name in options if options[name] is not added[name].default]
            with Display(tell) as display:
                if arguments[parameter] is not None:
                    arguments[parameter] = _make_log(arguments[parameter], display, **options)
                elif in_use:
                    advice = f"give one with --{flag or 'scenarios'}"
                    raise InputError(f"--{prefix}{in_use[0]} is about a log; {advice}")
                return command(**arguments)

        # Typer finds the options in the signature and the annotations.
        signature = inspect.signature(command)
        parameters = [*signature.parameters.values(), *added.values()]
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
    for key in ("ignore", "keep", "skip", "good", "time", "tag", "value", "quality"):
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
