"""Keep a column of flags or codes from being ignored if the rows that it marks differ.

No name and no word is looked at. A linear fit to the rows with one code predicts each tag from the
others, and the rows with another code differ if they miss that prediction by far more than chance.
A score with many values, such as a confidence, has two codes: in its good range, or outside.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import InputError
from ...core.tolerances import TINY
from .account import Account
from .arranging import ArrangedLog
from .columns import Column, Indices, are_whole, count_distinct, spread_indices
from .naming import list_readings, quote_argument, refer_to, spell_columns
from .purpose import Purpose
from .quality import MIN_GOOD_SHARE, GoodRange, find_good_range
from .roles import MAX_QUALITY_CODES

# Each group of rows is judged by at most this many of them.
SAMPLED_ROWS = 1000
# A fit needs this many more rows than it has coefficients.
MIN_SPARE_ROWS = 4
# Rows differ if their mean square miss is this many times that of the others. At the second ratio
# they differ enough to be pointed out.
MIN_RATIO_TO_REFUSE = 4
MIN_RATIO_TO_CAUTION = 2
# This is the accepted chance that rows seem to differ by chance, for each code.
SIGNIFICANCE_LEVEL = 1e-4
# A tag wanders if each miss has this correlation with the next, and the rows then count for fewer
# than so many independent ones.
MAX_PERSISTENCE = 0.7
MIN_INDEPENDENT_ROWS = 40
# A standardized tag is predicted no better than to this variance, so that rounding is no miss.
MIN_VARIANCE = 1e-8
# A tag may be a flag if it has at most this many different whole numbers.
MAX_CODES_IN_TAG = 4
# Such a tag is a measurement if the others leave less than this share of its variance unexplained.
MAX_UNEXPLAINED_SHARE = 0.05
# A tag that looks like a score is a measurement if they leave less than this share of its scatter
# in the good rows, or in the good and the bad ones, or less than the second share of its variance.
MAX_UNEXPLAINED_SCATTER = 0.5
NEGLIGIBLE_SHARE = 0.002
# A column such as Min or Max follows a tag's readings to within this share of the full scale.
MAX_READING_DISTANCE = 0.1


class _Marks(NamedTuple):
    """A number for the code of each sample, and the rows of the column that they are from.

    Only a score has a `good_range`.
    """

    codes: Array
    rows: Indices
    good_range: GoodRange | None


def check_codes(
    arranged: ArrangedLog,
    tags: Sequence[Column],
    rows: Indices,
    protected: Collection[str],
    purpose: Purpose,
    account: Account,
) -> None:
    """Refuse a column whose codes mark samples that break the relations between the `tags`.

    Samples that differ less, or only in level, draw a caution. `rows` are those that are used. The
    user has said what to do with the columns whose names are `protected`.
    """
    free_tags = [tag for tag in arranged.table.columns if tag.name not in protected]
    flag_tags = [tag for tag in free_tags if _may_be_flag(tag, rows) or find_good_range(tag)]
    # These may as well be setpoints or modes, so they lead to no more than a caution.
    mode_tags = [tag for tag in free_tags if tag not in flag_tags and _has_usual_code(tag, rows)]
    for column in (*arranged.spare.columns, *flag_tags, *mode_tags):
        marks = _read_marks(column, arranged, tags, rows)
        others = [tag for tag in tags if tag is not column and tag not in flag_tags]
        if marks is None or not others:
            continue
        is_used = column in tags
        if column in flag_tags and _is_measurement(column, marks, tags, rows):
            continue
        # The tags of a long log are no columns of the file, so no option could make one a flag.
        is_long_tag = bool(arranged.tag_names) and column in free_tags
        may_refuse = column not in mode_tags and not is_long_tag
        inputs = [j for j, tag in enumerate(others) if tag.name in purpose.inputs]
        for is_marked, is_usual, is_flag in _list_groups(marks.codes):
            marked, usual = (_stack(others, rows[mask]) for mask in (is_marked, is_usual))
            if inputs and not _moves_each(usual[:, inputs]):
                # In step tests, a column may well name the steps.
                continue
            ratio = _measure_miss(marked, usual)
            if ratio >= MIN_RATIO_TO_REFUSE and may_refuse and (is_flag or arranged.tag_names):
                raise _refuse(column, marks, is_used, arranged, rows, account)
            if not is_used and not inputs:
                ratio = max(ratio, _measure_shift(marked, usual))
            if ratio >= MIN_RATIO_TO_CAUTION:
                if is_long_tag:
                    lines = _describe_unusual_lines(marks, arranged, rows, account)
                    advice = f"--skip them; the rarer entries are for {lines}"
                else:
                    advice = f"give {_spell_good(column, marks)}"
                account.cautions.append(
                    f"The rows differ with the entries of {refer_to(column)}, and all are used. If "
                    f"some are bad, {advice}."
                )
                break


def _has_usual_code(tag: Column, rows: Indices) -> bool:
    """Whether a tag has only a few numbers or words, and the same one in most of its rows."""
    ids = tag.identify(rows[spread_indices(len(rows), SAMPLED_ROWS)])
    counts = np.unique(ids, return_counts=True)[1]
    return 1 < len(counts) <= MAX_CODES_IN_TAG and counts.max() >= MIN_GOOD_SHARE * len(ids)


def _is_measurement(tag: Column, marks: _Marks, tags: Sequence[Column], rows: Indices) -> bool:
    """Whether a tag that looks like a flag is rather a valve at its limit, or a count of pumps.

    The other `tags` then predict its values. They also predict a flag on rows with a steady bias,
    so a tag that is on or off, or has a usual code, is not tried. Of a score, they must predict
    more than which rows are good.
    """
    y = _stack([tag, *(other for other in tags if other is not tag)], rows)
    values = y[:, 0]
    is_on_or_off = count_distinct(values) == 2 and (values == 0).any()
    if is_on_or_off or _has_usual_code(tag, rows) or count_distinct(values) < 2:
        return False
    if not np.isfinite(values).all():
        return False
    unexplained_share = _measure_unexplained_share(y)
    if marks.good_range is None:
        return unexplained_share < MAX_UNEXPLAINED_SHARE
    is_good = marks.good_range.contains(values)
    if _measure_unexplained_share(y[is_good]) < MAX_UNEXPLAINED_SCATTER:
        return True
    # The scatter is the share of the variance that lies within the good rows and the bad ones.
    groups = [values[mask] for mask in (is_good, ~is_good) if mask.any()]
    scatter = sum(len(group) * group.var() for group in groups) / (len(values) * values.var())
    return bool(unexplained_share < max(MAX_UNEXPLAINED_SCATTER * scatter, NEGLIGIBLE_SHARE))


def _measure_unexplained_share(y: Array) -> float:
    """The share of the first tag's variance that the others leave, or 1 if rows cannot show it."""
    row_count, tag_count = y.shape
    if row_count < tag_count + MIN_SPARE_ROWS or np.ptp(y[:, 0]) == 0:
        return 1.0
    x = y - y.mean(axis=0)
    x /= x.std(axis=0) + TINY
    # As in `_test_fit`, 1 / P_jj is the sum of the squared misses of tag j.
    return float(1 / (_invert_scatter(x)[0, 0] * (row_count - tag_count)))


def _invert_scatter(x: Array) -> Array:
    """The inverse of xᵀ x for standardized tags, which exists even if some are tied exactly."""
    return np.linalg.inv(x.T @ x + MIN_VARIANCE * len(x) * np.eye(x.shape[1]))


def _may_be_flag(tag: Column, rows: Indices) -> bool:
    """Whether a tag has a few codes of one sign, or mostly one, that lie far apart as 0 and 100 do.

    A code is a whole number, a share of 1, or an empty cell. A setpoint's values lie closer.
    """
    values = tag.values[rows[spread_indices(len(rows), SAMPLED_ROWS)]]
    numbers, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not len(numbers) or not (are_whole(numbers) or numbers[-1] == 1):
        return False
    is_few = len(numbers) <= min(MAX_CODES_IN_TAG, len(values) / 2)
    if not is_few and 2 * counts.max() <= len(values):
        return False
    if len(numbers) == 1 or counts.sum() < len(values):
        return True
    sizes = np.abs(numbers)
    return bool(numbers[0] * numbers[-1] >= 0 and 2 * sizes.min() <= sizes.max())


def _read_marks(
    column: Column, arranged: ArrangedLog, tags: Sequence[Column], rows: Indices
) -> _Marks | None:
    """Each sample's code in a column, or None if the column has no codes that tell them apart."""
    good_range = find_good_range(column)
    if good_range:
        ids = good_range.contains(column.values).astype(float)
    else:
        sampled_rows = spread_indices(len(column.values), SAMPLED_ROWS)
        counts = np.unique(column.identify(sampled_rows), return_counts=True)[1]
        if len(counts) > MAX_QUALITY_CODES and 2 * counts.max() <= counts.sum():
            return None
        # An empty cell is a code too, and becomes infinite to be equal to itself.
        ids = np.nan_to_num(column.identify(), nan=np.inf, posinf=np.inf)
    if ids.min() == ids.max():
        return None
    if column not in arranged.spare.columns or tags[0].lines is None:
        return _Marks(ids[rows], rows, good_range)

    # A sample comes from a line of each tag. It has the code of a line that is unusual for its tag,
    # since a unit or a description only differs from one tag to the next.
    codes = np.full(len(rows), -np.inf)
    for tag in tags:
        for lines in (tag.lines, tag.far_lines):
            if lines is not None:
                file_rows = np.searchsorted(arranged.spare.lines, lines[rows])
                scores = column.values[file_rows]
                if good_range and _follows_readings(scores, tag.values[rows], good_range):
                    continue
                tag_ids = ids[file_rows]
                is_unusual = tag_ids != _find_commonest(tag_ids)
                codes[is_unusual] = tag_ids[is_unusual]
    return _Marks(codes, np.arange(len(ids)), good_range)


def _follows_readings(scores: Array, readings: Array, good_range: GoodRange) -> bool:
    """Whether most good and most bad scores lie close to a tag's readings, as its Min would."""
    is_close = np.abs(scores - readings) < MAX_READING_DISTANCE * good_range.high
    is_good = good_range.contains(scores)
    return all(2 * is_close[mask].sum() >= mask.sum() for mask in (is_good, ~is_good))


def _find_commonest(ids: Array) -> float:
    values, counts = np.unique(ids[spread_indices(len(ids), SAMPLED_ROWS)], return_counts=True)
    return float(values[counts.argmax()])


def _list_groups(codes: Array) -> Iterator[tuple[Mask, Mask, bool]]:
    """Pairs of marked and usual samples, and whether the column looks like a flag.

    A flag has two codes, or one in most of its rows. The usual samples have the commonest code, or
    the next, as the commonest may be the bad one.
    """
    values, counts = np.unique(codes, return_counts=True)
    if len(values) < 2:
        return
    values = values[np.argsort(-counts, kind="stable")]
    is_flag = len(values) == 2 or 2 * counts.max() > len(codes)
    is_commonest = codes == values[0]
    yield ~is_commonest, is_commonest, is_flag
    if 2 < len(values) <= MAX_QUALITY_CODES:
        for value in values[1:]:
            yield codes == value, is_commonest, is_flag
    yield is_commonest, codes == values[1], is_flag


def _stack(tags: Sequence[Column], rows: Indices) -> Array:
    rows = rows[spread_indices(len(rows), SAMPLED_ROWS)]
    return np.column_stack([tag.values[rows] for tag in tags])


def _moves_each(u: Array) -> bool:
    return bool(np.linalg.matrix_rank(u - u.mean(axis=0)) == u.shape[1])


def _measure_miss(marked: Array, usual: Array) -> float:
    """How many times as badly the marked rows are predicted as the usual ones, in the worst tag.

    It is 0 if chance explains that. With too few rows for all the tags, pairs of tags are tried.
    """
    row_count, tag_count = usual.shape
    if row_count >= tag_count + MIN_SPARE_ROWS:
        return _test_fit(marked, usual, tag_count)
    if row_count < 2 + MIN_SPARE_ROWS:
        return 0.0
    spread = np.where(usual.std(axis=0) > 0, usual.std(axis=0), 1)
    standardized = (usual - usual.mean(axis=0)) / spread
    correlations = np.abs(standardized.T @ standardized) - row_count * np.eye(tag_count)
    pairs = [[j, partner] for j, partner in enumerate(correlations.argmax(axis=1))]
    return max(_test_fit(marked[:, pair], usual[:, pair], tag_count**2) for pair in pairs)


def _measure_shift(marked: Array, usual: Array) -> float:
    """As `_measure_miss`, but each tag is predicted by its mean alone."""
    row_count, tag_count = usual.shape
    if row_count < 1 + MIN_SPARE_ROWS:
        return 0.0
    # A shift of level must be as large as a miss that is refused to draw a caution.
    ratios = [_test_fit(marked[:, [j]], usual[:, [j]], tag_count) for j in range(tag_count)]
    return max(ratios) * MIN_RATIO_TO_CAUTION / MIN_RATIO_TO_REFUSE


def _test_fit(marked: Array, usual: Array, trial_count: int) -> float:
    """The largest ratio of mean square misses, or 0 if chance explains it in so many trials."""
    from scipy.special import fdtrc

    row_count, tag_count = usual.shape
    mean = usual.mean(axis=0)
    spread = np.vstack([usual, marked]).std(axis=0)
    spread[spread == 0] = 1
    x = (usual - mean) / spread
    z = (marked - mean) / spread
    # With P the inverse of xᵀ x, the miss of tag j is (z P)_j / P_jj, and the usual rows' sum of
    # squared misses is 1 / P_jj. A row far from the usual ones is predicted less well.
    P = _invert_scatter(x)
    products = z @ P
    squared_misses = products**2 / np.diag(P)
    leverages = 1 / row_count + np.sum(products * z, axis=1, keepdims=True) - squared_misses
    degrees_of_freedom = row_count - tag_count
    ratios = np.mean(degrees_of_freedom * squared_misses / (1 + leverages), axis=0)

    # Misses that drift slowly are no independent draws, so each row counts for less.
    misses = x @ P
    persistence = np.sum(misses[1:] * misses[:-1], axis=0) / (np.sum(misses**2, axis=0) + TINY)
    is_drifting = persistence > 2 / np.sqrt(row_count)
    weights = np.where(is_drifting, (1 - persistence) / (1 + persistence), 1)
    marked_counts = np.maximum(weights * len(marked), 1)
    chances = fdtrc(marked_counts, np.maximum(weights * degrees_of_freedom, 1), ratios)
    # A tag that wanders has not shown its range yet, so it can lead to no more than a caution.
    wanders = (persistence > MAX_PERSISTENCE) & (weights * row_count < MIN_INDEPENDENT_ROWS)
    ratios[wanders] = np.minimum(ratios[wanders], MIN_RATIO_TO_CAUTION)
    return float(ratios[trial_count * chances < SIGNIFICANCE_LEVEL].max(initial=0))


def _list_entries(column: Column, marks: _Marks) -> list[str]:
    """The column's entries as they are spelled, the commonest first. A score has its good range."""
    if marks.good_range:
        return [marks.good_range.spell()]
    ids = column.identify(marks.rows)
    _, firsts, counts = np.unique(ids, return_index=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:MAX_QUALITY_CODES]
    return [column.text(row) for row in marks.rows[firsts[order]].tolist()]


def _spell_good(column: Column, marks: _Marks, rank: int = 0) -> str:
    """The option that calls one entry good: the commonest, or the one of this `rank`."""
    return f"--good {quote_argument(f'{refer_to(column)}={_list_entries(column, marks)[rank]}')}"


def _describe_unusual_lines(
    marks: _Marks, arranged: ArrangedLog, rows: Indices, account: Account
) -> str:
    """The lines of the samples that do not have the commonest code."""
    is_unusual = marks.codes != _find_commonest(marks.codes)
    return account.describe_lines(arranged.table.lines[rows[is_unusual]])


def _refuse(
    column: Column,
    marks: _Marks,
    is_used: bool,
    arranged: ArrangedLog,
    rows: Indices,
    account: Account,
) -> InputError:
    lines = _describe_unusual_lines(marks, arranged, rows, account)
    entry_count = len(_list_entries(column, marks))
    options = [_spell_good(column, marks, rank) for rank in range(min(entry_count, 2))]
    if arranged.tag_names:
        names = spell_columns([*arranged.tag_names, column])
        options.append(f"--tag {names} if it is a part of the tags' names")
    options.append(f"--{'keep' if is_used else 'ignore'} {spell_columns([column])} if all are")
    return arranged.table.error(
        f"the rows that {refer_to(column)} marks differ from the rest "
        f"({lines}); to say which are good, {list_readings(options)}"
    )
