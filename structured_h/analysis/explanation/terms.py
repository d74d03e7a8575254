"""The least loss against the number of terms in each controlled variable.

Each limit k on the terms is a problem of its own, with a rule ``max_terms``. Their designs and
bounds are then passed on from one k to the next.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ...core.errors import InputError, join_names
from ...core.problem import Problem, check_problem
from ...core.selection import parse_sizes
from ...core.status import Status
from ...display.blocks import Block, Cell, Section, Table, format_count, make_number_cell
from ...display.view import View
from ...results.result import Result, Results
from ...results.views import structure
from ...results.views.printout import compress_names
from ...results.views.robust_text import LOSS_DIGITS, loss_name
from ...results.views.summaries import formulas, gap_cell, name_variables
from ...running.options import RunningOptions
from ...running.task import Options, Proposal
from ...solving.solve import solve_many
from ...solving.verdict import judge_proposal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By default the sweep ends at this many terms, because longer formulas are seldom built.
DEFAULT_MAX_TERMS = 4


@dataclass(frozen=True, eq=False, repr=False)
class TermSweep(View):
    """The best design for each limit k on the terms, from `sweep_terms`.

    ``sweep[k]`` is its `Result`. ``print`` and notebooks show a table and the formulas.

    Attributes
    ----------
    results : dict
        The `Result` for each k.
    found_with : dict
        For each k that has a design, the limit under which that was found. It is less than k if the
        search with k terms found nothing as good. The status still comes from the bound for k.
    tables : dict of Table
        ``terms``, and ``held`` if there are held constraints.

    Methods
    -------
    to_dict
    plot
    """

    results: dict[int, Result]
    found_with: dict[int, int]

    def __getitem__(self, k: int) -> Result:
        return self.results[k]

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of ``terms``.

        Returns
        -------
        dict
            As `Results.to_dict`. Each result also has ``max_terms``, which is k, ``found_with``,
            and ``loops``, which maps c1, c2, … to their sensors.
        """
        document = Results(self.results.values()).to_dict()
        for entry, (k, result) in zip(document["results"], self.results.items(), strict=True):
            entry["max_terms"] = k
            entry["found_with"] = self.found_with.get(k)
            entry["loops"] = _list_sensors_by_loop(result)
        return document

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the loss and its lower bound against k.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure. Give two sweeps the same one to compare them.
        label : str, optional
            The curve's name in the legend; by default "best design".

        Returns
        -------
        matplotlib.axes.Axes
            The plot.

        Raises
        ------
        InputError
            If no k has a loss.
        """
        from ...results.views.plots import plot_loss_against_n

        # That plot has n on its horizontal axis, so k takes the place of n.
        results_by_k = [replace(result, n=k) for k, result in self.results.items()]
        ax = plot_loss_against_n(results_by_k, ax, label or "best design")
        ax.set_xlabel("most terms in each controlled variable, k")
        return ax

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        """The table for all k, and then the formulas of each design that is new at its k."""
        problem = next(iter(self.results.values())).problem
        header = ["k", "n", loss_name(problem), "lower bound", "gap", "status"]
        header.append("sensors of each loop")
        rows = [_format_row(k, result) for k, result in self.results.items()]
        blocks: list[Block] = [Table(header, rows, name="terms")]

        designs = []
        for k, source_k in self.found_with.items():
            if source_k == k:
                designs.append(Section(f"At most {format_count(k, 'term')}", [formulas(self[k])]))
            else:
                blocks.append(
                    f"With k = {k}, nothing better was found than the design for k = {source_k}."
                )
        if problem.held:
            blocks.append(structure.tabulate_back_offs(problem.held))

        opening = f"{problem.name}: the" if problem.name else "The"
        title = f"{opening} least loss with at most k terms in each loop"
        return [Section(title, blocks), *designs]


def sweep_terms(
    problem: Problem,
    terms: int | str | Iterable[int] | None = None,
    n: int | None = None,
    *,
    no_sharing: bool = False,
    **options: Unpack[RunningOptions],
) -> TermSweep:
    """The best design with at most k terms in each controlled variable, for each k.

    It shows what one more sensor in each loop buys.

    Parameters
    ----------
    problem : Problem
        Its structure and rules hold, except its size and any ``max_terms`` for all its variables.
        To let the optimizer choose the pattern, pass ``problem.replace(structure=None)``.
    terms : int, str or iterable of int, optional
        The values of k, such as 2, "1..3" or [1, 2, 4]; by default 1 to 4.
    n : int, optional
        Exactly how many measurements to use; by default any number.
    no_sharing : bool, default False
        Whether each measurement may be in one controlled variable only.
    **options
        Those of `solve_many`, except ``top``. The time limit is for each k.

    Returns
    -------
    TermSweep
        Ctrl-C returns the results so far.

    Raises
    ------
    InputError
        If k or n is out of range, or an option is unknown or has a bad value.

    Notes
    -----
    A design with k terms is also allowed with more, and a bound for k also holds with fewer. Both
    are passed on, so neither the losses nor the bounds rise with k.

    Examples
    --------
    >>> import structured_h as sh
    >>> sweep = sh.sweep_terms(sh.example("toy"), terms="1..2")
    >>> sweep[1].measurements, sweep[2].measurements
    (('y3',), ('y2', 'y3'))
    """
    check_problem(problem)
    if problem.loop_count == 0:
        raise InputError("no loop is closed, so there are no terms to count", ("closed_loops",))
    limits = read_term_limits(terms, problem.plant.ny)
    # The arguments replace the problem's own size, and its own limit on the terms.
    select = {key: value for key, value in (problem.select or {}).items() if key != "n"}
    rules = [rule for rule in problem.rules or () if not _is_term_limit_on_all_rows(rule)]
    if no_sharing:
        rules.append({"no_sharing": "all", "name": "no sharing"})
    problems = [problem.replace(select=select, rules=[*rules, {"max_terms": k}]) for k in limits]
    results = dict(zip(limits, solve_many(problems, n, **options), strict=True))

    method = options.get("method", Options.method)
    gap = options.get("gap", Options.gap)
    verdict_options = Options(method, gap=gap)
    found_with = _pass_designs_up(results, n, verdict_options)
    _pass_bounds_down(results, n, verdict_options)
    return TermSweep(results, found_with)


def read_term_limits(terms: Any, ny: int) -> tuple[int, ...]:
    """The values of k in rising order, from the argument `terms` of `sweep_terms`."""
    default_most = min(DEFAULT_MAX_TERMS, ny)
    limits = range(1, default_most + 1) if terms is None else terms
    try:
        # Each k must lie from 1 to ny. The empty key will do, as the error is reworded below.
        return parse_sizes(limits, (), 1, ny)
    except InputError:
        raise InputError(
            f"terms must be a number from 1 to {ny}, or a range such as 1..{default_most}, "
            f"not {terms!r}"
        ) from None


def _is_term_limit_on_all_rows(rule: Mapping[str, Any]) -> bool:
    return "max_terms" in rule and rule.get("cv") in (None, "each")


def _pass_designs_up(results: dict[int, Result], n: int | None, options: Options) -> dict[int, int]:
    """Where a smaller k has the better design, put that design into `results` for the larger k too.

    `results` is keyed by k in rising order, and `n` is the number of measurements, if that is
    fixed. Returns for each k that has a design the limit under which it was found, in that order.
    """
    found_with = {k: k for k, result in results.items() if result.H is not None}
    for smaller_k, larger_k in pairwise(list(results)):
        smaller = results[smaller_k]
        larger = results[larger_k]
        if _get_loss(smaller) < _get_loss(larger):
            results[larger_k] = _judge_again(larger, smaller, larger.lower_bound, n, options)
            found_with[larger_k] = found_with[smaller_k]
    return dict(sorted(found_with.items()))


def _pass_bounds_down(results: dict[int, Result], n: int | None, options: Options) -> None:
    """Give each smaller k in `results` the higher bound, or the infeasibility, of a larger k.

    `n` is the number of measurements, if that is fixed.
    """
    for larger_k, smaller_k in pairwise(reversed(list(results))):
        smaller = results[smaller_k]
        larger = results[larger_k]
        if smaller.status is Status.INFEASIBLE:
            continue
        # If no design exists with more terms allowed, none exists with fewer.
        if larger.status is Status.INFEASIBLE:
            results[smaller_k] = replace(larger, problem=smaller.problem, seconds=smaller.seconds)
        elif (larger.lower_bound or 0) > (smaller.lower_bound or 0):
            # A missing bound counted as 0 here. The design stays, and only its bound is raised.
            results[smaller_k] = _judge_again(smaller, smaller, larger.lower_bound, n, options)


def _judge_again(
    original: Result, design: Result, bound: float | None, n: int | None, options: Options
) -> Result:
    """A new result for the problem of `original`, with the H of `design` and this lower bound.

    Its status is decided anew, by the gap in `options`. `n` is the number of measurements, or None.
    """
    chosen = np.isin(original.problem.measurements, design.measurements)
    proposal = Proposal(design.H, chosen, bound, original.status, miqp=design.miqp)
    result = judge_proposal(original.problem, n, options, proposal, original.seconds)
    # A dictionary drops the repeats, and keeps the order.
    distinct_warnings = dict.fromkeys((*design.warnings, *result.warnings))
    return replace(result, warnings=tuple(distinct_warnings))


def _get_loss(result: Result) -> float:
    return math.inf if result.loss is None else result.loss


def _list_sensors_by_loop(result: Result) -> dict[str, list[str]] | None:
    """The sensors in each of c1, c2 and so on. None if there is no design."""
    if result.H is None:
        return None
    catalog = result.problem.catalog
    rows = zip(name_variables(result), result.H, strict=True)
    return {variable: list(catalog.list_names(row != 0)) for variable, row in rows}


def _format_row(k: int, result: Result) -> list[Cell]:
    sensors_by_loop = _list_sensors_by_loop(result) or {}
    sensors = " | ".join(join_names(compress_names(names)) for names in sensors_by_loop.values())
    loss = make_number_cell(result.loss, LOSS_DIGITS)
    bound = make_number_cell(result.lower_bound, LOSS_DIGITS)
    if result.manual:
        sensors += f" ({join_names(result.manual)} in manual)"
    return [k, result.n, loss, bound, gap_cell(result), result.status.value, sensors]
