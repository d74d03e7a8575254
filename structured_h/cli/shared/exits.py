"""How a command ends: its exit status, and its errors as plain lines."""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import typer

from ...core.errors import InputError, StructuredHError
from .console import tell

if TYPE_CHECKING:
    from ...results.result import Result

BAD_INPUT, NO_DESIGN, INTERRUPTED = 2, 3, 130


def interrupted(results: "Sequence[Result]") -> bool:
    return any(result.status == "interrupted" for result in results)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its warnings and errors as plain lines and its exit status set."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            try:
                try:
                    command(**arguments)
                finally:
                    _flush()
            except StructuredHError as error:
                tell(f"error: {error}")
                raise typer.Exit(
                    BAD_INPUT if isinstance(error, InputError) else NO_DESIGN
                ) from None
            except BrokenPipeError:
                raise  # the reader has seen enough, and typer ends quietly
            except OSError as error:
                tell(f"error: {error.filename or 'the system refused'}: {error.strerror or error}")
                raise typer.Exit(BAD_INPUT) from None
            except MemoryError:
                tell("error: the problem is too large for this machine's memory")
                raise typer.Exit(BAD_INPUT) from None
            except KeyboardInterrupt:
                tell("interrupted")
                raise typer.Exit(INTERRUPTED) from None

    return run


def _flush() -> None:
    """A full disk must be met here, and not in a traceback as Python ends."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
