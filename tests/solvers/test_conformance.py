"""One set of problems that every back end must pass."""

import threading
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import solvers
from structured_h.solvers import Model, Request, Solution, Status
from tests.clock import HANG_SECONDS
from tests.plants import random_plant


def optional(name, module):
    return pytest.param(
        name, marks=pytest.mark.skipif(not find_spec(module), reason=f"{module} is not installed")
    )


NATIVE = ["scip", "highs"]
COMMERCIAL = [optional("cvxpy:GUROBI", "gurobipy"), optional("cvxpy:CPLEX", "cplex")]
EVERY = [*NATIVE, optional("cvxpy:SCIP", "cvxpy"), *COMMERCIAL]


def shares(most=None, big_m=True):
    """Minimize x₁² + 2x₂² + 4x₃² with x₁ + x₂ + x₃ = 30, on at most `most` of them."""
    model = Model()
    x = model.add_variables(["x1", "x2", "x3"], cost=[1.0, 2.0, 4.0], lower=0.0)
    model.add_rows(30.0, 30.0, (np.ones((1, 3)), x))
    if most is not None:
        z = model.add_binaries(["z1", "z2", "z3"])
        model.add_rows(-np.inf, most, (np.ones((1, 3)), z))
        if big_m:
            model.add_rows(-np.inf, 0.0, (1, x), (-30, z))
        else:
            model.add_switches(x, z)
    return model


def market_split(slack):
    """Five equations in 45 binaries, which no solver settles in minutes. Slack makes them easy to
    satisfy, and leaves the optimum as hard."""
    A = np.random.default_rng(0).integers(100, size=(5, 45))
    model, half = Model(), A.sum(axis=1) // 2
    z = model.add_binaries([f"z{j}" for j in range(45)])
    reach = np.inf if slack else 0.0
    miss = model.add_variables([f"e{i}" for i in range(5)], cost=1.0, lower=-reach, upper=reach)
    model.add_rows(half, half, (A, z), (1, miss))
    return model, np.append(np.zeros(45), half)


@pytest.mark.parametrize("name", EVERY)
class TestEveryBackEnd:
    def test_qp(self, name):
        found = solvers.solve(name, shares())
        assert found.stop is Status.OPTIMAL
        assert found.x == approx(np.array([4, 2, 1]) * 30 / 7, rel=1e-3)
        assert found.bound == approx(3600 / 7, rel=1e-6)

    @pytest.mark.parametrize("big_m", [True, False])
    def test_miqp(self, name, big_m):
        found = solvers.solve(name, shares(2, big_m))
        assert found.stop is Status.OPTIMAL
        assert found.x == approx([20, 10, 0, 1, 1, 0], abs=1e-2)
        assert found.bound == approx(600, rel=1e-6)

    @pytest.mark.parametrize("big_m", [True, False])
    def test_infeasible(self, name, big_m):
        found = solvers.solve(name, shares(0, big_m))
        assert (found.stop, found.x) == (Status.INFEASIBLE, None)

    def test_a_row_of_zeros_is_not_dropped(self, name):
        model = shares()
        model.add_rows(1.0, np.inf, (np.zeros((1, 3)), np.arange(3)))
        assert solvers.solve(name, model).stop is Status.INFEASIBLE

    def test_time_limit_with_an_incumbent(self, name):
        model, start = market_split(slack=True)
        found = solvers.solve(name, model, Request(start=start, time_limit=0.3))
        assert found.stop is Status.TIME_LIMIT
        assert model.violation(found.x) < 1e-5
        assert (found.bound or 0) <= model.objective(found.x) <= model.objective(start)

    def test_time_limit_without_an_incumbent(self, name):
        found = solvers.solve(name, market_split(slack=False)[0], Request(time_limit=0.2))
        assert (found.stop, found.x) == (Status.TIME_LIMIT, None)

    def test_interrupt(self, name):
        """The outcome is the same whether it comes before the solver starts or in its search."""
        model, start = market_split(slack=True)
        request = Request(start=start, time_limit=HANG_SECONDS)
        threading.Timer(0.2, request.interrupt.set).start()
        found = solvers.solve(name, model, request)
        assert found.stop is Status.INTERRUPTED
        assert model.violation(found.x) < 1e-5


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize(
    ("example", "n", "loss", "measurements"),
    [
        ("column", 3, 0.439491, {"T12", "T30", "T31"}),
        ("evaporator", 3, 11.7014, {"F2", "F100", "F200"}),
    ],
)
def test_the_back_ends_agree(name, example, n, loss, measurements):
    result = sh.solve(sh.example(example), n, method="miqp", solver=name)
    assert (result.status, set(result.measurements)) == ("optimal", measurements)
    assert result.loss == approx(loss, rel=1e-5)


@pytest.mark.parametrize("name", COMMERCIAL)
def test_a_size_limit_is_explained(name):
    large_but_easy = Model()
    x = large_but_easy.add_variables([f"x{j}" for j in range(3000)], cost=1.0)
    large_but_easy.add_rows(1.0, 1.0, (np.ones((1, 3000)), x))
    if solvers.solve(name, large_but_easy).stop is Status.OPTIMAL:
        pytest.skip(f"needs a licence of {name} that is limited in size")

    result = sh.solve(random_plant(0, 400, 2, 2), 4, method="miqp", solver=name)
    assert result.status == "failed"
    assert "is limited in size" in result.warnings[0]


def test_a_qp_solver_refuses_binaries():
    pytest.importorskip("cvxpy")
    assert solvers.solve("cvxpy:clarabel", shares()).stop is Status.OPTIMAL
    with pytest.raises(sh.InputError, match="has binary variables"):
        solvers.solve("cvxpy:CLARABEL", shares(2))


def test_a_missing_solver_gives_the_install_command(monkeypatch):
    monkeypatch.setattr("structured_h.solvers.through_cvxpy.find_spec", lambda _: None)
    with pytest.raises(sh.InputError, match="pip install cvxpy gurobipy"):
        sh.solve(random_plant(0, 6, 2, 2), method="miqp", solver="cvxpy:GUROBI")


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(solvers, "_BACKENDS", dict(solvers._BACKENDS))

    def solve_with(function):
        sh.register_solver("mine", function)
        return sh.solve(random_plant(0, 6, 2, 2), 3, method="miqp", solver="mine")

    return solve_with


@cache
def optimum():
    return sh.solve(random_plant(0, 6, 2, 2), 3).loss


def test_a_registered_back_end_is_listed_and_used(register):
    result = register(lambda model, request: solvers.solve("highs", model, request))
    assert (result.status, result.loss) == ("optimal", approx(optimum()))
    assert "mine" in [row["name"] for row in solvers.available()]
    with pytest.raises(sh.InputError, match="built in"):
        sh.register_solver("scip", print)


def test_a_back_end_is_not_taken_at_its_word(register):
    zeros = register(lambda model, _: Solution(Status.OPTIMAL, np.zeros(len(model.names)), 0.0))
    assert zeros.status == "failed"
    assert register(lambda *_: Solution(Status.INFEASIBLE)).status == "failed"
    unproven = register(lambda _, request: Solution(Status.OPTIMAL, request.start))
    assert unproven.lower_bound <= optimum() * (1 + 1e-9)


def test_a_leak_through_a_binary_is_noticed(register):
    """The first answer is a poor subset, with a bound that only a leak could reach."""
    calls = []

    def leaky(model, request):
        calls.append(found := solvers.solve("highs", model, request))
        if len(calls) > 1:
            return found
        other = model.without(found.x, np.flatnonzero(model.binary))
        return replace(solvers.solve("highs", other), bound=found.bound / 2)

    result = register(leaky)
    assert (result.status, result.loss, len(calls)) == ("optimal", approx(optimum()), 2)


def test_a_stopped_back_end_never_returns_a_point_worse_than_the_start(monkeypatch):
    monkeypatch.setattr(solvers, "_BACKENDS", dict(solvers._BACKENDS))
    model, poor = market_split(slack=True)
    good = solvers.solve("scip", model, Request(start=poor, node_limit=5)).x
    assert model.objective(good) < model.objective(poor)
    sh.register_solver("mine", lambda *_: Solution(Status.TIME_LIMIT, poor))
    assert (solvers.solve("mine", model, Request(start=good)).x == good).all()
