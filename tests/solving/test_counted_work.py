"""No result depends on the machine's speed, unless the user's own time limit ends the search."""

import time
from itertools import count

import numpy as np
import pytest

import structured_h as sh
from structured_h import rules
from structured_h.nonlinear import linearize, load_model
from structured_h.running.task import Options, Task
from structured_h.search.root import make_root_job
from tests.nonlinear.plants import case
from tests.plants import blocks, random_plant

PLANT = random_plant(5, 12, 3, 3)
MARGINS = {"Gz": [[1.0, 0.5, 0.2]], "Gzd": [[0.3, 0.1, 0.2]], "margins": 1.2}
PROBLEMS = {
    "full": random_plant(5, 60, 4, 6),
    "structured": random_plant(5, 30, 3, 4, structure=blocks(3, 10)),
    "rules on use": PLANT.with_rules(rules.max_terms(3)),
    "ties and signs": PLANT.with_rules(
        rules.sum_to_zero("all", cv="c1"), rules.same_sign("y1..y6")
    ),
    "ties on a full H": PLANT.with_rules(rules.sum_to_zero("y1..y6")),
    "margins": PLANT.replace(structure=blocks(3, 4), **MARGINS),
    "failures": PLANT.replace(structure=blocks(3, 4), failures=1),
    "points": PLANT.replace(operating_points=[{"Gyd": 2 * PLANT.Gyd}]),
    "integers": PLANT.with_rules(rules.integers(2)),
}


def slow_down(monkeypatch, seconds_per_reading):
    """Every reading of the clock finds it that much later."""
    readings = count()
    monkeypatch.setattr(time, "perf_counter", lambda: seconds_per_reading * next(readings))


def without_seconds(results):
    return [result.to_dict() | {"seconds": None} for result in results]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_work_limit_ends_the_search_at_the_same_point_on_any_machine(name, monkeypatch):
    options = {"time_limit": None, "work_limit": 0.2}
    slow_down(monkeypatch, 0.0)
    fast = sh.sweep(PROBLEMS[name], "6..7", **options)
    slow_down(monkeypatch, 100.0)
    slow = sh.sweep(PROBLEMS[name], "6..7", threads=2, **options)
    assert without_seconds(slow) == without_seconds(fast)
    assert {result.status for result in fast} <= {"optimal", "time_limit", "feasible"}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_search_that_the_clock_ends_says_so(name, monkeypatch):
    slow_down(monkeypatch, 100.0)
    assert sh.solve(PROBLEMS[name], 7, time_limit=150).status in ("optimal", "time_limit")


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_solver_stops_at_the_work_limit(solver):
    problem = random_plant(5, 30, 3, 4)
    options = {"method": "miqp", "solver": solver, "time_limit": None, "work_limit": 0.3}
    result = sh.solve(problem, 6, **options)
    assert result.status == "time_limit"
    assert result.lower_bound <= sh.solve(problem, 6).loss <= result.loss * (1 + 1e-9)


def test_a_slow_machine_keeps_the_same_entries_of_a_structure(monkeypatch):
    slow_down(monkeypatch, 100.0)
    assert linearize(load_model(case("gas-limited")), n=10).problem.left_out == ["well3"]


def test_a_bad_work_limit_is_refused():
    with pytest.raises(sh.InputError, match="work_limit"):
        sh.solve(PLANT, 4, work_limit=-1)


def test_a_step_that_no_longer_fits_ends_the_search(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    job = make_root_job(Task(PLANT.instance, 6, Options(time_limit=10)))
    assert job.can_afford(4) and not job.can_afford(6) and not job.is_stopped
    now[0] = 7.0
    assert not job.can_afford(4) and job.task.stop == "time_limit"


@pytest.mark.parametrize("method", ["exact", "match"])
def test_the_work_limit_holds_on_a_hard_integer_program(method):
    """Five equations on 40 binaries are a market split problem, which takes hours to settle."""
    problem = random_plant(0, 40, 2, 4)
    weights = np.random.default_rng(1).integers(0, 100, (5, 40)).tolist()
    halves = [
        {"count": dict(zip(problem.measurements, row, strict=True)), "exactly": sum(row) // 2}
        for row in weights
    ]
    problem = problem.with_rules(*halves, rules.max_terms(15))
    assert (
        sh.solve(problem, 20, method=method, time_limit=None, work_limit=0.05).status
        == "time_limit"
    )


def test_steps_share_the_tighter_of_the_two_limits():
    task = Task(PLANT.instance, 6, Options(time_limit=5, work_limit=600))
    task.spend(1)
    assert task.share_of_work(1 / 2) == 2
