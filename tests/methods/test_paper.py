import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from formulations import STYLES
from structured_h import solvers
from structured_h.methods import paper
from structured_h.running.task import Options, Task
from tests.methods.oracles import full_loss, subsets
from tests.plants import random_plant, textbook_loss

BOUNDS = ("match", "inequality", "decouple")
HALVES = {"bottom": "T1..T20", "top": "T21..T41"}


def column(**keys):
    return sh.example("column").replace(**({"groups": HALVES, "select": None} | keys))


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        (["bottom", "top"], (0.103428, 0.103428, 8.79137)),
        (["all", "top"], (1.58895, 0.091963, 4.21477)),
        (["all", "bottom"], (0.095228, 0.130149, 0.205313)),
    ],
)
def test_upper_bounds_with_all_41_measurements(structure, expected):
    problem = column(structure=structure)
    best = sh.solve(problem).loss
    for method, loss in zip(BOUNDS, expected, strict=True):
        result = sh.solve(problem, method=method)
        assert result.loss == approx(loss, rel=2e-5)
        assert result.status == "feasible"
        assert result.lower_bound <= best * (1 + 1e-9) <= result.loss


def test_match_misses_as_in_table_one():
    problem = column(structure=["bottom", "top"], select={"balance": ["bottom", "top"]})
    miss = sh.solve(problem, 2, method="match")
    assert miss.measurements == ("T12", "T29")
    assert miss.loss == approx(0.548862, rel=1e-5)
    three = sh.solve(problem, 3, method="match")
    assert three.measurements == ("T12", "T30", "T31")


def test_polish_reaches_the_optimum_from_a_poor_bound():
    result = sh.solve(column(structure=["all", "top"]), method="match", polish=True)
    assert result.loss == approx(0.087158, rel=1e-4)


@pytest.mark.parametrize("formulation", STYLES)
def test_miqp_ranks_as_enumeration_does(formulation):
    problem = random_plant(1, 7, 2, 2)
    expected = sorted(full_loss(problem, s) for s in subsets(problem, [3]))[:2]
    results = sh.sweep(problem, 3, method="miqp", formulation=formulation, top=2)
    assert [r.loss for r in results] == approx(expected, rel=1e-8)
    assert [r.status for r in results] == ["optimal"] * 2


SELECTS = [
    {"n": 4, "balance": ["a", "b"], "require": ["y1"], "exclude": ["y8"]},
    {"counts": {"a": 1, "b": [1, 2]}},
    {"prices": {"a": 2, "b": 1, "y5": 3}, "budget": 5},
]


@pytest.mark.parametrize("select", SELECTS)
def test_miqp_agrees_with_the_search_under_each_select_rule(select):
    problem = random_plant(2, 8, 2, 2, groups={"a": "y1..y4", "b": "y5..y8"}, select=select)
    ours, theirs = sh.solve(problem, method="miqp"), sh.solve(problem)
    assert (ours.status, ours.measurements) == ("optimal", theirs.measurements)
    assert ours.loss == approx(theirs.loss, rel=1e-8)


def awkward_plants():
    base, rng = random_plant(3, 7, 2, 2), np.random.default_rng(3)
    y, u = 10.0 ** np.linspace(-7, 7, 7), np.array([1e-4, 1e3])
    twin = [0, 0, 1, 2, 3, 4, 5]
    dead = np.arange(7)[:, None] > 1
    return {
        "one input": random_plant(3, 7, 1, 2),
        "two without noise": base.replace(Wn=base.Wn * (np.arange(7) > 1)),
        "no finite big-M": base.replace(Wn=base.Wn * (np.arange(7) > 2)),
        "tiny noise": base.replace(Wn=base.Wn * 1e-5),
        "correlated noise": base.replace(Wn=rng.normal(size=(7, 7))),
        "duplicates": base.replace(Gy=base.Gy[twin], Gyd=base.Gyd[twin]),
        "no gain": base.replace(Gy=base.Gy * dead),
        "units": base.replace(
            Gy=base.Gy * y[:, None] * u,
            Gyd=base.Gyd * y[:, None],
            Wn=base.Wn * y,
            Juu=base.Juu * u * u[:, None],
            Jud=base.Jud * u[:, None],
        ),
        "flat Juu": base.replace(Juu=[[1, 1 - 2e-8], [1 - 2e-8, 1]], Jud=np.ones((2, 2))),
    }


@pytest.mark.parametrize("solver", ["scip", "highs"])
@pytest.mark.parametrize("name", awkward_plants())
def test_miqp_agrees_with_the_search_on_awkward_plants(name, solver):
    problem = awkward_plants()[name]
    result = sh.solve(problem, 3, method="miqp", solver=solver)
    assert result.loss == approx(sh.solve(problem, 3).loss, rel=1e-6)
    assert result.status == "optimal"


def test_a_free_size_is_the_smallest_among_equals():
    base = random_plant(4, 6, 1, 1, select={"counts": {"all": [1, 6]}})
    result = sh.solve(base.replace(Wn=0), method="miqp")
    assert (result.n, result.loss, result.status) == (2, 0, "optimal")


@pytest.mark.parametrize("structure", [["a", "b", "c"], ["a", "a", "b"], ["all", ["b", "c"], "c"]])
@pytest.mark.parametrize("n", [7, None])
def test_the_search_is_no_worse_than_the_bounds(structure, n):
    groups = {"a": "y1..y4", "b": "y5..y7", "c": "y8..y10"}
    problem = random_plant(5, 10, 3, 2, groups=groups, structure=structure)
    best = sh.solve(problem, n, work_limit=0.5)
    results = [sh.solve(problem, n, method=method) for method in BOUNDS]
    assert any(result.H is not None for result in results)
    for result in results:
        assert result.status in ("feasible", "failed", "optimal")
        if result.H is not None:
            assert result.loss == approx(textbook_loss(problem, result.H))
            assert result.lower_bound <= best.loss * (1 + 1e-9)
            assert best.loss <= result.loss * (1 + 1e-4)


def test_a_diagonal_Juu_does_not_match_zeros():
    problem = random_plant(6, 6, 2, 2, Juu=np.diag([1.0, 4.0]), structure=["y1..y3", "y4..y6"])
    for method in ("match", "inequality"):
        assert sh.solve(problem, method=method).H.any(axis=1).all()


def test_a_method_without_a_design_has_failed_and_is_not_infeasible():
    problem = random_plant(7, 4, 2, 2, structure=["y1", "y2..y4"])
    result = sh.solve(problem, method="decouple")
    assert (result.status, result.H) == ("failed", None)
    assert sh.solve(problem).H is not None


def test_rules_in_conflict_are_named():
    select = {"n": 3, "counts": {"y1..y3": [2, 3], "y7": [0, 1]}, "prices": {"all": 1}}
    problem = random_plant(8, 7, 2, 2, select=select, rules=[{"count": "y1..y4", "at_most": 1}])
    for method in ("miqp", "match"):
        result = sh.solve(problem, method=method)
        assert result.status == "infeasible"
        assert "the count for y1..y3, rule 1 (count)." in result.warnings[0]


def test_a_plant_of_too_low_a_rank_is_infeasible():
    problem = random_plant(9, 5, 2, 2, Gy=np.outer(np.arange(1, 6), [1, 2]))
    assert sh.solve(problem, 3, method="miqp").status == "infeasible"


def test_a_top_beyond_the_subsets_returns_them_all():
    assert len(sh.sweep(random_plant(9, 4, 2, 2), 3, method="miqp", top=9)) == 4


def test_stops_are_reported(monkeypatch):
    problem = column()
    assert sh.solve(problem, 9, method="miqp", time_limit=0).status == "time_limit"
    task = Task(problem.instance, 9, Options("miqp", formulation="indicator"))
    solve = solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda *job: task.interrupt.set() or solve(*job))
    assert paper.design(task)[0].stop == "interrupted"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "miqp"}, "match, inequality or decouple"),
        ({"method": "match", "objective": "worst"}, "average loss only"),
        ({"method": "match", "formulation": "bigm"}, "did you mean 'big-m'"),
        ({"method": "match", "solver": "higs"}, "did you mean 'highs'"),
        ({"solver": "gurobi"}, "did you mean 'cvxpy:GUROBI'"),
        ({"formulation": "bigm"}, "did you mean 'big-m'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.solve(column(structure=["bottom", "top"]), **options)
