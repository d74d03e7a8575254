"""The options that override a file's keys on robustness."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ...core.problem import Problem

Failures = Annotated[
    int | None, typer.Option(metavar="0|1", help="How many of the chosen sensors may fail.")
]
GainError = Annotated[
    str | None, typer.Option(metavar="SHARE", help="How far each gain may be off: 0.1 or 10%.")
]


def robust(problem: "Problem", failures: int | None, gain_error: str | None) -> "Problem":
    given = {"failures": failures, "gain_error": gain_error}
    changes = {key: value for key, value in given.items() if value is not None}
    return problem.replace(**changes) if changes else problem
