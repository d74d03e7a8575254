"""How every command starts and ends.

A command does its work and returns an `Outcome`. The skeleton does the rest, in this order:

1. It checks the files that are to be written, before the work.
2. It shows the stages of the work on stderr.
3. It prints the JSON or the text on stdout, and each warning once on stderr.
4. It writes the files.
5. It sets the exit status. An error becomes one plain line, which names an option by its flag.

So a command only declares the parameters `as_json`, `out`, `plot`, `report` and `include`, and the
skeleton acts on them. `Outputs` says how it tells the files that are read from those written.
"""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import typer

from ...core.errors import InputError, StructuredHError
from ...running.stages import show_stages
from .console import Warner, flush_stdout, print_json, print_sections, tell
from .flags import name_flags
from .outcome import Outcome
from .outputs import Outputs

# These are the exit statuses.
SUCCESS = 0
BAD_INPUT = 2
NO_DESIGN = 3
INTERRUPTED = 130

Command = Callable[..., Outcome]


def wrap_command(command: Command) -> Callable[..., None]:
    """The function that typer calls: the command's own options and help, inside the skeleton."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        raise typer.Exit(_run_guarded(command, arguments))

    return run


def _run_guarded(command: Command, arguments: Mapping[str, Any]) -> int:
    """Run a command and return its exit status. What a user can cause gives no traceback."""
    try:
        return _run(command, arguments)
    except InputError as error:
        tell(f"error: {name_flags(error, command, arguments)}")
        return BAD_INPUT
    except StructuredHError as error:
        tell(f"error: {error}")
        return NO_DESIGN
    except BrokenPipeError:
        # The reader has seen enough, and typer ends quietly.
        raise
    except OSError as error:
        tell(f"error: {error.filename or 'the system refused'}: {error.strerror or error}")
        return BAD_INPUT
    except MemoryError:
        tell("error: the problem is too large for this machine's memory")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED


def _run(command: Command, arguments: Mapping[str, Any]) -> int:
    """Take a command through the skeleton's steps, and return its exit status or raise."""
    warner = Warner()
    with warnings.catch_warnings():
        warnings.showwarning = warner.show_python_warning
        with show_stages(tell, "Working"):
            outputs = Outputs(arguments)
            outcome = command(**arguments)

        # The files are written even if stdout is a closed pipe, so that the work is not lost.
        try:
            _print_outcome(outcome, arguments["as_json"])
        finally:
            for warning in outcome.warnings:
                warner.warn(warning)
            with show_stages(tell, "Writing the files"):
                outputs.write(outcome)

    for note in outcome.notes:
        tell(note)
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.error:
        raise StructuredHError(outcome.error)
    return NO_DESIGN if outcome.failed else SUCCESS


def _print_outcome(outcome: Outcome, as_json: bool) -> None:
    try:
        if as_json:
            print_json(outcome.document())
        elif isinstance(outcome.text, str):
            print(outcome.text, end="")
        elif outcome.text is not None:
            on_stderr = list(outcome.warnings)
            if outcome.error:
                on_stderr.append(outcome.error)
            print_sections(outcome.text(), on_stderr)
    finally:
        flush_stdout()
