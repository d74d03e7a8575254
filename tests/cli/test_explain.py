import json

import pytest
from typer.testing import CliRunner

from structured_h.cli import application
from structured_h.examples import example_path


def run(command, *options):
    return CliRunner().invoke(application(), [command, str(example_path("evaporator")), *options])


def test_the_best_design_as_json_and_as_text():
    document = json.loads(run("explain", "--n", "3", "--json").stdout)
    assert document["result"]["measurements"] == ["F2", "F100", "F200"]
    assert sum(s["average_loss"] for s in document["shares"]) == pytest.approx(11.7014, abs=1e-4)
    for failure in document["failures"]:
        assert failure["sensor"] not in failure["replaced"]["measurements"]
    assert "If a sensor fails" in run("explain", "--n", "3").stdout


def test_a_given_and_a_saved_design(tmp_path):
    saved, report = str(tmp_path / "saved.json"), tmp_path / "report.html"
    run("solve", "--n", "2", "--top", "2", "--out", saved)
    for options in (["--cv", "F100", "--cv", "F200"], ["--design", saved, "--rank", "2"]):
        document = json.loads(run("explain", *options, "--json", "--report", str(report)).stdout)
        assert document["result"]["measurements"] == ["F100", "F200"]
        assert [failure["loss"] for failure in document["failures"]] == [None, None]
    assert "The design was given" in report.read_text(encoding="utf-8")


def test_exit_statuses():
    singular = run("explain", "--cv", "F1", "--cv", "2 F1", "--json")
    assert (singular.exit_code, json.loads(singular.stdout)["result"]["H"]) == (3, None)
    for options in (["--n", "2..4"], ["--n", "2", "--digits", "0"], ["--rank", "2"]):
        assert run("explain", *options).exit_code == 2
