"""`structured-h example`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from ..examples import example, read_descriptions, read_example_text
from ..examples.sections import describe_examples
from .shared.options import Json, out_option
from .shared.outcome import Outcome
from .shared.outputs import suggest_solving


def command(
    name: Annotated[str | None, typer.Argument(help="Without it, list the examples.")] = None,
    destination: Annotated[
        Path | None,
        out_option("Where to write it. - is stdout; an .xlsx name gets the matrices alone."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that differs.")] = False,
    as_json: Json = False,
) -> Outcome:
    """List the shipped examples, or write one out to start from.

    Without --out, it writes NAME.yaml. In Python: sh.example.
    """
    if name is None:
        return _list_examples()
    name = name.removesuffix(".yaml")
    text = read_example_text(name)
    if destination == Path("-"):
        return Outcome(text, lambda: {"name": name, "text": text})

    # The destination may be a folder, so this command checks and writes the file itself.
    path = destination or Path()
    if os.path.isdir(path):
        path = path / f"{name}.yaml"
    if not force and os.path.isfile(path) and path.read_bytes() not in (b"", text.encode()):
        raise InputError("the file exists; use --force to replace it, or --out", where=str(path))
    _write_example(name, text, path)
    return Outcome(suggest_solving(path) + "\n", lambda: {"name": name, "path": str(path)})


def _write_example(name: str, text: str, path: Path) -> None:
    from ..files.spreadsheets import write_plant
    from ..files.text import write_text

    if path.suffix.lower() == ".xlsx":
        write_plant(example(name), path)
    else:
        write_text(path, text)


def _list_examples() -> Outcome:
    description_by_name = read_descriptions()
    entries = [{"name": name, "description": words} for name, words in description_by_name.items()]
    return Outcome(lambda: describe_examples(description_by_name), lambda: {"examples": entries})
