"""Which columns and rows of a log were used, and why the others were not."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import listing
from ...core.labels import fold
from .columns import Indices
from .roles import LABEL

# Each kind of row: why it is left out, what is said of several, and what keeps them.
ROWS = {
    "remark": ("units, a note or a comment", "", ""),
    "summary": ("a summary, or no time", "", "summary"),
    "skipped": ("skipped, as asked", "", ""),
    "no_time": ("no time", "have no time", ""),
    "repeated": ("a tag's time again", "repeat a tag's time", ""),
    "quality": ("flagged as bad", "are flagged as bad", "quality"),
    "null": ("a null value", "hold a null value", "nulls"),
    "frozen": ("a frozen value", "hold a frozen value", "frozen"),
    "gap": ("no number", "lack a number", ""),
    "absent": ("no value at that time", "are at a time that some tag lacks", ""),
    "outlier": ("a gross outlier", "hold a gross outlier", "outliers"),
    "spike": ("a spike", "hold a spike", "outliers"),
    "unsteady": ("not steady", "", ""),
}
LISTED = 5  # ranges of lines in a message
DOUBTFUL = ("dead", "flat", "noise", "rising", "counter")  # columns that the user may want back


class ScreeningWarning(UserWarning):
    """Something in a log was left out, or had to be assumed."""


class LeftColumn(NamedTuple):
    name: str
    kind: str
    reason: str


class LeftRows(NamedTuple):
    kind: str
    lines: Indices
    detail: str = ""

    @property
    def reason(self) -> str:
        return ROWS[self.kind][0] + (f" {self.detail}" if self.detail else "")


class Period(NamedTuple):
    """A steady period: its first and last time as the log spells them, and its lines."""

    start: str
    end: str
    first_line: int
    last_line: int
    rows: int


@dataclass(eq=False)
class Account:
    """`notes` say how the log was read, and `cautions` what the user should look at."""

    where: str = ""
    unit: str = "line"
    layout: str = "wide"
    columns: tuple[str, ...] = ()
    rows: int = 0
    lines: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    left_columns: list[LeftColumn] = field(default_factory=list)
    left_rows: list[LeftRows] = field(default_factory=list)
    odd_lines: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    window: int | None = None
    periods: list[Period] = field(default_factory=list)
    noise: dict[str, float] = field(default_factory=dict)

    def leave_column(self, name: str, kind: str, reason: str) -> None:
        self.left_columns.append(LeftColumn(name, kind, reason))

    def leave_rows(self, kind: str, lines: Indices, detail: str = "") -> None:
        if len(lines) and kind in (kinds := [rows.kind for rows in self.left_rows]):
            earlier = self.left_rows.pop(kinds.index(kind))
            lines, detail = np.concatenate([earlier.lines, lines]), detail or earlier.detail
        if len(lines):
            self.left_rows.append(LeftRows(kind, np.sort(lines), detail))

    @property
    def total(self) -> int:
        """The rows that might have been samples."""
        left = (
            len(rows.lines) for rows in self.left_rows if rows.kind not in ("remark", "summary")
        )
        return self.rows + sum(left)

    def places(self, lines: Indices) -> str:
        return f"{self.unit}{'s' * (len(lines) != 1)} {_spans(lines)}"

    def warnings(self) -> Iterable[str]:
        """What a caller who never reads the account must still hear of."""
        for rows in self.left_rows:
            if rows.kind == "summary":
                label = rows.detail.strip("()") or "with no time"
                yield f"the row {label} is left out: {self.places(rows.lines)}"
            elif ROWS[rows.kind][1]:
                share = f"{len(rows.lines)} of {self.total} rows {ROWS[rows.kind][1]}"
                detail = f" ({rows.detail})" if rows.detail else ""
                yield f"{share} and are left out: {self.unit}s {_spans(rows.lines)}{detail}"
        for name, kind, reason in self.left_columns:
            if kind in DOUBTFUL and not LABEL.fullmatch(fold(name)):
                yield f"the column {name!r} is left out: {reason}"
        yield from self.cautions

    def to_dict(self) -> dict[str, Any]:
        """The `screening` in the JSON output. Lines are given as ranges, with both ends."""
        left_rows = [
            {"kind": r.kind, "reason": r.reason, "count": len(r.lines), "lines": ranges(r.lines)}
            for r in self.left_rows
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
                "left_out": [column._asdict() for column in self.left_columns],
            },
            "rows": {
                "count": self.rows,
                "used": ranges(self.lines),
                "left_out": left_rows,
                "flagged": ranges(self.odd_lines),
            },
            "steady": steady if self.window else None,
            "notes": [*self.notes, *self.cautions],
        }


def ranges(lines: Indices) -> list[list[int]]:
    """The first and the last of each run of line numbers."""
    lines = np.sort(lines)
    if not len(lines):
        return []
    ends = np.flatnonzero(np.diff(lines) > 1)
    return np.column_stack([lines[np.r_[0, ends + 1]], lines[np.r_[ends, -1]]]).tolist()


def _spans(lines: Indices) -> str:
    return listing((f"{a}" if a == b else f"{a}..{b}" for a, b in ranges(lines)), LISTED)
