"""What there is to say, apart from how it is shown: `render` makes text or HTML of it.

A block that is a plain string is a paragraph. No string in any block is ever taken for markup.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..core.errors import join_names

if TYPE_CHECKING:
    from pandas import DataFrame

# From this size on, a number is written with an exponent.
MAX_NUMBER_WITHOUT_EXPONENT = 1e7
# A sentence lists up to this many names in full.
MAX_NAMES_IN_SENTENCE = 8


@dataclass(frozen=True)
class Bar:
    """A fraction of a whole, which a page draws."""

    fraction: float

    def __str__(self) -> str:
        return f"{round(self.fraction, 3) + 0.0:.1%}"  # Adding 0 turns −0 into 0.


@dataclass(frozen=True)
class Math:
    """A formula of our own, spelled for a terminal and for a page."""

    text: str
    html: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Number:
    """A number with the text that stands for it. A reader sees the text, and pandas the number."""

    value: float | None
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Ditto:
    """A value that repeats the row above. A reader sees a blank, and pandas the value."""

    value: str | float | None

    def __str__(self) -> str:
        return ""


Cell = str | int | float | Bar | Math | Number | Ditto | None


@dataclass(frozen=True)
class Table:
    """A table of a result, as ``print``, a notebook and the report show it.

    Attributes
    ----------
    header : sequence of str
        The title of each column. The first column names the rows.
    rows : sequence of sequence
        The cells. ``str`` of a cell that is not a plain number gives the text that is shown.
    name : str
        Its key in the result's ``tables``.

    Methods
    -------
    to_pandas
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    marked: int | None = None  # The row that a page highlights.
    name: str = ""
    indented: bool = False  # Whether plain text sets it in, to line up with formulas.

    def to_pandas(self) -> "DataFrame":
        """The table as a frame.

        Returns
        -------
        pandas.DataFrame
            With the same columns. Numbers have all their digits, and a percentage is a fraction of
            1. A missing number is NaN.
        """
        from pandas import DataFrame

        rows = [[_plain_value(cell) for cell in row] for row in self.rows]
        frame = DataFrame(rows, columns=range(len(self.header)))
        # A column with no value at all would otherwise hold objects.
        for position in frame.columns[frame.isna().all()]:
            frame[position] = frame[position].astype(float)
        return frame.set_axis(list(self.header), axis="columns")


def _plain_value(cell: Cell) -> str | float | None:
    if isinstance(cell, Number | Ditto):
        return cell.value
    if isinstance(cell, Bar):
        return cell.fraction
    if isinstance(cell, Math):
        return cell.text
    return cell


@dataclass(frozen=True)
class Formulas:
    """For each controlled variable, terms that a line may break between.

    `brief` is the same for a page that has the table of coefficients to refer to. `caption` is
    the line above the formulas, and `footer` the line below them.
    """

    rows: dict[str, list[str]]
    brief: dict[str, list[str]]
    caption: str = ""
    footer: str = ""


@dataclass(frozen=True)
class Remarked:
    """A value in `Figures`, with words that follow it. They bring their own space or comma."""

    value: str
    remark: str

    def __str__(self) -> str:
        return self.value + self.remark


@dataclass(frozen=True)
class Figures:
    """Labels with short values, below an optional caption. The report sets each as a tile."""

    rows: Sequence[tuple[str, Cell | Remarked]]
    caption: str = ""


@dataclass(frozen=True)
class Lines:
    """A list of whole lines below a caption. If there are `labels`, each line has one before it."""

    caption: str
    lines: Sequence[str]
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Heading:
    """A line that introduces the blocks after it. Plain text neither wraps nor underlines it."""

    text: str


@dataclass(frozen=True)
class Caution:
    """A warning, as a paragraph of its own."""

    text: str


Block = str | Table | Formulas | Figures | Lines | Heading | Caution


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def drop_cautions(sections: Sequence[Section], messages: Sequence[str]) -> list[Section]:
    """The sections without each `Caution` that repeats one of the messages."""
    shortened = []
    for section in sections:
        blocks = []
        for block in section.blocks:
            if isinstance(block, Caution) and any(message in block.text for message in messages):
                continue
            blocks.append(block)
        shortened.append(Section(section.title, blocks))
    return shortened


def format_number(value: float | None, digits: int = 4) -> str:
    """A number with `digits` significant digits, or whole where that avoids an exponent.

    A very large number keeps its exponent, and None is written as "-".
    """
    if value is None:
        return "-"
    if 10**digits <= abs(value) < MAX_NUMBER_WITHOUT_EXPONENT:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"  # Adding 0 turns −0 into 0.


def make_number_cell(value: float | None, digits: int = 4) -> Number:
    """A cell that shows a number to so many digits, and keeps its exact value."""
    return Number(value, format_number(value, digits))


def format_change(loss: float | None, base: float | None) -> str:
    """How a loss compares with the loss `base`: +12%, or 40x where a percentage says little."""
    if loss is None or not base:
        return "-"
    ratio = loss / base
    if ratio >= 10:
        return f"{format_number(ratio, 3)}x"
    percent = 100 * (ratio - 1)
    if abs(percent) < 0.005:
        return "0%"
    if abs(percent) < 1:
        return f"{percent:+.2f}%"
    if abs(percent) < 10:
        return f"{percent:+.1f}%"
    return f"{percent:+.0f}%"


def make_change_cell(loss: float | None, base: float | None) -> Number:
    """A cell that shows `format_change`, and holds it as a fraction: 0.12 for +12%."""
    if loss is None or not base:
        return Number(None, "-")
    return Number(loss / base - 1, format_change(loss, base))


def format_loss_with_change(loss: float | None, base: float | None, digits: int = 4) -> str:
    """A loss with its change from `base`. A design with no loss has a singular H Gy."""
    if loss is None:
        return "singular"
    if not base:
        return format_number(loss, digits)
    return f"{format_number(loss, digits)} ({format_change(loss, base)})"


def make_loss_cell(loss: float | None, base: float | None) -> Number:
    """A cell that shows a loss with its change. For a singular design it holds infinity."""
    return Number(math.inf if loss is None else loss, format_loss_with_change(loss, base))


def join_with_and(names: Sequence[str]) -> str:
    """Names for a sentence: a, b and c."""
    if 1 < len(names) <= MAX_NAMES_IN_SENTENCE:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return join_names(names)


def format_count(number: int, noun: str) -> str:
    """A number with its noun: 1 sensor, or 1,200 sensors."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
