"""What the commands that run scenarios share: options, workers, a progress bar and the output."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.errors import InputError
from .common import INTERRUPTED, NO_DESIGN, check_writable, print_json, tell

if TYPE_CHECKING:
    from ..nonlinear import Model, Scenario, Validation

OneSize = Annotated[
    int | None, typer.Option("--n", "-n", metavar="N", help="How many measurements to design with.")
]
Samples = Annotated[
    int | None, typer.Option(metavar="N", help="How many random scenarios.  [default: 1000]")
]
Corners = Annotated[bool, typer.Option("--corners", help="Use the corners of nominal +- Wd.")]
ScenarioFile = Annotated[
    Path | None,
    typer.Option(
        "--scenarios",
        metavar="FILE",
        help="A CSV file or a workbook: a column for each disturbance, and one for probability.",
    ),
]
Draws = Annotated[int, typer.Option(metavar="N", help="Draws of noise for each row of that file.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of the random numbers.")]
Distribution = Annotated[
    str,
    typer.Option(metavar="uniform|normal", help="Wd and Wn are bounds, or standard deviations."),
]
Scale = Annotated[float, typer.Option(metavar="X", help="Multiply Wd and Wn in the scenarios.")]
Noise = Annotated[bool, typer.Option(help="Whether the measurements have errors.")]
Workers = Annotated[
    int, typer.Option("--workers", "--threads", min=1, metavar="N", help="Worker processes.")
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Plot the losses: .png, .svg or .pdf.")
]
PLOTS = (".png", ".svg", ".pdf")


def chosen_scenarios(
    model: "Model",
    samples: int | None,
    at_corners: bool,
    file: Path | None,
    draws: int = 1,
    distribution: str = "uniform",
    **options: Any,
) -> "list[Scenario]":
    from ..nonlinear import corners, read_scenarios, sample

    if sum([samples is not None, at_corners, file is not None]) > 1:
        raise InputError("give only one of --samples, --corners and --scenarios")
    if file is not None:
        return read_scenarios(model, file, draws=draws, distribution=distribution, **options)
    if at_corners:
        return corners(model, **options)
    return sample(model, 1000 if samples is None else samples, distribution=distribution, **options)


@contextmanager
def running(workers: int) -> Iterator[dict[str, Any]]:
    """The `executor` and `progress` arguments: processes, and a bar if stderr is a terminal."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with ExitStack() as stack:
        executor = None
        if workers > 1:  # Ctrl-C is for this process, which keeps what the workers have finished
            deaf = (signal.SIGINT, signal.SIG_IGN)
            pool = ProcessPoolExecutor(workers, get_context("spawn"), signal.signal, deaf)
            executor = stack.enter_context(pool)
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        bar = Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        )
        if sys.stderr.isatty():
            stack.enter_context(bar)
        task = bar.add_task("Scenarios", total=None)
        yield {
            "executor": executor,
            "progress": lambda done, total: bar.update(task, completed=done, total=total),
        }


def check_plot(plot: Path | None) -> None:
    """Refuse a bad name before the work, not after it."""
    if plot and plot.suffix.lower() not in PLOTS:
        raise InputError(f"a plot's name must end in {', '.join(PLOTS)}", where=str(plot))
    check_writable(plot)


def save_plot(figure: Any, plot: Path) -> None:
    from ..files.text import replacing

    with replacing(plot) as scratch:
        figure.savefig(scratch, dpi=150)


def finish(shown: Any, validation: "Validation", plot: Path | None, as_json: bool) -> None:
    """Print the outcome, draw the plot, and set the exit status."""
    from ..display.style import offscreen

    for warning in validation.warnings:
        tell(f"warning: {warning}")
    print_json(shown.to_dict()) if as_json else print(shown)
    if plot:
        save_plot(validation.plot(offscreen()).figure, plot)
    if validation.interrupted:
        raise typer.Exit(INTERRUPTED)
    if all(summary.worst_loss is None for summary in validation.summaries):
        raise typer.Exit(NO_DESIGN)
