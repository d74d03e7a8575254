"""What the commands share: options, exit statuses, JSON output and the handling of errors."""

import functools
import json
import math
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import InputError, StructuredHError

BAD_INPUT, NO_DESIGN, INTERRUPTED = 2, 3, 130

ProblemFile = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="A problem or model file, a workbook, .mat or .npz."),
]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Size = Annotated[
    str | None,
    typer.Option("--n", "-n", metavar="N", help="How many measurements: 4, or a range like 2..8."),
]
Variables = Annotated[
    list[str] | None,
    typer.Option(
        "--cv",
        metavar="FORMULA",
        help='A controlled variable, such as "T30 + 0.99*T31"; one for each input. '
        "Odd names go in backticks.",
    ),
]
Objective = Annotated[
    str | None, typer.Option(metavar="average|worst", help="The loss to minimize.")
]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="The time for each size.")]
Threads = Annotated[int, typer.Option(metavar="N", help="How many threads to use.")]


def print_json(document: Any) -> None:
    """Strict JSON on stdout. Arrays become lists, and what is not finite becomes null."""
    print(json.dumps(_strict(document), allow_nan=False))


def tell(message: object) -> None:
    """A line on stderr, with any control characters in it made visible."""
    from ..report.terminal import printable

    print("\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its warnings and errors as plain lines and its exit status set."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            try:
                command(**arguments)
            except StructuredHError as error:
                tell(f"error: {error}")
                raise typer.Exit(
                    BAD_INPUT if isinstance(error, InputError) else NO_DESIGN
                ) from None
            except MemoryError:
                tell("error: the problem is too large for this machine's memory")
                raise typer.Exit(BAD_INPUT) from None
            except KeyboardInterrupt:
                tell("interrupted")
                raise typer.Exit(INTERRUPTED) from None

    return run


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return _strict(value.tolist()) if hasattr(value, "tolist") else value
