"""Cells that hold a number which is no measurement: flagged bad, a null value, or frozen."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import listing
from ...core.labels import fold
from .columns import Column, Flaw, Table
from .roles import BAD, GOOD, QUALITY

NINES = [10.0**k - step for k in range(3, 11) for step in (1, 0.1, 0.01, 0.001)]
NULLS = np.array(
    [*(-n for n in NINES), *NINES[1:], -99, -99.9, -99.99, -999.25, -8888, -7777, -1e6, -1e9, -1e10]
    + [-(2.0**k) + less for k in (15, 31) for less in (0, 1)]
    + [2.0**k - 1 for k in (15, 16, 31, 32)]
)
HUGE = 1e19  # such as 1e30, or the largest number in single precision
APART = 3  # ranges of a tag's other values, between them and a null value
OPC_GOOD = range(192, 220)
OPC_UA_BAD = 2**30  # from here on, a status code is uncertain or bad
USUAL = 2 / 3  # of the rows: a code that is so common is taken to mean good
LIVELY = 0.8  # of its steps: a tag that changes so often does not stand still by chance
SHORTEST_FREEZE = 6  # rows


def apply_quality(
    table: Table, flags: Sequence[Column], tags: Sequence[Column], good: Sequence[str | float]
) -> list[str]:
    """Mark the cells that a quality column condemns. Returns what had to be assumed."""
    notes: list[str] = []
    for flag in flags:
        bad = _condemned(table, flag, good, notes)
        for tag in _judged(flag, flags, tags):
            tag.mark(bad, Flaw.QUALITY)
    return notes


def mark_nulls(tag: Column, given: Sequence[float], usual: bool) -> set[float]:
    """Mark the null values, and return them. A usual one counts only far from the tag's others."""
    tag.mark(null := np.isin(tag.values, given) & tag.sound, Flaw.NULL)
    numbers = tag.numbers
    if usual and len(numbers) and _looks_null(np.array([numbers.min(), numbers.max()])).any():
        suspect = _looks_null(tag.values) & tag.sound
        rest = tag.values[tag.sound & ~suspect]
        if len(rest) > 1:
            low, high = np.quantile(rest, [0.01, 0.99], method="nearest")
            margin = APART * (high - low)
            suspect &= (tag.values < low - margin) | (tag.values > high + margin)
            tag.mark(suspect, Flaw.NULL)
            null |= suspect
    return set(np.unique(tag.values[null]).tolist())


def mark_frozen(tags: Sequence[Column]) -> None:
    """Mark where a tag that otherwise moves at every step stands still, while the others move."""
    still = [tag.values[1:] == tag.values[:-1] for tag in tags]
    for tag, steps in zip(tags, still, strict=True):
        starts, ends = runs(steps)
        long = ends - starts >= SHORTEST_FREEZE - 1
        outside = len(steps) - np.sum((ends - starts)[long])
        if len(tags) < 2 or not long.any() or outside < SHORTEST_FREEZE - 2:
            continue
        chance = np.sum((ends - starts)[~long]) / outside  # of a repeat, by rounding alone
        for start, end in zip(starts[long], ends[long], strict=True):
            if chance > 1 - LIVELY or len(steps) * chance ** (end - start) > 1e-3:
                continue
            if np.mean([other[start:end] for other in still if other is not steps]) <= 1 - LIVELY:
                cells = tag.flaws[start + 1 : end + 1]
                cells[cells == Flaw.NONE] = Flaw.FROZEN


def runs(mask: Mask) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _looks_null(values: Array) -> Mask:
    with np.errstate(over="ignore"):  # a historian may have stored it in single precision
        return np.isin(values.astype(np.float32), NULLS.astype(np.float32)) | (abs(values) > HUGE)


def _judged(flag: Column, flags: Sequence[Column], tags: Sequence[Column]) -> Sequence[Column]:
    """The tags that a quality column is about: the one that it names or follows, or all."""
    stem = QUALITY.sub("", fold(flag.name)).strip(" _.-:/()[]")
    for suffixes in (("",), (" value", ".value", "_value", ".pv")):
        if stem and (named := [t for t in tags if fold(t.name) in [stem + s for s in suffixes]]):
            return named
    before = [tag for tag in tags if tag.position < flag.position]
    apart = any(flags[0].position < tag.position < flags[-1].position for tag in tags)
    return before[-1:] if apart else tags


def _condemned(table: Table, flag: Column, good: Sequence[str | float], notes: list[str]) -> Mask:
    numbered = np.isfinite(flag.values)
    if good:
        wanted = {fold(word if isinstance(word, str) else f"{word:.15g}") for word in good}
        codes = [code for code in np.unique(flag.values[numbered]) if f"{code:.15g}" in wanted]
        refused = flag.says(lambda word: fold(word) not in wanted)
        return refused | (numbered & ~np.isin(flag.values, codes))
    if not numbered.any():
        if any(map(GOOD.fullmatch, flag.words)):
            return flag.says(lambda word: not GOOD.fullmatch(word))
        if any(map(BAD.fullmatch, flag.words)):
            return flag.says(BAD.fullmatch)
        keys = flag.lookup(list(map(fold, flag.words)), "")
    elif np.isin(flag.values, OPC_GOOD).any():
        return numbered & ~np.isin(flag.values, OPC_GOOD)
    elif np.nanmax(np.abs(flag.values)) >= OPC_UA_BAD:
        return np.abs(flag.values) >= OPC_UA_BAD
    else:
        keys = np.nan_to_num(flag.values, nan=np.inf)
    counts = Counter(keys.tolist())
    usual, count = counts.most_common(1)[0]
    shown = {key: flag.text(int(np.argmax(keys == key))) or "nothing" for key in counts}
    if count < USUAL * len(keys):
        raise table.error(
            f"{flag.name} looks like a quality flag, but it is unclear which of "
            f"{listing(shown.values())} means good; say which with --good, or --ignore the column"
        )
    if len(counts) > 1:
        notes.append(
            f"In {flag.name}, {shown[usual]} is taken to mean good; --good says otherwise."
        )
    return keys != usual
