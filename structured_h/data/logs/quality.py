"""Mark the cells that a quality column flags as bad."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import join_names
from ...core.labels import fold_name
from ...files.numerals import to_number
from .columns import Column, Flaw, Table, count_distinct, spread_indices
from .naming import find_columns, quote_argument, refer_to, spell_columns
from .roles import BAD_WORD, GOOD_WORD, MAX_QUALITY_CODES, QUALITY_NAME, Role, Roles, select_columns

# These quality codes mean good in the OPC standard.
OPC_GOOD_CODES = range(192, 220)
# From this code on, a status of OPC UA is uncertain or bad.
MIN_OPC_UA_BAD_CODE = 2**30
# An unknown code is taken to mean good if this share of the rows have it.
MIN_GOOD_SHARE = 2 / 3
# This many rows show whether a column holds only a few codes.
SAMPLED_ROWS = 1000
# A score, such as a confidence, is a share, a mark out of ten, a percentage or a byte.
FULL_SCALES = (1, 10, 100, 255)
# A score's best value and its lowest good one reach these shares of its full scale.
MIN_BEST_SCORE = 0.97
MIN_GOOD_SCORE = 0.7
# An empty band of this share of the full scale lies between the good scores and the bad ones.
MIN_SCORE_GAP = 0.1
# At least this share of the scores are good, so that a tag's few peaks are not taken for them.
MIN_GOOD_SCORE_SHARE = 0.25

Entry = str | float


class GoodRange(NamedTuple):
    """The numbers that mean good, with both ends."""

    low: float
    high: float

    def contains(self, values: Array) -> Mask:
        return (self.low <= values) & (values <= self.high)

    def spell(self) -> str:
        return f"{self.low:g}..{self.high:g}"


def find_good_range(column: Column) -> GoodRange | None:
    """The good values of a column that looks like a score, or None for any other column.

    A score has several values just below its full scale, then an empty band, and then lower values.
    """
    scores = column.numbers
    best = scores.max(initial=0)
    scale = next((scale for scale in FULL_SCALES if MIN_BEST_SCORE * scale <= best <= scale), None)
    if scale is None:
        return None
    numbers = np.unique(scores)
    # The step from one whole mark out of ten to the next is no empty band.
    gaps = np.flatnonzero(np.diff(numbers) > MIN_SCORE_GAP * scale)
    if not len(gaps):
        return None
    best_bad, worst_good = numbers[gaps[-1] : gaps[-1] + 2]
    if worst_good == best or worst_good < MIN_GOOD_SCORE * scale:
        return None
    if np.mean(scores >= worst_good) < MIN_GOOD_SCORE_SHARE:
        return None
    # The range starts in the middle of the band, to two digits.
    return GoodRange(float(f"{(best_bad + worst_good) / 2:.2g}"), scale)


def find_columns_of_good(table: Table, roles: Roles, good: Sequence[Entry]) -> list[Column]:
    """The columns that the user's `good` entries show to be quality columns.

    "Conf=100" names its column. A bare entry that no known quality column holds means the columns
    of a few codes that do hold it.
    """
    by_column, bare = _split_good(table, good)
    if not bare or any(
        _find_entries(flag, bare).any() for flag in select_columns(roles, Role.QUALITY)
    ):
        return list(by_column)
    rows = spread_indices(len(table.lines), SAMPLED_ROWS)
    holders = []
    for column, role in roles.items():
        may_be_flag = role in (Role.TAG, Role.TEXT, Role.COUNTER, Role.UNUSED)
        if may_be_flag and count_distinct(column.identify(rows)) <= MAX_QUALITY_CODES:
            holders.append(column)
    return [*by_column, *_select_holders(holders, bare)]


def mark_bad_quality(
    table: Table, flags: Sequence[Column], tags: Sequence[Column], good: Sequence[Entry]
) -> list[str]:
    """Mark the cells that a quality column flags as bad. Returns notes on what had to be assumed.

    `good` has the words and codes that mean good, if the user has given them.
    """
    by_column, bare = _split_good(table, good)
    tags_by_flag = {flag: list(_find_flagged_tags(flag, flags, tags)) for flag in flags}
    notes: list[str] = []
    for flag, flagged_tags in tags_by_flag.items():
        # Of several flags for the same tags, such as Good and Questionable, a bare entry is about
        # those that mostly hold it.
        rivals = [other for other in flags if tags_by_flag[other] == flagged_tags]
        if flag in by_column:
            is_bad = flag.is_filled & ~_find_entries(flag, by_column[flag])
        elif bare and flag in (_select_holders(rivals, bare) or rivals):
            is_bad = flag.is_filled & ~_find_entries(flag, bare)
        else:
            is_bad = _find_bad_rows(table, flag, notes)
        if flag in by_column and "" not in by_column[flag]:
            is_bad |= ~flag.is_filled
        for tag in flagged_tags:
            tag.mark(is_bad, Flaw.QUALITY)
    return notes


def _split_good(
    table: Table, good: Sequence[Entry]
) -> tuple[dict[Column, list[Entry]], list[Entry]]:
    """The entries that name their column, as "Conf=100" does, by column; and the bare ones."""
    by_column: dict[Column, list[Entry]] = {}
    bare = []
    for entry in good:
        name, _, code = str(entry).partition("=")
        columns = find_columns(table, name) if "=" in str(entry) else []
        for column in columns:
            by_column.setdefault(column, []).append(code)
        if not columns:
            bare.append(entry)
    return by_column, bare


def _select_holders(columns: Sequence[Column], entries: Sequence[Entry]) -> list[Column]:
    """The columns that mostly hold these entries, or else those that hold them at all."""
    shares = {column: _find_entries(column, entries).mean() for column in columns}
    mostly = [column for column in columns if shares[column] > 0.5]
    return mostly or [column for column in columns if shares[column] > 0]


def _find_entries(flag: Column, entries: Sequence[Entry]) -> Mask:
    """The rows in which a column has one of these words or codes, or is in a range as 90..100."""
    texts = {fold_name(str(entry)) for entry in entries}
    codes = [to_number(text) for text in texts]
    has_code = np.isin(flag.values, [code for code in codes if code is not None])
    for text in texts:
        first, _, last = text.partition("..")
        low = to_number(first)
        high = to_number(last)
        if low is not None and high is not None:
            has_code |= GoodRange(min(low, high), max(low, high)).contains(flag.values)
    return has_code | flag.match_words(lambda word: fold_name(word) in texts)


def _find_flagged_tags(
    flag: Column, flags: Sequence[Column], tags: Sequence[Column]
) -> Sequence[Column]:
    """The tags that the quality column `flag` is about: the one that it names or follows, or all.

    `flags` are all the log's quality columns, from left to right.
    """
    # "T1.Quality" is about "T1", or else about a tag such as "T1.Value".
    stem = QUALITY_NAME.sub("", fold_name(flag.name)).strip(" _.-:/()[]")
    if stem:
        value_names = [stem + suffix for suffix in (" value", ".value", "_value", ".pv")]
        for names in ([stem], value_names):
            named_tags = [tag for tag in tags if fold_name(tag.name) in names]
            if named_tags:
                return named_tags

    flags_alternate_with_tags = any(
        flags[0].position < tag.position < flags[-1].position for tag in tags
    )
    if flags_alternate_with_tags:
        tags_before = [tag for tag in tags if tag.position < flag.position]
        return tags_before[-1:]
    return tags


def _find_bad_rows(table: Table, flag: Column, notes: list[str]) -> Mask:
    """The rows that a quality column flags as bad. An assumption is added to the `notes`."""
    has_code = np.isfinite(flag.values)
    if has_code.any():
        has_bad_word = flag.match_words(lambda word: not GOOD_WORD.fullmatch(word))
        is_opc_good = np.isin(flag.values, OPC_GOOD_CODES)
        if is_opc_good.any():
            return has_bad_word | (has_code & ~is_opc_good)
        if np.nanmax(np.abs(flag.values)) >= MIN_OPC_UA_BAD_CODE:
            return has_bad_word | (np.abs(flag.values) >= MIN_OPC_UA_BAD_CODE)
        # Empty cells become infinite, because NaN would not be equal to itself.
        entries = np.nan_to_num(flag.values, nan=np.inf)
    else:
        if any(map(GOOD_WORD.fullmatch, flag.words)):
            return flag.match_words(lambda word: not GOOD_WORD.fullmatch(word))
        if any(map(BAD_WORD.fullmatch, flag.words)):
            return flag.match_words(BAD_WORD.fullmatch)
        entries = flag.map_words(list(map(fold_name, flag.words)), "")
    return entries != _guess_good_entry(table, flag, entries, notes)


def _guess_good_entry(
    table: Table, flag: Column, entries: np.ndarray, notes: list[str]
) -> str | float:
    """The most common of a quality column's `entries`. It is an error if none is common enough.

    `entries` has each row's code or folded word. If they differ, the guess is added to the `notes`.
    """
    counts = Counter(entries.tolist())
    commonest, count = counts.most_common(1)[0]
    spellings = {}
    for entry in counts:
        first_row = int(np.argmax(entries == entry))
        spellings[entry] = flag.text(first_row) or "nothing"
    if count < MIN_GOOD_SHARE * len(entries):
        good = flag.text(int(np.argmax(entries == commonest)))
        if good_range := find_good_range(flag):
            good = good_range.spell()
        example = quote_argument(f"{refer_to(flag)}={good}")
        raise table.error(
            f"{flag.name} looks like a quality flag, but it is unclear which of "
            f"{join_names(spellings.values())} means good; say which, as in --good {example}, or "
            f"give --ignore {spell_columns([flag])}"
        )
    if len(counts) > 1:
        notes.append(
            f"In {flag.name}, {spellings[commonest]} is taken to mean good; --good says otherwise."
        )
    return commonest
