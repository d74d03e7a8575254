"""The least loss against the number of terms in each controlled variable."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ...core.errors import InputError, listing
from ...core.problem import Problem, check_problem
from ...core.selection import parse_sizes
from ...core.status import Status
from ...display.blocks import Block, Cell, Section, Table, count, rounded
from ...display.view import View
from ...results.result import Result, Results
from ...results.views import structure
from ...results.views.printout import runs
from ...results.views.robust_text import LOSS_DIGITS, loss_name
from ...results.views.summaries import formulas, gap_cell, variables
from ...running.options import RunningOptions
from ...running.task import Options, Proposal
from ...solving.solve import solve_many
from ...solving.verdict import judge_proposal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_TERMS = 4  # longer formulas are seldom built
ALL_ROWS = (None, "each")  # as the `cv` of a rule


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
            entry |= {"max_terms": k, "found_with": self.found_with.get(k), "loops": _loops(result)}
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
        from ...results.views.plots import loss_against_n

        at_k = [replace(result, n=k) for k, result in self.results.items()]
        ax = loss_against_n(at_k, ax, label or "best design")
        ax.set_xlabel("most terms in each controlled variable, k")
        return ax

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        problem = next(iter(self.results.values())).problem
        header = ["k", "n", loss_name(problem), "lower bound", "gap", "status"]
        rows = [[k, *_cells(result)] for k, result in self.results.items()]
        blocks: list[Block] = [Table([*header, "sensors of each loop"], rows, name="terms")]
        blocks += [
            f"With k = {k}, nothing better was found than the design for k = {source}."
            for k, source in self.found_with.items()
            if source < k
        ]
        if problem.held:
            blocks.append(structure.back_offs(problem.held))
        name = f"{problem.name}: the" if problem.name else "The"
        return [
            Section(f"{name} least loss with at most k terms in each loop", blocks),
            *(
                Section(f"At most {count(k, 'term')}", [formulas(self[k])])
                for k, source in self.found_with.items()
                if source == k
            ),
        ]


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
    limits = term_limits(terms, problem.plant.ny)
    select = {key: value for key, value in (problem.select or {}).items() if key != "n"}
    rules = [r for r in problem.rules or () if "max_terms" not in r or r.get("cv") not in ALL_ROWS]
    rules += [{"no_sharing": "all", "name": "no sharing"}] * no_sharing
    problems = [problem.replace(select=select, rules=[*rules, {"max_terms": k}]) for k in limits]
    results = dict(zip(limits, solve_many(problems, n, **options), strict=True))
    judging = Options(options.get("method", Options.method), gap=options.get("gap", Options.gap))
    return _nested(results, n, judging)


def term_limits(terms: Any, ny: int) -> tuple[int, ...]:
    """The values of k, in rising order."""
    try:
        return parse_sizes(
            range(1, min(USUAL_TERMS, ny) + 1) if terms is None else terms, (), 1, ny
        )
    except InputError:
        raise InputError(
            f"terms must be a number from 1 to {ny}, or a range such as 1..{min(USUAL_TERMS, ny)}, "
            f"not {terms!r}"
        ) from None


def _nested(results: dict[int, Result], n: int | None, options: Options) -> TermSweep:
    """A design for k is one for every larger k too, and a bound holds for every smaller k."""

    def judged(own: Result, design: Result, bound: float | None) -> Result:
        chosen = np.isin(own.problem.measurements, design.measurements)
        proposal = Proposal(design.H, chosen, bound, own.status)
        result = judge_proposal(own.problem, n, options, proposal, own.seconds)
        return replace(result, warnings=tuple(dict.fromkeys((*design.warnings, *result.warnings))))

    found_with = {k: k for k, result in results.items() if result.H is not None}
    steps = list(pairwise(results))
    for k, more in steps:
        if _loss(results[k]) < _loss(results[more]):
            results[more] = judged(results[more], results[k], results[more].lower_bound)
            found_with[more] = found_with[k]
    for k, more in reversed(steps):
        own, other = results[k], results[more]
        if other.status is Status.INFEASIBLE and own.status is not Status.INFEASIBLE:
            results[k] = replace(other, problem=own.problem, seconds=own.seconds)
        elif (other.lower_bound or 0) > (own.lower_bound or 0) and own.status != Status.INFEASIBLE:
            results[k] = judged(own, own, other.lower_bound)
    return TermSweep(results, dict(sorted(found_with.items())))


def _loss(result: Result) -> float:
    return math.inf if result.loss is None else result.loss


def _loops(result: Result) -> dict[str, list[str]] | None:
    if result.H is None:
        return None
    of = result.problem.catalog.of
    return {c: list(of(row != 0)) for c, row in zip(variables(result), result.H, strict=True)}


def _cells(result: Result) -> list[Cell]:
    sensors = " | ".join(listing(runs(names)) for names in (_loops(result) or {}).values())
    loss = rounded(result.loss, LOSS_DIGITS)
    bound = rounded(result.lower_bound, LOSS_DIGITS)
    return [result.n, loss, bound, gap_cell(result), result.status.value, sensors]
