"""The choice of Q and big-M, and the MIQP's own figures in a result."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import sqrtm
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.deliverables.report.reproduce import make_recipe
from structured_h.examples import example_path
from structured_h.methods.given_big_m import UNUSED
from structured_h.methods.paper import TRY_BEST_Q
from structured_h.running.task import Task
from tests.methods.oracles import full_loss, subsets
from tests.plants import random_plant, textbook_loss

TRIANGULAR = sh.example("column-triangular")
PLANT = random_plant(3, 7, 2, 2)
DISJOINT = PLANT.replace(structure=["y1..y3", "y4..y7"])
ROOT = sqrtm(PLANT.Juu)
SKEWED = np.array([[1.0, 2.0], [0.0, -3.0]])
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])
LEAST_LOSS_OF_3 = min(full_loss(PLANT, subset) for subset in subsets(PLANT, [3]))


def run(*arguments):
    return CliRunner().invoke(application(), list(map(str, arguments)))


def half_squared_norm(problem, H):
    return np.sum((H @ problem.plant.Y()) ** 2) / 2


def test_both_numbers_of_the_triangular_column():
    result = sh.solve(TRIANGULAR, method="match")
    assert (result.miqp.objective, result.loss) == approx((0.0946445, 1.58895), rel=1e-5)
    assert result.miqp.objective == approx(half_squared_norm(TRIANGULAR, result.miqp.H))
    is_equal = np.isclose(result.miqp.H @ TRIANGULAR.Gy, sqrtm(TRIANGULAR.Juu))
    assert result.miqp.matched.tolist() == is_equal.tolist() == [[True, True], [True, False]]
    assert "0.0946445" in str(result)
    assert "(c1, L), (c1, V) and (c2, L)" in str(result)
    assert TRY_BEST_Q in result.warnings


def test_the_order_of_the_rows_decides_and_best_finds_the_better_one():
    default = sh.solve(TRIANGULAR, 2, method="match")
    swapped = sh.solve(TRIANGULAR, 2, method="match", Q=sqrtm(TRIANGULAR.Juu)[::-1])
    best = sh.solve(TRIANGULAR, 2, method="match", Q="best")
    assert (default.loss, swapped.loss) == approx((1033, 0.549), rel=1e-3)
    assert best.loss <= swapped.loss * (1 + 1e-6)
    assert TRY_BEST_Q in default.warnings
    assert not best.warnings


def test_a_rotation_takes_decouple_to_the_optimum():
    assert sh.solve(TRIANGULAR, method="decouple").loss == approx(4.21477, rel=1e-5)
    best = sh.solve(TRIANGULAR, method="decouple", Q="best")
    assert best.loss == approx(0.087158, rel=1e-5)
    assert approx(TRIANGULAR.Juu) == best.miqp.Q.T @ best.miqp.Q
    assert sh.solve(TRIANGULAR, method="decouple", Q=best.miqp.Q).loss == approx(best.loss)


@pytest.mark.parametrize("method", ["match", "inequality", "decouple"])
def test_best_is_no_worse_than_any_order_of_three_rows(method):
    problem = random_plant(1, 9, 3, 2, structure=["y1..y3", "y4..y6", "y7..y9"])
    root = sqrtm(problem.Juu)
    losses = []
    for order in permutations(range(3)):
        Q = root[list(order)]
        if method == "inequality":
            Q = np.where((Q < 0).any(axis=1, keepdims=True), Q, -Q)
        losses.append(sh.solve(problem, method=method, Q=Q).loss or np.inf)
    best = sh.solve(problem, method=method, Q="best")
    assert best.loss == approx(textbook_loss(problem, best.H))
    assert sh.solve(problem).lower_bound <= best.loss <= min(losses) * (1 + 1e-5)


def test_best_finds_the_order_of_five_units_that_are_listed_out_of_turn():
    rng = np.random.default_rng(0)
    Gy = np.kron(np.eye(5), np.ones((2, 1))) + 0.02 * rng.normal(size=(10, 5))
    units = [f"y{2 * unit + 1}..y{2 * unit + 2}" for unit in range(5)]
    problem = sh.Problem(Gy=Gy, F=0.1 * rng.normal(size=(10, 2)), Juu=np.eye(5), Wd=1, Wn=0.1)
    in_turn = sh.solve(problem.replace(structure=units), method="match")
    shuffled = problem.replace(structure=[units[k] for k in (3, 1, 4, 2, 0)])
    assert sh.solve(shuffled, method="match").loss > 1.1 * in_turn.loss
    assert sh.solve(shuffled, method="match", Q="best").loss <= 1.01 * in_turn.loss


def test_a_ranking_with_best_has_distinct_subsets_and_beats_the_default_at_each_rank():
    default = sh.sweep(DISJOINT, 3, method="match", top=3)
    best = sh.sweep(DISJOINT, 3, method="match", top=3, Q="best")
    assert len({result.measurements for result in best}) == 3
    for ours, theirs in zip(best, default, strict=True):
        assert ours.loss <= theirs.loss * (1 + 1e-6)
    assert "upper bounds" in str(best)
    assert "least" not in str(best)


def test_best_keeps_a_proof_of_infeasibility():
    problem = DISJOINT.replace(select={"counts": {"y1..y3": 0}})
    assert sh.solve(problem, 3, method="match", Q="best").status == "infeasible"


@pytest.mark.parametrize("select", [None, {"require": ["y1", "y2", "y5"], "n": 3}])
def test_any_invertible_Q_serves_on_a_fixed_subset(select):
    problem = PLANT.replace(select=select)
    result = sh.solve(problem, method="miqp", Q=SKEWED)
    assert result.loss == approx(sh.solve(problem).loss)
    assert result.status == "optimal"
    assert result.miqp.H @ PLANT.Gy == approx(SKEWED, abs=1e-9)


@pytest.mark.parametrize("Q", [0.01 * ROOT, 1e4 * TURN @ ROOT, "best"])
def test_a_scaled_rotation_ranks_subsets_by_their_loss(Q):
    result = sh.solve(PLANT, 3, method="miqp", Q=Q)
    assert result.status == "optimal"
    assert (result.loss, result.miqp.objective) == approx((LEAST_LOSS_OF_3, LEAST_LOSS_OF_3))
    assert np.abs(result.miqp.H).max() <= result.miqp.big_m


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Q": SKEWED}, "ranks subsets by their loss only if"),
        ({"Q": np.eye(3)}, "wrong shape: it is 3 by 3, and must be 2 by 2"),
        ({"Q": [1, 2]}, "wrong shape"),
        ({"Q": [[1, 2], [2, 4]]}, "singular"),
        ({"Q": [[0, 0], [2, 4]]}, "singular"),
        ({"Q": [[1, np.nan], [2, 4]]}, "Q"),
        ({"Q": 1e-80 * ROOT}, "too far in size"),
        ({"Q": np.diag([1e-9, 1e9]) @ ROOT}, "rows of Q differ too much"),
        ({"Q": "[1 2; 3 4]"}, "list of rows"),
        ({"Q": "bets"}, "root, best, a matrix or a file"),
        ({"Q": "[[1, 2"}, "list of rows"),
        ({"Q": pd.DataFrame(ROOT, columns=["u1", "flow"])}, "but the inputs are u1, u2"),
        ({"Q": np.eye(2), "method": "inequality"}, "row 1 has none"),
        ({"Q": "best", "method": "exact"}, "Q is for the MIQP methods"),
        ({"big_m": 3, "method": "exact"}, "big_m is for the MIQP methods"),
        ({"big_m": 0}, "above 0"),
        ({"big_m": 3, "formulation": "indicator"}, "no big-M"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.solve(PLANT, 3, **{"method": "miqp"} | options)


def test_margins_need_a_rotation_even_on_a_fixed_subset():
    problem = PLANT.replace(Gz=[[1.0, 0.5]], Gzd=[[0.1, 0.2]], margins=100)
    with pytest.raises(sh.InputError, match="margins"):
        sh.solve(problem, method="miqp", Q=SKEWED)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.9, 1.5, 1e3, 1e8])
def test_no_big_m_of_the_users_gives_a_false_bound(share):
    big_m = share * np.abs(sh.solve(PLANT, 3, method="miqp").miqp.H).max()
    result = sh.solve(PLANT, 3, method="miqp", big_m=big_m)
    assert result.status != "infeasible"
    assert result.lower_bound <= LEAST_LOSS_OF_3 * (1 + 1e-6)
    (warning,) = [text for text in result.warnings if "may cut off the optimum" in text]
    assert share > 1 or "too small" in warning
    if result.H is not None:
        assert result.miqp.big_m == big_m
        assert np.abs(result.miqp.H).max() <= big_m * (1 + 1e-7)
        assert share > 1 or result.loss > LEAST_LOSS_OF_3 * (1 + 1e-6)
    if share == 1e3:
        assert result.status == "optimal"
        assert "large enough" in warning


def test_a_huge_big_m_warns_of_leaks_and_its_bound_is_not_believed(monkeypatch):
    def claim_a_proof(model, request):
        # The warm start passes for the optimum, as it may where big-M spoils the arithmetic.
        bound = model.objective(request.start)
        return sh.solvers.Solution(sh.Status.OPTIMAL, request.start, bound)

    monkeypatch.setattr(sh.solvers, "_BACKENDS", dict(sh.solvers._BACKENDS))
    sh.register_solver("credulous", claim_a_proof)
    result = sh.solve(PLANT, 3, method="miqp", big_m=1e14, solver="credulous")
    assert result.status == "feasible"
    assert result.lower_bound <= LEAST_LOSS_OF_3
    assert "may leak" in result.warnings[0]


def test_a_big_m_without_a_subset_to_choose_is_said_to_be_unused(tmp_path):
    result = sh.solve(PLANT, 7, method="miqp", big_m=1e-6)
    assert result.status == "optimal"
    assert result.warnings == (UNUSED,)
    assert sh.export(PLANT, tmp_path / "all.lp", 7, big_m=1e-6)["warnings"] == [UNUSED]


def test_a_cvxpy_result_has_the_miqps_own_figures():
    pytest.importorskip("cvxpy")
    ours = sh.solve(DISJOINT, 4, method="match", Q=SKEWED).miqp
    miqp = sh.to_cvxpy(DISJOINT, 4, Q=SKEWED).solve().miqp
    assert miqp.objective == approx(ours.objective, rel=1e-4)
    assert np.allclose((miqp.H @ PLANT.Gy)[miqp.matched], SKEWED[miqp.matched], atol=1e-5)
    assert miqp.matched.tolist() == ours.matched.tolist()
    assert miqp.Q_choice == "given"
    assert np.abs(miqp.H).max() <= miqp.big_m


def test_without_a_known_point_the_cvxpy_ceiling_grows_with_Q(monkeypatch):
    extensible = pytest.importorskip("structured_h.deliverables.miqp.extensible")
    monkeypatch.setattr(extensible, "feasible_point", lambda *arguments: None)
    ceiling = sh.to_cvxpy(PLANT, 3).ceiling
    assert sh.to_cvxpy(PLANT, 3, Q=1e4 * ROOT).ceiling == approx(1e8 * ceiling)


def test_a_small_big_m_does_not_prove_rules_infeasible():
    problem = PLANT.with_rules(sh.rules.equal(["y1", "y2"]))
    assert sh.solve(problem, 4, method="miqp", big_m=1e-6).status == "failed"


def test_a_file_with_labelled_columns_and_a_saved_result(tmp_path):
    Q = [[1.0, -2.0], [-3.0, 1.0]]
    (tmp_path / "Q.csv").write_text("V,L\n-2,1\n1,-3\n")
    source = example_path("column-disjoint")
    saved = tmp_path / "saved.json"
    flags = ["--method", "match", "--Q", tmp_path / "Q.csv", "--out", saved, "--json"]
    entry = json.loads(run("solve", source, "--n", 41, *flags).stdout)["results"][0]
    assert entry["miqp"]["Q"] == Q
    loaded = sh.load_results(saved)
    assert loaded[0].to_dict()["miqp"] == entry["miqp"]
    assert json.dumps(Q) in make_recipe(loaded).command
    assert "miqp" not in sh.solve(PLANT, 3).to_dict()


def test_best_says_time_limit_only_if_the_limit_itself_is_reached(monkeypatch):
    expected = sh.solve(DISJOINT, 4, method="match", Q="best")
    monkeypatch.setattr(Task, "share_of_work", lambda task, share: 1e-6)
    starved = sh.solve(DISJOINT, 4, method="match", Q="best")
    assert starved.status == expected.status == "feasible"
    assert starved.loss <= sh.solve(DISJOINT, 4, method="match").loss * (1 + 1e-6)
    assert sh.solve(DISJOINT, 4, method="match", Q="best", work_limit=1e-6).status == "time_limit"


def test_functions_that_pass_the_options_on_keep_the_miqp():
    comparison = sh.classic.compare(PLANT, 3, method="miqp", Q=TURN @ ROOT)
    assert comparison["optimum"].miqp.objective == approx(LEAST_LOSS_OF_3)
    assert str(comparison["optimum"]).isascii()
