"""`structured-h linearize`."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .common import Json, ModelFile, print_json, tell


def command(
    file: ModelFile,
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="INPUT", help="An input to keep free; one for each that remains."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write the problem here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Optimize a model, and print the problem file for that point."""
    from ..nonlinear import linearize, load_model

    model = load_model(file)
    local = linearize(model, listed(free, model.inputs))
    if out:
        write_problem(out, local.file_text(), source=file)
    if as_json:
        print_json(local.to_dict())
    elif not out:
        print(local.file_text(), end="")


def listed(entries: list[str] | None, known: Collection[str] = ()) -> list[str] | None:
    """Names from an option that may be repeated, or hold several with commas between."""
    parts = (part for e in entries or () for part in ([e] if e in known else e.split(",")))
    return [part.strip() for part in parts] or None


def write_problem(out: Path, text: str, source: Path) -> None:
    from ..files.text import write_text

    if out.exists() and source.exists() and out.samefile(source):
        raise InputError("this is the input; write the problem to another file", where=str(out))
    write_text(out, text)
    tell(f"Wrote {out}. Next: structured-h solve {out}")
