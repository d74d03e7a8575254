"""The `structured-h` command: thin commands over the public API.

A command's file imports nothing at its top that loads numpy, so that `--help` is quick. No
command imports another. What they have in common is in `shared`, where `skeleton` starts and ends
each of them.
"""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from .shared.skeleton import INTERRUPTED, wrap_command
from .shared.streams import prepare_output, read_arguments

# Each is a file in this folder, with a function `command` that returns an `Outcome`.
COMMANDS = (
    "solve",
    "evaluate",
    "explain",
    "terms",
    "implement",
    "check",
    "classic",
    "linearize",
    "validate",
    "global_design",
    "retrofit",
    "data",
    "regions",
    "invariants",
    "simulate",
    "example",
    "paper",
    "solvers",
    "export",
    "schema",
    "compile",
)

# A file cannot be named after a keyword.
COMMAND_NAME_BY_FILE = {"global_design": "global"}


def application() -> typer.Typer:
    """The typer application, with each command registered inside the skeleton."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in COMMANDS:
        command = import_module(f"{__name__}.{name}").command

        # The list of commands gets the whole first paragraph, which typer would cut short.
        summary, _, _ = (command.__doc__ or "").partition("\n\n")
        register = app.command(COMMAND_NAME_BY_FILE.get(name, name), short_help=summary)
        register(wrap_command(command))
    return app


def main() -> None:
    # The matrices are small, so BLAS threads cost more than they give. numpy is not loaded yet.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    prepare_output()
    # Imports make many objects and no garbage, so the collector's passes over them are wasted:
    # a fifth of a short run, at the start and again at the exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        application()(read_arguments(), prog_name="structured-h")
    except KeyboardInterrupt:
        # This Ctrl-C came before any command had begun.
        sys.exit(INTERRUPTED)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"structured-h {version('structured-h')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the best controlled variables for self-optimizing control, with a proof.

    \b
    To start:
      structured-h example column
      structured-h solve column.yaml --n 4
    """
