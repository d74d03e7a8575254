"""The one design that a command is about."""

from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import InputError
from ...running.interrupts import interruptible
from ...running.options import WORK_LIMIT_ONLY
from .outcome import Outcome, any_interrupted
from .progress import sweep_with_progress
from .values import parse_size_option

if TYPE_CHECKING:
    from ...core.problem import Problem
    from ...results.result import Result


def check_design_options(
    cv: list[str] | None, saved: Path | None, n: str | int | None, rank: int = 1
) -> None:
    """Refuse options that contradict each other on which design is meant."""
    if cv and saved:
        raise InputError("give either --cv or --design, but not both")
    if cv and n:
        raise InputError("--cv sets the size, so leave --n out")
    if rank != 1 and not saved:
        raise InputError("--rank picks from a saved ranking: solve with --top and --out first")


def choose_design(
    problem: "Problem", cv: list[str] | None, saved: Path | None, n: str | None, rank: int
) -> "Result":
    """The design that --cv or --design gives, or else the best one of size --n."""
    from ...solving.evaluation import evaluate

    check_design_options(cv, saved, n, rank)
    formulas_or_file = cv if cv else saved
    if formulas_or_file and not n:
        return evaluate(problem, formulas_or_file, rank=rank)

    sizes = parse_size_option(problem, n)
    if len(sizes) > 1:
        raise InputError("this command takes one design: give --n one size")
    if formulas_or_file:
        return evaluate(problem, formulas_or_file, n=sizes[0], rank=rank)
    with interruptible() as interrupt:
        design = sweep_with_progress(problem, n, **WORK_LIMIT_ONLY)[0]
    if interrupt.is_set() and not any_interrupted([design]):
        # The search had ended by itself, but the command must not go on.
        raise KeyboardInterrupt
    return design


def is_usable(design: "Result") -> bool:
    """Whether a command can go on with this design."""
    return design.H is not None and not any_interrupted([design])


def end_without_design(design: "Result") -> Outcome:
    """The outcome of a command whose design is not usable."""
    from ...core.design import FORMAT_VERSION

    return Outcome(
        text=design.sections,
        document=lambda: {"format": FORMAT_VERSION, "result": design.to_dict()},
        warnings=design.warnings,
        interrupted=any_interrupted([design]),
        failed=True,
    )
