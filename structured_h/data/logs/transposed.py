"""Recognize a log that has a row for each tag, and turn it so that it has a column for each."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.labels import fold_name
from ...files.numerals import is_numeral
from .account import Account
from .columns import Column, Table, encode_words, make_word_column, raise_read_errors
from .times import is_time

# A matrix may be transposed if it has this many columns, and this many for each row.
MIN_SUSPECT_COLUMNS = 8
MIN_SUSPECT_COLUMNS_PER_ROW = 3
# With this many and no names in its header, the shape alone shows that it is transposed.
MIN_CERTAIN_COLUMNS = 100
MIN_CERTAIN_COLUMNS_PER_ROW = 20
# Otherwise its numbers must vary this many times as much down a column as along a row.
MIN_SPREAD_RATIO = 2


def transpose_if_needed(
    table: Table, layout: str | None, known_names: Collection[str], account: Account
) -> Table:
    """The table itself, or a new, transposed one if it has a row for each tag.

    Without a `layout`, times in the header or the user's names in the rows decide. If only its
    numbers suggest that the table is transposed, an error asks for the layout.
    """
    if layout not in (None, "transposed"):
        return table
    first = table.columns[0]
    starts_with_words = bool(first.has_word.all()) and len(table.columns) > 2
    row_labels = _read_row_labels(first) if starts_with_words else []
    body = table.columns[1:] if row_labels or first.has_word.all() else table.columns
    headings = [column.name for column in body]

    is_turned = bool(row_labels) and (
        _are_times(headings) or _has_known_names_in_rows(row_labels, headings, known_names)
    )
    if layout == "transposed" or is_turned:
        return _transpose(table, row_labels, body, account)
    # Numbers in the header are no names of tags, and a data frame has them by default.
    is_unnamed = not table.has_header or all(map(is_numeral, headings))
    if (row_labels or is_unnamed) and not set(headings) & set(known_names):
        _refuse_transposed_look(table, body, is_unnamed)
    return table


def _are_times(headings: Sequence[str]) -> bool:
    return 2 * sum(map(is_time, headings)) > len(headings)


def _read_row_labels(column: Column) -> list[str]:
    """The words in a first column if they may name a tag each, as times and repeats do not."""
    if is_time(column.text(0)) or 2 * len(column.words) <= len(column.values):
        return []
    return [column.text(row) for row in range(len(column.values))]


def _refuse_transposed_look(table: Table, body: Sequence[Column], is_unnamed: bool) -> None:
    """Ask for the layout if the `body`, which is the table without labels, looks transposed."""
    if _looks_transposed(body, is_unnamed):
        raise table.error(
            f"the matrix looks transposed: it would be {len(table.lines)} samples of "
            f"{len(body)} measurements. If each row is a signal, give --layout transposed; "
            "if not, --layout wide"
        )


def _has_known_names_in_rows(
    row_labels: Sequence[str], headings: Sequence[str], known_names: Collection[str]
) -> bool:
    """Whether a known name labels a row, and none heads a column."""
    folded_names = set(map(fold_name, known_names))
    in_rows = folded_names & set(map(fold_name, row_labels))
    in_headings = folded_names & set(map(fold_name, headings))
    return bool(in_rows) and not in_headings and len(set(row_labels)) == len(row_labels)


def _looks_transposed(columns: Sequence[Column], is_unnamed: bool) -> bool:
    """Whether the shape and the numbers of a matrix suggest that each row is a signal."""
    row_count = len(columns[0].values) if columns else 0
    if row_count < 1:
        return False
    if len(columns) < max(MIN_SUSPECT_COLUMNS_PER_ROW * row_count, MIN_SUSPECT_COLUMNS):
        return False
    values = np.column_stack([column.values for column in columns])
    values = values[:, np.isfinite(values).all(axis=0)]
    if not values.size:
        return False

    # Signals differ in level far more than the samples of one signal do.
    spread_along_rows = np.median(values.std(axis=1))
    spread_down_columns = np.median(values.std(axis=0))
    if spread_down_columns > MIN_SPREAD_RATIO * spread_along_rows:
        return True
    min_columns = max(MIN_CERTAIN_COLUMNS_PER_ROW * row_count, MIN_CERTAIN_COLUMNS)
    return is_unnamed and len(columns) >= min_columns


def _transpose(
    table: Table, row_labels: Sequence[str], body: Sequence[Column], account: Account
) -> Table:
    """A table with a column for each row. Headings that are times become a column of times.

    `row_labels` become the names of the columns, and may be empty. `body` has the other columns.
    """
    # The new columns would not carry these errors, so they are raised now.
    raise_read_errors(body)
    values = np.column_stack([column.values for column in body])
    has_word = np.column_stack([column.has_word for column in body])
    names = row_labels if row_labels else [""] * len(values)
    columns = []
    for row, name in enumerate(names):
        texts = [""] * len(body)
        for j in np.flatnonzero(has_word[row]).tolist():
            texts[j] = body[j].text(row)
        columns.append(Column(name, values[row], *encode_words(texts), position=row))
    headings = [column.name for column in body]
    if _are_times(headings):
        columns.insert(0, replace(make_word_column("time", headings), position=-1))

    account.turn()
    return Table(columns, np.arange(1, len(body) + 1), table.where, has_header=bool(row_labels))
