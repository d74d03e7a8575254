"""`structured-h retrofit`."""

from typing import Annotated, Any

import typer

from . import scenarios as shared
from .common import Json, ModelFile, TimeLimit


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
    n: shared.OneSize = None,
    samples: shared.Samples = None,
    corners: shared.Corners = False,
    table: shared.ScenarioFile = None,
    draws: shared.Draws = 1,
    seed: shared.Seed = 0,
    distribution: shared.Distribution = "uniform",
    scale: shared.Scale = 1.0,
    noise: shared.Noise = True,
    workers: shared.Workers = 1,
    time_limit: TimeLimit = 60.0,
    plot: shared.Plot = None,
    as_json: Json = False,
) -> None:
    """Design new variables above the setpoints of existing loops, and validate the gain."""
    from ..nonlinear import load_model, retrofit
    from ..nonlinear.global_design import design_sample

    shared.check_plot(plot)
    model = load_model(file)
    options: dict[str, Any] = {"distribution": distribution, "scale": scale}
    scenarios = shared.chosen_scenarios(
        model, samples, corners, table, draws, seed=seed, noise=noise, **options
    )
    basis = scenarios if table else design_sample(model, **options)
    with shared.running(workers) as how:
        study = retrofit(
            model,
            existing,
            n,
            design_scenarios=basis,
            scenarios=scenarios,
            time_limit=time_limit,
            **how,
        )
    shared.finish(study, study.validation, plot, as_json)
