"""The one screening step that every log passes, for a design or as scenarios."""

import csv
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.arrays import LARGEST, Array
from ...core.errors import InputError, listing
from ...core.names import unique
from ...display.blocks import Section
from ...display.view import View
from ...files.spreadsheets import inert
from ...files.tables import FORMATS, split_reference
from ...files.text import PathLike, replacing
from . import outliers, steady
from .account import Account, ScreeningWarning
from .account_blocks import describe_account
from .arranging import Arranged, arranged
from .averaging import averaged
from .choices import Purpose, live_tags, matrix, moving_tags, refuse_gaps, sound_rows, wanted_tags
from .columns import Column, Indices
from .flaws import mark_frozen
from .settings import Log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DYNAMIC = (
    "Each row is close to the one before, so the rows are no separate steady states, and "
    "transients may bias the result. --steady finds the steady periods and averages them."
)


class Trace(NamedTuple):
    """The log before its rows were chosen, for a plot."""

    tags: Sequence[Column]
    used: Indices
    periods: Sequence[tuple[int, int]]
    log: Arranged


@dataclass(frozen=True, eq=False, repr=False)
class Screening(View):
    """The samples that a log gives. Printed, it says what was left out, and why.

    It may be given to a method in place of the log, which is then not read again.

    Attributes
    ----------
    names : tuple of str
        The columns that are used.
    values : array
        A row for each sample, and a column for each name.
    labels : tuple of str
        The time or the name of each sample, or else its number.
    noise : dict
        Each tag's standard deviation within the steady periods, if they were looked for.
    tables : dict of Table
        The same figures as "noise", if there are any.

    Methods
    -------
    plot
    save
    to_dict
    """

    values: Array
    names: tuple[str, ...]
    account: Account
    measurements: tuple[str, ...]
    candidates: tuple[str, ...]  # the measurements, and the tags that might have been
    trace: Trace | None = None

    @property
    def noise(self) -> dict[str, float]:
        return self.account.noise

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The time or the name of each sample, or else its number."""
        if self.account.periods or self.trace is None:
            return tuple(period.start for period in self.account.periods)
        label = self.trace.log.label
        return tuple((label and label.text(i)) or str(i + 1) for i in self.trace.used.tolist())

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw up to 48 tags against time, with what was kept and what was left out.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from .plot import draw

        assert self.trace is not None
        return draw(self.trace.log, self.trace.tags, self.trace.used, self.trace.periods, figure)

    def save(self, path: PathLike) -> None:
        """Write the samples as a CSV file, with their labels in a first column.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.

        Raises
        ------
        InputError
            If it is the log itself, or is named as a workbook or another format that is not text.
        """
        source = Path(split_reference(self.account.where)[0])
        if source.is_file() and Path(path).exists() and source.samefile(path):
            raise InputError("this is the log; write the samples to another file", where=str(path))
        if Path(path).suffix.lower() in FORMATS:
            raise InputError("the samples are written as text; name a .csv file", where=str(path))
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow(["sample", *map(inert, self.names)])
            rows = zip(self.labels, self.values, strict=True)
            writer.writerows([inert(label), *row.tolist()] for label, row in rows)

    def to_dict(self) -> dict[str, Any]:
        """The ``screening`` in a command's JSON output.

        Returns
        -------
        dict
            Lines are given as a list of ranges [first, last].

            ``source``, ``layout``
                The file, and how it was read.
            ``columns``
                The names that are ``used``, and those ``left_out``, each with its ``name``,
                ``kind`` and ``reason``.
            ``rows``
                The ``count`` of those used; the lines that are ``used``; the lines that are used
                but ``flagged`` as odd; and those ``left_out``, in groups with a ``kind``,
                ``reason``, ``count`` and ``lines``.
            ``steady``
                The ``window`` in rows, each tag's ``noise``, and the ``periods``, each with its
                ``start``, ``end``, ``first_line``, ``last_line`` and ``rows``. It is null if they
                were not looked for.
            ``notes``
                How the log was read, and what to look at.
        """
        return self.account.to_dict()

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        return [Section("", describe_account(self.account))]

    def columns(self, names: Sequence[str]) -> Array:
        places = [self.names.index(name) for name in names]
        together = places == list(range(len(places)))  # then a long log needs no copy
        return self.values[:, : len(places)] if together else self.values[:, places]

    def need(self, count: int, purpose: str) -> None:
        if len(self.values) < count:
            raise self.error(f"{len(self.values)} samples are too few: {purpose} needs {count}")

    def error(self, message: str) -> InputError:
        return InputError(message, where=self.account.where)


def screen(data: Any, measurements: Any = None) -> Screening:
    """Screen a log as the data methods do, without a design.

    Parameters
    ----------
    data : path, data frame, dict, array_like or Log
        A :doc:`log </reference/logs>`, a map of name: column, or a matrix. A `Log` overrules the
        screening, or finds the steady periods.
    measurements : list of str, optional
        The columns to use, whatever they look like. By default, all the tags that are sound and
        move.

    Returns
    -------
    Screening
        The samples, and the account of what was left out.

    Raises
    ------
    InputError
        If the log cannot be read, a name is unknown, a quality code is unclear, or no column, row
        or steady period is left.

    Warns
    -----
    UserWarning
        For what is left out or had to be assumed, for rows that are odd but used, and if the rows
        follow each other too closely to be separate steady states.

    Notes
    -----
    These **columns** are left out. Gy and Wn may still list them.

    Times and text
        Their cells show it. Elapsed time has a name such as ``Time [s]``, and values in order.
    Counters
        A name such as ``Case No`` with whole numbers; or values that only rise or fall, and that
        the other columns do not explain.
    Quality flags
        A name such as ``Quality``, ``Status`` or ``T1.Q`` with a few codes; or the words Good and
        Bad. A flag is about the tag that it names or follows, or else about all.
    Dead tags
        A sound value in fewer than half as many rows as the fullest tag.
    Flat tags
        One value throughout. Here, and in `optimal` without Gy, also a tag that barely moves, and
        then not with the others. A flat tag stays if Gy gives it a gain and the data is free of
        noise, for it is then the ideal variable.

    These **rows** are left out. The word in brackets is the ``keep`` of a `Log` that overrules it.

    Summaries ("summary")
        A label such as Mean, Std or Total, or no time above or below the timed rows. Named cases
        may be called min and max.
    Flagged ("quality")
        Any word but Good, OK and the like; OPC codes other than 192 to 219; OPC UA's uncertain and
        bad codes. Otherwise a code that two thirds of the rows have is taken for good.
    Null values ("nulls")
        −9999, −999.25, 99999, −32768, 1e30 and the like, where they lie far from the tag's others.
    Frozen values ("frozen")
        In a timed log, six or more equal values of a tag that otherwise changes at nearly every
        row, while the others go on changing.
    Gaps
        An empty cell, or text such as ``Shutdown``, in a tag that is used.
    Gross outliers ("outliers")
        Among eight rows or more, a value that the other tags do not predict. It lies more than 6
        interquartile ranges from the median and well apart from the rest, or more than 30. It must
        also be a fall to about 0, or else be brief and in one tag alone; in a timed log, a brief
        one beyond 30 may be in several.

    A row that is only odd, as when it breaks a relation between tags, is used and pointed out.
    """
    wanted = () if measurements is None else unique(measurements, ("measurements",))
    return screened(data, Purpose(wanted, flat=True))


def screened(data: Any, purpose: Purpose) -> Screening:
    """The screening, with a warning for whatever it leaves out, even if it then fails."""
    if isinstance(data, Screening):  # its columns and rows are settled
        columns = dict(zip(data.names, data.values.T, strict=True))
        again = screened(Log(columns, keep=(*data.names, "nulls", "outliers")), purpose)
        candidates = tuple(name for name in data.candidates if name not in purpose.needed)
        return replace(again, account=data.account, candidates=candidates, trace=data.trace)
    log, account = data if isinstance(data, Log) else Log(data), Account()
    try:
        return _screened(log, purpose, account)
    finally:
        for message in account.warnings():
            prefix = f"{account.where}: " if account.where else ""
            warnings.warn(prefix + message, ScreeningWarning, stacklevel=3)


def _screened(log: Log, purpose: Purpose, account: Account) -> Screening:
    named = [*purpose.wanted, *purpose.needed, *purpose.optional]
    found = arranged(log, named, purpose.unnamed, account)
    table, sure = found.table, {*named, *log.keep}
    account.rows = len(table.lines)
    tags = wanted_tags(found, purpose, account)
    others = set(purpose.needed) - set(purpose.wanted)
    candidates = tuple(tag.name for tag in tags if tag.name not in others)
    if found.clock and "frozen" not in log.keep and not purpose.planned:
        mark_frozen(tags)
    tags = live_tags(tags, sure, account)
    for fault in (tag.fault for tag in tags if tag.fault):
        raise fault
    if purpose.optional and not found.clock:
        refuse_gaps(table, tags)
    tags = moving_tags(tags, sure, purpose.vouched(candidates), purpose, account)
    if not (count := sum(tag.name not in others for tag in tags)) and not purpose.planned:
        raise table.error("no column is left for the measurements")
    rows = sound_rows(found, tags, account)
    y = matrix(tags, rows)
    if np.abs([y.min(initial=0), y.max(initial=0)]).max() > LARGEST:
        raise table.error(f"data holds a number beyond {LARGEST:g}; use other units")
    cells = outliers.gross(y, count, timed=bool(found.clock))
    wild = np.asarray(cells.any(axis=1))
    if wild.any() and "outliers" not in log.keep and not purpose.planned:
        where = listing((tag.name for tag, own in zip(tags, cells.T, strict=True) if own.any()), 4)
        account.leave_rows("outlier", table.lines[rows[wild]], f"in {where}")
        rows, wild = rows[~wild], wild[~wild]
        account.rows = len(rows)
        y = matrix(tags, rows)
    periods: list[tuple[int, int]] = []
    account.columns = tuple(tag.name for tag in tags)
    if log.steady:
        rows, y, periods = averaged(found, tags, rows, y, log, account)
    else:
        odd = (
            wild & bool(purpose.optional) if purpose.planned else wild | outliers.odd(y[:, :count])
        )
        _point_out(table.lines[rows[odd]], account)
        if found.clock and not purpose.planned and steady.is_dynamic(y):
            account.cautions.append(DYNAMIC)
    own = [tag.lines[rows] for tag in tags if tag.lines is not None]
    account.rows, account.lines = len(rows), np.concatenate(own or [table.lines[rows]])
    names, trace = account.columns, Trace(tags, rows, periods, found)
    return Screening(y, names, account, names[:count], candidates, trace)


def _point_out(lines: Indices, account: Account) -> None:
    if len(lines):
        account.odd_lines = lines
        account.cautions.append(
            f"Possible outliers, far from the other rows, are used: {account.places(lines)}. "
            "--skip leaves lines out."
        )
