"""The classic methods beside the optimum, in one table."""

from dataclasses import dataclass
from typing import Any, Unpack

from ..core.design import FORMAT
from ..core.errors import InputError, listing
from ..core.formulas import formula
from ..core.problem import Problem, check_problem
from ..display.terminal import printable, table
from ..options import RunningOptions
from ..results.result import Result
from ..solving import solve
from .null_spaces import extended_null_space, null_space, subset, unruled
from .singular_value import Ranked, minimum_singular_value


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each method's result by name, the singular value rule's ranking, and what did not apply."""

    results: dict[str, Result]
    ranking: list[Ranked]
    notes: tuple[str, ...]

    def __getitem__(self, method: str) -> Result:
        return self.results[method]

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `classic`."""
        ranking = [
            {"singular_value": r.singular_value, "estimated_loss": r.estimated_loss}
            | r.result.to_dict()
            | {"rank": rank}
            for rank, r in enumerate(self.ranking, start=1)
        ]
        results = [result.to_dict() | {"method": name} for name, result in self.results.items()]
        return {"format": FORMAT, "results": results, "ranking": ranking, "notes": list(self.notes)}

    def __repr__(self) -> str:
        losses = ["average loss", "worst loss", "measurements"]
        rows = [[name, r.n, *_cells(r)] for name, r in self.results.items()]
        parts = [table(["method", "n", *losses], rows), *map(_variables, self.results.items())]
        if self.ranking:
            rows = [[r.singular_value, r.estimated_loss, *_cells(r.result)] for r in self.ranking]
            header = ["singular value", "its estimate", *losses]
            parts.append(f"The minimum singular value rule's ranking:\n{table(header, rows)}")
        return "\n\n".join(filter(None, [*parts, "\n".join(map(printable, self.notes))]))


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

    The combinations use the best n of the `measurements`, by default all that the problem allows.
    The plain null-space method takes the best nu + nd of those. `options` are those of `solve`.
    """
    check_problem(problem)
    plant, notes = problem.plant, []
    pool = _only(problem, problem.catalog.of(subset(problem, measurements)))
    results = {"optimum": solve(pool, n, **options)}
    if results["optimum"].H is None:
        return Comparison(results, [], ("No H on these measurements controls every input.",))
    chosen = fewest = results["optimum"].measurements
    results["extended null space"] = extended_null_space(problem, chosen)
    if plant.Juu is not None and len(chosen) > plant.nu + plant.nd:
        fewest = solve(_only(problem, chosen), plant.nu + plant.nd, **options).measurements
    try:
        results["null space"] = null_space(problem, fewest or chosen)
    except InputError as error:
        notes.append(f"The null-space method does not apply: {error}.")
    ranking = []
    if plant.Juu is None:
        notes.append("Losses, ranking subsets, a structure and the singular value rule need Juu.")
    else:
        ranking = minimum_singular_value(pool, top, scaling=scaling, **options)
        if ranking:
            results["minimum singular value"] = ranking[0].result
        results["best single measurements"] = solve(pool, plant.nu, **options)
    if problem.structure is not None or problem.rules or problem.selection.limits_at(n):
        notes.append("The classic methods know no structure or rules, so none is applied here.")
    notes += [f"Every design here also holds {entry.constraint}." for entry in problem.held]
    if problem.robustness:
        notes.append("All of this is for the nominal plant, with exact gains and no failure.")
    return Comparison(results, ranking, tuple(notes))


def _only(problem: Problem, names: tuple[str, ...]) -> Problem:
    others = [name for name in problem.measurements if name not in names]
    return unruled(problem).replace(select={"exclude": others})


def _cells(result: Result) -> list[Any]:
    return [result.average_loss, result.worst_loss, listing(result.measurements)]


def _variables(entry: tuple[str, Result]) -> str:
    name, result = entry
    if result.H is None or result.n == len(result.H):
        return ""
    rows = (printable(formula(row, result.problem.measurements)) for row in result.H)
    return "\n".join([f"{name}:", *(f"  c{i} = {row}" for i, row in enumerate(rows, start=1))])
