"""The screening that every log passes, for a design or as scenarios, and its result.

This module runs the steps in order. The package's docstring says where each of them is.
"""

import csv
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.arrays import MAX_MAGNITUDE, Array, Mask
from ...core.errors import InputError, join_names
from ...core.names import read_unique_names
from ...display.blocks import Section
from ...display.view import View
from ...files.spreadsheets import escape_formula
from ...files.tables import FORMATS, split_reference
from ...files.text import PathLike, replace_when_complete
from . import outliers, settling, steady
from .account import MAX_LISTED_TAGS, Account, ScreeningWarning
from .account_blocks import describe_account
from .arranging import ArrangedLog, arrange_log
from .averaging import Samples, average_steady_periods, order_by_time
from .choices import (
    drop_dead_tags,
    drop_idle_tags,
    find_sound_rows,
    refuse_gaps,
    select_tags,
    stack_tags,
)
from .codes import check_codes
from .columns import Column, Indices, Table, raise_read_errors
from .flaws import mark_frozen
from .layouts import refuse_unequal_lengths
from .purpose import Purpose
from .settings import Log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DYNAMIC_CAUTION = (
    "Each row is close to the one before, so the rows are no separate steady states, and "
    "transients may bias the result. --steady finds the steady periods and averages them."
)


class Trace(NamedTuple):
    """The log before its rows were chosen, for the plot and the labels.

    The steady `periods` are ranges within the `used_rows`.
    """

    tags: Sequence[Column]
    used_rows: Indices
    periods: Sequence[steady.Span]
    log: ArrangedLog


@dataclass(frozen=True, eq=False, repr=False)
class Screening(View):
    """The samples that a log gives. Printed, it says what was left out, and why.

    It may be given to a method in place of the log, which is then not read again.

    Attributes
    ----------
    names : tuple of str
        The columns that are used.
    values : array
        A row for each sample, and a column for each name.
    labels : tuple of str
        The time or the name of each sample, or else its number.
    noise : dict
        Each tag's standard deviation within the steady periods, if they were looked for.
    tables : dict of Table
        The same figures as "noise", if there are any.

    Methods
    -------
    plot
    save
    to_dict
    """

    values: Array
    names: tuple[str, ...]
    account: Account
    measurements: tuple[str, ...]
    # The candidates are the measurements together with the tags that were left out as dead or idle.
    candidates: tuple[str, ...]
    trace: Trace | None = None

    @property
    def noise(self) -> dict[str, float]:
        return self.account.noise

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The time or the name of each sample, or else its number."""
        if self.account.periods or self.trace is None:
            return tuple(period.start for period in self.account.periods)
        label_column = self.trace.log.label
        labels = []
        for row in self.trace.used_rows.tolist():
            text = label_column.text(row) if label_column else ""
            labels.append(text or str(row + 1))
        return tuple(labels)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw up to 48 tags against time, with what was kept and what was left out.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from .plot import draw_screening

        trace = self.trace
        assert trace is not None
        return draw_screening(trace.log, trace.tags, trace.used_rows, trace.periods, figure)

    def save(self, path: PathLike) -> None:
        """Write the samples as a CSV file, with their labels in a first column.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.

        Raises
        ------
        InputError
            If it is the log itself, or is named as a workbook or another format that is not text.
        """
        source = Path(split_reference(self.account.where)[0])
        if source.is_file() and Path(path).exists() and source.samefile(path):
            raise InputError("this is the log; write the samples to another file", where=str(path))
        if Path(path).suffix.lower() in FORMATS:
            raise InputError("the samples are written as text; name a .csv file", where=str(path))
        with (
            replace_when_complete(path) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as stream,
        ):
            writer = csv.writer(stream)
            writer.writerow(["sample", *map(escape_formula, self.names)])
            for label, sample in zip(self.labels, self.values, strict=True):
                writer.writerow([escape_formula(label), *sample.tolist()])

    def to_dict(self) -> dict[str, Any]:
        """The ``screening`` in a command's JSON output.

        Returns
        -------
        dict
            Lines are given as a list of ranges [first, last].

            ``source``, ``layout``
                The file, and how it was read.
            ``columns``
                The names that are ``used``, and those ``left_out``, each with its ``name``,
                ``kind`` and ``reason``.
            ``rows``
                The ``count`` of those used; the line of the ``header``, or null; the lines that are
                ``used``; the lines that are used but ``flagged`` as odd; and those ``left_out``, in
                groups with a ``kind``, ``reason``, ``count`` and ``lines``. Every line up to the
                last row is among them.
            ``steady``
                The ``window`` in rows, each tag's ``noise``, and the ``periods``, each with its
                ``start``, ``end``, ``first_line``, ``last_line`` and ``rows``. It is null if they
                were not looked for.
            ``notes``
                How the log was read, and what to look at.
        """
        return self.account.to_dict()

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        return [Section("", describe_account(self.account))]

    def columns(self, names: Sequence[str]) -> Array:
        """The values of the columns with these names, in this order."""
        positions = [self.names.index(name) for name in names]
        if positions == list(range(len(positions))):
            # The leading columns are a view, so a long log needs no copy.
            return self.values[:, : len(positions)]
        return self.values[:, positions]

    def require_samples(self, count: int, purpose: str) -> None:
        """Raise an error if there are fewer than `count` samples. `purpose` says what for."""
        if len(self.values) < count:
            raise self.error(f"{len(self.values)} samples are too few: {purpose} needs {count}")

    def error(self, message: str) -> InputError:
        """An error that names the log's file."""
        return InputError(message, where=self.account.where)


def screen(data: Any, measurements: Any = None) -> Screening:
    """Screen a log as the data methods do, without a design.

    Parameters
    ----------
    data : path, data frame, dict, array_like or Log
        A :doc:`log </reference/logs>`, a map of name: column, or a matrix. A `Log` overrules the
        screening, or finds the steady periods.
    measurements : list of str, optional
        The columns to use, whatever they look like. By default, all the tags that are sound and
        move.

    Returns
    -------
    Screening
        The samples, and the account of what was left out.

    Raises
    ------
    InputError
        If the log cannot be read, a name is unknown, a quality code is unclear, or no column, row
        or steady period is left.

    Warns
    -----
    UserWarning
        For what is left out or had to be assumed, for rows that are odd but used, and if the rows
        follow each other too closely to be separate steady states.

    Notes
    -----
    These **columns** are left out. Gy and Wn may still list them.

    Times and text
        Their cells show it. Elapsed time has a name such as ``Time [s]``, and values in order.
    Counters
        A name such as ``Case No`` with whole numbers; or values that only rise or fall, and that
        the other columns do not explain.
    Quality flags
        A name such as ``Quality``, ``Status`` or ``T1.Q`` with a few codes; or the words Good and
        Bad. A flag is about the tag that it names or follows, or else about all.
    Other codes
        A column of a few words or codes, under any name, is refused if the rows that it marks break
        the relations between the tags. Rows that differ only in level are pointed out. A score,
        such as a confidence of 95 to 100 or else far less, is tested in the same way.
    Dead tags
        A sound value in fewer than half as many rows as the fullest tag.
    Flat tags
        One value throughout. Here, and in `optimal` without Gy, also a tag that barely moves, and
        then not with the others. A flat tag stays if Gy gives it a gain and the data is free of
        noise, for it is then the ideal variable.

    These **rows** are left out. The word in brackets is the ``keep`` of a `Log` that overrules it.

    Summaries ("summary")
        A label such as Mean, Std or Total, or no time above or below the timed rows. Named cases
        may be called min and max.
    Flagged ("quality")
        Any word but Good, OK and the like; OPC codes other than 192 to 219; OPC UA's uncertain and
        bad codes. Otherwise a code that two thirds of the rows have is taken for good.
    Null values ("nulls")
        −9999, −999.25, 99999, −32768, 1e30 and the like, where they lie far from the tag's others.
    Frozen values ("frozen")
        In a timed log, six or more equal values of a tag that otherwise changes at nearly every
        row, while the others go on changing.
    Gaps
        An empty cell, or text such as ``Shutdown``, in a tag that is used.
    Gross outliers ("outliers")
        Among eight rows or more, a value that the other tags do not predict. It lies more than 6
        interquartile ranges from the median and well apart from the rest, or more than 30. It must
        also be a fall to about 0, or else be brief and in one tag alone; in a timed log, a brief
        one beyond 30 may be in several.

    A row that is only odd, as when it breaks a relation between tags, is used and pointed out.
    """
    wanted = () if measurements is None else read_unique_names(measurements, ("measurements",))
    return screen_for_purpose(data, Purpose(wanted, seeks_constants=True))


def screen_for_purpose(data: Any, purpose: Purpose) -> Screening:
    """Screen the data for a purpose. Warn of whatever is left out, even if the screening fails."""
    if isinstance(data, Screening):
        # Its columns and rows are settled, so all are kept, and only the purpose is applied.
        columns = dict(zip(data.names, data.values.T, strict=True))
        selection = screen_for_purpose(
            Log(columns, keep=(*data.names, "nulls", "outliers", "quality"), layout="wide"), purpose
        )
        candidates = tuple(name for name in data.candidates if name not in purpose.needed)
        return replace(selection, account=data.account, candidates=candidates, trace=data.trace)

    log = data if isinstance(data, Log) else Log(data)
    account = Account(option_prefix=purpose.option_prefix)
    try:
        return _run_steps(log, purpose, account)
    except InputError as error:
        raise InputError(account.spell_options(error.message), error.key, error.where) from None
    finally:
        prefix = f"{account.where}: " if account.where else ""
        for message in account.list_warnings():
            warnings.warn(prefix + message, ScreeningWarning, stacklevel=3)


def _run_steps(log: Log, purpose: Purpose, account: Account) -> Screening:
    """Arrange the log, choose its tags, choose its rows, and average them if that is asked for."""
    arranged = arrange_log(log, purpose, account)
    log = arranged.settings
    table = arranged.table
    account.rows = len(table.lines)

    # The measurements come first among the tags. After them come columns such as the cost.
    tags = select_tags(arranged, purpose, account)
    non_measurements = set(purpose.needed) - set(purpose.wanted)
    candidates = tuple(tag.name for tag in tags if tag.name not in non_measurements)
    protected = {*purpose.requested_names, *log.keep}
    tags = _select_live_tags(arranged, tags, protected, log, purpose, account)
    responsive = purpose.find_responsive(candidates)
    tags = drop_idle_tags(tags, protected, responsive, purpose, account)
    measurements = tuple(tag.name for tag in tags if tag.name not in non_measurements)
    if not measurements and not purpose.planned:
        raise table.error("no column is left for the measurements")

    rows = find_sound_rows(arranged, tags, account)
    samples = Samples(rows, stack_tags(tags, rows))
    _check_magnitude(table, samples.y)
    if purpose.inputs:
        # A trip would dwarf the transients, and transients may hide an outlier, so look twice.
        is_outlier = _find_false_responses(tags, samples, purpose, settling.MIN_GROSS_RANGES)
        if is_outlier.any() and "outliers" not in log.keep:
            samples = _drop_outliers(table, tags, rows, is_outlier, account)
        samples = _settle_tests(arranged, tags, samples, purpose, account)
        rows = samples.rows
        is_outlier = _find_false_responses(tags, samples, purpose, settling.MIN_GROSS_RANGES)
    else:
        is_timed = bool(arranged.clock)
        is_outlier = outliers.find_gross_outliers(samples.y, len(measurements), is_timed)
    has_outlier = np.asarray(is_outlier.any(axis=1))
    # Among scenarios, a far value may be the very case that is meant.
    if has_outlier.any() and "outliers" not in log.keep and not purpose.disturbance_names:
        samples = _drop_outliers(table, tags, rows, is_outlier, account)
        has_outlier = np.zeros(len(samples.rows), dtype=bool)

    names = tuple(tag.name for tag in tags)
    account.columns = names
    if log.steady:
        samples = average_steady_periods(arranged, tags, samples, log, account)
    else:
        _add_cautions(arranged, tags, samples, has_outlier, len(measurements), purpose, account)
    is_typed_by_hand = bool(purpose.disturbance_names) and not arranged.clock
    if "quality" not in log.keep and not is_typed_by_hand:
        check_codes(arranged, tags, samples.rows, protected | responsive, purpose, account)
    account.rows = len(samples.rows)
    account.lines = _collect_lines(table, tags, samples.rows)
    account.close()
    trace = Trace(tags, samples.rows, samples.periods, arranged)
    return Screening(samples.y, names, account, measurements, candidates, trace)


def _select_live_tags(
    arranged: ArrangedLog,
    tags: list[Column],
    protected: set[str],
    log: Log,
    purpose: Purpose,
    account: Account,
) -> list[Column]:
    """Mark frozen values, and return the tags that are not dead or have `protected` names.

    A dead tag has too few sound values. It is an error if a tag that stays has an unreadable
    number, or a gap in a table of typed cases.
    """
    if arranged.clock and "frozen" not in log.keep:
        if purpose.inputs:
            # A stepped input stands still on purpose, and so does a response without noise.
            responses = [tag for tag in tags if tag.name not in purpose.inputs]
            mark_frozen([tag for tag in responses if settling.is_noisy(tag.numbers)])
        elif not purpose.planned:
            mark_frozen(tags)
    tags = drop_dead_tags(tags, protected, account)
    raise_read_errors(tags)
    if purpose.disturbance_names and not arranged.clock:
        refuse_gaps(arranged.table, tags)
    if not arranged.clock and not arranged.label and log.layout is None:
        refuse_unequal_lengths(arranged.table, tags)
    return tags


def _settle_tests(
    arranged: ArrangedLog,
    tags: Sequence[Column],
    samples: Samples,
    purpose: Purpose,
    account: Account,
) -> Samples:
    """The samples of step tests without their transients, unless steady periods are to follow."""
    log = arranged.settings
    is_input = np.array([tag.name in purpose.inputs for tag in tags])
    if log.steady or "transients" in log.keep or is_input.all():
        return samples
    rows = order_by_time(arranged.read_times(), samples.rows)
    y = stack_tags(tags, rows)
    found = settling.find_transients(y[:, is_input], y[:, ~is_input])
    if found is None:
        if not settling.find_holds(y[:, is_input])[1:] and steady.is_dynamic(y):
            account.cautions.append(DYNAMIC_CAUTION)
        return samples

    account.leave_out_rows("spike", arranged.table.lines[rows[found.is_spike]])
    account.leave_out_rows("transient", arranged.table.lines[rows[found.is_transient]])
    responses = [tag.name for tag in tags if tag.name not in purpose.inputs]
    restless = [name for name, moves in zip(responses, found.is_restless, strict=True) if moves]
    if restless:
        account.cautions.append(
            f"The steps end before {join_names(restless)} can settle, so the gains are too small. "
            "Hold each step for longer."
        )
    rows = rows[~found.is_transient & ~found.is_spike]
    account.rows = len(rows)
    return Samples(rows, stack_tags(tags, rows))


def _find_false_responses(
    tags: Sequence[Column], samples: Samples, purpose: Purpose, min_ranges: float
) -> Mask:
    """The cells of step tests that miss the response to the inputs by `min_ranges` ranges."""
    is_input = np.array([tag.name in purpose.inputs for tag in tags])
    is_outlier = np.zeros(samples.y.shape, dtype=bool)
    y = samples.y
    is_outlier[:, ~is_input] = settling.find_false_responses(
        y[:, is_input], y[:, ~is_input], min_ranges
    )
    return is_outlier


def _check_magnitude(table: Table, y: Array) -> None:
    if max(-y.min(initial=0), y.max(initial=0)) > MAX_MAGNITUDE:
        raise table.error(f"data holds a number beyond {MAX_MAGNITUDE:g}; use other units")


def _drop_outliers(
    table: Table, tags: Sequence[Column], rows: Indices, is_outlier: Mask, account: Account
) -> Samples:
    """The samples without a gross outlier. `is_outlier` has the shape of `rows` by `tags`."""
    has_outlier = np.asarray(is_outlier.any(axis=1))
    names = [tag.name for tag, cells in zip(tags, is_outlier.T, strict=True) if cells.any()]
    detail = f"in {join_names(names, MAX_LISTED_TAGS)}"
    account.leave_out_rows("outlier", table.lines[rows[has_outlier]], detail)
    kept_rows = rows[~has_outlier]
    account.rows = len(kept_rows)
    return Samples(kept_rows, stack_tags(tags, kept_rows))


def _add_cautions(
    arranged: ArrangedLog,
    tags: Sequence[Column],
    samples: Samples,
    has_outlier: Mask,
    measurement_count: int,
    purpose: Purpose,
    account: Account,
) -> None:
    """Point out samples that are used although they are odd, or are no separate steady states.

    `has_outlier` marks the samples whose gross outliers were kept. The first `measurement_count`
    columns of the samples are the measurements.
    """
    if not purpose.planned:
        is_odd = has_outlier | outliers.find_odd_rows(samples.y[:, :measurement_count])
    elif purpose.disturbance_names:
        # Among scenarios, only a gross outlier is worth a word.
        is_odd = has_outlier
    elif purpose.inputs:
        # In step tests, far values are the very purpose, so only the inputs can show an odd one.
        is_false = _find_false_responses(tags, samples, purpose, settling.MIN_ODD_RANGES)
        is_odd = np.asarray(is_false.any(axis=1))
    else:
        return

    odd_lines = arranged.table.lines[samples.rows[is_odd]]
    if len(odd_lines):
        account.odd_lines = odd_lines
        account.cautions.append(
            "Possible outliers, far from the other rows, are used: "
            f"{account.describe_lines(odd_lines)}. --skip leaves lines out."
        )
    if arranged.clock and not purpose.planned and steady.is_dynamic(samples.y):
        account.cautions.append(DYNAMIC_CAUTION)


def _collect_lines(table: Table, tags: Sequence[Column], rows: Indices) -> Indices:
    """The lines that these rows come from. Tags that were matched by time each have their own."""
    lines_by_tag = [tag.lines[rows] for tag in tags if tag.lines is not None]
    lines_by_tag += [tag.far_lines[rows] for tag in tags if tag.far_lines is not None]
    if lines_by_tag:
        return np.concatenate(lines_by_tag)
    return table.lines[rows]
