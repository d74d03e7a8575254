"""The first half of the screening: from a log as it was read to tags, side by side in time."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.errors import join_names, suggest_name
from ...core.labels import fold_name, respell_labels
from .account import Account
from .clocks import find_clocks, read_clock
from .columns import Column, Indices, Table
from .flaws import mark_nulls
from .header import Hints
from .layouts import choose_clock, find_unnamed_clocks, split_long_log, split_own_times
from .long_layout import find_long_columns
from .matching import Series, match_times
from .naming import GivenColumns, borrow_settings, find_columns, find_given_columns
from .purpose import Purpose
from .quality import find_columns_of_good, mark_bad_quality
from .quantities import convert_quantities, mark_other_units
from .roles import LABEL_NAME, TIME_NAME, Role, Roles, find_role, is_clearly_quality, select_columns
from .rows import find_blank_rows, find_remarks, find_repeated_headers, find_summaries
from .settings import KEEP_KEYWORDS, Log
from .shape import LongColumns
from .sources import read_log
from .transposed import transpose_if_needed

# The account quotes up to MAX_QUOTED_WORDS words of the summaries, from their first rows.
MAX_QUOTED_ROWS = 20
MAX_QUOTED_WORDS = 4


class ArrangedLog(NamedTuple):
    """A log with a column for each tag and a row for each sample.

    The `table` holds only the tags. `clock` has the columns of the times, if there are any, and
    `label` is the column that names the rows. `nulls` are the numbers that were taken for no value.
    `spare` has the columns that play no part, with the rows of the file. `tag_names` are the
    columns that name the tags of a long log. `settings` are the user's, with any borrowed ones.
    """

    table: Table
    clock: Sequence[Column]
    label: Column | None
    nulls: set[float]
    spare: Table
    tag_names: Sequence[Column]
    settings: Log

    def read_times(self) -> Column | None:
        """The time of each row. Reading the stamps takes a while, so it is done only on demand."""
        if not self.clock:
            return None
        # A clock that has a number in every row needs no reading.
        if len(self.clock) == 1 and self.clock[0].sound.all():
            return self.clock[0]
        return read_clock(self.clock)


def arrange_log(log: Log, purpose: Purpose, account: Account) -> ArrangedLog:
    """Read a log, mark its bad and null values, and bring its tags side by side."""
    holds_cases = bool(purpose.default_names)
    table = _read_samples(log, purpose, account)
    if purpose.settings_from:
        log = borrow_settings(log, purpose.settings_from, table)
    # Columns with one of these names are tags, whatever they look like.
    known_names = _list_known_names(log, purpose)
    user_names = [*known_names, *log.ignore]
    _respell_columns(table.columns, user_names)
    given = find_given_columns(table, log)
    ignored = {column for name in log.ignore for column in find_columns(table, name)}
    kept = {column for name in log.keep for column in find_columns(table, name)}
    present_names = {name for name in (*log.ignore, *log.keep) if find_columns(table, name)}

    all_roles = _find_roles(table, known_names, kept, given)
    roles = {column: role for column, role in all_roles.items() if column not in ignored}
    if "summary" not in log.keep:
        _drop_summaries(table, roles, account, holds_cases)
    long_columns = _choose_layout(table, roles, given, log, known_names)
    if "quality" not in log.keep:
        # Ignored tags count here, so that the flag of an ignored tag is not applied to another.
        flagged = long_columns.values if long_columns else select_columns(all_roles, Role.TAG)
        _obey_quality(table, roles, flagged, given, log, holds_cases, account)

    # The tags of a long log, and those of a log with no header, get their names only now.
    series = split_long_log(table, long_columns, account) if long_columns else []
    if long_columns:
        tags = [tag for tag, _ in series]
        for tag in tags:
            _respell_columns([tag], user_names)
    else:
        tags = select_columns(roles, Role.TAG)
        _name_bare_columns(table, tags, purpose.default_names)
    nulls: set[float] = set()
    for tag in tags:
        mark_other_units(tag)
        nulls |= mark_nulls(tag, log.nulls, detect_usual="nulls" not in log.keep)
    _check_names_exist(table, log, present_names | {column.name for column in (*tags, *roles)})
    _report_unused_columns(roles, log, account)

    if not long_columns and log.layout != "wide":
        series = split_own_times(table, roles, bool(given.time), account)
    # The result outlives the reading, and need not hold on to the source.
    log = replace(log, source=None, progress=None)
    spare = _collect_spare_columns(table, roles, log)
    if series:
        table, time = _match_series(table, series, long_columns, log, account)
        tag_names = long_columns.names if long_columns else []
        return ArrangedLog(table, [time], time, nulls, spare, tag_names, log)

    clock = choose_clock(roles, bool(given.time))
    # The first column that is no tag, and has something in its first row, names the rows.
    labels = [column for column, role in roles.items() if role is not Role.TAG and column.text(0)]
    labels = [label for label in labels if roles[label] is not Role.OTHER_TIME]
    labels = [label for label in labels if roles[label] is not Role.TIME or label in clock]
    table.columns = [tag for tag in tags if tag.name not in log.ignore]
    return ArrangedLog(table, clock, labels[0] if labels else None, nulls, spare, [], log)


def _collect_spare_columns(table: Table, roles: Roles, log: Log) -> Table:
    """The columns whose cells may mark bad rows, although no row was left out for them."""
    explained = find_columns_of_good(table, roles, log.good)
    columns = []
    for column, role in roles.items():
        # An empty flag passes for good, but some systems leave the flag of a bad value empty.
        is_open = role is Role.QUALITY and column not in explained and not column.is_filled.all()
        if is_open or role in (Role.TEXT, Role.COUNTER, Role.UNUSED):
            columns.append(column)
    return Table(columns, table.lines)


def _list_known_names(log: Log, purpose: Purpose) -> list[str]:
    return [*purpose.requested_names, *(name for name in log.keep if name not in KEEP_KEYWORDS)]


def _read_samples(log: Log, purpose: Purpose, account: Account) -> Table:
    """The log's table without blank rows and remarks, and transposed if each row is a tag."""
    known_names = _list_known_names(log, purpose)
    header_names = [*known_names, *log.time, *log.tag, *log.value, *log.quality]
    table = read_log(
        log.source, Hints(header_names, log.header, set(map(int, log.skip))), log.progress
    )
    account.where = table.where
    account.unit = table.unit
    for name, (kind, reason) in table.unread.items():
        account.leave_out_column(name, kind, reason)
    _check_has_samples(table)
    _convert_quantities(table, account)
    _drop_remarks(table, log.skip, account)
    _check_has_samples(table)

    layout = log.layout
    # A table of scenarios with no header is taken as it stands.
    if layout is None and purpose.default_names and not table.has_header:
        layout = "wide"
    if log.tag or log.value:
        layout = "long"
    table = transpose_if_needed(table, layout, known_names, account)
    account.sample_lines = table.lines
    return table


def _check_has_samples(table: Table) -> None:
    if not len(table.lines) or not table.columns:
        raise table.error("there are no samples")


def _convert_quantities(table: Table, account: Account) -> None:
    """Read cells such as "80.3 °C" as numbers. The name of a case, such as "50 %", stays a name."""
    names = []
    for column in table.columns:
        name = fold_name(column.name)
        names_cases = name and LABEL_NAME.fullmatch(name) and not TIME_NAME.fullmatch(name)
        if not names_cases and convert_quantities(column, table):
            names.append(column.name or f"column {column.position + 1}")
    if names:
        account.notes.append(f"The numbers in {join_names(names)} are read without their units.")


def _drop_remarks(table: Table, skipped_lines: Sequence[int | str], account: Account) -> None:
    """Drop the lines that are to be skipped, and list all the lines of a file that are no rows."""
    is_skipped = np.isin(table.lines, skipped_lines)
    is_dropped = is_skipped
    # Only a table that was read from lines of cells has a `place`.
    if table.place:
        is_blank = find_blank_rows(table) & ~is_skipped
        is_remark = (find_remarks(table) | find_repeated_headers(table)) & ~is_blank & ~is_skipped
        is_dropped = is_blank | is_remark | is_skipped
        account.header_line = table.header_line
        account.leave_out_rows("preamble", np.arange(1, table.header_line))
        account.leave_out_rows("blank", _find_blank_lines(table, table.lines[~is_blank]))
        account.leave_out_rows("remark", table.lines[is_remark])
    account.leave_out_rows("skipped", table.lines[is_skipped])
    table.drop_rows(is_dropped)


def _find_blank_lines(table: Table, filled_lines: Indices) -> Indices:
    """The lines between the header and the last row that are no part of any row."""
    is_blank = np.ones(filled_lines.max(initial=0) + 1, dtype=bool)
    is_blank[: table.header_line + 1] = False
    is_blank[filled_lines] = False
    if is_blank.any() and table.separator:
        # A quoted cell may go over several lines, of which the row has the last.
        for column in table.columns:
            for row in np.flatnonzero(column.match_remarks(lambda word: "\n" in word)).tolist():
                line = table.lines[row]
                is_blank[max(line - column.text(row).count("\n"), 0) : line] = False
    return np.flatnonzero(is_blank)


def _respell_columns(columns: Sequence[Column], user_names: Sequence[str]) -> None:
    """Rename columns in place to the user's spelling.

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


def _find_roles(
    table: Table, known_names: Collection[str], kept: Collection[Column], given: GivenColumns
) -> dict[Column, Role]:
    """Each column's role if the log is wide. The user's word comes before the column's look."""
    folded_names = {fold_name(column.name) for column in table.columns}
    roles = {}
    for column in table.columns:
        if column in given.time:
            roles[column] = Role.TIME
        elif column in given.quality:
            roles[column] = Role.QUALITY
        elif column.name in known_names or column in kept:
            roles[column] = Role.TAG
        else:
            roles[column] = find_role(column, folded_names, table.has_header)
            if given.time and roles[column] is Role.TIME:
                roles[column] = Role.OTHER_TIME
    return roles


def _drop_summaries(table: Table, roles: Roles, account: Account, holds_cases: bool) -> None:
    """Drop the rows such as Mean and Std, and quote their words in the account.

    `holds_cases` says that each row is a scenario.
    """
    groups = find_clocks(roles)
    # If the log has one clock, take its last column, such as the time of day after a date.
    clock = groups[0][0][-1] if len(groups) == 1 else None
    if clock and len(groups[0]) > 1:
        clock = max((other[-1] for other in groups[0]), key=lambda column: column.is_filled.sum())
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


def _choose_layout(
    table: Table, roles: dict[Column, Role], given: GivenColumns, log: Log, names: Collection[str]
) -> LongColumns | None:
    """The columns of a long log, or None for any other. The `roles` change to suit the layout.

    A column with one of the `names`, which the user has asked for, shows that the log is wide.
    """
    is_long = log.layout == "long" or bool(given.tag or given.value)
    may_be_long = log.layout is None and not any(column.name in names for column in roles)
    columns = None
    if is_long or may_be_long:
        columns = find_long_columns(table, roles, given, is_long, names)
    if columns is None:
        if not given.time and log.layout != "wide":
            clocks = [clock for clock in find_unnamed_clocks(roles) if clock.name not in names]
            roles.update(dict.fromkeys(clocks, Role.TIME))
        return None

    for column, role in roles.items():
        if role is Role.TAG:
            roles[column] = Role.UNUSED
        elif role is Role.TIME:
            roles[column] = Role.OTHER_TIME
    roles.update(dict.fromkeys(columns.clock, Role.TIME))
    roles.update(dict.fromkeys(columns.names, Role.NAMES))
    roles.update(dict.fromkeys(columns.values, Role.VALUES))
    return columns


def _obey_quality(
    table: Table,
    roles: dict[Column, Role],
    tags: Sequence[Column],
    given: GivenColumns,
    log: Log,
    holds_cases: bool,
    account: Account,
) -> None:
    """Mark the `tags`' values that are flagged as bad. `good` may make a column a flag."""
    named = [*given.quality, *find_columns_of_good(table, roles, log.good)]
    roles.update({column: Role.QUALITY for column in named if column in roles})
    flags = select_columns(roles, Role.QUALITY)
    if holds_cases and not find_clocks(roles):
        # A case that was typed by hand with the status "fault" is meant to be used.
        flags = [flag for flag in flags if flag in named or is_clearly_quality(flag)]
    tags = [tag for tag in tags if tag not in flags]
    account.cautions += mark_bad_quality(table, flags, tags, log.good)


def _name_bare_columns(table: Table, tags: Sequence[Column], names: Sequence[str]) -> None:
    """Give the tags of a log with no header these names, or y1, y2 and so on."""
    if table.has_header:
        for tag in tags:
            tag.name = tag.name or f"@{tag.position + 1}"
        return
    if names and len(names) != len(tags):
        raise table.error(f"name the columns in a header: {join_names(names)}")
    for j, tag in enumerate(tags):
        tag.name = names[j] if names else f"y{j + 1}"


def _check_names_exist(table: Table, log: Log, present_names: set[str]) -> None:
    """Refuse a name under `ignore` or `keep` that is neither a column nor a keyword."""
    allowed = [*present_names, *KEEP_KEYWORDS]
    for name in (*log.ignore, *log.keep):
        if name not in allowed:
            raise table.error(f"no column is named {name!r}; {suggest_name(name, allowed)}")


def _report_unused_columns(roles: Roles, log: Log, account: Account) -> None:
    """Enter the columns that are no tags, and those that are to be ignored, in the account."""
    for column, role in roles.items():
        if role is not Role.TAG:
            account.leave_out_column(column.name, role.name.lower(), role.value)
    for name in log.ignore:
        account.leave_out_column(name, "ignored", "it is to be ignored")


def _check_order_of_tags(series: Sequence[Series], account: Account) -> None:
    """Point out where tags with no times change their order, as they do if each lacks a sample."""
    lines = np.array([tag.lines for tag, _ in series])
    order = lines.argsort(axis=0)
    has_other_order = (order != order[:, :1]).any(axis=0)
    if has_other_order.any():
        line = lines[:, has_other_order.argmax()].min()
        account.cautions.append(
            f"The tags change their order at {account.unit} {line}. If a value is missing there, "
            "the later ones are paired wrongly; --skip the lines that have no partner."
        )


def _match_series(
    table: Table, series: Sequence[Series], columns: LongColumns | None, log: Log, account: Account
) -> tuple[Table, Column]:
    """The tags side by side, and their times. `columns` are those of a long log, or None."""
    account.lines_by_tag = [(tag.name, tag.lines) for tag, _ in series if tag.lines is not None]
    series = [tag_series for tag_series in series if tag_series.tag.name not in log.ignore]
    if not series:
        raise table.error("no column is left for the measurements")
    note = "The tags are matched by their times."
    account.layout = "own_times"
    if columns:
        account.layout = "long"
        if not columns.clock:
            note = "There are no times, so the tags' values are paired in their order."
            _check_order_of_tags(series, account)
        heading = " and ".join(column.name or "its text" for column in columns.names)
        note = f"Each row holds one value of the tag in {heading}. {note}"
    account.notes.append(note)
    return match_times(table, series, account)
