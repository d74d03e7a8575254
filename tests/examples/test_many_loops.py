"""The columns in series and the dividing wall, against published figures and finite differences."""

import numpy as np
import pytest

import structured_h as sh
from structured_h.examples import columns_in_series as series
from structured_h.examples import dividing_wall as wall
from tests.plants import full_loss
from tests.search.many_loops import BEST, plant

MATRICES = ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn")


def assert_close(ours, theirs, tolerance):
    """Relative to the largest element, as gains that cancel are rounding error."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def impurities(network, settings):
    x = network.find_steady_state(settings)
    return np.array([x[place].sum() for place in network.impurities])


@pytest.mark.parametrize("name", [*series.SHIPPED, "dividing-wall"])
def test_the_files_are_those_of_the_equations_and_of_separate_code(name, tmp_path):
    path = tmp_path / "built.yaml"
    path.write_text(
        series.make_file_text(name) if name in series.SHIPPED else wall.make_file_text(), "utf-8"
    )
    shipped, built = sh.example(name), sh.load(path)
    for other in (built, plant(name)):
        for key in MATRICES:
            assert_close(getattr(shipped, key), getattr(other, key), 1e-8)
        assert shipped.measurements == other.measurements
        assert (shipped.pattern == other.pattern).all()
    assert shipped.nominal == pytest.approx(built.nominal)
    for key in ("name", "inputs", "disturbances", "groups", "structure", "select"):
        assert getattr(shipped, key) == getattr(built, key)


def test_two_columns_have_the_published_impurities():
    network = series.make_network(2)
    published = [0.0135, 0.0067, 0.0418, 0.0418]
    assert impurities(network, network.nominal) == pytest.approx(published, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "sensors"),
    [
        ("two-columns", "A7 A16 B4 B18"),
        ("three-columns", "A9 A11 B7 B16 C4 C18"),
        ("dividing-wall", "T17 T33 T46 T57"),
    ],
)
def test_single_temperatures_have_the_published_loss(name, sensors):
    problem = sh.example(name)
    loss = full_loss(problem, np.isin(problem.measurements, sensors.split()))
    assert loss == pytest.approx(BEST[name][problem.plant.nu], rel=1e-5)


@pytest.mark.parametrize(
    ("network", "build"),
    [
        (series.make_network(1), lambda: series.columns_in_series(1)),
        (series.make_network(4), lambda: series.columns_in_series(4)),
        (wall.NETWORK, wall.dividing_wall),
    ],
    ids=["one column", "four columns", "dividing wall"],
)
def test_the_derivatives_equal_finite_differences(network, build):
    problem, u, step = build(), network.nominal, 1e-7
    nu, ny = problem.plant.nu, problem.plant.ny
    a = np.random.default_rng(0).normal(size=len(u))
    low, middle, high = (network.find_steady_state(u + t * step * a) for t in (-1, 0, 1))
    slope = (high - low)[:ny] @ network.boiling_points / (2 * step)
    assert_close(np.hstack([problem.Gy, problem.Gyd]) @ a, slope, 1e-5)

    def cost(move):
        nominal = [middle[place].sum() for place in network.impurities]
        return np.sum((impurities(network, u + step * move) / nominal - 1) ** 2) / step**2

    b = np.where(np.arange(len(u)) < nu, a[::-1], 0)  # moves the inputs alone
    mixed = (cost(a + b) + cost(-a - b) - cost(a - b) - cost(b - a)) / 4
    assert b[:nu] @ np.hstack([problem.Juu, problem.Jud]) @ a == pytest.approx(mixed, rel=1e-4)


def test_eight_columns_keep_their_balances_and_act_only_downstream():
    network, problem = series.make_network(8), series.columns_in_series(8)
    x = network.find_steady_state(network.nominal)
    products = x[[*range(series.STAGES - 1, len(x), series.STAGES), len(x) - series.STAGES]]
    assert products.sum(axis=0) == pytest.approx(np.ones(9))  # each is a ninth of the feed
    assert products.argmax(axis=1).tolist() == list(range(9))
    reached = np.abs(problem.Gy).reshape(8, series.STAGES, 8, 2).max(axis=(1, 3)) > 0
    assert (reached == np.tri(8)).all()


@pytest.mark.parametrize("count", [0, 1.5, "two", 27])
def test_a_bad_number_of_columns(count):
    with pytest.raises(sh.InputError, match=r"count|A to Z"):
        series.columns_in_series(count)
