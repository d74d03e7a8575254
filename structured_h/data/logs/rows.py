"""Find the rows that are no samples: comments, units and notes, and summaries such as Mean."""

import re
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Mask
from ...core.errors import InputError
from .cells import MISSING_NUMBER
from .columns import Column, Table, count_distinct
from .roles import SUMMARY_WORD, is_comment
from .times import is_time

# In the very last row, these labels mean a summary even among named cases.
LAST_ROW_SUMMARY = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)
# These labels of summaries are never the name of a case, as "min" and "max" may be.
NEVER_A_CASE = re.compile(r".*(total|sum|std|dev|varia|count|sd|%).*", re.IGNORECASE)
# A statistic may be rounded, so it may be off by this share of its column's range.
STATISTIC_TOLERANCE = 0.01
# A row is compared with the statistics of the other rows only if there are this many.
MIN_STATISTIC_SAMPLES = 4
# Every so many rows show which column has the most numbers.
SAMPLING_STEP = 7


def find_blank_rows(table: Table) -> Mask:
    """The rows with neither a word nor a number."""
    filled = np.zeros(len(table.lines), dtype=bool)
    for column in table.columns:
        if filled.all():
            break
        filled |= column.is_filled
    return ~filled


def find_remarks(table: Table) -> Mask:
    """Comments anywhere, and the rows with no number or time above and below the samples."""
    is_commented = table.columns[0].match_remarks(is_comment)
    has_number = np.zeros(len(table.lines), dtype=bool)
    for column in table.columns:
        has_number |= column.sound
    has_number &= ~is_commented

    # A row outside the numbers is still a sample if it has a time, or a missing value such as NaN.
    is_sample = _fill_first_to_last(has_number)
    for row in np.flatnonzero(~is_sample).tolist():
        texts = [column.text(row) for column in table.columns]
        is_sample[row] = any(MISSING_NUMBER.fullmatch(text) or is_time(text) for text in texts)
    return is_commented | ~is_sample


def find_repeated_headers(table: Table) -> Mask:
    """The rows that repeat the header. It is an error if one has other names, or another order."""
    names = [column.name for column in table.columns]
    is_header = np.zeros(len(table.lines), dtype=bool)
    # A column of numbers has few words, so it is the quickest to search.
    searched = max(table.columns, key=lambda column: column.sound[::SAMPLING_STEP].sum())
    has_only_words = searched.match_words(bool)
    for column in table.columns:
        if not has_only_words.any():
            break
        has_only_words &= ~column.sound
    for row in np.flatnonzero(has_only_words).tolist():
        texts = [column.text(row) for column in table.columns]
        is_header[row] = texts == names
        if texts != names and _is_other_header(texts, names):
            change = (
                "the columns in another order" if sorted(texts) == sorted(names) else "other names"
            )
            line = table.lines[row]
            raise InputError(
                f"this second header has {change}; read one part at a time, "
                f"with --skip {line}..{table.lines[-1]} or --header {line}",
                where=table.locate(line),
            )
    return is_header


def _is_other_header(texts: list[str], names: list[str]) -> bool:
    """Whether a row of words has a different one in each column, and one of the header's names."""
    is_all_names = all(texts) and len(set(texts)) == len(texts)
    return is_all_names and not set(texts).isdisjoint(names)


def find_summaries(table: Table, clock: Column | None, labels: Sequence[Column]) -> Mask:
    """The rows such as Mean and Std.

    `clock` is the one column that times every row, and `labels` are the columns that name rows.
    """
    is_summary = np.zeros(len(table.lines), dtype=bool)
    for column in table.columns:
        if column.words:
            is_summary |= _find_labelled_summaries(table, column, column in labels)

    # A column of numbers may end in rows of words. If one of those is a summary, all of them are.
    if is_summary.any():
        for column in table.columns:
            is_mostly_numbers = 2 * column.sound.sum() > len(table.lines)
            if column.words and is_mostly_numbers:
                last_words = _mark_final_run(column.has_word)
                if (last_words & is_summary).any():
                    is_summary |= last_words

    if clock is not None:
        is_summary |= _find_untimed_ends(clock)
    return is_summary


def _fill_first_to_last(mask: Mask) -> Mask:
    """The rows from the first True of a mask to its last True."""
    from_first = np.maximum.accumulate(mask)
    up_to_last = np.maximum.accumulate(mask[::-1])[::-1]
    return from_first & up_to_last


def _mark_final_run(mask: Mask) -> Mask:
    """The unbroken run of True at the end of a mask. All earlier rows become False."""
    return np.minimum.accumulate(mask[::-1])[::-1]


def _find_untimed_ends(clock: Column) -> Mask:
    """The rows before the first time and after the last, if most rows have a time."""
    is_other_word = clock.match_remarks(lambda word: not is_time(word))
    is_timed = clock.sound | (clock.has_word & ~is_other_word)
    if 2 * is_timed.sum() > len(is_timed):
        return ~_fill_first_to_last(is_timed)
    return np.zeros(len(is_timed), dtype=bool)


def _find_labelled_summaries(table: Table, column: Column, names_rows: bool) -> Mask:
    """The rows that a word in this column, such as Mean, shows to be summaries.

    `names_rows` says that the column holds the rows' labels, where such a word may name a case.
    """
    has_summary_word = column.match_remarks(SUMMARY_WORD.fullmatch)
    if not has_summary_word.any():
        return has_summary_word
    # One word in every row, such as Average, tells how each sample was taken.
    row_count = len(has_summary_word)
    if row_count > 1 and has_summary_word.all() and count_distinct(column.identify()) == 1:
        return np.zeros(row_count, dtype=bool)
    is_filled = column.has_word | column.sound
    names_cases = names_rows and (is_filled & ~has_summary_word).any()
    if names_cases or has_summary_word.all():
        return _find_summaries_among_cases(table, column, has_summary_word)
    return has_summary_word


def _find_summaries_among_cases(table: Table, label: Column, has_summary_word: Mask) -> Mask:
    """The summaries at the end of a table of named cases.

    `has_summary_word` marks the rows whose `label` is a word such as Mean. Cases may be called
    "min" and "max", so the word alone does not show a summary.
    """
    is_suspect = _mark_final_run(has_summary_word)
    suspects = np.flatnonzero(is_suspect).tolist()
    if not suspects:
        return is_suspect

    # One certain summary makes summaries of all the suspects, if that leaves any samples.
    if not is_suspect.all():
        for row in suspects:
            if NEVER_A_CASE.fullmatch(label.text(row)) or _is_statistic(table, row, ~is_suspect):
                return is_suspect

    is_summary = np.zeros(len(is_suspect), dtype=bool)
    if LAST_ROW_SUMMARY.fullmatch(label.text(suspects[-1])):
        is_summary[-1] = True
    return is_summary


def _is_statistic(table: Table, row: int, is_sample: Mask) -> bool:
    """Whether a row holds the samples' mean, median, minimum or maximum in all its numbers."""
    comparisons = []
    for column in table.columns:
        if column.sound[row]:
            samples = column.values[is_sample & column.sound]
            if len(samples) < MIN_STATISTIC_SAMPLES:
                return False
            comparisons.append((samples, column.values[row]))

    for statistic in (np.mean, np.median, np.min, np.max):
        if all(
            abs(statistic(samples) - value) <= STATISTIC_TOLERANCE * np.ptp(samples)
            for samples, value in comparisons
        ):
            return True
    return False
