"""The problem that a command is about: its file, with the options that override it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...core.problem import Problem


def load_problem(file: Path, n: str | int | None = None, **overrides: Any) -> "Problem":
    """Read a problem for the sizes `n`. Each override that is not None replaces the file's key."""
    from ...loading import load

    problem = load(file, n)
    changes = {key: value for key, value in overrides.items() if value is not None}
    if not changes:
        return problem
    return problem.replace(**changes)
