"""`structured-h retrofit`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ..core.errors import InputError
from .shared.console import print_json, tell
from .shared.logs import accounted, screening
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
from .shared.scenarios import chosen_scenarios, finish, running, screening_of
from .shared.values import parse_ranges

if TYPE_CHECKING:
    from ..data import Log


@screening("table")
def command(
    file: ModelFile,
    existing: Annotated[
        list[str] | None,
        typer.Option(
            "--existing",
            "--cv",
            metavar="FORMULA",
            help='What an existing loop holds, such as "P2" or "P2 = 56"; one for each free input.',
        ),
    ] = None,
    cost: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The recorded cost's column in --scenarios, to assess the existing loops by.",
        ),
    ] = None,
    n: OneSize = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMULA=LEAST..MOST",
            help='The range of an existing loop\'s setpoint, such as "P2=50..60".',
        ),
    ] = None,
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
    """Design new variables above the setpoints of existing loops, and validate the gain.

    Name what the loops hold beside the active constraints. It assesses them, selects new variables,
    decouples those, and validates both systems: see sh.nonlinear.retrofit.

    With --cost, it first finds what those loops lose by the plant's own records, which --json has
    under the key recorded: see sh.nonlinear.recorded_loss.
    """
    from ..nonlinear import load_model, recorded_loss, retrofit
    from ..nonlinear.global_design import design_sample
    from .shared.warnings_apart import WithoutWarnings

    check_plot(plot)
    if cost and not table:
        raise InputError("--cost names a column of the records: give them with --scenarios")
    if not existing and not cost:
        raise InputError("say what the loops hold with --existing, or give --scenarios and --cost")
    model, log, more = load_model(file), cast("Log", table), {}
    if cost:
        with accounted(not as_json), running(workers) as how:
            recorded = recorded_loss(model, log, cost, **how)
        for warning in recorded.warnings:
            tell(f"warning: {warning}")
        if not existing:
            if as_json:
                print_json(recorded.to_dict())
            else:
                print(WithoutWarnings(recorded), recorded.screening, sep="\n\n")
            return
        if not as_json:
            print(WithoutWarnings(recorded), end="\n\n")
        more, log = {"recorded": recorded.to_dict()}, replace(log, ignore=(*log.ignore, cost))
    options: dict[str, Any] = {"distribution": distribution, "scale": scale}
    scenarios = chosen_scenarios(
        model, samples, corners, log, draws, seed=seed, noise=noise, **options
    )
    basis = scenarios if table else design_sample(model, **options)
    with running(workers) as how:
        study = retrofit(
            model,
            existing,
            n,
            limits=parse_ranges(limit, "--limit") or None,
            design_scenarios=basis,
            scenarios=scenarios,
            time_limit=time_limit,
            **how,
        )
    finish(
        WithoutWarnings(study), study.validation, plot, as_json, **more, **screening_of(scenarios)
    )
