"""`structured-h retrofit`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ..core.errors import InputError
from ..display.blocks import Section
from ..display.style import draw_offscreen
from .shared.logs import add_log_options, hold_screening_warnings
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
from .shared.outcome import Outcome
from .shared.scenarios import choose_scenarios, document_screening, has_steady_state, start_workers
from .shared.values import parse_ranges

if TYPE_CHECKING:
    from ..data import Log
    from ..nonlinear import RecordedLoss, Retrofit, Scenario


@add_log_options("table")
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
) -> Outcome:
    """Design new variables above the setpoints of existing loops, and validate the gain.

    Name what the loops hold beside the active constraints. It assesses them, selects new variables,
    decouples those, and validates both systems: see sh.nonlinear.retrofit.

    With --cost, it first finds what those loops lose by the plant's own records, which --json has
    under the key recorded: see sh.nonlinear.recorded_loss.
    """
    from ..nonlinear import load_model, recorded_loss, retrofit
    from ..nonlinear.global_design import draw_design_scenarios

    if cost and not table:
        raise InputError("--cost names a column of the records: give them with --scenarios")
    if not existing and not cost:
        raise InputError("say what the loops hold with --existing, or give --scenarios and --cost")
    limits = parse_ranges(limit, "--limit")
    model = load_model(file)
    log = cast("Log", table)

    recorded = None
    if cost:
        with hold_screening_warnings(prints_account=not as_json), start_workers(workers) as running:
            recorded = recorded_loss(model, log, cost, **running)
        if not existing:
            return _end_with_records(recorded)
        log = replace(log, ignore=(*log.ignore, cost))

    sampling: dict[str, Any] = {"distribution": distribution, "scale": scale}
    scenarios = choose_scenarios(
        model, samples, corners, log, draws, seed=seed, noise=noise, **sampling
    )
    design_scenarios = scenarios if table else draw_design_scenarios(model, **sampling)
    try:
        with start_workers(workers) as running:
            study = retrofit(
                model,
                existing,
                n,
                limits=limits or None,
                design_scenarios=design_scenarios,
                scenarios=scenarios,
                time_limit=time_limit,
                **running,
            )
    except KeyboardInterrupt:
        if recorded is None:
            raise
        return replace(_end_with_records(recorded), interrupted=True)
    return _end_with_study(study, recorded, scenarios)


def _end_with_records(recorded: "RecordedLoss") -> Outcome:
    return Outcome(
        text=lambda: [*recorded.sections(), *recorded.screening.sections()],
        document=recorded.to_dict,
        warnings=recorded.warnings,
    )


def _end_with_study(
    study: "Retrofit", recorded: "RecordedLoss | None", scenarios: "list[Scenario]"
) -> Outcome:
    """The outcome of a retrofit, after the recorded loss if there is one."""

    def make_sections() -> list[Section]:
        if recorded is None:
            return study.sections()
        return [*recorded.sections(), *study.sections()]

    def make_document() -> dict[str, Any]:
        document = study.to_dict()
        if recorded is not None:
            document["recorded"] = recorded.to_dict()
        return document | document_screening(scenarios)

    validation = study.validation
    warnings = validation.warnings
    if recorded is not None:
        warnings = (*recorded.warnings, *warnings)
    return Outcome(
        text=make_sections,
        document=make_document,
        warnings=warnings,
        draw=lambda: draw_offscreen(validation.plot),
        interrupted=validation.interrupted,
        failed=not has_steady_state(validation),
    )
