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
    format_number,
)
from .terminal import escape_control_characters

if TYPE_CHECKING:
    from jinja2 import Environment

# A line of a paragraph has at most this many characters.
MAX_LINE_LENGTH = 96
# A phone can show a table's row of this many characters.
MAX_PHONE_ROW_LENGTH = 52
# On a page, the space around a cell takes about this many characters.
CELL_PADDING = 3
INDENT = "  "
# This matches a number, which may have a % or an x, a remark in brackets, and a star after it.
NUMERIC = re.compile(r"[-+]?\d+(\.\d+)?(e[-+]\d+)?[%x]?( \(.*\))?\*?")


def render_text(sections: Iterable[Section]) -> str:
    """The sections as plain text, with underlined titles and a blank line between blocks."""
    parts = []
    for section in sections:
        if section.title:
            title = escape_control_characters(section.title)
            parts.append(f"{title}\n{'-' * len(title)}")
        parts += [_format_block(block) for block in section.blocks]
    return "\n\n".join(parts)


def render_html(sections: Iterable[Section]) -> str:
    """HTML for a notebook, whose own style it takes."""
    return load_templates().get_template("fragment.html").render(sections=sections)


@cache
def load_templates(*packages: str) -> "Environment":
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
        shown=_format_cell,
        kind=lambda value: type(value).__name__,
        numeric_columns=_find_numeric_columns,
    )
    environment.tests["wide"] = _is_wide
    return environment


def _format_cell(cell: Cell | Remarked) -> str:
    if cell is None or isinstance(cell, float):
        return format_number(cell)
    return escape_control_characters(str(cell))


def _find_numeric_columns(block: Table) -> list[bool]:
    """For each column, whether most of its cells are numbers. A dash does not count."""
    is_numeric = []
    for cells in zip(*block.rows, strict=True):
        texts = [text for text in map(_format_cell, cells) if text != "-"]
        number_count = sum(bool(NUMERIC.fullmatch(text)) for text in texts)
        is_numeric.append(2 * number_count > len(texts))
    return is_numeric


def _is_wide(block: Table) -> bool:
    """Whether a table has more in a row than a phone can show."""
    longest = max((sum(len(_format_cell(cell)) for cell in row) for row in block.rows), default=0)
    column_count = len(block.header)
    return column_count > 2 and longest + CELL_PADDING * column_count > MAX_PHONE_ROW_LENGTH


def _format_block(block: Block) -> str:
    if isinstance(block, Table):
        return _format_table(block)
    if isinstance(block, Formulas):
        return _format_formulas(block)
    if isinstance(block, Figures):
        return _format_labelled(block.caption, block.rows)
    if isinstance(block, Lines):
        labels = block.labels or [""] * len(block.lines)
        return _format_labelled(block.caption, list(zip(labels, block.lines, strict=True)))
    if isinstance(block, Heading):
        return escape_control_characters(block.text)
    words = f"Warning: {block.text}" if isinstance(block, Caution) else block
    return textwrap.fill(
        escape_control_characters(words),
        MAX_LINE_LENGTH,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _format_table(block: Table) -> str:
    """Aligned columns. Those that hold only numbers go to the right."""
    body = [[_format_cell(cell) for cell in row] for row in block.rows]
    lines = [[escape_control_characters(title) for title in block.header], *body]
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


def _format_formulas(block: Formulas) -> str:
    lines = [escape_control_characters(block.caption)] if block.caption else []
    for name, terms in block.rows.items():
        lines.append(_wrap_terms(f"{INDENT}{escape_control_characters(name)} =", terms))
    if block.footer:
        lines.append(INDENT + escape_control_characters(block.footer))
    return "\n".join(lines)


def _format_labelled(caption: str, rows: Sequence[tuple[str, Cell | Remarked]]) -> str:
    """A column of labels beside a column of values."""
    lines = [escape_control_characters(caption)] if caption else []
    width = max((len(escape_control_characters(label)) for label, _ in rows), default=0)
    for label, value in rows:
        padded_label = escape_control_characters(label).ljust(width)
        lines.append(f"{INDENT}{padded_label}  {_format_cell(value)}".rstrip())
    return "\n".join(lines)


def _wrap_terms(start: str, terms: list[str]) -> str:
    """`start`, such as `c1 =`, and then the terms. Further lines line up with the first term."""
    lines = [start]
    for term in map(escape_control_characters, terms):
        has_term = len(lines[-1]) > len(start)
        if has_term and len(lines[-1]) + len(term) >= MAX_LINE_LENGTH:
            lines.append(" " * len(start))
        lines[-1] += f" {term}"
    return "\n".join(lines)
