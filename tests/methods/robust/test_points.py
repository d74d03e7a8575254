import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import structured_h as sh
from structured_h.files.document import dump_yaml
from tests.plants import blocks, random_plant, textbook_loss

PLANT = random_plant(4, 6, 2, 2, nominal={"all": 1.0})
WINTER = PLANT.replace(
    name="winter",
    Gy=PLANT.Gy * np.random.default_rng(0).normal(1, 0.3, (6, 2)),
    nominal={"all": 2.0},
)


@pytest.mark.parametrize("objective", ["average", "worst"])
@pytest.mark.parametrize("structure", [None, blocks(2, 3)])
def test_no_descent_improves_the_design(objective, structure):
    plants = [plant.replace(objective=objective, structure=structure) for plant in (PLANT, WINTER)]
    result = sh.solve(plants[0].replace(operating_points=[WINTER]), 4)
    free, combine = result.H != 0, max if objective == "worst" else np.mean

    def loss(h):
        H = np.zeros(free.shape)
        H[free] = h
        return combine([textbook_loss(plant, H) for plant in plants])

    assert result.loss == approx(loss(result.H[free]))
    assert result.point_losses["winter"] == approx(textbook_loss(plants[1], result.H))
    assert result.point_setpoints["winter"] == approx(2 * np.array(result.setpoints))
    assert minimize(loss, result.H[free], method="Nelder-Mead").fun > result.loss * (1 - 2e-3)
    assert combine([sh.solve(plant, 4).lower_bound for plant in plants]) <= result.lower_bound * (
        1 + 1e-4
    )
    assert result.status == "feasible" and result.lower_bound < result.loss


def test_points_that_are_the_same_plant_close_the_gap():
    result = sh.solve(PLANT.replace(operating_points=[{"probability": 0.3}, {}]), 4)
    assert result.status == "optimal" and result.loss == approx(sh.solve(PLANT, 4).loss)
    assert [point.probability for point in result.problem.robustness.points] == [0.35, 0.3, 0.35]


def test_a_gain_that_changes_its_sign_is_warned_of():
    result = sh.solve(PLANT.replace(operating_points=[{"Gy": PLANT.Gy * [1, -1]}]), 2)
    assert "opposite sign at point 2" in result.warnings[0]


def test_a_point_that_no_design_can_hold():
    result = sh.solve(PLANT.replace(operating_points=[{"name": "off", "Gy": 0 * PLANT.Gy}]), 3)
    assert result.status == "infeasible" and "'off'" in result.warnings[0]


def test_points_from_files(tmp_path):
    (tmp_path / "winter.yaml").write_text(dump_yaml(WINTER.to_dict()))
    np.savetxt(tmp_path / "low.csv", 2 * PLANT.Gy, delimiter=",")
    np.savez(tmp_path / "high.npz", Gy=3 * PLANT.Gy)
    points = ["winter.yaml", {"name": "low", "Gy": "low.csv"}, "high.npz"]
    (tmp_path / "plant.yaml").write_text(dump_yaml(PLANT.to_dict() | {"operating_points": points}))
    problem = sh.load(tmp_path / "plant.yaml")
    assert [p.name for p in problem.robustness.points] == ["nominal", "winter", "low", "high"]
    for plant, Gy in zip(problem.plants[1:], (WINTER.Gy, 2 * PLANT.Gy, 3 * PLANT.Gy), strict=True):
        assert plant.Gy == approx(Gy)

    (tmp_path / "winter.yaml").write_text(dump_yaml(WINTER.to_dict() | {"inputs": ["u1", "steam"]}))
    with pytest.raises(sh.InputError, match=r"plant.yaml:\d+: .*'winter'.*has steam and lacks u2"):
        sh.load(tmp_path / "plant.yaml")
    (tmp_path / "winter.yaml").unlink()
    with pytest.raises(sh.InputError, match=r"plant.yaml:\d+: operating_points: .*winter.yaml"):
        sh.load(tmp_path / "plant.yaml")
