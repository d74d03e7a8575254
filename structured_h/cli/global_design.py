"""`structured-h global`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from .shared.logs import add_log_options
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
from .shared.outcome import Outcome, any_interrupted, has_design, list_warnings
from .shared.outputs import write_problem
from .shared.progress import sweep_with_progress
from .shared.scenarios import choose_scenarios, document_screening, start_workers


@add_log_options("table")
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
) -> Outcome:
    """Design H and its setpoints from a model's optima over many scenarios.

    The default seed is not that of validate, so a design is tested on scenarios that it has not
    seen. --json gives each result its setpoints; saved to a file, it serves as the --design of
    validate. For the method, see sh.nonlinear.global_problem, and for --tune,
    sh.nonlinear.rank_designs.
    """
    from ..files.document import dump_yaml
    from ..nonlinear import global_problem, load_model, rank_designs
    from ..nonlinear.global_design import DESIGN_SEED, FULL_METHOD_SCENARIO_COUNT
    from ..nonlinear.global_sections import GlobalDesigns
    from ..results.saved import to_document

    model = load_model(file)
    if seed is None:
        seed = DESIGN_SEED
    if (full or tune) and samples is None and not corners and not table:
        samples = FULL_METHOD_SCENARIO_COUNT
    scenarios = choose_scenarios(
        model, samples, corners, table, distribution=distribution, seed=seed, scale=scale
    )
    with start_workers(workers) as running:
        problem = global_problem(model, scenarios, full=full, **running)

    # The problem took long to make, so it is written before anything else can fail.
    if out:
        write_problem(out, dump_yaml(problem.to_dict()))
    results = sweep_with_progress(problem, n, top=tune or 1, time_limit=time_limit)

    tuned = None
    interrupted = any_interrupted(results)
    if tune and has_design(results) and not interrupted:
        # After Ctrl-C, the designs are printed as they were before the tuning.
        with suppress(KeyboardInterrupt), start_workers(workers) as running:
            ranking = rank_designs(model, results, scenarios, **running)
            if not ranking.interrupted:
                tuned = ranking
        interrupted = tuned is None

    def make_document() -> dict[str, Any]:
        document = to_document(results)
        document["problem"] = results[0].problem.to_dict()
        document |= document_screening(scenarios)
        if tuned is not None:
            document["tuned"] = tuned.to_dict()["designs"]
        return document

    warnings = list_warnings(results)
    if tuned is not None:
        warnings += tuned.warnings
    return Outcome(
        text=GlobalDesigns(results, tuned).sections,
        document=make_document,
        warnings=warnings,
        interrupted=interrupted,
        failed=not has_design(results),
    )
