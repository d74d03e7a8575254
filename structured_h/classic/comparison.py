"""The classic methods beside the optimum, in one table: what the command ``classic`` prints."""

from dataclasses import dataclass
from typing import Any, Unpack

from ..core.design import FORMAT_VERSION
from ..core.errors import InputError, join_names
from ..core.formulas import format_terms
from ..core.problem import Problem, check_problem
from ..core.status import Status
from ..display.blocks import Block, Cell, Formulas, Heading, Section, Table, make_number_cell
from ..display.view import View
from ..results.result import Result
from ..results.views.robust_text import LOSS_DIGITS
from ..results.views.summaries import name_variables
from ..running.interrupts import interruptible
from ..running.options import RunningOptions
from ..solving.solve import solve
from .null_spaces import extended_null_space, null_space
from .plain_problem import read_measurements, strip_to_plant
from .singular_value import Ranked, minimum_singular_value

RESULT_COLUMNS = ("average loss", "worst loss", "measurements")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(View):
    """The classic methods beside the optimum, from `compare`.

    ``table["null space"]`` is that method's `~structured_h.Result`. ``print`` and notebooks show
    the table and the formulas.

    Attributes
    ----------
    results : dict
        The result of each method that applies, by its name.
    ranking : list of Ranked
        That of the minimum singular value rule.
    notes : tuple of str
        Which methods did not apply and why, and what of the problem was left out.
    tables : dict of Table
        ``methods``, and ``ranking`` if there is one.

    Methods
    -------
    to_dict
    """

    results: dict[str, Result]
    ranking: list[Ranked]
    notes: tuple[str, ...]

    def __getitem__(self, method: str) -> Result:
        return self.results[method]

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of ``classic``.

        Returns
        -------
        dict
            ``format`` and the attributes. ``results`` is a list of
            :doc:`results </reference/results>`, each with its name as ``method``. An entry of
            ``ranking`` is such a result too, with its ``rank``, ``singular_value`` and
            ``estimated_loss``.
        """
        ranking = []
        for rank, entry in enumerate(self.ranking, start=1):
            ranking.append(
                {
                    "singular_value": entry.singular_value,
                    "estimated_loss": entry.estimated_loss,
                    **entry.result.to_dict(),
                    "rank": rank,
                }
            )
        results = [result.to_dict() | {"method": name} for name, result in self.results.items()]
        return {
            "format": FORMAT_VERSION,
            "results": results,
            "ranking": ranking,
            "notes": list(self.notes),
        }

    def sections(self) -> list[Section]:
        rows = [[name, result.n, *_format_cells(result)] for name, result in self.results.items()]
        blocks: list[Block] = [Table(["method", "n", *RESULT_COLUMNS], rows, name="methods")]
        for name, result in self.results.items():
            # H has nu rows, so n = nu means single measurements, which need no formulas.
            if result.H is not None and result.n != len(result.H):
                blocks.append(_format_formulas(name, result))
        if self.ranking:
            blocks.append(Heading("The minimum singular value rule's ranking:"))
            blocks.append(_tabulate_ranking(self.ranking))
        return [Section("", [*blocks, *self.notes])]

    def __repr__(self) -> str:
        return str(self)


def compare(
    problem: Problem,
    n: int | None = None,
    *,
    measurements: Any = None,
    top: int = 5,
    scaling: str = "diagonal",
    **options: Unpack[RunningOptions],
) -> Comparison:
    """Every classic method that applies, and the optimum, all with a full H.

    Parameters
    ----------
    problem : Problem
        Its structure, rules and robustness are not used. Of ``select``, only the candidates are.
    n : int, optional
        How many measurements the optimum combines; by default all.
    measurements : names, optional
        The candidates, as names, groups or ranges; by default all that the problem allows.
    top : int, default 5
        How many sets the minimum singular value rule ranks.
    scaling : {"diagonal", "full"}, default "diagonal"
        As in `minimum_singular_value`.
    **options
        Those of `~structured_h.solve`, for each search.

    Returns
    -------
    Comparison
        With the methods in the notes. Without Juu there are only the first three, and no losses.

    Raises
    ------
    InputError
        If a name is unknown, there are fewer candidates than inputs, an option has a bad value, or
        a subset must be chosen without Juu.

    Notes
    -----
    "optimum"
        The least loss on the best n candidates.
    "extended null space"
        On the same measurements, the least noise among all H with H F = 0. See
        `extended_null_space`.
    "null space"
        H F = 0, whatever the noise, on the best nu + nd of those measurements. See `null_space`.
    "minimum singular value"
        The nu candidates whose scaled gain has the largest least singular value. See
        `minimum_singular_value`.
    "best single measurements"
        The nu candidates with the least exact loss, which is what that rule tries to find.

    Examples
    --------
    >>> import structured_h as sh
    >>> table = sh.classic.compare(sh.example("toy"))
    >>> [round(table[name].worst_loss, 4) for name in ("optimum", "null space")]
    [0.0405, 0.0425]
    """
    check_problem(problem)
    # After Ctrl-C, each search that is left returns at once with the status "interrupted".
    with interruptible():
        return _compare_methods(problem, n, measurements, top, scaling, options)


def _compare_methods(
    problem: Problem,
    n: int | None,
    measurements: Any,
    top: int,
    scaling: str,
    options: RunningOptions,
) -> Comparison:
    candidates = problem.catalog.list_names(read_measurements(problem, measurements))
    on_candidates = _restrict_to(problem, candidates)
    optimum = solve(on_candidates, n, **options)
    results = {"optimum": optimum}
    if optimum.H is None:
        note = "No H on these measurements controls every input."
        if optimum.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            note = "The search was stopped before it found a design."
        return Comparison(results, [], (note,))

    notes = []
    results["extended null space"] = extended_null_space(problem, optimum.measurements)
    null_space_subset = _choose_null_space_subset(problem, optimum.measurements, options)
    try:
        results["null space"] = null_space(problem, null_space_subset)
    except InputError as error:
        notes.append(f"The null-space method does not apply: {error}.")

    ranking = []
    if problem.plant.Juu is None:
        notes.append("Losses, ranking subsets, a structure and the singular value rule need Juu.")
    else:
        # That rule is ranked as a worst case, which only the default method takes.
        by_search: RunningOptions = {**options, "method": "exact", "Q": "root", "big_m": None}
        ranking = minimum_singular_value(on_candidates, top, scaling=scaling, **by_search)
        if ranking:
            results["minimum singular value"] = ranking[0].result
        results["best single measurements"] = solve(on_candidates, problem.plant.nu, **options)
    notes += _list_what_is_left_out(problem, n)
    return Comparison(results, ranking, tuple(notes))


def _restrict_to(problem: Problem, candidates: tuple[str, ...]) -> Problem:
    """The plant alone, with a full H on any of these candidates."""
    excluded = [name for name in problem.measurements if name not in candidates]
    return strip_to_plant(problem).replace(select={"exclude": excluded})


def _choose_null_space_subset(
    problem: Problem, measurements: tuple[str, ...], options: RunningOptions
) -> tuple[str, ...]:
    """The best nu + nd of these measurements, for the null-space method.

    All of them are returned if they are no more than that, if Juu is missing, or if the search
    finds no design.
    """
    needed = problem.plant.nu + problem.plant.nd
    if problem.plant.Juu is None or len(measurements) <= needed:
        return measurements
    best = solve(_restrict_to(problem, measurements), needed, **options)
    if not best.measurements:
        return measurements
    return best.measurements


def _list_what_is_left_out(problem: Problem, n: int | None) -> list[str]:
    """Notes on the parts of the problem that the comparison does not show.

    `n` is the number of measurements that was asked for, on which the limits of `select` depend.
    """
    notes = []
    if problem.structure is not None or problem.rules or problem.selection.limits_at(n):
        notes.append("The classic methods know no structure or rules, so none is applied here.")
    for entry in problem.held:
        notes.append(f"Every design here also holds {entry.constraint}.")
    if problem.robustness:
        notes.append("All of this is for the nominal plant, with exact gains and no failure.")
    return notes


def _format_cells(result: Result) -> list[Cell]:
    """A result's cells under RESULT_COLUMNS."""
    average = make_number_cell(result.average_loss, LOSS_DIGITS)
    worst = make_number_cell(result.worst_loss, LOSS_DIGITS)
    return [average, worst, join_names(result.measurements)]


def _format_formulas(method: str, result: Result) -> Formulas:
    assert result.H is not None
    terms_by_variable = {}
    for variable, row in zip(name_variables(result), result.H, strict=True):
        terms_by_variable[variable] = format_terms(row, result.problem.measurements)
    return Formulas(terms_by_variable, brief=terms_by_variable, caption=f"{method}:")


def _tabulate_ranking(ranking: list[Ranked]) -> Table:
    rows = []
    for entry in ranking:
        singular_value = make_number_cell(entry.singular_value, LOSS_DIGITS)
        estimate = make_number_cell(entry.estimated_loss, LOSS_DIGITS)
        rows.append([singular_value, estimate, *_format_cells(entry.result)])
    return Table(["singular value", "its estimate", *RESULT_COLUMNS], rows, name="ranking")
