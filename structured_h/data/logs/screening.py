"""The one screening step that every log passes, for a design or as scenarios."""

import csv
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.arrays import LARGEST, Array, Mask, whole
from ...core.errors import InputError, listing, suggestion
from ...core.names import unique
from ...files.spreadsheets import inert
from ...files.tables import FORMATS, split_reference
from ...files.text import PathLike, replacing
from . import idle, outliers, steady
from .account import Account, Period, ScreeningWarning
from .arranging import Arranged, arranged
from .columns import Column, Flaw, Indices, Table
from .flaws import mark_frozen
from .settings import Log
from .times import duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALIVE = 0.5  # of the rows that the fullest tag has: a tag with fewer is dead
SHUFFLED = 0.1  # of a log's steps may go back in time before its rows are sorted
DYNAMIC = (
    "Each row is close to the one before, so the rows are no separate steady states, and "
    "transients may bias the result. --steady finds the steady periods and averages them."
)


class Purpose(NamedTuple):
    """What the caller needs of a log.

    `wanted` are the measurements, by default every sound tag, and `needed` the other columns, such
    as the cost. A method that looks for what is constant must have tags with only noise taken for
    `flat`. In `planned` rows, such as step tests, a flat tag or a lone far value is meant. For
    scenarios, the columns are those of the `optional` names that the log has.
    `vouched` tells, of all the log's tags, those that are known to respond to the inputs.
    """

    wanted: Sequence[str] = ()
    needed: Sequence[str] = ()
    optional: Sequence[str] = ()
    unnamed: Sequence[str] = ()
    flat: bool = False
    planned: bool = False
    vouched: Callable[[Sequence[str]], set[str]] = lambda names: set()


class Trace(NamedTuple):
    """The log before its rows were chosen, for a plot."""

    tags: Sequence[Column]
    used: Indices
    periods: Sequence[tuple[int, int]]
    log: Arranged


@dataclass(frozen=True, eq=False, repr=False)
class Screening:
    """The samples that a log gives, and the account of what was left out.

    Attributes
    ----------
    names
        The columns that are used.
    values
        A row for each sample, and a column for each name.
    noise
        Each tag's standard deviation within the steady periods, if they were looked for.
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

    @property
    def labels(self) -> tuple[str, ...]:
        """The time or the name of each sample, or else its number."""
        if self.account.periods or self.trace is None:
            return tuple(period.start for period in self.account.periods)
        label = self.trace.log.label
        return tuple((label and label.text(i)) or str(i + 1) for i in self.trace.used.tolist())

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each tag against time, with what was kept and what was left out."""
        from .plot import draw

        assert self.trace is not None
        return draw(self.trace.log, self.trace.tags, self.trace.used, self.trace.periods, figure)

    def save(self, path: PathLike) -> None:
        """Write the samples as a CSV file, each with its label."""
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
        """The `screening` in the JSON output."""
        return self.account.to_dict()

    def __repr__(self) -> str:
        return repr(self.account)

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
    data
        A file, a data frame, a map of name: column or a matrix; or a `Log`, to overrule the
        screening or to find the steady periods.
    measurements
        The columns to use. By default they are all the tags that are sound and move.

    Returns
    -------
    Screening
        The samples. Printed, it says what was left out and why.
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
    account.lines = table.lines
    tags = _chosen(found, purpose, account)
    others = set(purpose.needed) - set(purpose.wanted)
    candidates = tuple(tag.name for tag in tags if tag.name not in others)
    if found.clock and "frozen" not in log.keep and not purpose.planned:
        mark_frozen(tags)
    tags = _alive(tags, sure, account)
    for fault in (tag.fault for tag in tags if tag.fault):
        raise fault
    if purpose.optional and not found.clock:
        _refuse_gaps(table, tags)
    tags = _moving(tags, sure, purpose.vouched(candidates), purpose, account)
    if not (count := sum(tag.name not in others for tag in tags)) and not purpose.planned:
        raise table.error("no column is left for the measurements")
    rows = _sound_rows(found, tags, account)
    y = _matrix(tags, rows)
    if np.abs([y.min(initial=0), y.max(initial=0)]).max() > LARGEST:
        raise table.error(f"data holds a number beyond {LARGEST:g}; use other units")
    cells = outliers.gross(y, count)
    if (wild := cells.any(axis=1)).any() and "outliers" not in log.keep and not purpose.planned:
        where = listing((tag.name for tag, own in zip(tags, cells.T, strict=True) if own.any()), 4)
        account.leave_rows("outlier", table.lines[rows[wild]], f"in {where}")
        rows, wild = rows[~wild], wild[~wild]
        y = _matrix(tags, rows)
    periods: list[tuple[int, int]] = []
    account.columns = tuple(tag.name for tag in tags)
    if log.steady:
        rows, y, periods = _steady(found, tags, rows, y, log, account)
    else:
        odd = (
            wild & bool(purpose.optional) if purpose.planned else wild | outliers.odd(y[:, :count])
        )
        _point_out(table.lines[rows[odd]], account)
        if found.clock and not purpose.planned and steady.is_dynamic(y):
            account.cautions.append(DYNAMIC)
    account.lines = table.lines[rows]
    names, trace = account.columns, Trace(tags, rows, periods, found)
    return Screening(y, names, account, names[:count], candidates, trace)


def _chosen(found: Arranged, purpose: Purpose, account: Account) -> list[Column]:
    """The columns that the caller may use, with the measurements first."""
    table, (wanted, needed, optional, *_) = found.table, purpose
    by_name = {column.name: column for column in table.columns}
    for name in (name for name in (*needed, *wanted) if name not in by_name):
        raise table.error(f"no column is named {name!r}; {suggestion(name, by_name)}")
    if optional:  # a table that was typed by hand has no other columns, so that is a slip
        wanted = [name for name in by_name if name in optional]
        for name in (name for name in by_name if name not in (*optional, *needed)):
            if not wanted or not (found.clock or needed):
                hint = suggestion(name, optional)
                raise table.error(f"the column {name!r} is no disturbance; {hint}")
    elif not wanted:
        wanted = [name for name in by_name if name not in needed]
    names = list(dict.fromkeys([*wanted, *needed]))
    counts = Counter(column.name for column in table.columns)
    for name in (name for name in names if counts[name] > 1):
        raise table.error(f"two columns have the same name, {name!r}")
    for name in (name for name in by_name if name not in names):
        kind, reason = ("unknown", "no disturbance") if optional else ("unused", "not asked for")
        account.leave_column(name, kind, reason)
    return [by_name[name] for name in names]


def _alive(tags: list[Column], sure: set[str], account: Account) -> list[Column]:
    counts = [int(tag.sound.sum()) for tag in tags]
    alive = []
    for tag, count in zip(tags, counts, strict=True):
        if tag.name in sure or tag.fault or count > ALIVE * max(counts):
            alive.append(tag)
        else:
            share = f"{count:,} of {len(tag.values):,} rows"
            account.leave_column(tag.name, "dead", f"dead, with a sound value in only {share}")
    return alive


def _refuse_gaps(table: Table, tags: Sequence[Column]) -> None:
    """Cases that were typed by hand are all meant."""
    for tag in tags:
        for row in np.flatnonzero(tag.flaws == Flaw.GAP)[:1]:
            cause = (
                f"{tag.text(row)!r} is not a finite number"
                if tag.text(row)
                else "the cell is empty"
            )
            where = table.at(int(table.lines[row]), tag.position)
            raise InputError(f"{cause}; every case needs a number for {tag.name}", where=where)


def _complete(tags: Sequence[Column]) -> Mask:
    return np.all([tag.sound for tag in tags], axis=0)


def _matrix(tags: Sequence[Column], rows: Indices) -> Array:
    y = np.empty((len(rows), len(tags)), order="F")
    for j, tag in enumerate(tags):
        y[:, j] = tag.values[rows]
    return y


def _moving(
    tags: list[Column], sure: set[str], vouched: set[str], purpose: Purpose, account: Account
) -> list[Column]:
    """Without the flat tags and the counters, unless they are asked for by name."""
    rows = np.flatnonzero(_complete(tags)) if tags else ()
    if len(rows) < 2 or purpose.planned:
        return tags
    assert isinstance(rows, np.ndarray)
    flat = [tag for tag in tags if idle.is_flat(tag.values[rows])]
    verdicts = {tag: ("flat", f"flat, at {tag.values[rows[0]]:g}") for tag in flat}
    rest = [tag for tag in tags if tag not in flat]
    y = _matrix(rest, rows)
    if vouched & {tag.name for tag in flat} and rest and idle.is_exact(y):
        sure = sure | vouched
    for j, followed in idle.rising(y) if rest else ():
        if rest[j].name in vouched:
            continue
        if not followed:
            verdicts[rest[j]] = "rising", "it only counts up or down, like a clock or a total"
        elif rest[j].name not in sure:
            hint = "if it is a clock or a counter, --ignore it"
            account.cautions.append(f"{rest[j].name} moves in even steps; {hint}.")
    for j in idle.noise_only(y) if purpose.flat else ():
        verdicts.setdefault(rest[j], ("noise", "flat, but for noise that no other tag shares"))
    for tag, (kind, reason) in verdicts.items():
        if tag.name not in sure:
            account.leave_column(tag.name, kind, reason)
        elif kind != "rising" and purpose.flat:
            account.cautions.append(f"{tag.name} is used as asked, but it is {reason}.")
    return [tag for tag in tags if tag not in verdicts or tag.name in sure]


def _sound_rows(found: Arranged, tags: Sequence[Column], account: Account) -> Indices:
    """The rows in which every tag is sound. Each other is put down to its first kind of flaw."""
    lines = found.table.lines
    open_rows = np.ones(len(lines), dtype=bool)
    flawed = [tag for tag in tags if tag.flaws.any()]
    for flaw in list(Flaw)[1:]:
        names, places = [], []
        for tag in flawed:
            if (rows := open_rows & (tag.flaws == flaw)).any():
                names.append(tag.name)
                places.append((lines if tag.lines is None else tag.lines)[rows])
                open_rows &= ~rows
        if places:
            nulls = (
                listing(f"{x:g}" for x in sorted(found.nulls)) + " " if flaw is Flaw.NULL else ""
            )
            detail = "" if flaw is Flaw.QUALITY else f"{nulls}in {listing(names, 4)}"
            account.leave_rows(flaw.name.lower(), np.concatenate(places), detail)
    account.lines = lines[open_rows]
    if not open_rows.any():
        worst = min(flawed, key=lambda tag: tag.sound.sum())
        row = int(np.argmin(worst.sound))
        raise InputError(
            f"no row has a sound value of every tag; {worst.name} has the fewest, and here it "
            f"holds {worst.text(row)!r}. Choose the tags with --use",
            where=found.table.at(int(lines[row]), worst.position),
        )
    return np.flatnonzero(open_rows)


def _point_out(lines: Indices, account: Account) -> None:
    if len(lines):
        account.odd_lines = lines
        account.cautions.append(
            f"Possible outliers, far from the other rows, are used: {account.places(lines)}. "
            "--skip leaves lines out."
        )


def _steady(
    found: Arranged, tags: Sequence[Column], rows: Indices, y: Array, log: Log, account: Account
) -> tuple[Indices, Array, list[tuple[int, int]]]:
    """The rows of the steady periods, the mean of each period, and where each is in those rows."""
    table, time = found.table, found.times()
    if time is not None and np.mean(np.diff(time.values[rows]) < 0) > SHUFFLED:
        rows = rows[np.argsort(time.values[rows], kind="stable")]
        y = _matrix(tags, rows)
    account.window = window = _window(log.window, time, rows)
    if len(rows) < 2 * window:
        raise table.error(
            f"{len(rows)} rows are too few for steady periods of {window}; give a shorter --window, "
            "or leave out --steady if the rows are steady states already"
        )
    if "outliers" not in log.keep and (spikes := steady.spikes(y)).any():
        account.leave_rows("spike", table.lines[rows[spikes]])
        rows = rows[~spikes]
        y = _matrix(tags, rows)
    periods, means, noise = steady.steady_periods(y, min(window, len(y)))
    if not periods:
        raise table.error(
            f"the tags are never all steady for {window} rows; give a shorter --window, or --ignore "
            "the tags that never settle"
        )
    kept = np.concatenate([rows[start:end] for start, end in periods])
    account.leave_rows("unsteady", table.lines[np.setdiff1d(rows, kept, assume_unique=True)])
    for start, end in periods:
        ends = rows[start], rows[end - 1]
        first, last = (int(table.lines[row]) for row in ends)
        times = [time.text(row) for row in ends] if time else [str(first), str(last)]
        account.periods.append(Period(times[0], times[1], first, last, end - start))
    account.noise = dict(zip(account.columns, noise.tolist(), strict=True))
    edges = np.cumsum([0, *(end - start for start, end in periods)]).tolist()
    return kept, means, list(zip(edges, edges[1:], strict=False))


def _window(given: int | str | None, time: Column | None, rows: Indices) -> int:
    if given is None:
        return steady.default_window(len(rows))
    if isinstance(given, str) and not given.isdecimal():
        length = duration(given)
        if time is None or not time.words:
            raise InputError("the log has no time stamps, so give the window as a number of rows")
        steps = np.abs(np.diff(time.values[rows]))
        given = round(length / np.median(steps[steps > 0])) if np.any(steps > 0) else 0
        if given < steady.SHORTEST:
            raise InputError(f"the window is only {given} rows, but {steady.SHORTEST} are needed")
    return whole(int(given) if isinstance(given, str) else given, ("window",), steady.SHORTEST)
