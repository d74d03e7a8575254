"""The first half of the screening: from a log as it was read to tags, side by side in time."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Mask
from ...core.errors import listing, suggestion
from ...core.labels import fold, respelled
from .account import Account
from .columns import Column, Table
from .flaws import apply_quality, mark_nulls
from .layouts import Roles, clocks, long_series, own_series, stamps, upright
from .matching import matched
from .roles import Role, is_verdict, role_of
from .rows import blank_rows, remarks, summaries
from .settings import KEPT, Log
from .sources import read_log


class Arranged(NamedTuple):
    """A table of tags only. `clock` holds the columns of its times, and `label` names its rows."""

    table: Table
    clock: Sequence[Column]
    label: Column | None
    nulls: set[float]

    def times(self) -> Column | None:
        """Reading the stamps takes a while, so it is done only for those who need them."""
        if len(self.clock) == 1 and self.clock[0].sound.all():
            return self.clock[0]
        return stamps(self.clock) if self.clock else None


def arranged(log: Log, known: Sequence[str], unnamed: Sequence[str], account: Account) -> Arranged:
    """`known` columns are tags whatever they look like. Bare ones take the `unnamed` names."""
    known = [*known, *(name for name in log.keep if name not in KEPT)]
    table = _body(read_log(log.source, known, log.progress), log, account)
    turned = upright(table, log.layout or ("wide" if unnamed and not table.named else None), known)
    if turned is not table:
        table, account.layout, account.unit = turned, "transposed", turned.unit
        account.notes.append("Each row of the log is a tag, so its columns count as the rows.")
    seen = _rename(table.columns, known, log.ignore)
    every = _roles(table, known)
    roles = {column: role for column, role in every.items() if column.name not in log.ignore}
    if "summary" not in log.keep:
        _drop_summaries(table, roles, account, cases=bool(unnamed))
    tags = _having(roles, Role.TAG)
    if "quality" not in log.keep:
        judged = _having(every, Role.TAG)
        flags = _having(roles, Role.QUALITY)
        if unnamed and not clocks(roles):  # a typed case with the status "fault" is meant
            flags = list(filter(is_verdict, flags))
        account.cautions += apply_quality(table, flags, judged, log.good)
    long = long_series(table, roles, log.layout, known)
    for tag in [series.tag for series in long[0]] if long else ():
        seen |= _rename([tag], known, log.ignore)
    if not table.named and not long:
        seen |= _number(table, tags, unnamed)
    nulls: set[float] = set()
    for tag in [series.tag for series in long[0]] if long else tags:
        nulls |= mark_nulls(tag, log.nulls, "nulls" not in log.keep)
    for name in (name for name in (*log.ignore, *log.keep) if name not in (*seen, *KEPT)):
        raise table.error(f"no column is named {name!r}; {suggestion(name, [*seen, *KEPT])}")
    for column, role in every.items():
        used = role is Role.TAG or (long and column in long[1:])
        if column in roles and not used and (column.name or role is not Role.EMPTY):
            account.leave_column(column.name, role.name.lower(), role.value)
    for name in log.ignore:
        account.leave_column(name, "ignored", "it is to be ignored")

    series = long[0] if long else own_series(table, roles) if log.layout != "wide" else None
    if series := [one for one in series or () if one.tag.name not in log.ignore]:
        account.layout = "long" if long else "own_times"
        how = (
            f"Each row holds one value of the tag in {long[1].name or 'its text'}. " if long else ""
        )
        account.notes.append(f"{how}The tags are matched by their times.")
        table, time = matched(table, series, account)
        return Arranged(table, [time], time, nulls)
    groups = clocks(roles)
    labels = [c for c, role in roles.items() if role is not Role.TAG and c.text(0)]
    table.columns = [tag for tag in tags if tag.name not in log.ignore]
    return Arranged(table, groups[0] if groups else [], labels[0] if labels else None, nulls)


def _body(table: Table, log: Log, account: Account) -> Table:
    """Without blank rows, remarks, and the lines that are to be skipped."""
    account.where, account.unit = table.where, table.unit
    if len(table.lines) and table.columns:
        blank = blank_rows(table) & bool(table.place)
        skipped = np.isin(table.lines, log.skip) & ~blank
        notes = remarks(table) & ~blank & ~skipped & bool(table.place)
        account.leave_rows("remark", table.lines[notes])
        account.leave_rows("skipped", table.lines[skipped])
        _drop(table, blank | notes | skipped)
    if not len(table.lines) or not table.columns:
        raise table.error("there are no samples")
    return table


def _drop(table: Table, rows: Mask) -> None:
    if rows.any():
        table.keep(~rows)


def _rename(columns: Sequence[Column], *wanted: Sequence[str]) -> set[str]:
    """Give the columns the user's spelling, and return their names."""
    names = tuple(dict.fromkeys(name for names in wanted for name in names))
    exact = {column.name for column in columns}
    for column in columns:
        if (name := respelled((column.name,), names, "data")[0]) not in exact:
            column.name = name
    return {column.name for column in columns}


def _roles(table: Table, known: Collection[str]) -> Roles:
    names = {fold(column.name) for column in table.columns}
    return {
        column: Role.TAG if column.name in known else role_of(column, names, table.named)
        for column in table.columns
    }


def _having(roles: Roles, role: Role) -> list[Column]:
    return [column for column in roles if roles[column] is role]


def _drop_summaries(table: Table, roles: Roles, account: Account, cases: bool) -> None:
    """Among numbered `cases`, one may well have a name."""
    groups, labels = clocks(roles), _having(roles, Role.TEXT)
    labels += _having(roles, Role.COUNTER) if cases else []
    found = summaries(table, groups[0][-1] if len(groups) == 1 else None, labels)
    words = [c.text(i) for i in np.flatnonzero(found)[:20] for c in table.columns if c.worded[i]]
    shown = listing(map(repr, dict.fromkeys(words)), 4)
    account.leave_rows("summary", table.lines[found], shown and f"({shown})")
    _drop(table, found)
    if not len(table.lines):
        raise table.error("there are no samples")


def _number(table: Table, tags: Sequence[Column], names: Sequence[str]) -> set[str]:
    if names and len(names) != len(tags):
        raise table.error(f"name the columns in a header: {listing(names)}")
    for j, tag in enumerate(tags):
        tag.name = names[j] if names else f"y{j + 1}"
    return {tag.name for tag in tags}
