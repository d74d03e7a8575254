"""The second half of the screening: which tags, and which of their rows, are sound."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import InputError, listing, suggestion
from . import idle
from .account import Account
from .arranging import Arranged
from .columns import Column, Flaw, Indices, Table

ALIVE = 0.5  # of the rows that the fullest tag has: a tag with fewer is dead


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


def wanted_tags(found: Arranged, purpose: Purpose, account: Account) -> list[Column]:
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


def live_tags(tags: list[Column], sure: set[str], account: Account) -> list[Column]:
    counts = [int(tag.sound.sum()) for tag in tags]
    alive = []
    for tag, count in zip(tags, counts, strict=True):
        if tag.name in sure or tag.fault or count >= max(ALIVE * max(counts), 1):
            alive.append(tag)
        else:
            share = f"{count:,} of {len(tag.values):,} rows"
            account.leave_column(tag.name, "dead", f"dead, with a sound value in only {share}")
    return alive


def refuse_gaps(table: Table, tags: Sequence[Column]) -> None:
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


def matrix(tags: Sequence[Column], rows: Indices) -> Array:
    y = np.empty((len(rows), len(tags)), order="F")
    whole = bool(tags) and np.array_equal(rows, np.arange(len(tags[0].values)))
    for j, tag in enumerate(tags):
        y[:, j] = tag.values if whole else tag.values[rows]
        if whole:
            tag.values = y[:, j]  # so that a long log is not held twice
    return y


def moving_tags(
    tags: list[Column], sure: set[str], vouched: set[str], purpose: Purpose, account: Account
) -> list[Column]:
    """Without the flat tags and the counters, unless they are asked for by name."""
    rows = np.flatnonzero(_complete(tags)) if tags else ()
    if len(rows) < 2 or purpose.planned:
        return tags
    assert isinstance(rows, np.ndarray)
    flat = [tag for tag in tags if idle.is_flat(tag.values, rows)]
    verdicts = {tag: ("flat", f"flat, at {tag.values[rows[0]]:g}") for tag in flat}
    rest = [tag for tag in tags if tag not in flat]
    rest = rest if len(rest) > 1 else []
    y = matrix(rest, idle.paired(rows))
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
    for j in idle.noise_only(y) if purpose.flat and rest else ():
        verdicts.setdefault(rest[j], ("noise", "flat, but for noise that no other tag shares"))
    for tag, (kind, reason) in verdicts.items():
        if tag.name not in sure:
            account.leave_column(tag.name, kind, reason)
        elif kind != "rising" and purpose.flat:
            account.cautions.append(f"{tag.name} is used as asked, but it is {reason}.")
    return [tag for tag in tags if tag not in verdicts or tag.name in sure]


def sound_rows(found: Arranged, tags: Sequence[Column], account: Account) -> Indices:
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
            nulls = f"({listing(f'{x:g}' for x in sorted(found.nulls))}) " * (flaw is Flaw.NULL)
            detail = "" if flaw is Flaw.QUALITY else f"{nulls}in {listing(names, 4)}"
            account.leave_rows(flaw.name.lower(), np.concatenate(places), detail)
    account.rows = int(open_rows.sum())
    if not open_rows.any():
        worst = min(flawed, key=lambda tag: tag.sound.sum())
        row = int(np.argmin(worst.sound))
        raise InputError(
            f"no row has a sound value of every tag; {worst.name} has the fewest, and here it "
            f"holds {worst.text(row)!r}. Choose the tags with --use",
            where=found.table.at(int(lines[row]), worst.position),
        )
    return np.flatnonzero(open_rows)
