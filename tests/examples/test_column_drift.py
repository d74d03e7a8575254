"""The column's regulatory layer, through the commands."""

import csv
import json

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.examples import example_path
from structured_h.examples.column import column_drift

FILE = str(example_path("column-drift"))
DESIGNS = [
    (0, 72.7025, [], ["L", "V"]),
    (1, 0.08934, ["T17"], ["L"]),
    (2, 0.02398, ["T15", "T27"], []),
]


def run(*words):
    result = CliRunner().invoke(application(), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_shipped_file_is_that_of_the_equations():
    shipped = sh.example("column-drift")
    built = column_drift()
    for key in ("Gy", "Gyd", "G1", "Gd1", "Wd", "Wn"):
        np.testing.assert_allclose(getattr(shipped, key), getattr(built, key), rtol=1e-8)
    np.testing.assert_allclose(shipped.G1, -sh.example("column").Gy / 10, rtol=1e-8)
    assert shipped.primary == built.primary


@pytest.mark.parametrize(("loops", "loss", "sensors", "manual"), DESIGNS)
def test_one_sensor_a_loop_from_the_solve_to_the_control_room(
    tmp_path, loops, loss, sensors, manual
):
    saved, table, sheet = (tmp_path / name for name in ("saved.json", "saved.csv", "loops.xlsx"))
    options = ["--closed-loops", loops, "--n", loops, "--out", saved, "--out", table]
    printed = run("solve", FILE, *options, "--json")
    (entry,) = json.loads(printed)["results"]
    assert entry["loss"] == pytest.approx(loss, abs=5e-5 if loops == 0 else 5e-6)
    assert (entry["status"], entry["measurements"], entry["manual"]) == ("optimal", sensors, manual)
    assert len(entry["H"]) == entry["n"] == loops

    redirected = tmp_path / "redirected.json"
    redirected.write_text(printed)
    for loaded in (sh.load_results(saved), sh.load_results(redirected, sh.load(FILE))):
        assert loaded[0].to_dict() == entry | {"loss": pytest.approx(entry["loss"])}
    first_row = next(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert first_row.get("manual", "") == ", ".join(manual)

    why = json.loads(run("explain", FILE, "--design", saved, "--json"))
    assert why["drift"]["unavoidable_cost"] == pytest.approx(0.01021, abs=5e-6)
    assert sum(share["average_loss"] for share in why["shares"]) == pytest.approx(entry["loss"])
    assert sum(share["worst_loss"] for share in why["shares"]) == pytest.approx(entry["worst_loss"])

    built = json.loads(run("implement", FILE, "--design", saved, "--out", sheet, "--json"))
    assert built["manual"] == manual
    assert sorted([loop["input"] for loop in built["loops"]] + manual) == ["L", "V"]
    assert ("Manual" in openpyxl.load_workbook(sheet).sheetnames) == bool(manual)


@pytest.mark.parametrize("loops", [0, 1])
def test_the_report(tmp_path, loops):
    report = tmp_path / "report.html"
    run("solve", FILE, "--closed-loops", loops, "--n", loops, "--report", report)
    page = report.read_text("utf-8")
    assert "How far the primary variables move" in page
    assert "constant, in manual" in page


def test_a_given_design_and_a_ranking():
    best = json.loads(run("evaluate", FILE, "--cv", "T17", "--closed-loops", 1, "--json"))
    other = json.loads(run("evaluate", FILE, "--cv", "T17", "--manual", "V", "--json"))
    assert (best["manual"], other["manual"]) == (["L"], ["V"])
    assert best["loss"] < other["loss"]
    assert "keep L in manual" in run("solve", FILE, "--closed-loops", 1, "--n", "1..2", "--top", 2)


def test_the_flag_counts_before_the_structure_is_checked(tmp_path):
    file = tmp_path / "top.yaml"
    file.write_text(example_path("column-drift").read_text() + "structure: [top]\nselect: {n: 1}\n")
    (entry,) = json.loads(run("solve", file, "--closed-loops", 1, "--json"))["results"]
    assert int(entry["measurements"][0][1:]) > 20


def test_a_saved_design_whose_manual_inputs_were_edited(tmp_path):
    result = sh.solve(sh.load(FILE).replace(closed_loops=1), 1)
    path = sh.save_results(result, tmp_path / "saved.json")
    text = path.read_text()
    path.write_text(text.replace('"manual": ["L"]', '"manual": ["V"]'))
    (loaded,) = sh.load_results(path)
    assert (loaded.status, loaded.lower_bound) == ("feasible", None)
    assert loaded.loss > result.loss
    path.write_text(text.replace('"manual": ["L"]', '"manual": []'))
    with pytest.raises(sh.InputError, match="do not fit"):
        sh.load_results(path)


@pytest.mark.parametrize("keys", [{}, {"closed_loops": 1}])
def test_a_bound_for_a_fixed_input_is_not_loaded_as_one_for_every_choice(tmp_path, keys):
    path = tmp_path / "redirected.json"
    path.write_text(run("solve", FILE, "--manual", "V", "--n", 1, "--json"))
    (loaded,) = sh.load_results(path, sh.load(FILE).replace(**keys))
    assert loaded.status == "optimal"
    assert loaded.lower_bound == pytest.approx(sh.solve(loaded.problem, 1).loss)


def test_a_design_that_runs_with_other_inputs_in_manual_draws_a_warning():
    problem = sh.load(FILE)
    design = sh.solve(problem.replace(closed_loops=1), 1)
    assert sh.evaluate(problem, design).warnings == ()
    (warning,) = sh.evaluate(problem.replace(manual=["V"]), design).warnings
    assert "made with L in manual. Here it runs with V in manual" in warning


def test_a_bad_option_is_not_blamed_on_the_file(tmp_path):
    file = tmp_path / "plant.yaml"
    file.write_text(example_path("column-drift").read_text() + "closed_loops: 1\n")
    result = CliRunner().invoke(application(), ["solve", str(file), "--closed-loops", "3"])
    assert result.output.startswith("error: --closed-loops is 3")


def test_too_few_sensors_are_counted_against_the_loops():
    keys = {"Gy": np.eye(3), "Gyd": np.ones((3, 1)), "Juu": np.eye(3), "Jud": np.ones((3, 1))}
    with pytest.raises(sh.InputError, match="2 loops need 2 measurements"):
        sh.solve(sh.Problem(**keys, Wd=1, Wn=1, closed_loops=2), 1)
