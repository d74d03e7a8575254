"""The problem that a command is about: its file, with the options that override it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .values import split_names

if TYPE_CHECKING:
    from ...core.problem import Problem


def load_problem(
    file: Path,
    n: str | int | None = None,
    *,
    closed_loops: int | None = None,
    manual: list[str] | None = None,
    **overrides: Any,
) -> "Problem":
    """Read a problem for the sizes `n`. Each override that is not None replaces the file's key."""
    from ...loading import load_with_overrides

    # The number of loops decides whether the file's other keys are valid, so it goes in first.
    problem = load_with_overrides(file, n, collect_loop_keys(closed_loops, manual))
    changes = {key: value for key, value in overrides.items() if value is not None}
    if not changes:
        return problem
    return problem.replace(**changes)


def collect_loop_keys(closed_loops: int | None, manual: list[str] | None) -> dict[str, Any]:
    """The keys that --closed-loops and --manual override."""
    keys: dict[str, Any] = {}
    if closed_loops is not None:
        keys["closed_loops"] = closed_loops
    if manual:
        keys["manual"] = split_names(manual)
    return keys
