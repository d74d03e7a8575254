"""Sections as plain text, or as HTML in which every name is escaped."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING

from .blocks import (
    Block,
    Caution,
    Cell,
    Figures,
    Formulas,
    Heading,
    Lines,
    Remarked,
    Section,
    Table,
    figure,
)
from .terminal import printable

if TYPE_CHECKING:
    from jinja2 import Environment

WIDTH = 96  # The most characters in a line of a paragraph.
PHONE_WIDTH = 52  # The most characters in a row of a table that a phone can show.
INDENT = "  "
NUMERIC = re.compile(r"[-+]?\d+(\.\d+)?(e[-+]\d+)?[%x]?( \(.*\))?\*?")


def text(sections: Iterable[Section]) -> str:
    parts = []
    for section in sections:
        if section.title:
            title = printable(section.title)
            parts.append(f"{title}\n{'-' * len(title)}")
        parts += [_plain(block) for block in section.blocks]
    return "\n\n".join(parts)


def fragment(sections: Iterable[Section]) -> str:
    """HTML for a notebook, whose own style it takes."""
    return templates().get_template("fragment.html").render(sections=sections)


@cache
def templates(*packages: str) -> "Environment":
    """The templates of the blocks, and those of other packages that use them."""
    from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=ChoiceLoader([PackageLoader(name) for name in (__package__, *packages)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        shown=_shown, kind=lambda value: type(value).__name__, numeric_columns=_numeric_columns
    )
    environment.tests["wide"] = _is_wide
    return environment


def _shown(cell: Cell | Remarked) -> str:
    return figure(cell) if cell is None or isinstance(cell, float) else printable(str(cell))


def _numeric_columns(block: Table) -> list[bool]:
    """Which columns hold mostly numbers."""
    columns = [
        [text for cell in cells if (text := _shown(cell)) != "-"]
        for cells in zip(*block.rows, strict=True)
    ]
    return [
        2 * sum(bool(NUMERIC.fullmatch(text)) for text in texts) > len(texts) for texts in columns
    ]


def _is_wide(block: Table) -> bool:
    """Whether a table has more in a row than a phone can show."""
    longest = max((sum(len(_shown(cell)) for cell in row) for row in block.rows), default=0)
    return len(block.header) > 2 and longest + 3 * len(block.header) > PHONE_WIDTH


def _plain(block: Block) -> str:
    if isinstance(block, Table):
        return _plain_table(block)
    if isinstance(block, Formulas):
        return _plain_formulas(block)
    if isinstance(block, Figures):
        return _plain_labelled(block.caption, block.rows)
    if isinstance(block, Lines):
        labels = block.labels or [""] * len(block.lines)
        return _plain_labelled(block.caption, list(zip(labels, block.lines, strict=True)))
    if isinstance(block, Heading):
        return printable(block.text)
    words = f"Warning: {block.text}" if isinstance(block, Caution) else block
    return textwrap.fill(printable(words), WIDTH, break_long_words=False, break_on_hyphens=False)


def _plain_table(block: Table) -> str:
    """Aligned columns. Those that hold only numbers go to the right."""
    body = [[_shown(cell) for cell in row] for row in block.rows]
    lines = [[printable(title) for title in block.header], *body]
    for j in range(len(block.header)):
        width = max(len(line[j]) for line in lines)
        align = str.rjust if all(_is_bare_number(row[j]) for row in body) else str.ljust
        for line in lines:
            line[j] = align(line[j], width)
    indent = INDENT if block.indented else ""
    return "\n".join((indent + "  ".join(line)).rstrip() for line in lines)


def _is_bare_number(text: str) -> bool:
    """Whether a cell is a number with no remark, a dash, or blank."""
    return not text.strip("0123456789+-.e%") or text == "inf"


def _plain_formulas(block: Formulas) -> str:
    lines = [printable(block.caption)] if block.caption else []
    for name, terms in block.rows.items():
        lines.append(_wrapped(f"{INDENT}{printable(name)} =", terms))
    if block.footer:
        lines.append(INDENT + printable(block.footer))
    return "\n".join(lines)


def _plain_labelled(caption: str, rows: Sequence[tuple[str, Cell | Remarked]]) -> str:
    """A column of labels beside a column of values."""
    lines = [printable(caption)] if caption else []
    width = max((len(printable(label)) for label, _ in rows), default=0)
    for label, value in rows:
        lines.append(f"{INDENT}{printable(label):{width}}  {_shown(value)}".rstrip())
    return "\n".join(lines)


def _wrapped(start: str, terms: list[str]) -> str:
    lines = [start]
    for term in map(printable, terms):
        if len(lines[-1]) > len(start) and len(lines[-1]) + len(term) >= WIDTH:
            lines.append(" " * len(start))
        lines[-1] += f" {term}"
    return "\n".join(lines)
