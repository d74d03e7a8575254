"""The one design that a command is about."""

from pathlib import Path

from ...core.errors import InputError
from ...core.problem import Problem
from ...core.selection import parse_sizes
from ...results.result import Result
from ...solving.evaluation import evaluate
from .progress import sweep_in_view


def check_rank(rank: int, saved: Path | None) -> None:
    if rank != 1 and not saved:
        raise InputError("--rank picks from a saved ranking: solve with --top and --out first")


def chosen_design(
    problem: Problem, cv: list[str] | None, saved: Path | None, n: str | None, rank: int = 1
) -> Result:
    """The design that --cv or --design gives, or else the best one of size --n."""

    if cv and saved:
        raise InputError("give either --cv or --design, but not both")
    if cv and n:
        raise InputError("--cv sets the size, so leave --n out")
    sizes = parse_sizes(n, (), problem.plant.nu, problem.plant.ny) if n else problem.selection.sizes
    if len(sizes) > 1 and (n or not (cv or saved)):
        raise InputError("this command takes one design: give --n one size")
    if design := cv or saved:
        return evaluate(problem, design, n=sizes[0] if n else None, rank=rank)
    return sweep_in_view(problem, n)[0]
