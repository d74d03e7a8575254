"""Results as plain text for a terminal."""

from collections.abc import Iterable, Sequence
from functools import partial

from . import blocks

figure = partial(blocks.figure, digits=6)


def printable(text: str) -> str:
    """Text with its control characters escaped, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns. Those that hold only numbers go to the right."""
    body = [[_cell(value) for value in row] for row in rows]
    lines = [list(map(printable, header)), *body]
    for j in range(len(header)):
        width = max(len(line[j]) for line in lines)
        align = str.rjust if all(_is_figure(row[j]) for row in body) else str.ljust
        for line in lines:
            line[j] = align(line[j], width)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def _cell(value: object) -> str:
    return figure(value) if value is None or isinstance(value, float) else printable(str(value))


def _is_figure(text: str) -> bool:
    return not text.strip("0123456789+-.e%") or text == "inf"


def indented(lines: Sequence[str]) -> list[str]:
    """The lines, set in below a heading."""
    return [f"   {printable(line)}".rstrip() for line in lines]
