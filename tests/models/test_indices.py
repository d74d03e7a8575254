"""Definitions, indices, loops and arithmetic, against the same models written out in full."""

import pickle

import casadi
import numpy as np
import pytest
import sympy

import structured_h as sh
from structured_h.examples.column import column
from structured_h.examples.column_model import make_column_model, make_file_text
from structured_h.models.equations import model as model_module
from structured_h.nonlinear import Model, ModelError, hold, linearize, load_model, sample, validate
from tests.nonlinear.plants import evaporator, run_williams_otto, toy, williams_otto

MATRICES = ("Gy", "Gyd", "Juu", "Jud")
CHAIN = """\
inputs: {u: 1}
disturbances: {d: 0}
parameters: {N: 3, half: 1/2, w1..w3: [4, 2, half]}
states:
  x[i] for i in 1..N: i/N
define:
  x[0]: u + d
equations:
  - x[i] = half*x[i-1] for i in 1..N
cost: sum(w[i]*(x[i] - 1)^2 for i in 1..N)
constraints:
  - -i <= x[i] <= 10*i for i in 2..N
measurements:
  y[i] for i in 1..N: x[i] + i
Wd: half/5
Wn:
  y[i] for i in 1..N: i/100
"""


def loaded(tmp_path, text):
    (tmp_path / "m.yaml").write_text(text, "utf-8")
    return load_model(tmp_path / "m.yaml")


def assert_same(a, b, rtol=1e-9):
    assert a.measurements == b.measurements
    for name in (*MATRICES, "Wd", "Wn"):
        x, y = getattr(a, name), getattr(b, name)
        np.testing.assert_allclose(x, y, rtol=rtol, atol=rtol * np.abs(y).max())


def test_loops_give_what_the_model_written_out_gives(tmp_path):
    full = toy(
        states={"x1..x3": 1},
        equations=["x1 = (u + d)/2", "x2 = x1/2", "x3 = x2/2"],
        cost="4*(x1 - 1)^2 + 2*(x2 - 1)^2 + (x3 - 1)^2/2",
        measurements={"y1": "x1 + 1", "y2": "x2 + 2", "y3": "x3 + 3"},
        Wd=0.1,
        Wn=[0.01, 0.02, 0.03],
    )
    brief = pickle.loads(pickle.dumps(loaded(tmp_path, CHAIN)))
    assert_same(linearize(brief).problem, linearize(full).problem)
    assert brief.constraint_names == ("-2 <= x2", "x2 <= 10*2", "-3 <= x3", "x3 <= 10*3")
    assert brief.states == {"x1": 1 / 3, "x2": 2 / 3, "x3": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(i*j for i in 1..3 for j in 1..i)", 25),
        ("sum(p[i, j] for i in 1..2, j in 1..2)", 10),
        ("sum(sum(p[i][j] for j in i..2) for i in 1..2)", 7),
        ("1 + sum(oops[i] for i in 1..0)", 1),
        ("p[p1_2, N - 2] + p2_2", 7),
        ("sum(2^-i for i in -1..N/3)", 3.5),
        ("sum + for*in", 47),
    ],
)
def test_sums_and_indices(text, expected):
    parameters = {"p[i,j] for i in 1..2, j in 1..2": [[1, 2], [3, 4]], "N": 3}
    model = toy(parameters=parameters | {"sum": 5, "for": 6, "in": 7}, cost=text)
    assert model.guess.cost == expected


def test_parameters_and_definitions_may_come_in_any_order():
    model = toy(
        parameters={"c[i] for i in 2..N": "2*c[i-1]", "c1": "sqrt(b)", "b": "N + 1", "N": 3},
        define={"e": "2*f", "f": casadi.SX.sym("u") + 1},
        cost="e*c3",
        measurements=["e", "c[i]*u for i in 1..2"],
    )
    assert (model.guess.cost, model.measurement_names) == (32, ("e", "c1*u", "c2*u"))
    assert model.cost.names == {"u", "c3"}
    assert model.cost.to_sympy({"u": sympy.Symbol("u"), "c3": 1}) == sympy.sympify("2*u + 2")


def test_a_long_chain_of_definitions_is_worked_out_once():
    """Written out, the last would have 2^2000 terms."""
    model = toy(
        define={"a0": "u", "a[i] for i in 1..2000": "(a[i-1] + a[i-1])/2 + 1"}, cost="a2000"
    )
    assert pickle.loads(pickle.dumps(model)).guess.cost == 2001


def test_brackets_that_are_no_index_stay_in_a_name():
    model = toy(measurements={"F[kg/h]": "u", "T[1]": "d", "time for tea": "u"})
    assert model.measurement_names == ("F[kg/h]", "T[1]", "time for tea")
    assert toy(inputs={"u[1]": 2}, cost="`u[1]` + u[1]", measurements=["u[1]"]).guess.cost == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x[i-1] for", "x[i+1] for", r":9:17: unknown name 'x4' \(with i = 3\).*\n.*x\[i\+1\] for"),
        (
            "x[i] + i",
            "x[i/2]",
            r":14:25: an index must be a whole number, but this is 0.5 \(with i",
        ),
        ("x[i] + i", "x[u]", ":14:25: only parameters can be used here, and u is not one"),
        ("y[i] for i in 1..N: x", "y[i] for i in 1..M: x", ":14:20: unknown name 'M'"),
        ("y[i] for i in 1..N: x", "y for i in 1..N: x", r":14: .* y more than once \(with i = 2"),
        ("y[i] for i in 1..N: x[i] + i", "y: x1 for i in 1..N", ":14:9: put this loop after the"),
        ("for i in 2..N", "for N in 2..3", ":12:28: the name N is taken"),
        ("for i in 2..N", "for i in 2..N step 2", ":12:38: expected the end of the loop"),
        ("x[0]: u + d", "x[0]: u + z\n  z: x0", r":\d: \w+ is defined in terms of itself"),
        ("x[0]: u + d", "x[1]: u + d", ":7: 'x1' is already among the states"),
        ("[4, 2, half]", "[4, 2]", r":3: w1\.\.w3 has 3 names, but 2 values"),
        ("half: 1/2", "half: 1/0", ":3:26: this has no finite value"),
        ("half: 1/2", "half: 9^9^9", ":3:26: this has no finite value"),
        ("half: 1/2", "half: half", ":3:26: .*unknown name 'half'"),
        ("^2 for i in 1..N)", "^2)", ":10:7: sum needs a loop"),
        ("for i in 2..N", "for i in 2..10^300", ":12:28: .*past the limit of 2,000,000"),
        ("^2 for i in 1..N)", "^2 for i in 1..N, j in 1..999, k in 1..999)", "past the limit"),
        ("x[i] + i", "sum(sum(0 for j in 1..0) for k in 1..1e9)", "past the limit"),
    ],
)
def test_a_fault_points_at_the_line_as_written(tmp_path, old, new, message):
    assert old in CHAIN
    with pytest.raises(sh.InputError, match=message):
        loaded(tmp_path, CHAIN.replace(old, new))


def test_the_equations_follow_from_the_dynamics():
    optimum = williams_otto().optimum
    cost, y, _ = run_williams_otto(optimum.z[:2], optimum.d)
    assert [optimum.cost, *optimum.y] == pytest.approx([cost, *y], rel=1e-9)
    assert optimum.multipliers[0] == pytest.approx(606.3, abs=0.05)
    assert williams_otto().replace(dynamics=None).optimum.cost == pytest.approx(cost)
    with pytest.raises(sh.InputError, match="dynamics has no rate for z"):
        toy(states={"x": 1, "z": 1}, dynamics={"x": "u - x"})
    with pytest.raises(sh.InputError, match="no state is named 'X'; did you mean 'x'"):
        toy(states={"x": 1}, dynamics={"X": "u - x"})


@pytest.mark.parametrize("stages", [30, 121])
def test_the_column_follows_its_parameters(tmp_path, stages):
    """`column` has its own equations and derivatives. The longer one is sparse."""
    problem = linearize(make_column_model(stages)).problem
    assert_same(problem, column(stages), rtol=1e-6)
    assert problem.catalog.groups["top"].tolist() == column(stages).catalog.groups["top"].tolist()
    assert loaded(tmp_path, make_file_text(stages)).states == make_column_model(stages).states


def test_sparse_algebra_gives_what_dense_algebra_gives(monkeypatch):
    def study():
        model = evaporator().replace()
        found = validate(model, hold(model, ["F3", "F200"]), sample(model, 8))
        return linearize(model).problem, found.trials

    problem, trials = study()
    monkeypatch.setattr(model_module, "MIN_SPARSE_UNKNOWNS", 0)
    sparse_problem, sparse_trials = study()
    assert_same(sparse_problem, problem)
    assert ((sparse_problem.Gy == 0) == (problem.Gy == 0)).all()
    assert len({trial.active for trial in trials}) > 1
    for a, b in zip(trials, sparse_trials, strict=True):
        assert a.active == b.active
        assert a.outcomes["design"].loss == pytest.approx(b.outcomes["design"].loss, rel=1e-7)


def test_a_large_model_makes_no_dense_jacobian_in_a_scenario(monkeypatch):
    model = make_column_model(121)
    design, scenarios = hold(model, ["T10", "T110"]), sample(model, 2, scale=0.1)
    for name in ("jacobian", "hessian"):
        monkeypatch.delattr(Model, name)
    for trial in validate(model, design, scenarios).trials:
        assert trial.optimal_cost < 1e-12 < trial.outcomes["design"].loss


VALVES = {"inputs": {"z": 0.5}, "disturbances": {"p0": 5}, "cost": "-q + 0.6*z^2"}
FLOWS = ["q = z*sqrt(p0 - p)", "q = 0.8*sqrt(p - 1)"]


@pytest.mark.parametrize(
    ("states", "equations"),
    [
        ({"p": 3, "q": 1}, [FLOWS[0], "q = k*sqrt(p - 1)"]),
        ({"p": 3, "q": 1, "dp": 0}, ["dp = p0 - p", "q = z*dp/sqrt(dp)", FLOWS[1]]),
        ({"p": 3, "q": 1, "a": -9, "b": -9}, ["a = sqrt(b)", "p0 - p = b", "q = z*a", FLOWS[1]]),
        ({"p": 1, "q": 0}, FLOWS),
        ({"p": 5, "q": 0}, FLOWS),
    ],
)
def test_guesses_at_a_singularity_are_mended(states, equations):
    model = Model(
        **VALVES, states=states, parameters={"k": "4/5"}, equations=equations, measurements=["q"]
    )
    assert model.optimum.cost == pytest.approx(-0.759635, abs=1e-6)


def test_an_infinite_slope_is_blamed_on_its_own_equation():
    equations = [FLOWS[0], "q = sqrt(p - 1) + sqrt(1 - p)"]
    model = Model(**VALVES, states={"p": 1, "q": 0}, equations=equations, measurements=["q"])
    with pytest.raises(
        ModelError, match=r"no finite slope for q = sqrt\(p - 1\) \+ sqrt\(1 - p\);"
    ):
        _ = model.optimum
