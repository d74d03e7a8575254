"""Long commands show their stages, keep what is finished after Ctrl-C, and name their flags."""

import json
import signal
import threading
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.examples import read_example_text
from structured_h.running import progress, stages

# The limit on u is active for d above 1.5, and v stays free in both regions.
TWO_REGIONS = """
inputs: {u: 1, v: 1}
disturbances: {d: 1}
Wd: 1
cost: (u - d)^2 + (v - d)^2
constraints: [u <= 1.5]
measurements: {x: u + d, y: u - 2*d, z: v}
Wn: 0.1
"""

SEARCH = "methods.exact.design"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(read_example_text("evaporator"), "utf-8")
    Path("reactor.yaml").write_text(read_example_text("cstr1"), "utf-8")
    Path("model.yaml").write_text(TWO_REGIONS, "utf-8")


@pytest.fixture
def press_ctrl_c(monkeypatch):
    """Press Ctrl-C in a given call of a function. Gives the list of that function's calls."""

    def press(path, in_call):
        module_name, _, name = path.rpartition(".")
        module = import_module(f"structured_h.{module_name}")
        usual = getattr(module, name)
        calls = []

        def pressing(*arguments, **keys):
            calls.append(arguments)
            answer = usual(*arguments, **keys)
            if len(calls) == in_call:
                signal.raise_signal(signal.SIGINT)
            return answer

        monkeypatch.setattr(module, name, pressing)
        return calls

    return press


def run(line, status=0):
    done = CliRunner().invoke(application(), line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def run_interrupted(line):
    return json.loads(run(f"{line} --json", status=130).stdout)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("explain plant.yaml --n 3", "Failures of sensors: 2 of 3 done"),
        ("regions model.yaml", "Designs for regions: 1 of 2 done"),
        ("validate model.yaml --samples 3", "Scenarios: 2 of 3 done"),
        ("simulate reactor.yaml --cv cA --step k1=1.3 --duration 5", "Samples in time: 2 of"),
    ],
)
def test_stages_go_to_stderr(line, expected, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    done = run(f"{line} --json")
    assert expected in done.stderr
    assert json.loads(done.stdout)


def test_work_that_reports_nothing_is_shown_all_the_same(monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(progress, "_displays", set())
    monkeypatch.setattr(stages, "SECONDS_BETWEEN_LOOKS", 0.001)
    seen = threading.Event()

    def write(line):
        if line == "Report; Alternatives":
            seen.set()

    with stages.show_stages(write, "Working"), stages.stage("Report"), stages.stage("Alternatives"):
        assert seen.wait(900)


def test_a_library_call_shows_no_stage(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    sh.explain(sh.solve(sh.example("evaporator"), 3))
    assert capsys.readouterr() == ("", "")


def test_explain_keeps_the_finished_redesigns(press_ctrl_c):
    # The design and the additions take one search each, and each failure takes two.
    searches = press_ctrl_c(SEARCH, in_call=4)
    failures = run_interrupted("explain plant.yaml --n 3")["failures"]
    assert [failure["redesigned"] is not None for failure in failures] == [True, False, False]
    assert len(searches) == 4


def test_in_python_ctrl_c_still_stops_explain(press_ctrl_c):
    design = sh.solve(sh.example("evaporator"), 3)
    press_ctrl_c(SEARCH, in_call=1)
    with pytest.raises(KeyboardInterrupt):
        sh.explain(design)


def test_explain_solves_nothing_once_its_time_is_up(press_ctrl_c):
    design = sh.solve(sh.example("evaporator"), 3)
    searches = press_ctrl_c(SEARCH, in_call=None)
    explanation = sh.explain(design, time_limit=0)
    assert not searches
    assert "stopped before the redesigns" in " ".join(str(explanation).split())


def test_classic_starts_no_further_search(press_ctrl_c):
    searches = press_ctrl_c(SEARCH, in_call=1)
    assert "optimum" in run("classic plant.yaml --n 3", status=130).stdout
    assert len(searches) == 1


def test_regions_keeps_its_map_and_the_first_design(press_ctrl_c):
    press_ctrl_c(SEARCH, in_call=1)
    first, second = run_interrupted("regions model.yaml")["regions"]
    assert first["failure"] is None and "interrupted" in second["failure"]


def test_invariants_keeps_the_finished_region(press_ctrl_c):
    # Each elimination starts with a catalog of the measurements.
    press_ctrl_c("nonlinear.polynomial.invariants.Catalog", in_call=2)
    first, second = run_interrupted("invariants model.yaml")["regions"]
    assert first["invariants"] and "interrupted" in second["failure"]


def test_global_keeps_its_designs_while_it_tunes(press_ctrl_c):
    press_ctrl_c("nonlinear.tuning._settle_scenarios", in_call=1)
    document = run_interrupted("global model.yaml --n 3 --tune 1 --samples 8")
    assert document["results"][0]["loss"] > 0 and "tuned" not in document


def test_simulate_keeps_the_run_so_far(press_ctrl_c):
    press_ctrl_c("nonlinear.simulation.controllers.Stepper", in_call=1)
    document = run_interrupted("simulate reactor.yaml --cv cA --step k1=1.3")
    assert document["time"] == [0] and "interrupted" in document["failure"]


@pytest.mark.parametrize("in_call", [1, 3], ids=["in the solve", "in the report"])
def test_the_report_is_written_with_no_further_search(in_call, press_ctrl_c):
    searches = press_ctrl_c(SEARCH, in_call)
    run("solve model.yaml --n 2..3 --report r.html --include validation --json", status=130)
    assert len(searches) == in_call
    assert "</html>" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("solve plant.yaml --time-limit -1", "--time-limit must"),
        ("solve plant.yaml --top 0", "--top must"),
        ("solve plant.yaml --n 3 --big-m 3", "--big-m is for"),
        ("solve plant.yaml --closed-loops 9", "--closed-loops is 9"),
        ("validate model.yaml --closed-loops 9", "--closed-loops is 9"),
        ("validate model.yaml --samples 0", "--samples must"),
        ("solve plant.yaml --n 99", "n = 99"),
    ],
)
def test_an_error_about_an_option_names_its_flag(line, start):
    assert run(line, status=2).stderr.startswith(f"error: {start}")


@pytest.mark.parametrize("flags", ["", "--gain-error 0.1"])
def test_an_error_about_a_files_key_names_that_key(flags):
    Path("plant.yaml").write_text(read_example_text("evaporator") + "gain_error: x\n", "utf-8")
    message = run(f"solve plant.yaml {flags}", status=2).stderr
    assert message.startswith("error: plant.yaml:") and "gain_error must" in message
