"""The account of a screening: which columns and rows were used, and why the others were not.

Every step of the screening writes to it. It gives the warnings and the JSON, and
`account_blocks.py` puts it into words.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import join_names
from ...core.labels import fold_name
from .columns import Indices
from .roles import LABEL_NAME


class RowKind(NamedTuple):
    """What is said of one kind of row that is left out.

    The `warning` completes "3 of 50 rows ...", and the `keyword` under `keep` has such rows used.
    A kind may lack either. Rows that `are_samples` count in that total of 50.
    """

    reason: str
    warning: str = ""
    keyword: str = ""
    are_samples: bool = True


ROW_KINDS = {
    "preamble": RowKind("above the header; --header names another line", are_samples=False),
    "blank": RowKind("blank", are_samples=False),
    "remark": RowKind("units, a note or a comment", are_samples=False),
    "summary": RowKind("a summary, or no time", keyword="summary", are_samples=False),
    "no_tag": RowKind("no tag's name", "name no tag"),
    "skipped": RowKind("skipped, as asked"),
    "no_time": RowKind("no time", "have no time"),
    "repeated": RowKind("a tag's time again", "repeat a tag's time"),
    "quality": RowKind("flagged as bad", "are flagged as bad", "quality"),
    "null": RowKind("a null value", "hold a null value", "nulls"),
    "frozen": RowKind("a frozen value", "hold a frozen value", "frozen"),
    "unit": RowKind("another unit", "hold a value in another unit"),
    "gap": RowKind("no number", "lack a number"),
    "absent": RowKind("no value at that time", "are at a time that some tag lacks"),
    "outlier": RowKind("a gross outlier", "hold a gross outlier", "outliers"),
    "spike": RowKind("a spike", "hold a spike", "outliers"),
    "unsteady": RowKind("not steady"),
    "transient": RowKind("not yet settled after a step", "are in a transient", "transients"),
    "unused_tag": RowKind("values of a tag that is left out", are_samples=False),
    "unmatched": RowKind("at a time that gives no sample", are_samples=False),
}
# The user may want columns of these kinds back, so leaving one out draws a warning.
DOUBTFUL_COLUMN_KINDS = ("dead", "flat", "noise", "rising", "counter")
# These options say how to read a log. Another log of the same command has them with a prefix.
LOG_OPTION = re.compile(
    r"--(?=(steady|window|ignore|keep|skip|null|good|layout|time|tag|value|quality|header)\b)"
)
# A message lists up to this many ranges of lines.
MAX_LISTED_RANGES = 5
# The reason for leaving out rows names up to this many tags.
MAX_LISTED_TAGS = 4


class ScreeningWarning(UserWarning):
    """Something in a log was left out, or had to be assumed."""


class LeftOutColumn(NamedTuple):
    name: str
    kind: str
    reason: str


class LeftOutRows(NamedTuple):
    """All the rows of one of the ROW_KINDS. The `detail` is a text such as "in T1, T2"."""

    kind: str
    lines: Indices
    detail: str = ""

    @property
    def reason(self) -> str:
        reason = ROW_KINDS[self.kind].reason
        return f"{reason} {self.detail}" if self.detail else reason


class Period(NamedTuple):
    """A steady period: its first and last time as the log spells them, and its lines."""

    start: str
    end: str
    first_line: int
    last_line: int
    rows: int


@dataclass(eq=False)
class Account:
    """What the screening has done with a log so far.

    Attributes
    ----------
    where, unit, layout
        The file, whether it is counted in lines or in rows, and how its tags are laid out.
    columns, rows, lines
        The names of the columns that are used, the number of rows that are, and their lines.
    header_line, sample_lines, lines_by_tag
        The line of the header, or 0; those below it that may be samples; and those of each tag, if
        the tags are matched by time.
    option_prefix
        What the options for this log start with.
    odd_lines
        The lines that are used although they may be outliers.
    notes, cautions
        How the log was read, and what the user should look at.
    window, periods, noise
        If steady periods were looked for: the fewest rows of one, the periods, each tag's noise.
    """

    where: str = ""
    unit: str = "line"
    layout: str = "wide"
    columns: tuple[str, ...] = ()
    rows: int = 0
    lines: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    header_line: int = 0
    sample_lines: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    lines_by_tag: list[tuple[str, Indices]] = field(default_factory=list)
    option_prefix: str = ""
    left_out_columns: list[LeftOutColumn] = field(default_factory=list)
    left_out_rows: list[LeftOutRows] = field(default_factory=list)
    odd_lines: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    window: int | None = None
    periods: list[Period] = field(default_factory=list)
    noise: dict[str, float] = field(default_factory=dict)

    def leave_out_column(self, name: str, kind: str, reason: str) -> None:
        self.left_out_columns.append(LeftOutColumn(name, kind, self.spell_options(reason)))

    def leave_out_rows(self, kind: str, lines: Indices, detail: str = "") -> None:
        """Record lines that are left out. Earlier lines of the same kind join them in one group."""
        if not len(lines):
            return
        kinds = [group.kind for group in self.left_out_rows]
        if kind in kinds:
            earlier = self.left_out_rows.pop(kinds.index(kind))
            lines = np.concatenate([earlier.lines, lines])
            if not detail:
                detail = earlier.detail
        self.left_out_rows.append(LeftOutRows(kind, np.sort(lines), detail))

    def turn(self) -> None:
        """Count the file's columns as rows from here on, and its lines as columns."""
        for group in self.left_out_rows:
            self.leave_out_column(f"({self.describe_lines(group.lines)})", group.kind, group.reason)
        self.left_out_rows = []
        self.header_line = 0
        self.layout = "transposed"
        self.unit = "row"
        self.notes.append("Each row of the log is a tag, so its columns count as the rows.")

    def close(self) -> None:
        """List each line that is neither used nor listed yet, so that none goes in silence.

        Where tags are matched by time, a sample that is left out takes other tags' lines with it.
        """
        is_open = np.zeros(self.sample_lines.max(initial=0) + 1, dtype=bool)
        is_open[self.sample_lines] = True
        is_open[self.lines] = False
        for group in self.left_out_rows:
            is_open[group.lines[group.lines < len(is_open)]] = False
        is_of_used_tag = np.zeros_like(is_open)
        for name, lines in self.lines_by_tag:
            is_of_used_tag[lines] |= name in self.columns
        self.leave_out_rows("unused_tag", np.flatnonzero(is_open & ~is_of_used_tag))
        self.leave_out_rows("unmatched", np.flatnonzero(is_open & is_of_used_tag))
        self.lines_by_tag = []

    def spell_options(self, text: str) -> str:
        """A message with the options as they are for this log."""
        return LOG_OPTION.sub(f"--{self.option_prefix}", text)

    @property
    def total_rows(self) -> int:
        """The number of rows that might have been samples."""
        total = self.rows
        for group in self.left_out_rows:
            if ROW_KINDS[group.kind].are_samples:
                total += len(group.lines)
        return total

    def describe_lines(self, lines: Indices) -> str:
        """A text such as "line 7" or "rows 3, 20..35"."""
        noun = self.unit if len(lines) == 1 else f"{self.unit}s"
        return f"{noun} {_list_ranges(lines)}"

    def list_warnings(self) -> Iterable[str]:
        """What a caller who never reads the account must still hear of."""
        for group in self.left_out_rows:
            warning = ROW_KINDS[group.kind].warning
            if group.kind == "summary":
                label = group.detail.strip("()") or "with no time"
                yield f"the row {label} is left out: {self.describe_lines(group.lines)}"
            elif warning:
                share = f"{len(group.lines)} of {self.total_rows} rows"
                places = f"{self.unit}s {_list_ranges(group.lines)}"
                detail = f" ({group.detail})" if group.detail else ""
                yield f"{share} {warning} and are left out: {places}{detail}"
        for name, kind, reason in self.left_out_columns:
            # Nobody expects a column with a name such as "Index" to be used.
            if kind in DOUBTFUL_COLUMN_KINDS and not LABEL_NAME.fullmatch(fold_name(name)):
                yield f"the column {name!r} is left out: {reason}"
            elif kind == "length":
                yield f"the variable {name!r} is left out: {reason}"
        yield from map(self.spell_options, self.cautions)

    def to_dict(self) -> dict[str, Any]:
        """The `screening` in the JSON output. Lines are given as ranges, with both ends."""
        left_out_rows = [
            {
                "kind": group.kind,
                "reason": self.spell_options(group.reason),
                "count": len(group.lines),
                "lines": _find_ranges(group.lines),
            }
            for group in self.left_out_rows
        ]
        steady = {
            "window": self.window,
            "periods": [period._asdict() for period in self.periods],
            "noise": self.noise,
        }
        return {
            "source": self.where,
            "layout": self.layout,
            "columns": {
                "used": list(self.columns),
                "left_out": [column._asdict() for column in self.left_out_columns],
            },
            "rows": {
                "count": self.rows,
                "header": self.header_line or None,
                "used": _find_ranges(self.lines),
                "left_out": left_out_rows,
                "flagged": _find_ranges(self.odd_lines),
            },
            "steady": steady if self.window else None,
            "notes": [*self.notes, *map(self.spell_options, self.cautions)],
        }


def _find_ranges(lines: Indices) -> list[list[int]]:
    """The first and the last of each run of consecutive line numbers."""
    if not len(lines):
        return []
    lines = np.sort(lines)
    before_jumps = np.flatnonzero(np.diff(lines) > 1)
    firsts = np.append(lines[0], lines[before_jumps + 1])
    lasts = np.append(lines[before_jumps], lines[-1])
    return np.column_stack([firsts, lasts]).tolist()


def _list_ranges(lines: Indices) -> str:
    """A text such as "3, 20..35", cut short if there are many ranges."""
    texts = [
        f"{first}" if first == last else f"{first}..{last}" for first, last in _find_ranges(lines)
    ]
    return join_names(texts, MAX_LISTED_RANGES)
