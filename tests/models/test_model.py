import sys

import casadi
import numpy as np
import pytest
import sympy

import structured_h as sh
from structured_h.nonlinear import Model, linearize, load_model
from tests.nonlinear.plants import EVAPORATOR, toy

KEYS = {
    "inputs": {"u": 1, "v": 1},
    "states": {"x": 1},
    "disturbances": {"d": 1},
    "parameters": {"k": 2},
    "Wd": 0.1,
    "Wn": 0.01,
}


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_casadi_expressions_give_what_text_gives(kind):
    u, v, x, d, k = (kind.sym(name) for name in "uvxdk")
    built = Model(
        equations=[x * k == u * d + v],
        cost=casadi.exp(u) + (x - 3) ** 2 - v,
        constraints=[v <= 2, u >= -5],
        measurements=[x, {"ratio": u / v}, "d"],
        **KEYS,
    )
    typed = Model(
        equations=["x*k = u*d + v"],
        cost="exp(u) + (x - 3)^2 - v",
        constraints=["v <= 2", "u >= -5"],
        measurements={"x": "x", "ratio": "u/v", "d": "d"},
        **KEYS,
    )
    a, b = linearize(built), linearize(typed)
    assert a.optimum.held == b.optimum.held == (0,)
    assert a.problem.measurements == b.problem.measurements
    for name in ("Gy", "Gyd", "Juu", "Jud"):
        np.testing.assert_allclose(getattr(a.problem, name), getattr(b.problem, name), atol=1e-12)
    symbols = {name: sympy.Symbol(name) for name in "uvxdk"}
    assert sympy.expand(built.cost.to_sympy(symbols) - typed.cost.to_sympy(symbols)) == 0


def test_a_vector_of_symbols_is_named_by_its_elements():
    x, u, d = casadi.SX.sym("x", 2), casadi.SX.sym("u"), casadi.SX.sym("d")
    equations = x - casadi.vertcat(u, u + d)
    model = toy(states={"x_0..x_1": 0}, equations=equations, cost=casadi.sumsqr(x), measurements=x)
    np.testing.assert_allclose(linearize(model).problem.plant.F, [[-0.5], [0.5]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": {"x": 1, "z": 1}, "equations": ["x = z"]}, "1 equations for 2 states"),
        ({"equations": ["u = 1"]}, "1 equations for 0 states"),
        ({"states": {"x": 1}, "equations": ["u = 1"]}, "no equation uses the state x"),
        ({"parameters": {"u": 1}}, "already among the inputs"),
        ({"inputs": {"u": "one"}}, "inputs.u must be a finite number"),
        ({"inputs": ["u"]}, "must be a map"),
        ({"measurements": ["u", "u"]}, "more than once"),
        ({"measurements": []}, "measurements is empty"),
        ({"cost": ["u"]}, "needs an expression"),
        ({"cost": casadi.SX.sym("w")}, "the symbol 'w'"),
    ],
)
def test_a_malformed_model_is_explained(keys, message):
    with pytest.raises(sh.InputError, match=message):
        toy(**keys)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("F1*X1 = F2*X2", "F1*X1 = F2*oops"),
        ("Q200 = 38.5*F5", '"Q200 = 38.5 oops"'),
        ("cost: 600*F100", "cost: >\n  600*F100 +\n  oops(1)"),
        ("cost: 600*F100", "cost:\n  600*F100 +\n     oops"),
        ("P100 <= 400", "P100 <= oops"),
        ("[P2, T2,", "[P2, oops,"),
    ],
)
def test_a_bad_expression_has_its_line_and_column(tmp_path, old, new):
    text = EVAPORATOR.read_text("utf-8").replace(old, new)
    (tmp_path / "m.yaml").write_text(text, "utf-8")
    lines = text[: text.index("oops")].split("\n")
    with pytest.raises(sh.InputError, match=f"m.yaml:{len(lines)}:{len(lines[-1]) + 1}: "):
        load_model(tmp_path / "m.yaml")


def test_an_expression_is_never_executed(tmp_path):
    code = f"__import__('pathlib').Path('{tmp_path}/ran').touch()"
    (tmp_path / "m.yaml").write_text(f'inputs: {{u: 1}}\nmeasurements: [u]\ncost: "{code}"')
    with pytest.raises(sh.InputError, match=r"m\.yaml:3:8: unknown function"):
        sh.load(tmp_path / "m.yaml")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("constraints:", "constrains:", r":\d+: unknown key 'constrains'; did you mean"),
        ("X1: 0.25, ", "", r"m.yaml:\d+: Wd gives no value for X1"),
        (
            "name: Evaporator",
            "structure: [all, all, all, all, all]",
            r"m.yaml:3: structure has 5 entries, but with",
        ),
    ],
)
def test_other_faults_have_their_line(tmp_path, old, new, message):
    (tmp_path / "m.yaml").write_text(EVAPORATOR.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(sh.InputError, match=message):
        sh.load(tmp_path / "m.yaml")


def test_without_casadi_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(sh.InputError, match=r"pip install .structured-h\[models\]"):
        sh.load(EVAPORATOR)
