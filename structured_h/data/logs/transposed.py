"""Recognize a log that has a row for each tag, and turn it so that it has a column for each."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ...core.labels import fold_name, is_numbered_from
from ...files.numerals import is_numeral
from .columns import Column, Table, make_word_column, raise_read_errors
from .times import is_time

# Such a heading only numbers a sample, as "run 3" and "V12" do.
SAMPLE_NAME = re.compile(r"(s|k|v|var|col(umn)?|sample|run|case|test|obs|time|day|hour)[ _]?\d+")

# A matrix without names may be transposed if it has this many columns, and this many for each row.
MIN_SUSPECT_COLUMNS = 8
MIN_SUSPECT_COLUMNS_PER_ROW = 3
# With this many, the shape alone shows that it is transposed.
MIN_CERTAIN_COLUMNS = 100
MIN_CERTAIN_COLUMNS_PER_ROW = 20
# Otherwise its numbers must vary this many times as much down a column as along a row.
MIN_SPREAD_RATIO = 2


def transpose_if_needed(table: Table, layout: str | None, known_names: Collection[str]) -> Table:
    """The table itself, or a new, transposed one if it has a row for each tag.

    Without a `layout`, the table's labels decide. If only its numbers suggest that the table is
    transposed, an error asks for the layout.
    """
    first = table.columns[0]
    starts_with_words = bool(first.has_word.all())
    body = table.columns[1:] if starts_with_words else table.columns
    headings = [column.name for column in body]
    row_labels = _read_row_labels(first) if starts_with_words and len(headings) > 1 else []

    if layout == "transposed":
        return _transpose(table, row_labels, headings)
    if layout is not None:
        return table

    only_numbers_samples = bool(row_labels) and all(map(_is_sample_number, headings))
    lacks_tag_names = only_numbers_samples or not table.has_header
    if row_labels and all(map(is_time, headings)):
        return _transpose(table, row_labels, headings)
    if lacks_tag_names and _has_known_names_in_rows(row_labels, headings, known_names):
        return _transpose(table, row_labels, headings)
    # Headings 0, 1, 2 and so on only number the columns, as a data frame's do by default.
    if lacks_tag_names or is_numbered_from(0, headings):
        _refuse_transposed_look(table, body)
    return table


def _read_row_labels(column: Column) -> list[str]:
    """The words in a first column, which may be the names of tags. Times are no such labels."""
    if is_time(column.text(0)):
        return []
    return [column.text(row) for row in range(len(column.values))]


def _refuse_transposed_look(table: Table, body: Sequence[Column]) -> None:
    """Ask for the layout if the `body`, which is the table without labels, looks transposed."""
    if _looks_transposed(body):
        raise table.error(
            f"the matrix looks transposed: it would be {len(table.lines)} samples of "
            f"{len(body)} measurements. If each row is a signal, give --layout transposed; "
            "if not, --layout wide"
        )


def _is_sample_number(heading: str) -> bool:
    return is_numeral(heading) or bool(SAMPLE_NAME.fullmatch(fold_name(heading)))


def _has_known_names_in_rows(
    row_labels: Sequence[str], headings: Sequence[str], known_names: Collection[str]
) -> bool:
    """Whether a known name labels a row, and none heads a column."""
    folded_names = set(map(fold_name, known_names))
    in_rows = folded_names & set(map(fold_name, row_labels))
    in_headings = folded_names & set(map(fold_name, headings))
    return bool(in_rows) and not in_headings


def _looks_transposed(columns: Sequence[Column]) -> bool:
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
    return len(columns) >= max(MIN_CERTAIN_COLUMNS_PER_ROW * row_count, MIN_CERTAIN_COLUMNS)


def _transpose(table: Table, row_labels: Sequence[str], headings: Sequence[str]) -> Table:
    """A table with a column for each row. Headings that are times become a column of times.

    `row_labels` become the names of the columns, and may be empty. `headings` are the old columns'
    names, without that of the labels.
    """
    body = table.columns[1:] if row_labels else table.columns
    # The new columns would not carry these errors, so they are raised now.
    raise_read_errors(body)
    values = np.column_stack([column.values for column in body])
    names = row_labels if row_labels else [""] * len(values)
    columns = []
    for position, (name, signal) in enumerate(zip(names, values, strict=True)):
        columns.append(Column(name, signal, position=position))
    if all(map(is_time, headings)):
        columns.insert(0, make_word_column("time", headings))
    return Table(columns, np.arange(1, len(body) + 1), table.where, has_header=bool(row_labels))
