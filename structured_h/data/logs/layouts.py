"""Logs that are not yet a row for each time and a column for each tag."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from ...core.labels import counts_from, fold
from ...files.numerals import is_numeral
from .columns import Column, Flaw, Table, of_words, spaced
from .matching import Series
from .roles import LABEL, Role
from .times import is_time, parts, seconds

TAG = re.compile(
    r"((tag|item|point|signal|variable|var|sensor|channel|parameter|metric|measurement|attribute)"
    r"[ _]?(name|id|path)?|name|path|key|_field|messstelle)"
)
VALUE = re.compile(r"_?(value|val|reading|result|pv|wert|valeur|avg|average|mean)\b.*|.*value")
SAMPLE = re.compile(r"(s|k|v|var|col(umn)?|sample|run|case|test|obs|time|day|hour)[ _]?\d+")
Roles = Mapping[Column, Role]
FEW_SIGNALS = 3  # times as many columns as rows, from where a bare matrix is looked at
PLAINLY = 20  # times as many, where nothing else need show that it is transposed


def upright(table: Table, layout: str | None, known: Collection[str]) -> Table:
    """The table, turned if it has a row for each tag. If that is only likely, it is an error."""
    first = table.columns[0]
    labelled = bool(first.worded.all())
    heads = [column.name for column in table.columns[labelled:]]
    tagged = labelled and len(heads) > 1 and not is_time(first.text(0))
    labels = [first.text(row) for row in range(len(table.lines))] if tagged else []
    counted = bool(labels) and all(is_numeral(h) or SAMPLE.fullmatch(fold(h)) for h in heads)
    if layout is None and labels:
        wanted = set(map(fold, known))
        by_name = wanted & set(map(fold, labels)) and not wanted & set(map(fold, heads))
        if all(map(is_time, heads)) or (by_name and (counted or not table.named)):
            layout = "transposed"
    if layout == "transposed":
        return _turned(table, labels, heads)
    bare = not table.named or counts_from(0, heads) or counted
    if layout is None and bare and _looks_transposed(table.columns[labelled:]):
        raise table.error(
            f"the matrix looks transposed: it would be {len(table.lines)} samples of {len(heads)} "
            "measurements. If each row is a signal, give --layout transposed; if not, --layout wide"
        )
    return table


def _looks_transposed(columns: Sequence[Column]) -> bool:
    """Signals differ in level far more than the samples of one signal do."""
    rows = len(columns[0].values) if columns else 0
    if rows < 1 or len(columns) < max(FEW_SIGNALS * rows, 8):
        return False
    values = np.column_stack([column.values for column in columns])
    values = values[:, np.isfinite(values).all(axis=0)]
    if not values.size:
        return False
    along, across = np.median(values.std(axis=1)), np.median(values.std(axis=0))
    return len(columns) >= max(PLAINLY * rows, 100) or across > 2 * along


def _turned(table: Table, labels: Sequence[str], heads: Sequence[str]) -> Table:
    body = table.columns[bool(labels) :]
    for fault in (column.fault for column in body if column.fault):
        raise fault
    values = np.column_stack([column.values for column in body])
    names = labels or [""] * len(values)
    columns = [Column(*pair, position=j) for j, pair in enumerate(zip(names, values, strict=True))]
    if all(map(is_time, heads)):
        columns.insert(0, of_words("time", heads))
    return Table(columns, np.arange(1, len(body) + 1), table.where, bool(labels))


def clocks(roles: Roles) -> list[list[Column]]:
    """The columns of times, with those side by side together, such as a date and a time of day."""
    groups: list[list[Column]] = []
    apart = True
    for column, role in roles.items():
        if role is Role.TIME:
            groups += [[]] * apart
            groups[-1] = [*groups[-1], column]
        apart = role is Role.TAG or (apart and role is not Role.TIME)
    return groups


def stamps(group: Sequence[Column]) -> Column:
    """One column of a group's times: their seconds or numbers as values, and their own words."""
    first = group[0]
    if first.sound.sum() >= first.worded.sum():
        return first
    values = first.lookup(seconds(first.words), np.nan)
    sample = int(np.argmax(np.isfinite(values)))
    for other in group[1:2]:  # a date with its time of day, in either order
        if sorted(map(bool, parts(first.text(sample)) + parts(other.text(sample)))) == [0, 0, 1, 1]:
            pairs = (f"{first.text(i)} {other.text(i)}".strip() for i in range(len(values)))
            values = values + other.lookup(seconds(other.words), np.nan)
            first = of_words(first.name, list(pairs))
    return replace(first, values=values)


def long_series(
    table: Table, roles: Roles, layout: str | None, known: Collection[str]
) -> tuple[list[Series], Column, Column] | None:
    """If each row holds one value: a series for each tag, and the columns of tags and values."""
    values = [column for column, role in roles.items() if role is Role.TAG]
    if layout == "wide" or (layout is None and any(column.name in known for column in values)):
        return None
    texts = [c for c, role in roles.items() if role is Role.TEXT and _repeats(c)]
    worded = [column for column in roles if TAG.fullmatch(fold(column.name)) and _repeats(column)]
    named = [c for c in values if VALUE.fullmatch(fold(c.name)) and c not in worded]
    values = named[:1] or [column for column in values if column not in worded]
    keys = clocks(roles) or [[c] for c, role in roles.items() if role is Role.COUNTER]
    keys = [group for group in keys if group[0] not in worded]
    shared = bool(keys and (texts or worded)) and _repeats(keys[0][-1])
    tags = sorted(worded, key=lambda c: not c.words) or (texts if shared or layout or named else [])
    if tags and len(values) == 1 and (worded or len(named) < 2):
        time = stamps(keys[0]) if keys else None
        return _split(table, tags[0], values[0], time), tags[0], values[0]
    if layout == "long" or (worded and shared and not LABEL.fullmatch(fold(worded[0].name))):
        raise table.error(
            "a log with a row for each value needs one column of tags and one of values, but the "
            f"numbers are in {listing(c.name for c in values) or 'none'}; --ignore the others, or "
            "give --layout wide"
        )
    return None


def _repeats(column: Column) -> bool:
    """Whether a column holds several entries, each more than once on the whole."""
    if column.worded.any():
        return 1 < len(set(column.words)) <= 0.75 * column.worded.sum()
    return 1 < len(np.unique(column.numbers)) <= 0.75 * len(column.numbers)


def _split(table: Table, tags: Column, values: Column, time: Column | None) -> list[Series]:
    keys: Array = tags.values
    if tags.worded.any():
        first: dict[str, int] = {}
        keys = tags.lookup([first.setdefault(w, len(first)) for w in tags.words], np.nan)
    order = np.argsort(keys, kind="stable")[: np.isfinite(keys).sum()]
    found = []
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        tag = values.take(rows)
        tag.name, tag.lines = tags.text(rows[0]), table.lines[rows]
        if tag.name != tags.name:  # a header that is repeated further down
            count = Column("", np.arange(1.0, len(rows) + 1))
            found.append(Series(tag, time.take(rows) if time else count))
    return found


def own_series(table: Table, roles: Roles) -> list[Series] | None:
    """If the tags have times of their own, or are never in the same row: a series for each."""
    groups, tags = clocks(roles), [column for column, role in roles.items() if role is Role.TAG]
    if not groups or not tags:
        return None
    places = [group[0].position for group in groups]
    after = tags[0].position < places[0] and tags[-1].position < places[-1]
    owners = [max(0, int(np.searchsorted(places, tag.position)) - (not after)) for tag in tags]
    if len(groups) == 1 and _one_each(groups[0], tags):
        groups, owners = [[column] for column in groups[0]], list(range(len(tags)))
    if len(set(owners)) == 1 and not _staggered(tags):
        return None
    times = {owner: stamps(groups[owner]) for owner in set(owners)}
    if len({bool(time.words) and not groups[i][0].sound.any() for i, time in times.items()}) > 1:
        return None  # stamps and elapsed time cannot be matched: they are the same clock, twice
    found = []
    for tag, owner in zip(tags, owners, strict=True):
        rows = np.flatnonzero((tag.flaws != Flaw.GAP) | tag.worded)
        found.append(Series(tag.take(rows), times[owner].take(rows)))
        found[-1].tag.lines = table.lines[rows]
    return found


def _one_each(times: Sequence[Column], tags: Sequence[Column]) -> bool:
    """Whether times side by side are the tags' own, and not a start and an end, or two zones."""
    if len(times) != len(tags) or len(tags) < 2:
        return False
    if all(fold(tag.name) in fold(time.name) for time, tag in zip(times, tags, strict=True)):
        return True
    stems = {re.sub(r"\d+", "", fold(time.name)) for time in times}  # of Time1, Time2 and so on
    return len(stems) == 1 and "" not in stems


def _staggered(tags: Sequence[Column]) -> bool:
    """Whether each tag was written only when it changed, so that few rows hold two."""
    rows = spaced(len(tags[0].values), 10_000)
    filled = [(tag.flaws[rows] != Flaw.GAP) for tag in tags]
    apart = [np.sum(a & b) < 0.1 * min(a.sum(), b.sum()) for a, b in pairwise(filled)]
    return 2 * sum(apart) > len(apart) and all(cells.mean() < 0.9 for cells in filled)
