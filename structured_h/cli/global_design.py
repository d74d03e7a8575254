"""`structured-h global`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import scenarios as shared
from .common import (
    INTERRUPTED,
    NO_DESIGN,
    Json,
    ModelFile,
    Size,
    TimeLimit,
    check_writable,
    interrupted,
    print_json,
    tell_warnings,
)
from .linearize import write_problem

if TYPE_CHECKING:
    from ..results.result import Results


def command(
    file: ModelFile,
    n: Size = None,
    samples: shared.Samples = None,
    corners: shared.Corners = False,
    table: shared.ScenarioFile = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The seed; by default not that of validate.")
    ] = None,
    distribution: shared.Distribution = "uniform",
    scale: shared.Scale = 1.0,
    workers: shared.Workers = 1,
    time_limit: TimeLimit = 60.0,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write the problem here too, for solve."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Design H and its setpoints from a model's optima over many scenarios."""
    from ..files.document import dump
    from ..nonlinear import global_problem, load_model
    from ..nonlinear.global_design import DESIGN_SEED
    from .progress import sweep_in_view

    check_writable(out)
    model, seed = load_model(file), DESIGN_SEED if seed is None else seed
    scenarios = shared.chosen_scenarios(
        model, samples, corners, table, 1, distribution, seed=seed, scale=scale
    )
    with shared.running(workers) as how:
        problem = global_problem(model, scenarios, **how)
    if out:
        write_problem(out, dump(problem.to_dict()), source=file)
    results = sweep_in_view(problem, n, time_limit=time_limit)
    print_json(_document(results)) if as_json else print(_text(results))
    tell_warnings(results)
    if interrupted(results):
        raise typer.Exit(INTERRUPTED)
    if all(result.H is None for result in results):
        raise typer.Exit(NO_DESIGN)


def _document(results: "Results") -> dict[str, Any]:
    """What `solve --out` saves, and the setpoints."""
    from ..results.saved import to_document

    document: dict[str, Any] = to_document(results) | {"problem": results[0].problem.to_dict()}
    y = list((results[0].problem.nominal or {}).values())
    for entry, result in zip(document["results"], results, strict=True):
        entry["setpoints"] = None if result.H is None else result.H @ y
    return document


def _text(results: "Results") -> str:
    """A table of global designs, and each one's variables with their setpoints."""
    import numpy as np

    from ..core.errors import listing
    from ..display.terminal import indented, table
    from ..nonlinear.models.closed_loop import held_lines

    problem = results[0].problem
    y = np.array(list((problem.nominal or {}).values()))
    rows = [[r.n, r.loss, r.lower_bound, r.status, listing(r.measurements, 12)] for r in results]
    parts = [table(["n", "predicted loss", "bound", "status", "measurements"], rows)]
    for result in results:
        if result.H is not None:
            lines = held_lines(result.H, result.H @ y, y, problem.measurements)
            parts.append("\n".join([f"With n = {result.n}, hold", *indented(lines)]))
    return "\n\n".join(parts)
