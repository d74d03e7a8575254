"""The files that commands write. A bad name is refused before the work, not after it."""

import os
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...display.shells import format_command_line
from ...files.text import check_not_read_only, replace_when_complete, write_text
from ...running.interrupts import keep_finished
from .console import tell
from .outcome import Outcome
from .problems import collect_loop_keys
from .values import split_names

# A command's parameters of these names are files to write. Any other path is a file to read.
WRITTEN_PARAMETERS = ("out", "plot", "report", "checkpoint")

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
REPORT_SUFFIXES = (".html", ".htm")
PLOT_DOTS_PER_INCH = 150

# The counted work for what a report solves by itself. No flag sets it, so it reads no clock.
REPORT_WORK = 20.0


class Outputs:
    """The files that a command's arguments ask for. Making this object checks them all."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._out = _list_paths(arguments.get("out"))
        self._plot: Path | None = arguments.get("plot")
        self._report: Path | None = arguments.get("report")

        if self._plot:
            _check_plot_name(self._plot)
        if self._report:
            _check_report_name(self._report)
        for parameter in WRITTEN_PARAMETERS:
            for path in _list_paths(arguments.get(parameter)):
                # A checkpoint that holds every scenario is only read, so it may be read-only.
                if parameter != "checkpoint" or not os.path.isfile(path):
                    _check_writable(path)
                _check_not_read(path, arguments)
                _check_not_shared(path, parameter, arguments)

        self._report_parts: dict[str, Any] = {}
        if included := split_names(arguments.get("include")):
            if not self._report:
                raise InputError("--include adds to the report, so give --report OUT.html too")
            loop_keys = collect_loop_keys(arguments.get("closed_loops"), arguments.get("manual"))
            self._report_parts = _prepare_report_parts(arguments["file"], included, loop_keys)

    def write(self, outcome: Outcome) -> None:
        """Write each file for which the outcome has the content, and say so."""
        for path in self._out:
            if outcome.problem_file:
                write_problem(path, outcome.problem_file())
            elif outcome.save:
                outcome.save(path)
                tell(f"Wrote {path}")

        if self._plot and outcome.draw:
            figure = outcome.draw()
            with replace_when_complete(self._plot) as scratch:
                figure.savefig(scratch, dpi=PLOT_DOTS_PER_INCH)
            tell(f"Wrote {self._plot}")

        if self._report and outcome.reported:
            self._write_report(outcome, self._report)

    def _write_report(self, outcome: Outcome, path: Path) -> None:
        """Write the report. After Ctrl-C it gets what is finished, and solves nothing more."""
        from ...deliverables.report.page import write_report

        options = {"time_limit": None, "work_limit": REPORT_WORK, **self._report_parts}
        if outcome.interrupted:
            options = {"time_limit": 0}
            tell("Writing the report on what is finished. Ctrl-C again stops at once.")
        command = format_command_line(["structured-h", *sys.argv[1:]])
        write = partial(write_report, outcome.reported, path, command=command, **options)
        _, interrupted = keep_finished(write, Path)
        tell(f"Wrote {path}")
        if interrupted:
            raise KeyboardInterrupt


def write_problem(path: Path, text: str) -> None:
    """Write a problem file, and say what to do with it."""
    write_text(path, text)
    tell(suggest_solving(path))


def suggest_solving(problem_file: Path) -> str:
    """The message about a problem file that was just written."""
    next_command = format_command_line(["structured-h", "solve", str(problem_file)])
    return f"Wrote {problem_file}. Next: {next_command}"


def _list_paths(argument: Any) -> list[Path]:
    """The paths in an argument, which may be an option that is repeated."""
    values = argument if isinstance(argument, list | tuple) else [argument]
    return [value for value in values if isinstance(value, Path)]


def _check_plot_name(plot: Path) -> None:
    if plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"a plot's name must end in {', '.join(PLOT_SUFFIXES)}", where=str(plot))


def _check_report_name(report: Path) -> None:
    """A slip such as `--report other-plant.yaml` must not replace that file."""
    if os.path.isfile(report) and report.suffix.lower() not in REPORT_SUFFIXES:
        message = "the file exists, and is not a report; name an .html file"
        raise InputError(message, where=str(report))


def _check_writable(path: Path) -> None:
    where = str(path)
    if os.path.isdir(path):
        raise InputError("cannot write the file: it is a folder", where=where)
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write the file: there is no folder {path.parent}", where=where)
    check_not_read_only(path)
    if not os.path.exists(path) and not os.access(path.parent, os.W_OK):
        raise InputError("cannot write the file: its folder is read-only", where=where)


def _check_not_read(output: Path, arguments: Mapping[str, Any]) -> None:
    """An output must not replace a file that the command reads."""
    if not os.path.isfile(output):
        return
    for path in _list_inputs(arguments):
        if os.path.isfile(path) and output.samefile(path):
            message = "this is the input: the command's data is read from it; choose another name"
            raise InputError(message, where=str(output))


def _list_inputs(arguments: Mapping[str, Any]) -> list[Path]:
    """Every file that the command may read, including those that the problem file names."""
    from ...files.problems import list_files_read
    from ...files.tables import split_reference

    inputs = []
    for parameter, argument in arguments.items():
        if parameter in WRITTEN_PARAMETERS:
            continue
        for path in _list_paths(argument):
            # A path such as plant.xlsx#Gy names one entry of a file.
            file_name, _ = split_reference(str(path))
            inputs += [path, Path(file_name)]

    # The parameter `file` is the plant, which may take its matrices from further files.
    if "file" in arguments:
        inputs += list_files_read(arguments["file"])
    return inputs


def _check_not_shared(output: Path, parameter: str, arguments: Mapping[str, Any]) -> None:
    """Two options must not name one file, because the second would replace the first."""
    if os.path.exists(output) and not os.path.isfile(output):
        # A device or a pipe takes any number of outputs.
        return
    for other in WRITTEN_PARAMETERS:
        other_paths = [os.path.realpath(path) for path in _list_paths(arguments.get(other))]
        if other != parameter and os.path.realpath(output) in other_paths:
            message = f"--{parameter} and --{other} both name this file; give each its own"
            raise InputError(message, where=str(output))


def _prepare_report_parts(
    file: Path, included: list[str], loop_keys: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of `write_report` that --include asks for. `loop_keys` override the file's."""
    from ...core.problem import Problem
    from ...deliverables.report import trials
    from ...loading import load_plant

    plant = load_plant(file, loop_keys)
    model = None if isinstance(plant, Problem) else plant
    has_dynamics = bool(plant.dynamics)
    if "all" in included:
        included = trials.list_possible(model, has_dynamics)

    # If nothing is possible, checking every kind says what the plant lacks.
    trials.check_included(included or trials.KINDS, model, has_dynamics)
    return {"model": model, "include": list(dict.fromkeys(included))}
