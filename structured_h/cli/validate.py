"""`structured-h validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .shared.logs import screening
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
    Saved,
    ScenarioFile,
    ScenarioScale,
    Seed,
    Workers,
)
from .shared.outputs import check_plot
from .shared.scenarios import chosen_scenarios, finish, running, screening_of


@screening("table")
def command(
    file: ModelFile,
    cv: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMULA",
            help='A variable to hold, such as "F3" or "T2 - 0.5*P2 = 62"; one for each free input.',
        ),
    ] = None,
    saved: Saved = None,
    n: OneSize = None,
    with_global: Annotated[
        bool, typer.Option("--global", help="Add the global design, made from other scenarios.")
    ] = False,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare",
            help="Compare the fixed design with the cascade, switched designs and invariants.",
        ),
    ] = False,
    adaptive: Annotated[
        bool,
        typer.Option(
            "--just-in-time",
            "--adaptive",
            help="Add the first design with variables that adapt, by just-in-time regression.",
        ),
    ] = False,
    samples: Samples = None,
    corners: Corners = False,
    table: ScenarioFile = None,
    draws: Draws = 1,
    seed: Seed = 0,
    distribution: Distribution = "uniform",
    scale: ScenarioScale = 1.0,
    noise: Noise = True,
    back_off: Annotated[
        bool,
        typer.Option(
            "--back-off",
            help="Hold each constraint inside its limit, as its noisy sensor reads it.",
        ),
    ] = False,
    workers: Workers = 1,
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep finished scenarios here, and resume from it."),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the true loss of a design on the nonlinear model, over scenarios.

    It takes the best local design, unless --cv or --design gives another. With --cv, --n adds the
    best local design of that size. A setpoint that is not given is the value at the nominal
    optimum; a saved result keeps its own, if the file holds its problem.

    Ctrl-C prints the table for the finished scenarios. With --checkpoint the same command then
    resumes, also after a crash or with more --samples. The exit status is 3 if no design has a
    steady state in any scenario. For the method and the fields of --json, see sh.nonlinear.validate
    and sh.nonlinear.Validation.
    """
    from .. import nonlinear
    from ..nonlinear.global_design import design_sample
    from ..nonlinear.validation.true_loss import best_design
    from .shared.warnings_apart import WithoutWarnings

    check_plot(plot)
    model = nonlinear.load_model(file)
    options: dict[str, Any] = {"distribution": distribution, "scale": scale}
    scenarios = chosen_scenarios(
        model, samples, corners, table, draws, seed=seed, noise=noise, **options
    )
    designs: dict[str, Any] = {"given": cv} if cv else {}
    if saved:
        designs["saved"] = nonlinear.hold(model, saved, n=n)
    if compare:
        own = designs.pop(next(iter(designs))) if designs else None
        designs |= nonlinear.strategies(model, scenarios, own, n)
    elif not saved and (n is not None or not cv):
        designs["local"] = best_design(nonlinear.linearize(model, n=n).problem, n)
    if adaptive:
        first = own if compare else next(iter(designs.values()))
        basis = scenarios if table else design_sample(model, noise=noise, **options)
        designs["just-in-time"] = nonlinear.just_in_time(model, first, basis, n=n)
    with running(workers) as how:
        if with_global:
            basis = scenarios if table else design_sample(model, **options)
            designs["global"] = best_design(nonlinear.global_problem(model, basis, **how), n)
        validation = nonlinear.validate(
            model, designs, scenarios, checkpoint=checkpoint, back_off=back_off, **how
        )
    finish(WithoutWarnings(validation), validation, plot, as_json, **screening_of(scenarios))
