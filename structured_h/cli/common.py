"""What the commands share: options, exit statuses, JSON output and the handling of errors."""

import functools
import json
import math
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.errors import InputError, StructuredHError

if TYPE_CHECKING:
    from ..core.problem import Problem
    from ..results.result import Result, Results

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
Saved = Annotated[
    Path | None,
    typer.Option(
        "--design",
        "--result",
        metavar="SAVED.json",
        help="A result from solve --out or --json. With several sizes in it, --n picks one.",
    ),
]
Report = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Write a self-contained report.")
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
    from ..display.terminal import printable

    print("\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


def chosen_design(
    problem: "Problem", cv: list[str] | None, saved: Path | None, n: str | None, rank: int = 1
) -> "Result":
    """The design that --cv or --design gives, or else the best one of size --n."""
    from ..core.selection import parse_sizes
    from ..evaluation import evaluate
    from .progress import sweep_in_view

    if cv and saved:
        raise InputError("give either --cv or --design, but not both")
    if cv and n:
        raise InputError("--cv sets the size, so leave --n out")
    sizes = parse_sizes(n, (), problem.plant.nu, problem.plant.ny) if n else problem.selection.sizes
    if len(sizes) > 1 and (n or not (cv or saved)):
        raise InputError("this command takes one design: give --n one size")
    if design := cv or saved:
        return evaluate(problem, design, n=sizes[0] if n else None, rank=rank)
    return sweep_in_view(problem, n)[0]


def tell_warnings(results: "Sequence[Result]") -> None:
    """Each warning once; among several results, with the sizes that it is about."""
    from ..results.summaries import cautions

    for text in results[0].warnings if len(results) == 1 else [c.text for c in cautions(results)]:
        tell(f"warning: {text}")


def interrupted(results: "Sequence[Result]") -> bool:
    return any(result.status == "interrupted" for result in results)


def check_writable(*paths: Path | None) -> None:
    """Refuse an output file before the work, not after it."""
    for path in filter(None, paths):
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            cause = "it is a folder" if os.path.isdir(path) else f"there is no folder {path.parent}"
            raise InputError(f"cannot write the file: {cause}", where=str(path))


def check_report(report: Path | None) -> None:
    """A slip such as `--report plant.yaml` must not replace an input."""
    check_writable(report)
    if report and os.path.isfile(report) and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            "the file exists, and is not a report; name an .html file", where=str(report)
        )


def write_report(results: "Results", report: Path) -> None:
    import structured_h as sh

    sh.write_report(results, report, command=shlex.join(["structured-h", *sys.argv[1:]]))
    tell(f"Wrote {report}")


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
