"""`structured-h global`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .shared.console import print_json, tell_warnings
from .shared.exits import INTERRUPTED, NO_DESIGN, interrupted
from .shared.logs import screening
from .shared.options import (
    Corners,
    Distribution,
    Json,
    ModelFile,
    Samples,
    ScenarioFile,
    ScenarioScale,
    Size,
    TimeLimit,
    Workers,
    out_option,
)
from .shared.outputs import check_writable, write_problem
from .shared.scenarios import chosen_scenarios, running, screening_of

if TYPE_CHECKING:
    from ..results.result import Results


@screening("table")
def command(
    file: ModelFile,
    n: Size = None,
    samples: Samples = None,
    corners: Corners = False,
    table: ScenarioFile = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The seed; by default not that of validate.")
    ] = None,
    distribution: Distribution = "uniform",
    scale: ScenarioScale = 1.0,
    full: Annotated[
        bool, typer.Option("--full", help="Take Gy and Juu from each scenario; 100 by default.")
    ] = False,
    tune: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="K", help="Tune the K best of each size, and rank them by true loss."
        ),
    ] = None,
    workers: Workers = 1,
    time_limit: TimeLimit = 60.0,
    out: Annotated[Path | None, out_option("Write the problem here too, for solve.")] = None,
    as_json: Json = False,
) -> None:
    """Design H and its setpoints from a model's optima over many scenarios.

    The default seed is not that of validate, so a design is tested on scenarios that it has not
    seen. --json gives each result its setpoints; saved to a file, it serves as the --design of
    validate. For the method, see sh.nonlinear.global_problem, and for --tune,
    sh.nonlinear.rank_designs.
    """
    from ..files.document import dump
    from ..nonlinear import global_problem, load_model, rank_designs
    from ..nonlinear.global_design import DESIGN_SEED, FULL_SAMPLE
    from ..nonlinear.global_sections import GlobalDesigns
    from .shared.progress import sweep_in_view
    from .shared.warnings_apart import WithoutWarnings

    check_writable(out)
    model, seed = load_model(file), DESIGN_SEED if seed is None else seed
    if (full or tune) and samples is None and not (corners or table):
        samples = FULL_SAMPLE
    scenarios = chosen_scenarios(
        model, samples, corners, table, 1, distribution, seed=seed, scale=scale
    )
    with running(workers) as how:
        problem = global_problem(model, scenarios, full=full, **how)
    if out:
        write_problem(out, dump(problem.to_dict()), source=file)
    results = sweep_in_view(problem, n, top=tune or 1, time_limit=time_limit)
    document = _document(results) | screening_of(scenarios)
    ranked = None
    if tune and not interrupted(results) and any(result.H is not None for result in results):
        with running(workers) as how:
            ranked = rank_designs(model, results, scenarios, **how)
        if ranked.interrupted:
            raise KeyboardInterrupt
        document["tuned"] = ranked.to_dict()["designs"]
    if as_json:
        print_json(document)
    else:
        print(WithoutWarnings(GlobalDesigns(results, ranked)))
    tell_warnings(results)
    if interrupted(results):
        raise typer.Exit(INTERRUPTED)
    if all(result.H is None for result in results):
        raise typer.Exit(NO_DESIGN)


def _document(results: "Results") -> dict[str, Any]:
    """What `solve --out` saves."""
    from ..results.saved import to_document

    return to_document(results) | {"problem": results[0].problem.to_dict()}
