"""Running scenarios from a command: their choice, workers, a progress bar and the output."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from ...core.errors import InputError
from ...running.progress import Display
from .console import print_json, tell
from .exits import INTERRUPTED, NO_DESIGN
from .logs import accounted
from .outputs import save_plot

if TYPE_CHECKING:
    from ...data import Log
    from ...nonlinear import Model, Scenario, Validation


def chosen_scenarios(
    model: "Model",
    samples: int | None,
    at_corners: bool,
    file: "Path | Log | None",
    draws: int = 1,
    distribution: str = "uniform",
    **options: Any,
) -> "list[Scenario]":
    from ...nonlinear import corners, read_scenarios, sample

    if sum([samples is not None, at_corners, file is not None]) > 1:
        raise InputError("give only one of --samples, --corners and --scenarios")
    if file is not None:
        with accounted():
            read = read_scenarios(model, file, draws=draws, distribution=distribution, **options)
        tell(vars(read)["screening"])
        return read
    if at_corners:
        return corners(model, **options)
    return sample(model, 1000 if samples is None else samples, distribution=distribution, **options)


def screening_of(scenarios: Any) -> dict[str, Any]:
    """What the JSON output says of the scenarios' file, if they have one."""
    return {"screening": scenarios.screening.to_dict()} if hasattr(scenarios, "screening") else {}


@contextmanager
def running(workers: int) -> Iterator[dict[str, Any]]:
    """The `executor` and `progress` arguments: processes, and a bar or lines for a log."""
    from ...running.workers import WorkerPool

    def show(done: int, total: int) -> None:
        display.show(done, total, f"Scenarios: {done:,} of {total:,} done")

    with ExitStack() as stack:
        executor = None
        if workers > 1:
            executor = stack.enter_context(WorkerPool(workers))
        display = stack.enter_context(Display(tell, forecast=True))
        display.move_bar(0, None, "Scenarios")
        yield {"executor": executor, "progress": show}


def finish(
    shown: Any, validation: "Validation", plot: Path | None, as_json: bool, **more: Any
) -> None:
    """Print the outcome, draw the plot, and set the exit status. The JSON gains `more`."""
    from ...display.style import offscreen

    for warning in validation.warnings:
        tell(f"warning: {warning}")
    if as_json:
        print_json(shown.to_dict() | more)
    else:
        print(shown)
    if plot:
        save_plot(validation.plot(offscreen()).figure, plot)
    if validation.interrupted:
        raise typer.Exit(INTERRUPTED)
    if all(summary.worst_loss is None for summary in validation.summaries):
        raise typer.Exit(NO_DESIGN)
