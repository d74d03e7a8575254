"""solve, evaluate, check, example and schema, as a user runs them."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.examples import example_path, read_example_text
from structured_h.files.document import dump_yaml
from structured_h.methods import exact
from structured_h.running import progress
from structured_h.running.task import Progress, Proposal
from tests.plants import random_plant

COMMAND = [sys.executable, "-m", "structured_h"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("column", "column-disjoint", "evaporator"):
        Path(f"{name}.yaml").write_text(read_example_text(name))


def run(*arguments, status=0):
    done = CliRunner().invoke(application(), arguments, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def as_json(*arguments, status=0):
    return json.loads(run(*arguments, "--json", status=status).stdout, parse_constant=pytest.fail)


def write(problem):
    Path("plant.yaml").write_text(dump_yaml(problem.to_dict()), encoding="utf-8")
    return "plant.yaml"


def test_solve_prints_formulas_the_loss_and_the_cost_of_the_structure():
    shown = run("solve", "column-disjoint.yaml", "--n", "3").stdout
    assert re.search(r"c1 = T12 = 8.15853\n +c2 = .*T30 \+ .*T31", shown)
    assert re.search(r"average loss +0.43967\b", shown)
    assert re.search(r"best full H +0.439491 \(the structure costs \+0.04%\)", shown)


def test_an_unproven_loss_is_not_put_down_to_the_structure():
    shown = run("solve", "column-disjoint.yaml", "--n", "41", "--method", "match").stdout
    assert "this design costs" in shown


def test_a_long_table_says_how_to_see_every_formula():
    shown = run("solve", "evaporator.yaml", "--n", "2..9", "--top", "2").stdout
    assert "3 of the 16 designs" in shown and "--formulas" in shown


@pytest.mark.parametrize(
    ("line", "message"),
    [("n: 3", "it belongs under select"), ("structure: disjoint", "an entry is a group, all, or")],
)
def test_a_likely_slip_is_put_right(line, message):
    Path("slip.yaml").write_text(f"Gy: [[1], [2]]\nF: [[1], [0]]\nJuu: 1\nWd: 1\nWn: 1\n{line}")
    assert message in run("solve", "slip.yaml", status=2).stderr


def test_printed_formulas_have_the_printed_loss():
    """Here three digits would lose the cancellation of a large disturbance."""
    problem = random_plant(3, 4, 1, 2, Wn=1e-5)
    formulas = re.findall(r"c\d = (.*)", run("solve", write(problem)).stdout)
    assert sh.evaluate(problem, formulas).loss == pytest.approx(sh.solve(problem).loss, rel=1e-3)


def test_a_range_is_a_table():
    shown = run("solve", "evaporator.yaml", "--n", "2..9", "--top", "2").stdout
    assert re.search(r"\n3 +1 +11.7014 +11.7014 +0% +optimal +F2, F100, F200\n", shown)
    every = run("solve", "evaporator.yaml", "--n", "2..9", "--top", "2", "--formulas").stdout
    assert (shown.count("c1 ="), every.count("c1 =")) == (3, 16)


def test_json_is_the_apis_answer_with_the_options_applied():
    options = (
        "--n",
        "2..3",
        "--top",
        "2",
        "--objective",
        "worst",
        "--threads",
        "2",
        "--gap",
        "1e-3",
    )
    document = as_json("solve", "evaporator.yaml", *options)
    expected = sh.sweep(sh.example("evaporator"), "2..3", top=2, objective="worst")
    assert [(r["n"], r["rank"]) for r in document["results"]] == [(2, 1), (2, 2), (3, 1), (3, 2)]
    assert [r["loss"] for r in document["results"]] == pytest.approx(
        [r.worst_loss for r in expected]
    )
    assert document["columns"] == list(expected[0].problem.measurements)


def test_rules_that_no_design_meets_exit_3_and_are_named():
    path = write(sh.example("evaporator").replace(select={"prices": {"all": 1}, "budget": 2}))
    assert "the budget" in run("solve", path, "--n", "3", status=3).stderr
    assert as_json("solve", path, "--n", "3", status=3)["results"][0]["H"] is None
    statuses = [r["status"] for r in as_json("solve", path, "--n", "2..3")["results"]]
    assert statuses == ["optimal", "infeasible"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve missing.yaml", "missing.yaml: there is no such file"),
        ("solve column.yaml --n 99", "more than the 41"),
        ("solve column.yaml --n 2-4", "a range such as"),
        ("solve column.yaml --method exakt", "did you mean 'exact'"),
        ("solve column.yaml --objective best", "unknown objective"),
        ("solve column.yaml --top 0", "top must be at least 1"),
        ("solve column.yaml --time-limit nan", "finite"),
        ("solve column.yaml --out r.txt", "must end in"),
        ("solve column.yaml --out no/r.json", "no folder"),
        ("solve column.yaml --report column.yaml", "not a report"),
        ("evaluate column.yaml", "give the design"),
        ("evaluate column.yaml --cv T12", "each input: 2, not 1"),
        ("evaluate column.yaml --cv T12 --cv T99", "no measurement is named 'T99'"),
        ("evaluate column.yaml --design column.yaml", "not a saved result"),
        ("example colum", "did you mean 'column'"),
    ],
)
def test_bad_input_exits_2_with_a_message(arguments, message):
    done = run(*arguments.split(), "--json", status=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_evaluate_beside_the_best():
    arguments = ("evaluate", "column.yaml", "--cv", "T12", "--cv", "T30 + 0.99*T31")
    document = as_json(*arguments)
    assert document["loss"] == pytest.approx(0.43967, rel=1e-5)
    assert document["best"]["loss"] == pytest.approx(0.439491, rel=1e-5)
    assert "+0.04% against the best" in run(*arguments).stdout
    assert (
        "singular" in run("evaluate", "column.yaml", "--cv", "T1", "--cv", "2 T1", status=3).stderr
    )


def test_evaluate_takes_saved_results():
    done = run("solve", "evaporator.yaml", "--n", "2..3", "-o", "r.json", "-o", "r.xlsx", "--json")
    Path("printed.json").write_text(done.stdout)
    for saved in ("r.json", "printed.json"):
        document = as_json("evaluate", "evaporator.yaml", "--design", saved, "--n", "3")
        assert document["loss"] == pytest.approx(11.7014, rel=1e-5)


def test_check():
    document = as_json("check", "column-disjoint.yaml")
    assert [document[key] for key in ("ny", "nu", "nd", "rank_Gy")] == [41, 2, 3, 2]
    assert "c1 from T1..T20; c2 from T21..T41" in run("check", "column-disjoint.yaml").stdout
    path = write(random_plant(0, 4, 2, 1, structure=["y1", "y1"]))
    assert "No design exists" in run("check", path, status=3).stdout


def test_example_never_replaces_a_users_work():
    assert "halvorsen" in run("example").stdout
    assert as_json("example", "toy") == {"name": "toy", "path": "toy.yaml"}
    assert sh.load("toy.yaml").name == "Toy example"
    Path("toy.yaml").write_text("mine")
    run("example", "toy", status=2)
    assert Path("toy.yaml").read_text() == "mine"
    run("example", "toy", "--force")
    assert Path("toy.yaml").read_text() == run("example", "toy", "-o", "-").stdout


def test_results_never_replace_a_matrix_file():
    run("example", "evaporator", "-o", "plant.xlsx")
    assert as_json("solve", "plant.xlsx", "--n", "2")["results"][0]["measurements"] == [
        "F3",
        "F200",
    ]
    keys = dict.fromkeys(("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn"), "plant.xlsx")
    Path("plant.yaml").write_text(dump_yaml(keys))
    for file in ("plant.xlsx", "plant.yaml"):
        assert "is read from it" in run("solve", file, "-o", "plant.xlsx", status=2).stderr


def test_schema():
    assert "Gy" in as_json("schema")["properties"]


def test_warnings_and_notes_go_to_stderr(monkeypatch):
    def design(task):
        for event in (Progress(task.n, note="Compiling"), Progress(task.n, 2.0, 1.5)):
            task.progress(event)
        return [Proposal()]

    monkeypatch.setattr(exact, "design", design)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    Path("skew.yaml").write_text(read_example_text("evaporator").replace("[-0.133,", "[-0.1331,"))
    done = run("solve", "skew.yaml", "--n", "2..3", "--json", status=3)
    assert json.loads(done.stdout)["results"][0]["status"] == "failed"
    assert "warning: Juu is slightly asymmetric" in done.stderr
    assert done.stderr.count("Compiling") == 1
    assert "[1/2] n = 3: loss 2, bound 1.5, gap 25.000%" in done.stderr


def test_ctrl_c_prints_and_saves_the_results_so_far(monkeypatch):
    usual = exact.design

    def design(task):
        proposals = usual(task)
        signal.raise_signal(signal.SIGINT)
        return proposals

    monkeypatch.setattr(exact, "design", design)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        done = run("solve", "evaporator.yaml", "--n", "2..4", "-o", "r.json", status=130)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert "c1 = F3" in done.stdout
    assert [r.status for r in sh.load_results("r.json")] == ["optimal", *["interrupted"] * 2]


def test_names_stay_text_even_in_a_windows_pipe():
    names = ["[red]a[/]", "\x1b[2Jb", "ΔT", "é"]
    path = write(random_plant(0, 4, 1, 1, measurements=names, name="\x1b]0;x\x07"))
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [*COMMAND, "solve", path], env=environment, capture_output=True, check=True
    )
    assert b"\x1b" not in done.stdout
    assert all(name in done.stdout for name in (b"[red]a[/]", "ΔT".encode(), "é".encode()))


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "yaml"}),
        (
            ["solve", "evaporator.yaml"],
            {"scipy.optimize", "pandas", "matplotlib", "casadi", "h5py"},
        ),
    ],
)
def test_start_up_imports_only_what_it_needs(arguments, unwanted):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    code = f"{report}; from structured_h.cli import main; main()"
    shown = subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)
    modules = set(shown.splitlines()[-1].split())
    assert "typer" in modules
    assert not modules & {*unwanted, "openpyxl", "pyscipopt", "jinja2"}


def test_what_a_solver_prints_stays_out_of_the_json():
    code = (
        "import os, sys, structured_h.cli as cli, structured_h.solving.dispatch as solving;"
        "judge = solving.judge_attempts;"
        "solving.judge_attempts = lambda cases: (os.write(1, b'from C'), judge(cases))[1];"
        "cli.main()"
    )
    command = [sys.executable, "-c", code, "solve", example_path("toy"), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["format"] == 1
    assert "from C" in done.stderr
