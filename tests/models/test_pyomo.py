import pickle
import sys

import numpy as np
import pytest

import structured_h as sh
from structured_h.nonlinear import from_pyomo, linearize

pyo = pytest.importorskip("pyomo.environ", reason="the pyomo extra is not installed")


def test_the_column_gives_the_shipped_matrices():
    m = pyo.ConcreteModel()
    m.stages = pyo.RangeSet(41)
    m.L, m.V = pyo.Var(initialize=2.7, bounds=(0, 10)), pyo.Var(initialize=3.2)
    m.F, m.zF = (pyo.Param(initialize=value, mutable=True) for value in (1, 0.5))
    m.qF = pyo.Var()
    m.qF.fix(1)
    m.x = pyo.Var(m.stages, initialize=lambda m, i: i / 42, bounds=(0, 1))
    m.y = pyo.Expression(m.stages, rule=lambda m, i: 1.5 * m.x[i] / (1 + 0.5 * m.x[i]))
    m.T = pyo.Expression(m.stages, rule=lambda m, i: 10 * (1 - m.x[i]))

    @m.Constraint(m.stages)
    def balance(m, i):
        liquid = {k: m.L + m.qF * m.F * int(k <= 21) for k in (i, i + 1)}
        vapour = {k: m.V + (1 - m.qF) * m.F * int(k >= 21) for k in (i - 1, i)}
        if i == 1:
            return liquid[2] * m.x[2] == m.V * m.y[1] + (liquid[2] - m.V) * m.x[1]
        if i == 41:
            return m.y[40] == m.x[41]
        entering = (
            liquid[i + 1] * m.x[i + 1] + vapour[i - 1] * m.y[i - 1] + m.F * m.zF * int(i == 21)
        )
        return entering == liquid[i] * m.x[i] + vapour[i] * m.y[i]

    m.J = pyo.Objective(expr=(100 * m.x[1] - 1) ** 2 + (100 * (1 - m.x[41]) - 1) ** 2)
    model = from_pyomo(
        m, inputs=[m.L, "V"], disturbances=[m.F, m.zF, m.qF], measurements=m.T, Wd=1, Wn=1
    )
    found, shipped = linearize(pickle.loads(pickle.dumps(model))).problem, sh.example("column")
    assert found.measurements == shipped.measurements
    for name in ("Gy", "Gyd", "Juu", "Jud"):
        np.testing.assert_allclose(getattr(found, name), getattr(shipped, name), rtol=1e-7)
    assert m.L.value == 2.7 and m.qF.fixed


def small():
    m = pyo.ConcreteModel()
    m.u = pyo.Var(["a", "b"], bounds=(None, 2))
    m.d = pyo.Param(initialize=1, mutable=True)
    m.unit = pyo.Block()
    m.unit.x = pyo.Var(domain=pyo.NonNegativeReals)
    m.unit.unused = pyo.Var()
    m.unit.balance = pyo.Constraint(expr=m.unit.x == pyo.exp(m.u["a"] - m.d))
    m.profit = pyo.Objective(expr=pyo.log(m.unit.x) - m.unit.x + 3 * m.u["b"], sense=pyo.maximize)
    return m


def converted(m, **keys):
    usual = {"inputs": m.u, "disturbances": "d", "measurements": [m.unit.x, m.u], "Wd": 1, "Wn": 1}
    return from_pyomo(m, **(usual | keys))


def test_bounds_become_constraints_and_a_profit_is_negated():
    local = linearize(converted(small(), Wn={"unit.x": 1, "u[a]": 2, "u_b": 3}))
    assert local.optimum.model.constraint_names == ("u_a <= 2", "u_b <= 2", "unit.x >= 0")
    assert (local.optimum.active, local.optimum.cost) == (("u_b <= 2",), pytest.approx(-5))
    assert local.optimum.multipliers[1] == pytest.approx(3)
    assert [local.problem.Juu.item(), local.problem.Jud.item()] == pytest.approx([1, -1], rel=1e-12)


def test_inequalities_keep_their_names_and_their_sides():
    m = small()
    m.band = pyo.Constraint(expr=pyo.inequality(-5, m.u["b"] - m.d, 0.5))
    m.floor = pyo.Constraint(expr=m.unit.x >= 1.5 * m.d)
    m.off = pyo.Constraint(expr=m.unit.x == 7)
    m.off.deactivate()
    optimum = converted(m, measurements={"twice": 2 * m.unit.x}).optimum
    assert optimum.active == ("band <= 0.5", "floor")
    assert (optimum["u_b"], optimum["twice"]) == pytest.approx((1.5, 3))


def test_every_operation_has_the_value_that_pyomo_gives_it():
    m = small()
    m.u["a"], m.u["b"], m.unit.x.value = 0.3, 1.7, 2.0
    a, b = m.u.values()
    terms = [-a, a / b, 2**a, b**-1.5, abs(-b), pyo.sqrt(b), pyo.log10(b), pyo.atanh(a), m.d / 3]
    terms += [pyo.quicksum(k * a for k in range(4)), -(m.d**2) * a, pyo.sin(m.d), 4.0]
    model = converted(m, measurements=dict(enumerate(terms)))
    assert model.guess.y == pytest.approx([pyo.value(term) for term in terms], rel=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.profit.deactivate(), "one active objective, but has none"),
        (lambda m: m.unit.balance.deactivate(), "0 equations for 1 states"),
        (lambda m: setattr(m.unit.x, "domain", pyo.Binary), "unit.x is a discrete variable"),
        (lambda m: m.profit.set_value(pyo.floor(m.unit.x)), "profit uses floor, which has no"),
        (lambda m: m.profit.set_value(pyo.Expr_if(m.unit.x >= 1, 1, 0)), "profit uses Expr_if"),
        (lambda m: {"inputs": ["v"]}, "inputs: v is no component"),
        (lambda m: {"inputs": [m.u, m.u["a"]]}, r"u\[a\] is named twice"),
        (
            lambda m: m.add_component("k", pyo.Param(initialize=2)) or {"disturbances": "k"},
            "mutable",
        ),
    ],
)
def test_what_cannot_be_taken_is_explained(change, message):
    m = small()
    keys = change(m)
    with pytest.raises(sh.InputError, match=message):
        converted(m, **(keys if isinstance(keys, dict) else {}))


def test_without_pyomo_the_error_says_how_to_install_it(monkeypatch):
    m = small()
    monkeypatch.setitem(sys.modules, "pyomo.environ", None)
    with pytest.raises(sh.InputError, match=r"pip install .structured-h\[pyomo\]"):
        converted(m)
