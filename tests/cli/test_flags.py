"""The flags that choose how the work is done reach it."""

import json
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h import solvers
from structured_h.cli import application
from structured_h.examples import read_example_text
from structured_h.files.document import dump_yaml


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(read_example_text("evaporator"), "utf-8")
    Path("model.yaml").write_text(read_example_text("evaporator-model"), "utf-8")


@pytest.fixture
def solves(monkeypatch):
    """The back end, the model and the request of each solve."""
    calls, solve = [], solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda *call: calls.append(call) or solve(*call))
    return calls


def run(line):
    done = CliRunner().invoke(application(), [*line.split(), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def loss(line):
    return run(line)["results"][0]["loss"]


@pytest.mark.parametrize("name", ["scip", "highs"])
def test_solver_picks_the_back_end(name, solves):
    found = loss(f"solve plant.yaml --n 3 --method miqp --solver {name}")
    assert found == pytest.approx(loss("solve plant.yaml --n 3"))
    assert {solver for solver, _, _ in solves} == {name}


@pytest.mark.parametrize("name", ["paper", "big-m", "indicator", "perspective"])
def test_formulation_changes_the_model_and_not_the_optimum(name, solves):
    found = loss(f"solve plant.yaml --n 3 --method miqp --formulation {name}")
    assert found == pytest.approx(loss("solve plant.yaml --n 3"))
    _, model, request = solves[0]
    assert request.plain == (name == "paper")
    assert bool(len(model.perspective)) == (name == "perspective")
    assert (len(model.switches) == 2 * 10) == (name == "indicator")  # every element of H


def test_polish_descends_from_the_bound_to_the_optimum():
    triangular = sh.example("column").replace(structure=["all", "top"])
    Path("column.yaml").write_text(dump_yaml(triangular.to_dict()), "utf-8")
    best = loss("solve column.yaml")
    assert loss("solve column.yaml --method match") > 10 * best
    assert loss("solve column.yaml --method match --polish") == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    "line, figure",
    [
        ("validate model.yaml --cv F3 --cv F200", lambda found: found["designs"][0]["mean_loss"]),
        ("global model.yaml --n 2", lambda found: found["results"][0]["loss"]),
    ],
    ids=["validate", "global"],
)
def test_seed_fixes_the_scenarios(line, figure):
    first, again, other = (figure(run(f"{line} --samples 5 --seed {seed}")) for seed in (1, 1, 2))
    assert first == again != other


def test_workers_run_the_scenarios_elsewhere_with_the_same_outcome(monkeypatch):
    pids, submit = [], ProcessPoolExecutor.submit

    def watched(pool, *job):
        pids.append(submit(pool, os.getpid).result())
        return submit(pool, *job)

    monkeypatch.setattr(ProcessPoolExecutor, "submit", watched)
    line = "validate model.yaml --cv F3 --cv F200 --samples 4"
    alone = run(line)
    assert not pids
    assert run(f"{line} --workers 2") == alone
    assert pids and os.getpid() not in pids
