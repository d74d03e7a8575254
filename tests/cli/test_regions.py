"""The commands for designs far from the nominal point."""

import json
import shutil

import pytest
from typer.testing import CliRunner

from structured_h.cli import application
from structured_h.examples import example_path


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("cstr1", "cstr2", "quadratic", "invariant-linear", "evaporator-model"):
        shutil.copy(example_path(name), f"{name}.yaml")

    def invoke(line, status=0):
        result = CliRunner().invoke(application(), line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in line else result.output

    return invoke


def test_regions(run, tmp_path):
    text = run("regions cstr2.yaml --range k1=0.5..1 --samples 5 --n 2 --plot map.svg")
    assert "when F <= Fmax is reached" in text and "; release q <= qmax" in text
    assert "<svg" in (tmp_path / "map.svg").read_text()
    document = run("regions quadratic.yaml --range d2=0 --samples 3 --json")
    assert document["exact"] and document["regions"][1]["extent"]["d1"] == pytest.approx(
        [15 / 16, 2]
    )


def test_invariants(run):
    assert run("invariants invariant-linear.yaml --json")["invariants"] == ["y1 + 2*y2"]


def test_simulate(run, tmp_path):
    document = run("simulate cstr1.yaml --step k1=1.2,k2=0.6 --plot run.png --json")
    assert document["stages"][0]["disturbances"] == pytest.approx({"k1": 1.2, "k2": 0.6})
    assert document["stages"][0]["settled"] and (tmp_path / "run.png").stat().st_size


def test_validate_compares(run):
    document = run("validate invariant-linear.yaml --compare --cv y1 --samples 5 --no-noise --json")
    losses = {design["name"]: design["mean_loss"] for design in document["designs"]}
    assert list(losses) == ["fixed", "cascade", "switched", "invariants"]
    assert losses["invariants"] < 1e-20 < losses["switched"] < losses["fixed"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("regions cstr2.yaml --range k1", "NAME=A..B"),
        ("regions evaporator-model.yaml --plot map.png", "one or two disturbances"),
        ("simulate cstr2.yaml --step k1", "NAME=A"),
        ("simulate cstr2.yaml --pi 0 1", "above 0"),
        ("simulate quadratic.yaml", "needs the key dynamics"),
    ],
)
def test_bad_input(run, line, message):
    assert message in run(line, status=2)
