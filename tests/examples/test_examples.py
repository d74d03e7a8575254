import numpy as np
import pytest

import structured_h as sh
from structured_h.examples import column as model
from structured_h.examples import read_descriptions


def test_the_column_has_the_reference_matrices():
    problem = model.column()
    assert model.find_optimum()[1] == pytest.approx([2.706293, 3.206293], abs=1e-6)
    assert problem.Gy[11] == pytest.approx([-143.7566, 145.1020], abs=1e-4)
    assert problem.Gyd[11] == pytest.approx([-76.1921, -151.6183, -144.8059], abs=1e-4)
    assert problem.Juu.ravel() == pytest.approx(
        [38853.616, -38910.714, -38910.714, 38975.263], abs=1e-3
    )


@pytest.mark.parametrize("name", model.VARIANTS)
def test_the_shipped_columns_are_those_of_the_equations(name):
    shipped, built = sh.example(name), model.column().replace(**model.VARIANTS[name][1])
    for key in ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn", "pattern"):
        np.testing.assert_allclose(getattr(shipped, key), getattr(built, key), rtol=1e-8)
    assert (shipped.groups, shipped.select) == (built.groups, built.select)


@pytest.mark.parametrize("stages", [25, 42, 101])
def test_other_columns_keep_their_balances(stages):
    """With both purities held, the feed flow only scales the flows: no temperature moves."""
    problem = model.column(stages)
    assert problem.Gy.shape == (stages, 2)
    assert np.abs(problem.plant.F[:, 0]).max() < 1e-6 * np.abs(problem.Gyd[:, 0]).max()
    L, V = model.find_optimum(stages)[1]
    assert pytest.approx(0.5) == V - L
    assert L > 1.95  # Underwood's minimum reflux


@pytest.mark.parametrize(
    ("name", "n", "loss", "measurements"),
    [
        ("column", 2, 0.543703, "T12 T30"),
        ("evaporator", 2, 56.0260, "F3 F200"),
        ("evaporator", 3, 11.7014, "F2 F100 F200"),
        ("toy", 1, 0.26, "y3"),
        ("halvorsen", 4, 1.99934, "y1 y2 u1 u2"),
    ],
)
def test_known_optima(name, n, loss, measurements):
    result = sh.solve(sh.example(name), n)
    assert result.loss == pytest.approx(loss, rel=1e-5)
    assert result.measurements == tuple(measurements.split())


def test_every_example_is_described():
    assert all(len(text.split()) > 3 for text in read_descriptions().values())
    with pytest.raises(sh.InputError, match="did you mean 'column'"):
        sh.example("colum")
