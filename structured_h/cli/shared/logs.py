"""The options that say how to screen a log, and its progress and account."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError, StructuredHError
from ...running.progress import Display
from .console import tell
from .values import listed

if TYPE_CHECKING:
    from ...data import Log

Command = Callable[..., None]


def _option(kind: Any, flag: str, metavar: str | None, help: str) -> inspect.Parameter:
    declared = Annotated[kind, typer.Option(f"--{flag}", metavar=metavar, help=help)]
    default = False if kind is bool else None
    return inspect.Parameter(
        flag, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=declared
    )


SEVERAL = list[str] | None
KEEP = "Columns to use after all; or rows: summary, quality, nulls, frozen, outliers."
OPTIONS = [
    _option(bool, "steady", None, "Find the log's steady periods, and use the mean of each."),
    _option(str | None, "window", "ROWS|TIME", "The shortest steady period, such as 20 or 30min."),
    _option(SEVERAL, "ignore", "NAMES", "Columns of the log to leave out."),
    _option(SEVERAL, "keep", "NAMES", KEEP),
    _option(SEVERAL, "skip", "LINES", "Lines of the log to leave out, such as 7,20..35."),
    _option(SEVERAL, "null", "NUMBERS", "Numbers that stand for no value."),
    _option(SEVERAL, "good", "CODES", "What means good in a quality column."),
    _option(str | None, "layout", "KIND", "How the log is laid out: wide, long or transposed."),
]


def screening(argument: str) -> Callable[[Command], Command]:
    """Give a command the options of the screening. Its file `argument` then arrives as a `Log`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            options = {option.name: arguments.pop(option.name) for option in OPTIONS}
            given = [name for name, value in options.items() if value]
            with Display(tell) as display:
                if arguments[argument] is not None:
                    arguments[argument] = _make_log(arguments[argument], display, **options)
                elif given:
                    raise InputError(f"--{given[0]} is about a log; give one with --scenarios")
                command(**arguments)

        signature = inspect.signature(command)
        parameters = [*signature.parameters.values(), *OPTIONS]
        vars(run)["__signature__"] = signature.replace(parameters=parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _make_log(file: Any, display: Display, null: list[str] | None, **options: Any) -> "Log":
    from ...data import Log

    try:
        nulls = [float(text.replace("−", "-")) for text in listed(null) or ()]
    except ValueError:
        raise InputError(f"--null takes numbers, not {' '.join(null or ())!r}") from None
    for key in ("ignore", "keep", "skip", "good"):
        options[key] = listed(options[key]) or ()

    def show(done: int, total: int) -> None:
        if done < total:
            text = f"Reading the log: {done / total:.0%} of {total / 1e6:,.0f} MB"
            display.show(done, total, text)
        else:
            display.remove_bar()

    return Log(file, nulls=nulls, progress=show, **options)


@contextmanager
def accounted(wanted: bool = True) -> Iterator[None]:
    """Hold back the warnings about a log whose account is to be printed, unless the work fails."""
    from ...data.logs.account import ScreeningWarning

    held: list[Any] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def sort(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            if wanted and category is ScreeningWarning:
                held.append(message)
            else:
                show(message, category, *rest, **more)

        warnings.showwarning = sort
        try:
            yield
        except StructuredHError:
            for message in held:
                tell(f"warning: {message}")
            raise
