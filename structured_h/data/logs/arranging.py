"""The first half of the screening: from a log as it was read to tags, side by side in time."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...core.errors import join_names, suggest_name
from ...core.labels import fold_name, respell_labels
from .account import Account
from .clocks import find_clocks, read_clock
from .columns import Column, Table
from .flaws import mark_bad_quality, mark_nulls
from .layouts import LongLog, split_long_log, split_own_times
from .matching import Series, match_times
from .roles import Role, Roles, find_role, is_clearly_quality, select_columns
from .rows import find_blank_rows, find_remarks, find_summaries
from .settings import KEEP_KEYWORDS, Log
from .sources import read_log
from .transposed import transpose_if_needed

# The account quotes up to MAX_QUOTED_WORDS words of the summaries, from their first rows.
MAX_QUOTED_ROWS = 20
MAX_QUOTED_WORDS = 4


class ArrangedLog(NamedTuple):
    """A log with a column for each tag and a row for each sample.

    The `table` holds only the tags. `clock` has the columns of the times, if there are any, and
    `label` is the column that names the rows. `nulls` are the numbers that were taken for no value.
    """

    table: Table
    clock: Sequence[Column]
    label: Column | None
    nulls: set[float]

    def read_times(self) -> Column | None:
        """The time of each row. Reading the stamps takes a while, so it is done only on demand."""
        if not self.clock:
            return None
        # A clock that has a number in every row needs no reading.
        if len(self.clock) == 1 and self.clock[0].sound.all():
            return self.clock[0]
        return read_clock(self.clock)


def arrange_log(
    log: Log, known_names: Sequence[str], default_names: Sequence[str], account: Account
) -> ArrangedLog:
    """Read a log, mark its bad and null values, and bring its tags side by side.

    Columns with one of the `known_names` are tags whatever they look like. `default_names` are
    given for a table of cases, and name its columns if it has no header.
    """
    kept_names = [name for name in log.keep if name not in KEEP_KEYWORDS]
    known_names = [*known_names, *kept_names]
    holds_cases = bool(default_names)
    table = _read_samples(log, known_names, holds_cases, account)
    user_names = [*known_names, *log.ignore]
    present_names = _respell_columns(table.columns, user_names)

    all_roles = _find_roles(table, known_names)
    roles = {column: role for column, role in all_roles.items() if column.name not in log.ignore}
    if "summary" not in log.keep:
        _drop_summaries(table, roles, account, holds_cases)
    if "quality" not in log.keep:
        # Ignored tags count here, so that the flag of an ignored tag is not applied to another.
        flags = _find_quality_flags(roles, holds_cases)
        all_tags = select_columns(all_roles, Role.TAG)
        account.cautions += mark_bad_quality(table, flags, all_tags, log.good)

    # The tags of a long log, and those of a log with no header, get their names only now.
    long_log = split_long_log(table, roles, log.layout, known_names)
    if long_log:
        tags = [series.tag for series in long_log.series]
        for tag in tags:
            present_names |= _respell_columns([tag], user_names)
    else:
        tags = select_columns(roles, Role.TAG)
        if not table.has_header:
            present_names |= _name_bare_columns(table, tags, default_names)

    nulls: set[float] = set()
    for tag in tags:
        nulls |= mark_nulls(tag, log.nulls, detect_usual="nulls" not in log.keep)
    _check_names_exist(table, log, present_names)
    _report_unused_columns(roles, long_log, log, account)

    series = _find_series(table, roles, long_log, log)
    if series:
        _report_matching(long_log, account)
        table, time = match_times(table, series, account)
        return ArrangedLog(table, [time], time, nulls)
    return _arrange_wide_log(table, roles, log, nulls)


def _read_samples(
    log: Log, known_names: Sequence[str], holds_cases: bool, account: Account
) -> Table:
    """The log's table without blank rows and remarks, and transposed if each row is a tag.

    `known_names` are the tags that the user has named. `holds_cases` says that each row is a
    scenario, so a table with no header is taken as it stands.
    """
    table = read_log(log.source, known_names, log.progress)
    account.where = table.where
    account.unit = table.unit
    _check_has_samples(table)
    _drop_remarks(table, log.skip, account)
    _check_has_samples(table)

    layout = log.layout
    if layout is None and holds_cases and not table.has_header:
        layout = "wide"
    upright = transpose_if_needed(table, layout, known_names)
    if upright is not table:
        account.layout = "transposed"
        account.unit = upright.unit
        account.notes.append("Each row of the log is a tag, so its columns count as the rows.")
    return upright


def _check_has_samples(table: Table) -> None:
    if not len(table.lines) or not table.columns:
        raise table.error("there are no samples")


def _drop_remarks(table: Table, skipped_lines: Sequence[int | str], account: Account) -> None:
    """Drop the lines that are to be skipped, and the blank rows and the remarks of a file."""
    is_skipped = np.isin(table.lines, skipped_lines)
    # Only a table that was read from lines of cells has a `place`.
    if table.place:
        is_blank = find_blank_rows(table)
        is_skipped &= ~is_blank
        is_remark = find_remarks(table) & ~is_blank & ~is_skipped
        account.leave_out_rows("remark", table.lines[is_remark])
        is_dropped = is_blank | is_remark | is_skipped
    else:
        is_dropped = is_skipped
    account.leave_out_rows("skipped", table.lines[is_skipped])
    table.drop_rows(is_dropped)


def _respell_columns(columns: Sequence[Column], user_names: Sequence[str]) -> set[str]:
    """Rename columns in place to the user's spelling, and return the names of all the columns.

    A spelling differs only in letter case and spaces: the column "t1" becomes "T1" if that is among
    the `user_names`. A column keeps its name if another column has the user's spelling already.
    """
    spellings = tuple(dict.fromkeys(user_names))
    original_names = {column.name for column in columns}
    for column in columns:
        # The last argument, "data", is what an error would call the log.
        (name,) = respell_labels((column.name,), spellings, "data")
        if name not in original_names:
            column.name = name
    return {column.name for column in columns}


def _find_roles(table: Table, known_names: Collection[str]) -> Roles:
    """Each column's role. A column with one of the `known_names` is a tag, whatever it holds."""
    folded_names = {fold_name(column.name) for column in table.columns}
    roles = {}
    for column in table.columns:
        if column.name in known_names:
            roles[column] = Role.TAG
        else:
            roles[column] = find_role(column, folded_names, table.has_header)
    return roles


def _drop_summaries(table: Table, roles: Roles, account: Account, holds_cases: bool) -> None:
    """Drop the rows such as Mean and Std, and quote their words in the account.

    `holds_cases` says that each row is a scenario.
    """
    clocks = find_clocks(roles)
    # If the log has one clock, take its last column, such as the time of day after a date.
    clock = clocks[0][-1] if len(clocks) == 1 else None
    labels = select_columns(roles, Role.TEXT)
    if holds_cases:
        # Among numbered cases, one may well have a name.
        labels += select_columns(roles, Role.COUNTER)
    is_summary = find_summaries(table, clock, labels)

    words = []
    for row in np.flatnonzero(is_summary)[:MAX_QUOTED_ROWS]:
        words += [column.text(row) for column in table.columns if column.has_word[row]]
    detail = ""
    if words:
        detail = f"({join_names(map(repr, dict.fromkeys(words)), MAX_QUOTED_WORDS)})"
    account.leave_out_rows("summary", table.lines[is_summary], detail)
    table.drop_rows(is_summary)
    _check_has_samples(table)


def _find_quality_flags(roles: Roles, holds_cases: bool) -> list[Column]:
    """The quality columns that are to be obeyed. `holds_cases` says that each row is a scenario."""
    flags = select_columns(roles, Role.QUALITY)
    if holds_cases and not find_clocks(roles):
        # A case that was typed by hand with the status "fault" is meant to be used.
        return list(filter(is_clearly_quality, flags))
    return flags


def _name_bare_columns(table: Table, tags: Sequence[Column], names: Sequence[str]) -> set[str]:
    """Give the tags of a log with no header these names, or y1, y2 and so on. Returns the names."""
    if names and len(names) != len(tags):
        raise table.error(f"name the columns in a header: {join_names(names)}")
    for j, tag in enumerate(tags):
        tag.name = names[j] if names else f"y{j + 1}"
    return {tag.name for tag in tags}


def _check_names_exist(table: Table, log: Log, present_names: set[str]) -> None:
    """Refuse a name under `ignore` or `keep` that is neither a column nor a keyword."""
    allowed = [*present_names, *KEEP_KEYWORDS]
    for name in (*log.ignore, *log.keep):
        if name not in allowed:
            raise table.error(f"no column is named {name!r}; {suggest_name(name, allowed)}")


def _report_unused_columns(
    roles: Roles, long_log: LongLog | None, log: Log, account: Account
) -> None:
    """Enter the columns that are no tags, and those that are to be ignored, in the account."""
    for column, role in roles.items():
        if role is Role.TAG:
            continue
        if long_log and column in (long_log.name_column, long_log.value_column):
            continue
        if role is Role.EMPTY and not column.name:
            continue
        account.leave_out_column(column.name, role.name.lower(), role.value)
    for name in log.ignore:
        account.leave_out_column(name, "ignored", "it is to be ignored")


def _find_series(table: Table, roles: Roles, long_log: LongLog | None, log: Log) -> list[Series]:
    """The series that must be matched by time. There are none if the tags share their rows."""
    if long_log:
        series = long_log.series
    elif log.layout == "wide":
        series = []
    else:
        series = split_own_times(table, roles)
    return [tag_series for tag_series in series if tag_series.tag.name not in log.ignore]


def _report_matching(long_log: LongLog | None, account: Account) -> None:
    note = "The tags are matched by their times."
    if long_log:
        account.layout = "long"
        heading = long_log.name_column.name or "its text"
        account.notes.append(f"Each row holds one value of the tag in {heading}. {note}")
    else:
        account.layout = "own_times"
        account.notes.append(note)


def _arrange_wide_log(table: Table, roles: Roles, log: Log, nulls: set[float]) -> ArrangedLog:
    """Separate the tags from the clock and the labels, in a log whose tags share their rows."""
    clocks = find_clocks(roles)
    clock = clocks[0] if clocks else []
    # The first column that is no tag, and has something in its first row, names the rows.
    labels = [column for column, role in roles.items() if role is not Role.TAG and column.text(0)]
    label = labels[0] if labels else None
    table.columns = [tag for tag in select_columns(roles, Role.TAG) if tag.name not in log.ignore]
    return ArrangedLog(table, clock, label, nulls)
