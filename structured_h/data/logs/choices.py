"""The second half of the screening: choose the tags to use, and the rows in which all are sound."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, join_names, suggest_name
from . import idle
from .account import MAX_LISTED_TAGS, Account
from .arranging import ArrangedLog
from .columns import Column, Flaw, Indices, Table
from .purpose import Purpose

# A tag is dead if it has fewer sound values than this share of those of the fullest tag.
MIN_LIVE_SHARE = 0.5


class _Objection(NamedTuple):
    """Why a tag tells nothing about the plant: a kind for the JSON, and a reason for the user."""

    kind: str
    reason: str


ONLY_COUNTS = _Objection("rising", "it only counts up or down, like a clock or a total")
ONLY_NOISE = _Objection("noise", "flat, but for noise that no other tag shares")


def select_tags(arranged: ArrangedLog, purpose: Purpose, account: Account) -> list[Column]:
    """The columns that the caller may use, with the measurements first."""
    table = arranged.table
    by_name = {column.name: column for column in table.columns}
    for name in (*purpose.needed, *purpose.wanted):
        if name not in by_name:
            raise table.error(f"no column is named {name!r}; {suggest_name(name, by_name)}")

    measurements = _choose_measurements(arranged, list(by_name), purpose)
    names = list(dict.fromkeys([*measurements, *purpose.needed]))
    counts = Counter(column.name for column in table.columns)
    for name in names:
        if counts[name] > 1:
            raise table.error(f"two columns have the same name, {name!r}")

    for name in (column.name for column in table.columns):
        if name in names:
            continue
        if purpose.disturbance_names:
            account.leave_out_column(name, "unknown", "no disturbance")
        else:
            account.leave_out_column(name, "unused", "not asked for")
    return [by_name[name] for name in names]


def _choose_measurements(
    arranged: ArrangedLog, tag_names: Sequence[str], purpose: Purpose
) -> Sequence[str]:
    """The names of the measurements, or for scenarios those of the disturbances in the log."""
    if not purpose.disturbance_names:
        if purpose.wanted:
            return purpose.wanted
        return [name for name in tag_names if name not in purpose.needed]

    disturbances = [name for name in tag_names if name in purpose.disturbance_names]
    unknown = [
        name for name in tag_names if name not in (*purpose.disturbance_names, *purpose.needed)
    ]
    # A table that was typed by hand has no other columns, so an unknown one is a slip.
    is_typed_by_hand = not arranged.clock and not purpose.needed
    if unknown and (is_typed_by_hand or not disturbances):
        hint = suggest_name(unknown[0], purpose.disturbance_names)
        raise arranged.table.error(f"the column {unknown[0]!r} is no disturbance; {hint}")
    return disturbances


def drop_dead_tags(tags: list[Column], protected: set[str], account: Account) -> list[Column]:
    """The tags that have enough sound values, or whose names are `protected`.

    A tag with an unreadable number stays too, so that its error is raised.
    """
    sound_counts = [int(tag.sound.sum()) for tag in tags]
    min_count = max(MIN_LIVE_SHARE * max(sound_counts, default=0), 1)
    alive = []
    for tag, count in zip(tags, sound_counts, strict=True):
        if tag.name in protected or tag.read_error or count >= min_count:
            alive.append(tag)
        else:
            share = f"{count:,} of {len(tag.values):,} rows"
            account.leave_out_column(tag.name, "dead", f"dead, with a sound value in only {share}")
    return alive


def refuse_gaps(table: Table, tags: Sequence[Column]) -> None:
    """Raise an error at the first cell without a number.

    This is for cases typed by hand. All of them are meant to be used, so none may be left out.
    """
    for tag in tags:
        gap_rows = np.flatnonzero(tag.flaws == Flaw.GAP)
        if len(gap_rows):
            text = tag.text(gap_rows[0])
            cause = f"{text!r} is not a finite number" if text else "the cell is empty"
            where = table.locate(int(table.lines[gap_rows[0]]), tag.position)
            raise InputError(f"{cause}; every case needs a number for {tag.name}", where=where)


def stack_tags(tags: Sequence[Column], rows: Indices) -> Array:
    """A matrix with a column for each tag, of these rows.

    If `rows` lists every row in order, each tag's values become a view of the matrix, so that a
    long log is not held twice.
    """
    y = np.empty((len(rows), len(tags)), order="F")
    takes_all_rows = bool(tags) and np.array_equal(rows, np.arange(len(tags[0].values)))
    for j, tag in enumerate(tags):
        if takes_all_rows:
            y[:, j] = tag.values
            tag.values = y[:, j]
        else:
            y[:, j] = tag.values[rows]
    return y


def drop_idle_tags(
    tags: list[Column],
    protected: set[str],
    responsive: set[str],
    purpose: Purpose,
    account: Account,
) -> list[Column]:
    """The tags without those that are flat, only count, or hold only noise.

    The `protected` names stay in any case. The `responsive` ones are known to follow the inputs.
    """
    # In planned tests, a tag that stays flat or moves in even steps is meant to.
    if not tags or purpose.planned:
        return tags
    rows = _find_complete_rows(tags)
    # In a single row, every tag would look flat.
    if len(rows) < 2:
        return tags

    objections = _object_to_flat_tags(tags, rows)

    # The other tests compare tags with each other, so they need two that move.
    moving = [tag for tag in tags if tag not in objections]
    if len(moving) > 1:
        y = stack_tags(moving, idle.sample_row_pairs(rows))
        # In data without noise, a flat tag that responds to the inputs is the ideal variable.
        if any(tag.name in responsive for tag in objections) and idle.is_noise_free(y):
            protected = protected | responsive
        objections |= _object_to_counters(moving, y, protected, responsive, account)
        if purpose.seeks_constants:
            for j in idle.find_noise_columns(y):
                objections.setdefault(moving[j], ONLY_NOISE)

    _report_objections(objections, protected, purpose, account)
    return [tag for tag in tags if tag not in objections or tag.name in protected]


def _find_complete_rows(tags: Sequence[Column]) -> Indices:
    """The rows in which all these tags are sound."""
    return np.flatnonzero(np.all([tag.sound for tag in tags], axis=0))


def _object_to_flat_tags(tags: Sequence[Column], rows: Indices) -> dict[Column, _Objection]:
    """The tags that have one value in all these rows."""
    objections = {}
    for tag in tags:
        if idle.is_flat(tag.values, rows):
            objections[tag] = _Objection("flat", f"flat, at {tag.values[rows[0]]:g}")
    return objections


def _object_to_counters(
    tags: Sequence[Column], y: Array, protected: set[str], responsive: set[str], account: Account
) -> dict[Column, _Objection]:
    """The tags that only count. One that may be a swept disturbance only draws a caution.

    `y` has a column for each of the tags. The names in `responsive` are known to follow the inputs,
    and are never counters. Neither they nor the `protected` names draw the caution.
    """
    counters, ramps = idle.find_monotonic_columns(y)
    for j in ramps:
        name = tags[j].name
        if name not in responsive and name not in protected:
            hint = "if it is a clock or a counter, --ignore it"
            account.cautions.append(f"{name} moves in even steps; {hint}.")
    return {tags[j]: ONLY_COUNTS for j in counters if tags[j].name not in responsive}


def _report_objections(
    objections: dict[Column, _Objection], protected: set[str], purpose: Purpose, account: Account
) -> None:
    """Enter the tags that are left out in the account, and warn of flat ones that stay.

    A tag stays despite an objection if its name is `protected`.
    """
    for tag, objection in objections.items():
        if tag.name not in protected:
            account.leave_out_column(tag.name, objection.kind, objection.reason)
        elif objection is not ONLY_COUNTS and purpose.seeks_constants:
            account.cautions.append(f"{tag.name} is used as asked, but it is {objection.reason}.")


def find_sound_rows(arranged: ArrangedLog, tags: Sequence[Column], account: Account) -> Indices:
    """The rows in which every tag is sound.

    The account lists each other row once, under the first of its kinds of flaw.
    """
    table = arranged.table
    is_kept = np.ones(len(table.lines), dtype=bool)
    flawed_tags = [tag for tag in tags if tag.flaws.any()]
    for flaw in Flaw:
        if flaw is Flaw.NONE:
            continue
        names = []
        lines = []
        for tag in flawed_tags:
            has_flaw = is_kept & (tag.flaws == flaw)
            if has_flaw.any():
                # A tag that was matched to the others by time has lines of its own.
                tag_lines = table.lines if tag.lines is None else tag.lines
                names.append(tag.name)
                lines.append(tag_lines[has_flaw])
                is_kept &= ~has_flaw
        if names:
            detail = _describe_flaw(flaw, names, arranged.nulls)
            account.leave_out_rows(flaw.name.lower(), np.concatenate(lines), detail)

    account.rows = int(is_kept.sum())
    if not is_kept.any():
        raise _explain_no_sound_row(table, flawed_tags)
    return np.flatnonzero(is_kept)


def _describe_flaw(flaw: Flaw, tag_names: Sequence[str], nulls: set[float]) -> str:
    """The detail that follows a flaw's reason in the account, such as "(-9999) in T1, T2".

    `nulls` are the numbers in the log that were taken for no value.
    """
    if flaw is Flaw.QUALITY:
        return ""
    place = f"in {join_names(tag_names, MAX_LISTED_TAGS)}"
    if flaw is Flaw.NULL:
        null_texts = [f"{null:g}" for null in sorted(nulls)]
        return f"({join_names(null_texts)}) {place}"
    return place


def _explain_no_sound_row(table: Table, flawed_tags: Sequence[Column]) -> InputError:
    """An error that points to the first flaw of the tag with the fewest sound values."""
    worst = min(flawed_tags, key=lambda tag: tag.sound.sum())
    row = int(np.argmin(worst.sound))
    return InputError(
        f"no row has a sound value of every tag; {worst.name} has the fewest, and here it "
        f"holds {worst.text(row)!r}. Choose the tags with --use",
        where=table.locate(int(table.lines[row]), worst.position),
    )
