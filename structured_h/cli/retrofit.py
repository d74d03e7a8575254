"""`structured-h retrofit`."""

from typing import Annotated, Any

import typer

from .shared.options import (
    Corners,
    Distribution,
    Draws,
    Json,
    ModelFile,
    Noise,
    OneSize,
    Plot,
    Samples,
    ScenarioFile,
    ScenarioScale,
    Seed,
    TimeLimit,
    Workers,
)
from .shared.outputs import check_plot
from .shared.scenarios import chosen_scenarios, finish, running


def command(
    file: ModelFile,
    existing: Annotated[
        list[str],
        typer.Option(
            "--existing",
            "--cv",
            metavar="FORMULA",
            help='What an existing loop holds, such as "P2" or "P2 = 56"; one for each free input.',
        ),
    ],
    n: OneSize = None,
    samples: Samples = None,
    corners: Corners = False,
    table: ScenarioFile = None,
    draws: Draws = 1,
    seed: Seed = 0,
    distribution: Distribution = "uniform",
    scale: ScenarioScale = 1.0,
    noise: Noise = True,
    workers: Workers = 1,
    time_limit: TimeLimit = 60.0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Design new variables above the setpoints of existing loops, and validate the gain."""
    from ..nonlinear import load_model, retrofit
    from ..nonlinear.global_design import design_sample

    check_plot(plot)
    model = load_model(file)
    options: dict[str, Any] = {"distribution": distribution, "scale": scale}
    scenarios = chosen_scenarios(
        model, samples, corners, table, draws, seed=seed, noise=noise, **options
    )
    basis = scenarios if table else design_sample(model, **options)
    with running(workers) as how:
        study = retrofit(
            model,
            existing,
            n,
            design_scenarios=basis,
            scenarios=scenarios,
            time_limit=time_limit,
            **how,
        )
    finish(study, study.validation, plot, as_json)
