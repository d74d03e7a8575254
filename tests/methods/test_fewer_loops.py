"""`closed_loops`, against enumeration with a formula that knows no reduced plant.

The oracle takes each input as a measurement without noise. An input in manual is then a row of a
square H with that one entry, and the usual loss applies.
"""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import minimize

import structured_h as sh
from structured_h.methods import fewer_loops
from structured_h.running.task import Options, Proposal
from structured_h.solving.verdict import REFUTED, judge_proposal


def draw_problem(seed, nu=3, ny=6, nd=2, **keys):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(nu + 1, nu))
    plant = {
        "Gy": rng.normal(size=(ny, nu)),
        "Gyd": rng.normal(size=(ny, nd)),
        "Juu": root.T @ root,
        "Jud": 0.3 * root.T @ rng.normal(size=(nu + 1, nd)),
        "Wd": rng.uniform(0.5, 2, nd),
        "Wn": rng.uniform(0.1, 0.6, ny),
    }
    return sh.Problem(**(plant | keys))


def as_matrix(weights):
    return np.diag(weights) if weights.ndim == 1 else weights


def compute_loss(problem, H, manual):
    """The loss of H with the inputs at the indices `manual` constant."""
    ny, nu = problem.Gy.shape
    Gy = np.vstack([problem.Gy, np.eye(nu)])
    Gyd = np.vstack([problem.Gyd, np.zeros_like(problem.Jud)])
    F = Gyd - Gy @ np.linalg.solve(problem.Juu, problem.Jud)
    noise = np.vstack([as_matrix(problem.Wn), np.zeros((nu, ny))])
    Y = np.hstack([F @ as_matrix(problem.Wd), noise])
    square_H = np.vstack([np.pad(H, ((0, 0), (0, nu))), np.eye(ny + nu)[[ny + i for i in manual]]])
    M = sqrtm(problem.Juu).real @ np.linalg.solve(square_H @ Gy, square_H @ Y)
    return np.linalg.norm(M, 2 if problem.objective == "worst" else "fro") ** 2 / 2


def recompute_loss(result):
    manual = [result.problem.inputs.index(name) for name in result.manual]
    return compute_loss(result.problem, result.H, manual)


def fit_full_H(problem, subset, manual):
    """The least average loss on a subset, by least squares in the inputs that the loops set.

    The loops set u = −W (Gyd d + n), for any W with W Gy = I on their own inputs.
    """
    ny, nu = problem.Gy.shape
    moved = [i for i in range(nu) if i not in manual]
    G = problem.Gy[np.ix_(subset, moved)]
    readings = np.hstack([problem.Gyd @ as_matrix(problem.Wd), as_matrix(problem.Wn)])[list(subset)]
    optimal = -np.linalg.solve(problem.Juu, problem.Jud) @ as_matrix(problem.Wd)
    root = sqrtm(problem.Juu).real
    W = np.linalg.pinv(G)
    null_space = np.linalg.svd(G)[0][:, len(moved) :].T
    error = root[:, moved] @ W @ readings + root @ np.pad(optimal, ((0, 0), (0, ny)))
    step = np.linalg.pinv(root[:, moved]) @ error @ np.linalg.pinv(null_space @ readings)
    H = np.zeros((len(moved), ny))
    H[:, subset] = W - step @ null_space
    return H


def list_choices(problem):
    nu = len(problem.inputs)
    return list(combinations(range(nu), nu - problem.closed_loops))


def rank_by_enumeration(problem, n, allows=lambda subset: True):
    """The least average loss of each subset, the best first."""
    losses = []
    for subset in filter(allows, combinations(range(len(problem.Gy)), n)):
        designs = [
            (fit_full_H(problem, subset, manual), manual) for manual in list_choices(problem)
        ]
        losses.append(min(compute_loss(problem, H, manual) for H, manual in designs))
    return sorted(losses)


def check_ranking(results, expected, rel=1e-7):
    assert [result.loss for result in results] == pytest.approx(expected, rel=rel)
    for result, least in zip(results, expected, strict=True):
        assert result.status == "optimal"
        assert result.lower_bound <= least * (1 + 1e-9)
        assert result.loss == pytest.approx(recompute_loss(result), rel=1e-9)
        assert result.H.shape == (result.problem.closed_loops, len(result.problem.measurements))


@pytest.mark.parametrize(("loops", "n"), [(1, 1), (1, 3), (2, 2), (2, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_a_ranking_is_that_of_enumeration(seed, loops, n):
    problem = draw_problem(seed, closed_loops=loops)
    check_ranking(sh.sweep(problem, n, top=5), rank_by_enumeration(problem, n)[:5])


def test_a_ranking_ends_with_the_last_subset():
    problem = draw_problem(3, ny=4, closed_loops=2)
    check_ranking(sh.sweep(problem, 3, top=9), rank_by_enumeration(problem, 3))


def test_correlated_weights_and_fewer_measurements_than_inputs():
    rng = np.random.default_rng(0)
    weights = {"Wd": rng.normal(size=(2, 2)), "Wn": 0.3 * rng.normal(size=(3, 3))}
    problem = draw_problem(4, nu=5, ny=3, closed_loops=2, **weights)
    for n in (2, 3):
        check_ranking([sh.solve(problem, n)], rank_by_enumeration(problem, n)[:1])


def test_select_limits_the_sensors_of_the_closed_loops():
    select = {"require": ["y2"], "exclude": ["y1"], "prices": {"y3..y5": 1}, "budget": 1}
    problem = draw_problem(5, closed_loops=2, select=select)

    def allows(subset):
        return 1 in subset and 0 not in subset and len({2, 3, 4} & set(subset)) <= 1

    check_ranking(sh.sweep(problem, 3, top=3), rank_by_enumeration(problem, 3, allows))
    assert sh.solve(problem, 4).status == "infeasible"
    assert sh.solve(problem).n == 3


@pytest.mark.parametrize("objective", ["average", "worst"])
@pytest.mark.parametrize("seed", range(3))
def test_one_sensor_a_loop_under_a_structure_or_a_rule(seed, objective):
    problem = draw_problem(seed, nu=4, closed_loops=2, objective=objective)

    def rank(pairs):
        losses = [
            min(compute_loss(problem, np.eye(6)[list(pair)], m) for m in list_choices(problem))
            for pair in pairs
        ]
        return sorted(losses)[:3]

    structured = problem.replace(structure=["y1..y3", "y4..y6"])
    check_ranking(sh.sweep(structured, 2, top=3), rank(product(range(3), range(3, 6))))
    ruled = problem.with_rules(sh.rules.max_terms(1))
    check_ranking(sh.sweep(ruled, 2, top=3), rank(combinations(range(6), 2)))


def scan_two_terms(problem, make_H):
    """The least loss over the angle between two coefficients, and over the manual inputs."""
    least = np.inf
    for manual in list_choices(problem):

        def compute(angle, manual=manual):
            return compute_loss(problem, make_H(np.cos(angle[0]), np.sin(angle[0])), manual)

        start = min(np.linspace(0.01, np.pi, 30)[:, None], key=compute)
        options = {"xatol": 1e-7, "fatol": 1e-11}
        least = min(least, minimize(compute, start, method="Nelder-Mead", options=options).fun)
    return least


@pytest.mark.parametrize("seed", range(3))
def test_the_worst_case_of_a_combination(seed):
    problem = draw_problem(seed, nu=2, ny=3, closed_loops=1, objective="worst")
    losses = [
        scan_two_terms(problem, lambda a, b, i=i, j=j: (a * np.eye(3)[i] + b * np.eye(3)[j])[None])
        for i, j in combinations(range(3), 2)
    ]
    check_ranking(sh.sweep(problem, 2, top=3), sorted(losses), rel=1e-6)


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_a_structured_combination(objective):
    keys = {"structure": ["y1", "y2..y3"], "objective": objective}
    problem = draw_problem(7, ny=3, closed_loops=2, **keys)
    least = scan_two_terms(problem, lambda a, b: np.array([[1, 0, 0], [0, a, b]]))
    check_ranking([sh.solve(problem)], [least], rel=1e-4)


def test_the_worst_case_may_be_all_the_manual_inputs():
    # Nothing can act on u2's error, and d1 moves neither the sensors nor the optimum of u1.
    keys = {"Gy": [[1, 0], [1, 0]], "Gyd": [[0, 1], [0, -1]], "Jud": [[0, 0], [3, 0]]}
    problem = sh.Problem(**keys, Juu=np.eye(2), Wd=1, Wn=0.1, closed_loops=1, objective="worst")
    result = sh.solve(problem)
    assert (result.status, result.manual) == ("optimal", ("u2",))
    assert result.loss == pytest.approx(4.5)


def test_whole_numbers():
    problem = draw_problem(8, nu=2, ny=3, closed_loops=1, rules=[{"integers": 2}])
    rows = [np.array([row]) for row in product(range(-2, 3), repeat=3) if any(row)]
    least = min(compute_loss(problem, H, manual) for H in rows for manual in list_choices(problem))
    check_ranking([sh.solve(problem)], [least])


def test_a_margin_can_decide_which_input_stays():
    problem = draw_problem(9, nu=2, closed_loops=1)
    free = sh.solve(problem, 2)
    moved = [float(name not in free.manual) for name in problem.inputs]
    limited = problem.replace(Gz=[moved], Gzd=[[0, 0]], margins=1e-6)
    result = sh.solve(limited, 2)
    assert result.manual != free.manual
    assert sh.rules.excursions(result) == {"z1": 0}
    assert result.loss == pytest.approx(sh.solve(problem.replace(manual=result.manual), 2).loss)
    assert sh.solve(limited.replace(closed_loops=0, Gzd=[[1, 0]])).status == "infeasible"


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_no_loop_and_every_loop(objective):
    problem = draw_problem(10, objective=objective, structure=["all", "y1..y3", "y4..y6"])
    none = sh.solve(problem.replace(closed_loops=0))
    assert (none.status, none.n, none.manual) == ("optimal", 0, problem.inputs)
    assert none.loss == pytest.approx(compute_loss(problem, np.zeros((0, 6)), range(3)))

    usual = sh.solve(problem, 3)
    every = sh.solve(problem.replace(closed_loops=3), 3)
    assert (every.loss, every.manual) == (usual.loss, ())
    assert np.array_equal(every.H, usual.H)


def test_manual_narrows_the_choice():
    problem = draw_problem(11, closed_loops=1)
    by_input = {name: sh.solve(problem.replace(manual=[name]), 2) for name in problem.inputs}
    assert all(name in result.manual for name, result in by_input.items())
    best = sh.solve(problem, 2)
    assert min(result.loss for result in by_input.values()) == pytest.approx(best.loss)
    assert max(result.loss for result in by_input.values()) > 1.001 * best.loss
    assert sh.solve(draw_problem(11, manual=["u2"]), 2).H.shape == (2, 6)


def test_units_and_the_order_of_the_inputs_do_not_matter():
    problem = draw_problem(12, closed_loops=2)
    T = np.diag([1e-5, 1e4, 1.0])[:, [2, 0, 1]]
    gains = {"Gy": problem.Gy @ T, "Juu": T.T @ problem.Juu @ T, "Jud": T.T @ problem.Jud}
    other = sh.solve(problem.replace(inputs=["u3", "u1", "u2"], **gains), 3)
    result = sh.solve(problem, 3)
    assert (other.status, other.manual) == ("optimal", result.manual)
    assert other.loss == pytest.approx(result.loss)


def test_an_input_that_moves_no_sensor_stays_in_manual():
    problem = draw_problem(13, closed_loops=2)
    blind = problem.replace(Gy=problem.Gy * [1, 0, 1])
    assert sh.solve(blind, 3).manual == ("u2",)
    assert sh.check(blind).feasible
    forced = sh.solve(blind.replace(manual=["u1"]), 3)
    assert forced.status == "infeasible"
    assert "rank below 2" in forced.warnings[0]


@pytest.mark.parametrize("work_limit", [0, 0.004, 0.02])
def test_a_search_that_is_cut_short_has_a_valid_bound(work_limit):
    problem = draw_problem(14, nu=5, ny=5, closed_loops=2)
    least = rank_by_enumeration(problem, 3)[0]
    result = sh.solve(problem, 3, work_limit=work_limit)
    assert result.lower_bound <= least * (1 + 1e-9)
    assert result.status == "time_limit" or result.loss == pytest.approx(least)


def test_choices_that_are_cut_short_get_more_work(monkeypatch):
    problem = draw_problem(15, ny=8, closed_loops=2, structure=["y1..y4", "y5..y8"])
    expected = sh.solve(problem, 5)
    monkeypatch.setattr(fewer_loops, "FIRST_WORK", 1e-7)
    result = sh.solve(problem, 5)
    assert result.status == "optimal"
    assert result.loss == pytest.approx(expected.loss, rel=1e-4)


def test_a_false_proof_is_refuted():
    problem = draw_problem(16, closed_loops=1)
    poor = sh.sweep(problem, 1, top=6)[-1]
    proposal = Proposal(poor.H, poor.H[0] != 0, poor.loss)
    result = judge_proposal(problem, 1, Options(), proposal)
    assert REFUTED in result.warnings
    assert result.loss < poor.loss


def test_evaluate_takes_the_best_manual_inputs_unless_they_are_given():
    problem = draw_problem(17, nu=4, closed_loops=2)
    H = np.random.default_rng(0).normal(size=(2, 6))
    for objective in ("average", "worst"):
        problem = problem.replace(objective=objective)
        losses = [compute_loss(problem, H, manual) for manual in list_choices(problem)]
        assert sh.evaluate(problem, H).loss == pytest.approx(min(losses))

    fixed = sh.evaluate(problem.replace(manual=["u3", "u4"]), H)
    assert fixed.loss == pytest.approx(losses[-1])
    assert fixed.loss > min(losses)
    for other in (problem, problem.replace(closed_loops=None)):
        assert sh.evaluate(other, fixed).manual == ("u3", "u4")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"closed_loops": 4}, "only 3: u1, u2, u3"),
        ({"closed_loops": -1}, "at least 0"),
        ({"closed_loops": 1.5}, "whole number"),
        ({"closed_loops": True}, "finite number"),
        ({"closed_loops": 3, "manual": "u1"}, "outside of manual"),
        ({"manual": ["u9"]}, "no input is named 'u9'"),
        ({"closed_loops": 1, "structure": ["all", "y1"]}, "1 entry.*as many as closed loops"),
        ({"closed_loops": 1, "rules": [{"zero": "y1", "cv": "c2"}]}, "named 'c2'"),
        ({"closed_loops": 2, "select": {"n": 1}}, "too few"),
        ({"closed_loops": 1, "failures": 1}, "closed_loops cannot be combined with failures"),
        ({"closed_loops": 1, "gain_error": 0.1}, "cannot be combined with gain_error"),
        ({"closed_loops": 1, "operating_points": [{"Wd": 2}]}, "with operating_points"),
        ({"closed_loops": 1, "Gyd": None, "Jud": None, "F": np.ones((6, 2))}, "needs Gyd and Jud"),
        ({"closed_loops": 10, "nu": 20, "ny": 20}, "184,756 ways"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(sh.InputError, match=message):
        draw_problem(0, **keys)


def test_what_needs_every_loop_is_refused(tmp_path):
    problem = draw_problem(0, closed_loops=1)
    jobs = [
        lambda: sh.solve(problem, 2, method="miqp"),
        lambda: sh.solve(problem, 2, method="match"),
        lambda: sh.export(problem, tmp_path / "model.lp", 2),
        lambda: sh.export(problem, tmp_path / "model.npz", 2),
        lambda: sh.classic.compare(problem),
        lambda: sh.classic.null_space(problem),
        lambda: sh.classic.extended_null_space(problem),
        lambda: sh.classic.minimum_singular_value(problem),
    ]
    for job in jobs:
        with pytest.raises(sh.InputError, match="closed_loops"):
            job()
    with pytest.raises(sh.InputError, match="no sensor to choose"):
        sh.solve(problem.replace(closed_loops=0), 2)
