"""The moves of the primary variables, against the closed loop's own equations."""

import numpy as np
import pytest

import structured_h as sh


def draw_problem(count=5, nd=2, **keys):
    rng = np.random.default_rng(0)
    gains = {"G1": (count, 3), "Gd1": (count, nd), "Gy": (6, 3), "Gyd": (6, nd)}
    matrices = {name: rng.normal(size=shape) for name, shape in gains.items()}
    return sh.Problem(**(matrices | {"Wd": rng.uniform(1, 2, nd), "Wn": 0.3} | keys))


@pytest.mark.parametrize("loops", [0, 1, 2, 3])
def test_the_gains_are_those_of_the_closed_loop(loops):
    rng = np.random.default_rng(1)
    weights = {"Wd": rng.normal(size=(2, 2)), "Wn": rng.normal(size=(6, 6))}
    problem = draw_problem(closed_loops=loops, **weights)
    result = sh.solve(problem, 4 if loops else 0)
    drift = sh.explain(result).drift

    # The inputs meet H (y + n) = setpoints, and those in manual are 0.
    d, n, setpoints = rng.normal(size=2), rng.normal(size=6), rng.normal(size=loops)
    is_manual = np.isin(problem.inputs, result.manual)
    equations = np.vstack([result.H @ problem.Gy, np.eye(3)[is_manual]])
    right = np.r_[setpoints - result.H @ (problem.Gyd @ d + n), np.zeros(3 - loops)]
    moves = problem.G1 @ np.linalg.solve(equations, right) + problem.Gd1 @ d
    chosen = np.isin(problem.measurements, drift.sensors)
    assert drift.Pd @ d + drift.Pn @ n[chosen] + drift.Pc @ setpoints == pytest.approx(moves)

    best_u = np.linalg.lstsq(problem.G1, -problem.Gd1 @ d, rcond=None)[0]
    assert drift.Pd_unavoidable @ d == pytest.approx(problem.G1 @ best_u + problem.Gd1 @ d)
    assert drift.cost - drift.unavoidable_cost == pytest.approx(result.loss)


def test_nothing_is_unavoidable_with_an_input_for_each_variable():
    assert sh.explain(sh.solve(draw_problem(count=3), 3)).drift.unavoidable_cost == 0


def test_a_large_table_keeps_the_largest_rows_and_causes():
    why = sh.explain(sh.solve(draw_problem(count=41, nd=9), 3))
    table = why.tables["drift"].to_pandas()
    assert table.shape == (11, 9)
    assert sorted(table["total"][:-1]) == pytest.approx(sorted(why.drift.total)[-10:])
    assert "6 smaller causes" in " ".join(str(why).split())
    assert np.shape(why.to_dict()["drift"]["Pd"]) == (41, 9)


def test_the_primary_variables_survive_a_file_and_go_with_their_cost(tmp_path):
    problem = draw_problem(primary="x1..x5")
    loaded = sh.load(sh.save_problem(problem, tmp_path / "problem.yaml"))
    assert loaded.primary == ("x1", "x2", "x3", "x4", "x5")
    assert np.array_equal(loaded.Gd1, problem.Gd1)
    assert problem.replace(Wn=1).primary == problem.primary
    assert problem.replace(G1=2 * problem.G1).Juu == pytest.approx(4 * problem.Juu)

    economic = problem.replace(Juu=np.eye(3))
    assert economic.G1 is None
    assert sh.explain(sh.solve(economic, 3)).drift is None
    with pytest.raises(sh.InputError, match="Juu follows from G1"):
        sh.Problem(**(problem.to_dict() | {"G1": 2 * problem.G1}))
    with pytest.raises(sh.InputError, match="5 rows, but there are 2 primary variables"):
        problem.replace(primary=["a", "b"])


def test_labels_name_the_primary_variables():
    keys = {"Gy": [1, 2], "Gyd": [0, 1], "Wd": 1, "Wn": 0.1}
    problem = sh.Problem(G1={"top": 1, "bottom": 2}, Gd1={"bottom": 4, "top": 3}, **keys)
    assert problem.primary == ("top", "bottom")
    assert problem.Gd1.tolist() == [[3], [4]]
