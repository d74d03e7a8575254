"""Every command starts and ends in the same way."""

import json
import os
import typing
import warnings
from pathlib import Path

import pytest
import typer.core
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.cli.shared import skeleton
from structured_h.cli.shared.options import Json
from structured_h.cli.shared.outcome import Outcome
from structured_h.display.blocks import Caution, Section
from structured_h.examples import read_example_text
from structured_h.files.document import dump_yaml
from structured_h.methods import exact

COMMANDS = typer.main.get_command(application()).commands

# These parameters are files that are read. Any other path is taken to be written, so a new
# command or option is tested without being listed.
READ = {"file", "log", "saved", "table", "Gy", "Juu", "tests"}
SUFFIX_BY_OUTPUT = {"plot": ".png", "report": ".html"}

MODEL = """
inputs: {u: 0}
disturbances: {d: 0}
Wd: 1
cost: (u - d)^2
measurements: {x: u + d, y: u - 2*d}
Wn: 0.1
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(read_example_text("evaporator"), "utf-8")
    Path("model.yaml").write_text(MODEL, "utf-8")


def run(line, status=0):
    done = CliRunner().invoke(application(), line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def list_paths(command):
    hints = typing.get_type_hints(COMMANDS[command].callback)
    return [name for name, hint in hints.items() if "Path" in str(hint)]


def spell(command, **files):
    """A command line with these files. Its other arguments name files that do not exist."""
    words = [command]
    for entry in COMMANDS[command].params:
        if isinstance(entry, typer.core.TyperArgument):
            words.append(files.get(entry.name, f"missing-{entry.name}"))
        elif entry.name in files:
            words += [entry.opts[0], files[entry.name]]
    return " ".join(words)


# `example` reads no file of the user's, and its --out may be a folder.
OUTPUTS = [
    (command, name)
    for command in COMMANDS
    for name in list_paths(command)
    if name not in READ and command != "example"
]
OUTPUTS_AND_INPUTS = [
    (command, output, name)
    for command, output in OUTPUTS
    for name in list_paths(command)
    if name in READ
]


def test_the_outputs_are_found():
    assert {("export", "out"), ("validate", "checkpoint"), ("solve", "report")} <= set(OUTPUTS)
    assert ("data", "out", "Juu") in OUTPUTS_AND_INPUTS


@pytest.mark.parametrize(("command", "output"), OUTPUTS)
def test_a_bad_output_is_refused_before_any_input_is_read(command, output):
    name = "kept" + SUFFIX_BY_OUTPUT.get(output, ".json")
    done = run(spell(command, **{output: f"nowhere/{name}"}), status=2)
    assert "there is no folder nowhere" in done.stderr

    Path(name).write_text("precious")
    Path(name).chmod(0o444)
    done = run(spell(command, **{output: name}), status=2)
    # A checkpoint may be finished, and is then only read.
    assert ("it is read-only" in done.stderr) == (output != "checkpoint")
    assert done.stdout == ""


@pytest.mark.parametrize(("command", "output", "source"), OUTPUTS_AND_INPUTS)
def test_no_output_replaces_an_input(command, output, source):
    name = "kept" + SUFFIX_BY_OUTPUT.get(output, ".json")
    Path(name).write_text("precious")
    done = run(spell(command, **{output: f"../{Path.cwd().name}/{name}", source: name}), status=2)
    assert "this is the input" in done.stderr
    assert Path(name).read_text() == "precious"


@pytest.mark.parametrize(
    "line",
    [
        "classic named.yaml --out plant.xlsx",
        "export named.yaml plant.xlsx",
        "implement named.yaml --out plant.xlsx",
        "data optimal log.csv --Gy plant.xlsx#Gy --out plant.xlsx",
    ],
)
def test_no_output_replaces_a_file_of_matrices(line):
    run("example evaporator --out plant.xlsx")
    before = Path("plant.xlsx").read_bytes()
    keys = dict.fromkeys(("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn"), "plant.xlsx")
    Path("named.yaml").write_text(dump_yaml(keys))
    assert "is read from it" in run(line, status=2).stderr
    assert Path("plant.xlsx").read_bytes() == before


def test_two_options_cannot_name_one_file():
    done = run("solve plant.yaml --out both.json --report both.json", status=2)
    assert "--out and --report both name this file" in done.stderr
    assert not os.path.exists("both.json")


@pytest.mark.parametrize("command", ["explain", "implement"])
def test_a_rank_needs_a_saved_ranking(command):
    done = run(f"{command} plant.yaml --cv F3 --cv F200 --rank 2", status=2)
    assert "--rank picks from a saved ranking" in done.stderr


@pytest.mark.parametrize("command", ["solve", "explain", "implement"])
@pytest.mark.parametrize("flag", ["", "--json"])
def test_the_reason_for_no_design_is_on_stderr_once(command, flag):
    problem = sh.example("evaporator").replace(select={"prices": {"all": 1}, "budget": 2})
    Path("poor.yaml").write_text(dump_yaml(problem.to_dict()), "utf-8")
    (reason,) = sh.solve(problem, 3).warnings
    done = run(f"{command} poor.yaml --n 3 {flag}", status=3)
    assert done.stderr == f"warning: {reason}\n"
    assert "Warning" not in done.stdout


@pytest.mark.parametrize(
    "line",
    [
        "solve plant.yaml --n 2 --out made.csv",
        "implement plant.yaml --n 2 --out made.m",
        "classic plant.yaml --out made.yaml",
        "export plant.yaml --n 2 made.lp",
        "linearize model.yaml --out made.yaml",
        "global model.yaml --samples 5 --out made.yaml",
        "validate model.yaml --corners --plot made.svg",
        "regions model.yaml --samples 5 --plot made.svg",
    ],
)
def test_each_file_is_announced_once_beside_the_json(line):
    name = line.split()[-1]
    done = run(f"{line} --json")
    assert isinstance(json.loads(done.stdout), dict)
    assert done.stderr.count(f"Wrote {name}") == 1
    assert os.path.getsize(name) > 0


def test_a_closed_pipe_does_not_lose_the_files(monkeypatch):
    def refuse(*_):
        raise BrokenPipeError

    monkeypatch.setattr(skeleton, "print_sections", refuse)
    CliRunner().invoke(application(), ["solve", "plant.yaml", "--n", "2", "--out", "kept.json"])
    assert sh.load_results("kept.json")[0].measurements == ("F3", "F200")


@pytest.mark.parametrize(
    ("ending", "status", "last_line"),
    [
        ({}, 0, ""),
        ({"failed": True}, 3, ""),
        ({"error": "it ran away"}, 3, "error: it ran away\n"),
        ({"failed": True, "interrupted": True}, 130, "interrupted\n"),
    ],
)
def test_the_ending_of_a_made_up_command(ending, status, last_line):
    def command(as_json: Json = False) -> Outcome:
        warnings.warn("told twice", stacklevel=1)
        sections = [Section("", ["Body", Caution("told twice"), Caution("only here")])]
        return Outcome(lambda: sections, dict, warnings=["told twice"], **ending)

    app = typer.Typer()
    app.command()(skeleton.wrap_command(command))
    with warnings.catch_warnings(action="always"):
        done = CliRunner().invoke(app, [], catch_exceptions=False)
    assert done.exit_code == status
    assert done.stdout == "Body\n\nWarning: only here\n"
    assert done.stderr == "warning: told twice\n" + last_line


@pytest.fixture
def limits(monkeypatch):
    """The time limit and the work limit of each search."""
    seen = []
    design = exact.design

    def record(task):
        seen.append((task.options.time_limit, task.options.work_limit))
        return design(task)

    monkeypatch.setattr(exact, "design", record)
    return seen


def test_the_best_full_H_is_limited_by_work_and_by_the_users_time(limits):
    problem = sh.example("evaporator").replace(structure=["F2", ["F100", "F200"]])
    Path("structured.yaml").write_text(dump_yaml(problem.to_dict()), "utf-8")
    run("solve structured.yaml --n 3 --time-limit 1000")
    assert limits == [(1000, None), (1000, 5)]


@pytest.mark.parametrize(
    "line", ["implement plant.yaml --n 3", "validate model.yaml --corners --global"]
)
def test_a_command_without_a_time_limit_does_not_search_by_the_clock(line, limits):
    run(line)
    assert set(limits) == {(None, 60)}


def test_a_checkpoint_does_not_add_to_another_file():
    before = Path("plant.yaml").read_bytes()
    done = run("validate model.yaml --corners --checkpoint plant.yaml", status=2)
    assert "no checkpoint" in done.stderr
    assert Path("plant.yaml").read_bytes() == before
