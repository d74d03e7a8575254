"""Rows that are no samples: comments, units and notes, and summaries such as Mean and Std."""

import re
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Mask
from .cells import NO_NUMBER
from .columns import Column, Table
from .roles import SUMMARY, is_comment
from .times import is_time

ALWAYS = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)  # in the last row
NO_CASE = re.compile(r".*(total|sum|std|dev|varia|count|sd|%).*", re.IGNORECASE)
AGREES = 0.01  # of a column's range: a statistic may be rounded


def blank_rows(table: Table) -> Mask:
    filled = np.zeros(len(table.lines), dtype=bool)
    for column in table.columns:
        if not filled.all():
            filled |= column.worded | ~np.isnan(column.values)
    return ~filled


def remarks(table: Table) -> Mask:
    """Comments anywhere, and the rows with no number or time above and below the samples."""
    comments = table.columns[0].remarks(is_comment)
    numeric = np.zeros(len(table.lines), dtype=bool)
    for column in table.columns:
        numeric |= column.sound
    numeric &= ~comments
    inside = np.maximum.accumulate(numeric) & np.maximum.accumulate(numeric[::-1])[::-1]
    for row in np.flatnonzero(~inside).tolist():
        texts = [column.text(row) for column in table.columns]
        inside[row] = any(NO_NUMBER.fullmatch(text) or is_time(text) for text in texts)
    return comments | ~inside


def summaries(table: Table, clock: Column | None, labels: Sequence[Column]) -> Mask:
    """`clock` is the one column that times every row, and `labels` are those that name rows."""
    found = np.zeros(len(table.lines), dtype=bool)
    for column in table.columns:
        if column.words and (said := column.remarks(SUMMARY.fullmatch)).any():
            cases = column in labels and ((column.worded | column.sound) & ~said).any()
            found |= _among_cases(table, column, said) if cases or said.all() else said
    for column in table.columns if found.any() else ():  # and the unnumbered rows beside them
        if column.words and 2 * column.sound.sum() > len(found):
            last = np.minimum.accumulate(column.worded[::-1])[::-1]
            found |= last & (last & found).any()
    if clock is not None:  # whatever stands in place of a time, before the first or after the last
        timed = clock.sound | (clock.worded & ~clock.remarks(lambda word: not is_time(word)))
        if 2 * timed.sum() > len(timed):
            found |= ~np.maximum.accumulate(timed) | ~np.maximum.accumulate(timed[::-1])[::-1]
    return found


def _among_cases(table: Table, label: Column, said: Mask) -> Mask:
    """Cases may be called "min" and "max", so more than the word must show a summary."""
    last = np.minimum.accumulate(said[::-1])[::-1]
    rows = np.flatnonzero(last).tolist()
    if not rows:
        return last
    if not last.all() and any(
        NO_CASE.fullmatch(label.text(row)) or _is_statistic(table, row, ~last) for row in rows
    ):
        return last
    return (np.arange(len(last)) == rows[-1]) & bool(ALWAYS.fullmatch(label.text(rows[-1])))


def _is_statistic(table: Table, row: int, samples: Mask) -> bool:
    pairs = [(c.values[samples & c.sound], c.values[row]) for c in table.columns if c.sound[row]]
    return any(
        all(len(x) > 3 and abs(statistic(x) - value) <= AGREES * np.ptp(x) for x, value in pairs)
        for statistic in (np.mean, np.median, np.min, np.max)
    )
