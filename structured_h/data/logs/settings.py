"""What the user says about a log, where the screening must not decide alone."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ...core.arrays import number
from ...core.errors import InputError, suggestion
from ...core.names import expand
from .bulk import Progress

KEPT = ("summary", "quality", "nulls", "frozen", "outliers")
LAYOUTS = ("wide", "long", "transposed")


@dataclass(frozen=True, eq=False)
class Log:
    """Plant data, with how to screen it. It may stand wherever data or scenarios are given.

    Parameters
    ----------
    source
        A file, a data frame, a map of name: column, or a matrix.
    ignore
        Columns to leave out. A quality column that is ignored has no effect.
    keep
        What to use although the screening would leave it out: columns by name, and rows by kind,
        which is "summary", "quality", "nulls", "frozen" or "outliers".
    skip
        Lines of the file to leave out, such as ``[7, "20..35"]``. Other rows count from 1.
    nulls
        Numbers that stand for no value, beside the usual ones such as -9999.
    good
        The words or codes that mean a good value in a quality column.
    layout
        "wide" for a column for each tag, "long" for a row for each value, or "transposed" for a
        row for each tag. By default the log shows which.
    steady
        Whether to find the steady periods, and to use the mean of each as one sample.
    window
        The shortest steady period, in rows or as a time such as "30min". It implies `steady`.
    progress
        Called with the bytes of a long file that are read, and their total.
    """

    source: Any
    _: KW_ONLY
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    skip: Sequence[int | str] = ()
    nulls: Sequence[float] = ()
    good: Sequence[str | float] = ()
    layout: str | None = None
    steady: bool = False
    window: int | str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, *LAYOUTS):
            raise InputError(f"unknown layout {self.layout!r}; {suggestion(self.layout, LAYOUTS)}")
        checked: dict[str, Any] = {
            key: tuple(expand(getattr(self, key), (key,))) for key in ("ignore", "keep", "skip")
        }
        for line in (line for line in checked["skip"] if not line.isdecimal()):
            raise InputError(f"skip takes line numbers, such as 7 or 20..35, not {line!r}")
        checked["skip"] = tuple(map(int, checked["skip"]))
        checked["nulls"] = tuple(number(value, ("nulls",)) for value in _several(self.nulls))
        checked["good"] = tuple(_several(self.good))
        checked["steady"] = self.steady or self.window is not None
        for key, value in checked.items():
            object.__setattr__(self, key, value)


def _several(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value
