"""`structured-h simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .shared.console import print_json, tell
from .shared.exits import NO_DESIGN
from .shared.options import (
    Json,
    ModelFile,
    OneSize,
    Range,
    RangeScale,
    plot_option,
)
from .shared.outputs import check_plot, save_plot
from .shared.values import parse_ranges


def command(
    file: ModelFile,
    steps: Annotated[
        list[str] | None,
        typer.Option(
            "--step",
            metavar="NAME=A,...",
            help="Where the disturbances go next. Without any, they visit every region.",
        ),
    ] = None,
    ranges: Range = None,
    scale: RangeScale = 1.0,
    invariants: Annotated[
        bool, typer.Option("--invariants", help="Control the invariants, not the linear designs.")
    ] = False,
    n: OneSize = None,
    tuning: Annotated[
        tuple[float, float] | None,
        typer.Option("--pi", metavar="GAIN TIME", help="The loops' gain and integral time."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="TIME", help="Of each step, in the model's unit.")
    ] = None,
    plot: Annotated[Path | None, plot_option("Plot the run")] = None,
    as_json: Json = False,
) -> None:
    """Run PI loops on the chosen variables in time, switching between the regions."""
    from ..nonlinear import load_model, simulate

    check_plot(plot)
    run = simulate(
        load_model(file),
        [_step(text) for text in steps or ()],
        ranges=parse_ranges(ranges),
        scale=scale,
        invariants=invariants,
        n=n,
        tuning=tuning,
        duration=duration,
    )
    print_json(run.to_dict()) if as_json else print(run)
    if plot:
        from matplotlib.figure import Figure

        from ..nonlinear.switching.run_plot import RUN_SIZE

        save_plot(run.plot(Figure(RUN_SIZE, layout="constrained")), plot)
    if run.failure:
        tell(f"error: {run.failure}")
        raise typer.Exit(NO_DESIGN)


def _step(text: str) -> dict[str, float]:
    pairs = [entry.rpartition("=") for entry in text.split(",")]
    try:
        return {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise InputError(f"--step needs NAME=A, or several with commas, not {text!r}") from None
