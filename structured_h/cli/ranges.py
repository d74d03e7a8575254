"""What the commands that work over a range of disturbances share."""

from typing import Annotated

import typer

from ..core.errors import InputError

Range = Annotated[
    list[str] | None,
    typer.Option(
        "--range",
        metavar="NAME=A..B",
        help="The range of a disturbance, or NAME=A to fix it. The others span nominal +- Wd.",
    ),
]
Scale = Annotated[float, typer.Option(metavar="X", help="Widen nominal +- Wd by this factor.")]


def parse_ranges(entries: list[str] | None) -> dict[str, tuple[float, float]]:
    """From texts such as "k1=0.3..1.5" and "T1=40"."""
    ranges = {}
    for entry in entries or ():
        name, _, text = entry.rpartition("=")
        least, dots, most = text.partition("..")
        try:
            ranges[name.strip()] = float(least), float(most if dots else least)
        except ValueError:
            raise InputError(f"--range needs NAME=A..B or NAME=A, not {entry!r}") from None
    return ranges
