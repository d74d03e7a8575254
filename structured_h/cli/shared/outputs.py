"""The files that commands write. A bad name is refused before the work, not after it."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import InputError
from ...display.shells import command_line
from ...files.text import check_not_read_only, replacing, write_text
from .console import tell
from .values import listed

if TYPE_CHECKING:
    from ...results.result import Results

PLOTS = (".png", ".svg", ".pdf")


def check_writable(*paths: Path | None) -> None:
    for path in filter(None, paths):
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            cause = "it is a folder" if os.path.isdir(path) else f"there is no folder {path.parent}"
            raise InputError(f"cannot write the file: {cause}", where=str(path))
        check_not_read_only(path)
        if not os.path.exists(path) and not os.access(path.parent, os.W_OK):
            raise InputError("cannot write the file: its folder is read-only", where=str(path))


def check_not_read(file: Path, outputs: list[Path]) -> None:
    """An output must not replace the problem's file, or one of its matrix files."""
    from ...files.problems import files_read

    for path in outputs:
        if path.exists() and os.path.realpath(path) in map(os.path.realpath, files_read(file)):
            raise InputError("the problem is read from it; choose another name", where=str(path))


def check_report(report: Path | None) -> None:
    """A slip such as `--report plant.yaml` must not replace an input."""
    check_writable(report)
    if report and os.path.isfile(report) and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            "the file exists, and is not a report; name an .html file", where=str(report)
        )


def check_plot(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in PLOTS:
        raise InputError(f"a plot's name must end in {', '.join(PLOTS)}", where=str(plot))
    check_writable(plot)


def report_parts(file: Path, include: list[str] | None, report: Path | None) -> dict[str, Any]:
    """The arguments of `write_report` that --include asks for, checked before the work."""
    if not (names := listed(include)):
        return {}
    if not report:
        raise InputError("--include adds to the report, so give --report OUT.html too")
    from ...core.problem import Problem
    from ...deliverables.report import trials
    from ...loading import load_plant

    plant = load_plant(file)
    model, dynamic = None if isinstance(plant, Problem) else plant, bool(plant.dynamics)
    if "all" in names:
        names = [name for name in trials.KINDS if (dynamic if name == "simulation" else model)]
    trials.check(names or trials.KINDS, model, dynamic)
    return {"model": model, "include": list(dict.fromkeys(names))}


def write_report(results: "Results", report: Path, **parts: Any) -> None:
    from ...deliverables.report import page

    command = command_line(["structured-h", *sys.argv[1:]])
    page.write_report(results, report, command=command, **parts)
    tell(f"Wrote {report}")


def write_problem(out: Path, text: str, source: Path) -> None:
    if out.exists() and source.exists() and out.samefile(source):
        raise InputError("this is the input; write the problem to another file", where=str(out))
    write_text(out, text)
    tell(written(out))


def written(problem: Path) -> str:
    return f"Wrote {problem}. Next: " + command_line(["structured-h", "solve", str(problem)])


def save_plot(figure: Any, plot: Path) -> None:
    with replacing(plot) as scratch:
        figure.savefig(scratch, dpi=150)
