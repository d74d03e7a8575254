import json
import math
import re

import pytest
from pytest import approx

import structured_h as sh
from tests.plants import blocks, full_loss, random_plant, textbook_loss

EVAPORATOR, COLUMN = sh.example("evaporator"), sh.example("column")


@pytest.mark.parametrize(
    ("plant", "n", "usual", "best"),
    [
        (EVAPORATOR, 3, 1476.6, 87.8799),
        (EVAPORATOR, 4, 71.276, 55.6093),
        (COLUMN, 3, 645.12, 6.08037),
        (COLUMN, 4, 0.4659, 0.456288),
    ],
)
def test_the_values_found_by_enumeration(plant, n, usual, best):
    problem = plant.replace(failures=1)
    result = sh.solve(problem, n)
    assert result.status == "optimal" and result.loss == approx(best, rel=2e-6)
    assert result.average_loss == approx(textbook_loss(plant, result.H))
    assert max(textbook_loss(plant, f.H) for f in result.fallbacks.values()) == approx(result.loss)
    assert sh.evaluate(problem, sh.solve(plant, n)).loss == approx(usual, rel=1e-4)


def test_the_column_is_proven_and_gains_from_every_sensor():
    results = sh.sweep(COLUMN.replace(failures=1), [5, 10, 20])
    assert {result.status for result in results} == {"optimal"}
    assert results[0].loss > results[1].loss > results[2].loss


def test_each_fallback_is_the_best_on_the_rest_and_has_its_setpoints():
    nominal = {f"y{j}": float(j) for j in range(1, 8)}
    problem = random_plant(3, 7, 2, 2, failures=1, nominal=nominal)
    result = sh.solve(problem, 4)
    for sensor, fallback in result.fallbacks.items():
        rest = problem.catalog.mask([m for m in result.measurements if m != sensor], ())
        assert fallback.loss == approx(full_loss(problem, rest))
        assert fallback.setpoints == approx(fallback.H @ list(nominal.values()))


def test_a_stopped_search_keeps_a_design_and_a_valid_bound():
    problem = random_plant(5, 12, 3, 3, failures=1)
    best, early = sh.solve(problem, 6), sh.solve(problem, 6, time_limit=0)
    assert early.status == "time_limit" and 0 < early.lower_bound <= best.loss <= early.loss
    assert tuple(early.fallbacks) == early.measurements


@pytest.mark.parametrize(
    ("keys", "n", "cause"),
    [
        ({}, 2, "n = 2 is too few to survive a failure.*n = 3"),
        ({"structure": blocks(2, 3)}, 3, "structure with a sensor to spare for a failure"),
        ({"Gy": [[1, 0]] * 5 + [[0, 1]]}, 4, "a sensor without which H Gy is singular"),
    ],
)
def test_no_design_survives(keys, n, cause):
    result = sh.solve(random_plant(0, 6, 2, 2, failures=1, **keys), n)
    assert result.status == "infeasible" and re.search(cause, result.warnings[0])


def test_a_given_design_that_cannot_survive():
    result = sh.evaluate(EVAPORATOR.replace(failures=1), ["F3", "F200"])
    assert result.loss is None and math.isfinite(result.average_loss)
    assert "failure of F3, F200" in result.warnings[0] and "infinite" in str(result)


def test_a_saved_fallback_is_checked_again(tmp_path):
    path = sh.save_results(sh.solve(EVAPORATOR.replace(failures=1), 4), tmp_path / "r.json")
    document = json.loads(path.read_text())
    entry = document["results"][0]
    entry["fallbacks"]["F2"]["H"] = entry["H"]
    path.write_text(json.dumps(document))
    loaded = sh.load_results(path)[0]
    assert (loaded.status, loaded.loss, loaded.lower_bound) == ("feasible", None, None)
