"""`structured-h validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..display.style import draw_offscreen
from ..running.options import WORK_LIMIT_ONLY
from .shared.logs import add_log_options
from .shared.options import (
    ClosedLoops,
    Corners,
    Distribution,
    Draws,
    Json,
    Manual,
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
from .shared.outcome import Outcome
from .shared.problems import collect_loop_keys
from .shared.scenarios import choose_scenarios, document_screening, has_steady_state, start_workers


@add_log_options("table")
def command(
    file: ModelFile,
    cv: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMULA",
            help='A variable to hold, such as "F3" or "T2 - 0.5*P2 = 62"; one for each loop.',
        ),
    ] = None,
    saved: Saved = None,
    n: OneSize = None,
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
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
) -> Outcome:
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
    from ..loading import load_model_with_overrides
    from ..nonlinear.global_design import draw_design_scenarios
    from ..nonlinear.validation.true_loss import solve_or_interrupt

    model = load_model_with_overrides(file, collect_loop_keys(closed_loops, manual))
    sampling: dict[str, Any] = {"distribution": distribution, "scale": scale}
    scenarios = choose_scenarios(
        model, samples, corners, table, draws, seed=seed, noise=noise, **sampling
    )

    designs: dict[str, Any] = {}
    if cv:
        designs["given"] = cv
    if saved:
        designs["saved"] = nonlinear.hold(model, saved, n=n)
    # The best local design is the default, and beside --cv it is asked for with --n.
    if not compare and not saved and (n is not None or not cv):
        local_problem = nonlinear.linearize(model, n=n).problem
        designs["local"] = solve_or_interrupt(local_problem, n, **WORK_LIMIT_ONLY)

    # Both --compare and --just-in-time build on the first design, and the former renames it.
    first_name = next(iter(designs), "")
    first_design = designs.get(first_name)
    if compare:
        designs.pop(first_name, None)
        designs |= nonlinear.strategies(model, scenarios, first_design, n)
    if adaptive:
        basis = scenarios if table else draw_design_scenarios(model, noise=noise, **sampling)
        designs["just-in-time"] = nonlinear.just_in_time(model, first_design, basis, n=n)

    with start_workers(workers) as running:
        if with_global:
            basis = scenarios if table else draw_design_scenarios(model, **sampling)
            global_problem = nonlinear.global_problem(model, basis, **running)
            designs["global"] = solve_or_interrupt(global_problem, n, **WORK_LIMIT_ONLY)
        validation = nonlinear.validate(
            model, designs, scenarios, checkpoint=checkpoint, back_off=back_off, **running
        )
    return Outcome(
        text=validation.sections,
        document=lambda: validation.to_dict() | document_screening(scenarios),
        warnings=validation.warnings,
        draw=lambda: draw_offscreen(validation.plot),
        interrupted=validation.interrupted,
        failed=not has_steady_state(validation),
    )
