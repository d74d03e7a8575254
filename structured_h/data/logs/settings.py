"""What the user says about a log, where the screening must not decide alone."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from ...core.arrays import read_finite_number, read_whole_number
from ...core.errors import InputError, join_names, suggest_name
from ...core.names import expand_names
from ...display.blocks import Figures, Section
from ...display.view import View
from .bulk import Progress

# Under `keep`, these words stand for kinds of rows. Any other word is the name of a column.
KEEP_KEYWORDS = ("summary", "quality", "nulls", "frozen", "outliers", "transients")
LAYOUTS = ("wide", "long", "transposed")
# These settings say what columns hold.
ROLE_KEYS = ("time", "tag", "value", "quality")


@dataclass(frozen=True, eq=False)
class Log(View):
    """Plant data, with how to screen it. It may stand wherever data or scenarios are given.

    Parameters
    ----------
    source : path, data frame, dict or array_like
        A :doc:`log </reference/logs>`, a map of name: column, or a matrix. It is read when it is
        used.
    ignore : list of str, optional
        Columns to leave out. A quality column that is ignored has no effect. Here and below, "@3"
        stands for the third column.
    keep : list of str, optional
        What to use although `screen` would leave it out: columns by name, and rows by kind, which
        is "summary", "quality", "nulls", "frozen", "outliers" (with spikes) or "transients".
    skip : list of int or str, optional
        Lines of the file to leave out, such as ``[7, "20..35"]``. Other rows count from 1.
    nulls : list of float, optional
        Numbers that stand for no value, beside the usual ones such as -9999.
    good : list of str or float, optional
        The words or codes that mean a good value in a quality column. "Conf=100" makes Conf a
        quality column, in which 100 is good. "Conf=90..100" gives a range, with both ends.
    layout : {"wide", "long", "transposed"}, optional
        A column for each tag, a row for each value, or a row for each tag. By default the log shows
        which.
    time : list of str, optional
        The column of times. Several are the parts of one time, or each tag's own times.
    tag : list of str, optional
        In a log with a row for each value, the column of the tags' names. Several name a tag
        together, as in "Top.Flow".
    value : list of str, optional
        In such a log, the column of values. Each of several gives a tag, unless no row has two.
    quality : list of str, optional
        Columns of flags or codes that say which values are good, beside those that are recognized.
    header : int, optional
        The line of the columns' names, or 0 if there is none.
    steady : bool, default False
        Find the periods in which every tag stands still, and use the mean of each as one sample.
    window : int or str, optional
        The shortest steady period: at least 5 rows, or a time such as "30min". It implies `steady`.
        The default is 10 to 20 rows; make it about as long as the plant's slowest time constant.
    progress : callable, optional
        Is given the bytes of a long file that are read, and their total.

    Raises
    ------
    InputError
        If the layout is unknown, or `skip`, `nulls` or `header` holds something that is no number.

    Notes
    -----
    **Steady periods** are found in five steps.

    1. A tag's noise is first taken from its second differences, which do not see smooth movement.
       The calmest windows may raise it up to threefold, as filtered noise is larger than it looks
       from row to row.
    2. Rows in which a tag jumps away and straight back, by 6 standard deviations, are spikes and
       are left out.
    3. A window is steady if no tag's variance, and no difference between its halves, is more than
       the noise explains. The tests are set so that 1% of truly steady windows fail.
    4. Steady windows in a row form a period. It is cut wherever its two parts differ by 5 standard
       errors, and parts shorter than the window are dropped.
    5. The tails of transients go too: a short period just before a longer one at nearly its level,
       and up to the first third of a period that follows a move.

    Each tag's noise is then its standard deviation within the periods. That is the Wn of a design
    wherever none is given. It leaves out a sensor's bias, which no log shows. A drift that hides in
    the noise of one window passes as a series of steady periods.

    **Long logs.** Text beyond half a megabyte is read in blocks by pandas's parser, with no limit
    on its size, and errors still name their line. Workbooks are read cell by cell and are far
    slower, so export a long log as text.

    Examples
    --------
    >>> import numpy as np
    >>> import structured_h as sh
    >>> noise = 0.05 * np.random.default_rng(0).normal(size=(2, 400))
    >>> T1, T2 = np.repeat([[77, 81, 84, 79], [93.5, 95.5, 97, 94.5]], 100, axis=1) + noise
    >>> found = sh.data.screen(sh.data.Log({"T1": T1, "T2": T2}, steady=True))
    >>> len(found.values), round(found.noise["T1"], 2)
    (4, 0.05)
    """

    source: Any
    _: KW_ONLY
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    skip: Sequence[int | str] = ()
    nulls: Sequence[float] = ()
    good: Sequence[str | float] = ()
    layout: str | None = None
    time: Sequence[str] = ()
    tag: Sequence[str] = ()
    value: Sequence[str] = ()
    quality: Sequence[str] = ()
    header: int | None = None
    steady: bool = False
    window: int | str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        """Check the settings, and spell out ranges such as 20..35."""
        if self.layout not in (None, *LAYOUTS):
            raise InputError(
                f"unknown layout {self.layout!r}; {suggest_name(self.layout, LAYOUTS)}"
            )
        skip = tuple(expand_names(self.skip, ("skip",)))
        for line in skip:
            if not line.isdecimal():
                raise InputError(f"skip takes line numbers, such as 7 or 20..35, not {line!r}")

        # Each setting is stored in one form. The class is frozen, so plain assignment is refused.
        settings: dict[str, Any] = {
            "skip": tuple(map(int, skip)),
            "nulls": tuple(
                read_finite_number(value, ("nulls",)) for value in _wrap_single(self.nulls)
            ),
            "good": tuple(_wrap_single(self.good)),
            "steady": self.steady or self.window is not None,
        }
        for key in ("ignore", "keep", *ROLE_KEYS):
            settings[key] = tuple(expand_names(getattr(self, key), (key,)))
        if self.header is not None:
            settings["header"] = read_whole_number(self.header, ("header",), 0)
        for key, value in settings.items():
            object.__setattr__(self, key, value)

    def sections(self) -> list[Section]:
        """The source and the settings that were given. Showing a log does not read it."""
        if isinstance(self.source, str | os.PathLike):
            rows = [("source", str(self.source))]
        else:
            rows = [("source", f"{type(self.source).__name__} in memory")]
        for key in ("ignore", "keep", "skip", "nulls", "good", *ROLE_KEYS):
            values = getattr(self, key)
            if values:
                rows.append((key, join_names(map(str, values))))
        if self.layout:
            rows.append(("layout", self.layout))
        if self.header is not None:
            rows.append(("header", str(self.header)))
        if self.steady:
            rows.append(("steady", "yes"))
        if self.window is not None:
            rows.append(("window", str(self.window)))
        return [Section("", [Figures(rows, "A log, which is read when it is used:")])]


def _wrap_single(value: Any) -> Any:
    """A lone word or number as a list of one. Anything else is returned as it is."""
    return [value] if isinstance(value, str | Real) else value
