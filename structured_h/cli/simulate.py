"""`structured-h simulate`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError
from ..running.interrupts import keep_finished
from .shared.design import check_design_options
from .shared.options import (
    ClosedLoops,
    Json,
    Manual,
    OneSize,
    Range,
    RangeScale,
    Saved,
    Seed,
    plot_option,
)
from .shared.outcome import Outcome
from .shared.problems import collect_loop_keys
from .shared.values import parse_named_numbers, parse_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..nonlinear import Simulation


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A model file or a problem file, with dynamics.")
    ],
    cv: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMULA",
            help='A variable to hold, such as "xB" or "T2 - 0.5*P2 = 62"; one for each loop.',
        ),
    ] = None,
    saved: Saved = None,
    steps: Annotated[
        list[str] | None,
        typer.Option(
            "--step",
            metavar="NAME=A,...",
            help="Where the disturbances go next; those not named go to nominal. Without any, they "
            "visit every region; for one design, each goes to the top of its range in turn.",
        ),
    ] = None,
    ranges: Range = None,
    scale: RangeScale = 1.0,
    invariants: Annotated[
        bool, typer.Option("--invariants", help="Control the invariants, not the linear designs.")
    ] = False,
    n: OneSize = None,
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
    loops: Annotated[
        str,
        typer.Option(
            metavar="decoupled|single",
            help="Behind a decoupler, or single loops on the pairing, tuned by SIMC.",
        ),
    ] = "decoupled",
    closed_loop_time: Annotated[
        float | None,
        typer.Option("--tau-c", metavar="TIME", help="SIMC's closed-loop time, for single loops."),
    ] = None,
    tuning: Annotated[
        tuple[float, float] | None,
        typer.Option(
            "--pi", metavar="GAIN TIME", help="The decoupled loops' gain and integral time."
        ),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="TIME", help="Of each step; by default 20 times the slowest closed loop's time."
        ),
    ] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="TIME", help="The time between samples.")
    ] = None,
    ramp: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            help="The share of a step in which the disturbances move. With 0 they jump.",
        ),
    ] = 0.3,
    noise: Annotated[
        bool, typer.Option("--noise", help="Add a normal error of the size Wn to each reading.")
    ] = False,
    seed: Seed = 0,
    back_off: Annotated[
        bool, typer.Option("--back-off", help="Hold each constraint inside its limit.")
    ] = False,
    plot: Annotated[Path | None, plot_option("Plot the run")] = None,
    as_json: Json = False,
) -> Outcome:
    """Run PI loops in time: on your own design, or on each region's with switching.

    With --cv or --design, that design runs beside the nominally active constraints, with no
    switching. Each row of the table is the end of one step, and its loss is against the true
    optimum there.

    If the loops run away, the run so far is printed and plotted, and the exit status is 3. So it is
    for a plant that is unstable, or has no stable pairing or tuning. For the controllers and the
    fields of --json, see sh.nonlinear.simulate and sh.nonlinear.Simulation.
    """
    from ..loading import load_plant
    from ..nonlinear import Simulation, simulate

    check_design_options(cv, saved, n)
    plant = load_plant(file, collect_loop_keys(closed_loops, manual))
    if plant.dynamics is None:
        message = "a simulation needs the key dynamics, which this file lacks"
        raise InputError(message, where=str(file))
    work = partial(
        simulate,
        plant,
        [_parse_step(text) for text in steps or ()],
        ranges=parse_ranges(ranges),
        scale=scale,
        invariants=invariants,
        n=n,
        tuning=tuning,
        duration=duration,
        design=cv or saved,
        loops=loops,
        closed_loop_time=closed_loop_time,
        interval=interval,
        ramp=ramp,
        noise=noise,
        seed=seed,
        back_off=back_off,
    )
    run, interrupted = keep_finished(work, Simulation)
    return Outcome(
        run.sections,
        run.to_dict,
        draw=partial(_draw_run, run),
        interrupted=interrupted,
        error=run.failure,
    )


def _parse_step(text: str) -> dict[str, float]:
    try:
        return parse_named_numbers([text], "--step")
    except InputError:
        raise InputError(f"--step needs NAME=A, or several with commas, not {text!r}") from None


def _draw_run(run: "Simulation") -> "Figure":
    from matplotlib.figure import Figure

    return run.plot(Figure(run.plot_size(), layout="constrained"))
