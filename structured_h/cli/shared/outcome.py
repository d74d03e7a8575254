"""What a command hands to the skeleton when its work is done."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...display.blocks import Section
    from ...results.result import Result


@dataclass(frozen=True)
class Outcome:
    """All that a command has to print and to write, and how it went.

    The fields that are functions are only called if the user asked for what they make.
    """

    # Stdout gets one of these two. A string is printed as it is, and None prints nothing.
    text: "Callable[[], Sequence[Section]] | str | None"
    document: Callable[[], Any]

    # Stderr gets the warnings first, and the notes after the files are written.
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    # Each --out is written by `save`, or gets the text of `problem_file`.
    save: Callable[[Path], object] | None = None
    problem_file: Callable[[], str] | None = None

    # These are the figure for --plot, and the designs for --report.
    draw: "Callable[[], Figure] | None" = None
    reported: "Sequence[Result]" = ()

    # These set the exit status. An `error` says why the work ended early, and counts as `failed`.
    interrupted: bool = False
    failed: bool = False
    error: str | None = None


def any_interrupted(results: "Iterable[Result]") -> bool:
    """Whether Ctrl-C ended one of the searches."""
    return any(result.status == "interrupted" for result in results)


def has_design(results: "Iterable[Result]") -> bool:
    """Whether one of the searches found an H."""
    return any(result.H is not None for result in results)


def list_warnings(results: "Sequence[Result]") -> list[str]:
    """The warnings of a sweep. Among several results, each names the sizes that it is about."""
    from ...results.views.printout import collect_cautions

    if len(results) == 1:
        return list(results[0].warnings)
    return [caution.text for caution in collect_cautions(results)]
