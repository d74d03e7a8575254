"""Running scenarios from a command: their choice, and the workers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import InputError
from .console import tell
from .logs import hold_screening_warnings

if TYPE_CHECKING:
    from ...data import Log
    from ...nonlinear import Model, Scenario, Validation

# So many random scenarios are drawn unless --samples says otherwise.
DEFAULT_SAMPLES = 1000


def choose_scenarios(
    model: "Model",
    samples: int | None,
    at_corners: bool,
    table: "Path | Log | None",
    draws: int = 1,
    distribution: str = "uniform",
    **options: Any,
) -> "list[Scenario]":
    """The scenarios that --samples, --corners or --scenarios asks for."""
    from ...nonlinear import corners, read_scenarios, sample

    sources = [samples is not None, at_corners, table is not None]
    if sources.count(True) > 1:
        raise InputError("give only one of --samples, --corners and --scenarios")
    if table is not None:
        with hold_screening_warnings():
            scenarios: Any = read_scenarios(
                model, table, draws=draws, distribution=distribution, **options
            )
        tell(scenarios.screening)
        return scenarios
    if at_corners:
        return corners(model, **options)
    if samples is None:
        samples = DEFAULT_SAMPLES
    return sample(model, samples, distribution=distribution, **options)


def document_screening(scenarios: Any) -> dict[str, Any]:
    """What the JSON output says of the scenarios' file, if they have one."""
    if not hasattr(scenarios, "screening"):
        return {}
    return {"screening": scenarios.screening.to_dict()}


@contextmanager
def start_workers(workers: int) -> Iterator[dict[str, Any]]:
    """Give the arguments `executor` and `progress` for a function that runs scenarios."""
    from ...running.workers import WorkerPool

    with ExitStack() as stack:
        executor = None
        if workers > 1:
            executor = stack.enter_context(WorkerPool(workers))
        # The skeleton shows the count. Given a listener, a simulator does not show it again.
        yield {"executor": executor, "progress": lambda done, total: None}


def has_steady_state(validation: "Validation") -> bool:
    """Whether any design has a steady state in any scenario."""
    return any(summary.worst_loss is not None for summary in validation.summaries)
