"""The same H has the same figures from a solve, from `evaluate` and from a saved file."""

import json

import pytest
from pytest import approx

import structured_h as sh
from tests.plants import blocks, random_plant

PLANT = random_plant(2, 8, 2, 2)
PROBLEMS = {
    "full": PLANT,
    "worst case": PLANT.replace(objective="worst", structure=blocks(2, 4)),
    "no loss": PLANT.replace(Wn=0),
    "no loss after a failure": PLANT.replace(Wn=0, failures=1),
    "failures": PLANT.replace(failures=1),
    "gain errors": PLANT.replace(gain_error=0.1),
    "points": PLANT.replace(operating_points=[{"Gyd": 2 * PLANT.Gyd}]),
    "integers": PLANT.replace(structure=blocks(2, 4)).with_rules(sh.rules.integers(2)),
}


def figures(result):
    spread = [result.spread.median, result.spread.p95] if result.spread else []
    points = list((result.point_losses or {}).values())
    return [result.loss, result.average_loss, result.worst_loss, *spread, *points]


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_route_gives_the_same_figures(name, tmp_path):
    solved = sh.solve(PROBLEMS[name], 5, work_limit=0.3)
    path = sh.save_results(solved, tmp_path / "design.json")
    [loaded] = sh.load_results(path)
    assert (solved.loss == 0) == name.startswith("no loss")
    assert (loaded.status, loaded.warnings) == (solved.status, solved.warnings)
    for other in (loaded, sh.evaluate(PROBLEMS[name], solved), sh.evaluate(PROBLEMS[name], path)):
        assert figures(other) == approx(figures(solved), rel=1e-9, abs=0)


def test_a_saved_loss_of_rounding_error_is_the_same_as_0(tmp_path):
    path = sh.save_results(sh.solve(PROBLEMS["no loss"], 5), tmp_path / "design.json")
    document = json.loads(path.read_text())
    document["results"][0] |= {"loss": 4e-32, "lower_bound": 3.9e-32}
    path.write_text(json.dumps(document))
    [loaded] = sh.load_results(path)
    assert (loaded.status, loaded.loss, loaded.lower_bound) == ("optimal", 0, 0)
