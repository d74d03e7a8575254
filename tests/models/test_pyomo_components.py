"""Each part of a Pyomo model either equals a plain formulation, or is refused by its name."""

import pickle

import numpy as np
import pytest

import structured_h as sh
from structured_h.nonlinear import Model, from_pyomo, linearize

pyo = pytest.importorskip("pyomo.environ", reason="the pyomo extra is not installed")
dae = pytest.importorskip("pyomo.dae")
gdp = pytest.importorskip("pyomo.gdp")
mpec = pytest.importorskip("pyomo.mpec")
network = pytest.importorskip("pyomo.network")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COST = "(u - 2*v)^2 + (v - 5)^2 + (x - d)^2/10"


def build():
    """With no limit, the optimum has v above 4."""
    m = pyo.ConcreteModel()
    m.u, m.v, m.x = (pyo.Var(initialize=1) for _ in range(3))
    m.d = pyo.Param(initialize=2, mutable=True)
    m.balance = pyo.Constraint(expr=m.x == 3 * m.v - m.u + m.d**2)
    m.cost = pyo.Objective(expr=(m.u - 2 * m.v) ** 2 + (m.v - 5) ** 2 + (m.x - m.d) ** 2 / 10)
    return m


def convert(m, **keys):
    usual = {"inputs": ["u", "v"], "disturbances": "d", "measurements": ["u", "x"]}
    return from_pyomo(m, **usual | {"Wd": 0.5, "Wn": 0.01} | keys)


def summarize(model):
    local = linearize(model)
    numbers = [local.optimum.cost, local.optimum["u"], local.optimum["v"]]
    for name in ("Gy", "Gyd", "Juu", "Jud"):
        numbers += getattr(local.problem, name).ravel().tolist()
    return numbers


def transform(m, name, **options):
    pyo.TransformationFactory(name).apply_to(m, **options)


def add(m, **components):
    for name, component in components.items():
        m.add_component(name, component)


def limit(m, relation):
    m.limit = pyo.Constraint(expr=relation)


def bound_within_a_domain(m):
    m.v.domain = pyo.NonNegativeReals
    m.v.bounds = (m.d - 2, m.d**2 / 2 + 1)


def parameter_with_a_formula(m):
    m.k = pyo.Param(mutable=True, within=pyo.Any)
    m.k = 1.5 * m.d
    limit(m, m.v <= m.k)


def range_with_a_fixed_variable(m):
    m.e = pyo.Var()
    m.e.fix(3)
    limit(m, pyo.inequality(-m.e, m.v, m.e))


def range_with_an_infinite_parameter(m):
    m.least = pyo.Param(initialize=-np.inf, mutable=True)
    m.u.setlb(m.least)
    limit(m, pyo.inequality(m.least, m.v, m.d))


def deactivated_parts(m):
    m.off = pyo.Block()
    m.off.choice = gdp.Disjunction(expr=[[m.v <= 0], [m.v >= 9]])
    m.off.limit = pyo.Constraint(expr=m.v <= 1)
    m.off.deactivate()
    m.pairs = mpec.Complementarity([1], rule=lambda m, i: mpec.complements(m.u >= 0, m.v >= 0))
    m.pairs[1].deactivate()
    m.other = pyo.Objective(expr=m.u)
    m.other.deactivate()


def passive_parts(m):
    add(m, dual=pyo.Suffix(direction=pyo.Suffix.IMPORT), flag=pyo.BooleanVar())
    add(m, scaling_factor=pyo.Suffix(direction=pyo.Suffix.EXPORT), names=pyo.SetOf([1]))
    m.scaling_factor[m.x] = 100
    m.f = pyo.ExternalFunction(lambda x: x)
    m.view = pyo.Reference(m.balance)


def maximized(m):
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize


def disjunction(m):
    m.pump = gdp.Disjunction(expr=[[m.v <= m.d], [m.v >= 9]])


def chosen_disjunct(m, transformation="gdp.fix_disjuncts"):
    disjunction(m)
    for disjunct, is_chosen in zip(m.pump.disjuncts, (True, False), strict=True):
        disjunct.indicator_var.fix(is_chosen)
    transform(m, transformation)


def relaxed_disjunction(m):
    m.v.bounds = (-20, 20)
    chosen_disjunct(m, "gdp.bigm")


def arc(m):
    m.w = pyo.Var(bounds=(None, m.d))
    add(m, outlet=network.Port(initialize={"f": m.v}), inlet=network.Port(initialize={"f": m.w}))
    m.pipe = network.Arc(source=m.outlet, destination=m.inlet)


def expanded_arc(m):
    arc(m)
    transform(m, "network.expand_arcs")


def profile(m):
    """z rises from 0 with the slope v, so its integral is v/2."""
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.slope = dae.DerivativeVar(m.z)
    m.rise = pyo.Constraint(m.t, rule=lambda m, t: m.slope[t] == m.v)
    m.z[0].fix(0)
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.z[t])


def discretized(m, transformation="dae.finite_difference"):
    profile(m)
    transform(m, transformation, nfe=3)
    limit(m, m.area <= m.d)


def piecewise(m, form):
    m.v.bounds = (0, 9)
    m.w = pyo.Var()
    points = {"pw_pts": [0, 1, 2, 9], "f_rule": [0, 2, 1, 5]}
    m.curve = pyo.Piecewise(m.w, m.v, pw_constr_type="EQ", pw_repn=form, **points)


@pytest.mark.parametrize(
    ("change", "constraints"),
    [
        (lambda m: m.v.setub(m.d), ["v <= d"]),
        (lambda m: m.v.setlb(3 * m.d), ["v >= 3*d"]),
        (lambda m: m.x.setub(3 * m.d), ["x <= 3*d"]),
        (bound_within_a_domain, ["v <= d^2/2 + 1"]),
        (lambda m: setattr(m.v, "domain", pyo.UnitInterval), ["v <= 1"]),
        (lambda m: limit(m, m.d >= m.v), ["v <= d"]),
        (lambda m: limit(m, pyo.inequality(3 * m.d, m.v, 4 * m.d)), ["v >= 3*d"]),
        (lambda m: limit(m, pyo.inequality(m.v, m.d, m.x)), ["v <= d"]),
        (range_with_a_fixed_variable, ["v <= 3"]),
        (range_with_an_infinite_parameter, ["v <= d"]),
        (lambda m: limit(m, m.v <= np.inf), []),
        (lambda m: limit(m, pyo.inequality(-np.inf, m.v, 3)), ["v <= 3"]),
        (lambda m: limit(m, pyo.Constraint.Feasible), []),
        (lambda m: limit(m, abs(m.v) <= m.d), ["v <= d"]),
        (lambda m: m.balance.set_value(m.d**2 == m.x - 3 * m.v + m.u), []),
        (lambda m: m.balance.set_value((m.d, m.x - 3 * m.v + m.u - m.d**2 + m.d, m.d)), []),
        (deactivated_parts, []),
        (passive_parts, []),
        (maximized, []),
        (chosen_disjunct, ["v <= d"]),
        (relaxed_disjunction, ["v <= d"]),
        (expanded_arc, ["v <= d"]),
        (discretized, ["v <= 2*d"]),
        (lambda m: discretized(m, "dae.collocation"), ["v <= 2*d"]),
    ],
)
def test_it_equals_the_plain_formulation(change, constraints):
    m = build()
    change(m)
    plain = Model(
        inputs={"u": 1, "v": 1},
        states={"x": 1},
        disturbances={"d": 2},
        equations=["x = 3*v - u + d^2"],
        cost=COST,
        constraints=constraints,
        measurements=["u", "x"],
        Wd=0.5,
        Wn=0.01,
    )
    assert len(plain.optimum.active) == len(constraints)
    # Pyomo rounds the points of a collocation to six decimals.
    assert summarize(convert(m)) == pytest.approx(summarize(plain), abs=1e-5)


def sos_by_suffix(m):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.u] = 1


def sos(m):
    m.w = pyo.Var([1, 2])
    m.one = pyo.SOSConstraint(var=m.w, sos=1)


def logic(m):
    m.flag = pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.flag.implies(~m.flag))


def external(m):
    m.f = pyo.ExternalFunction(lambda x: x)
    limit(m, m.f(m.v) <= 1)


def matrix_constraint(m):
    from pyomo.core.base.matrix_constraint import MatrixConstraint

    m.rows = MatrixConstraint([1.0], [0], [0, 1], [None], [1.0], [m.u])


def unknown_kind(m):
    m.box = pyo.Block(ctype=type("Reactor", (), {}))


def false_equation(m):
    m.e = pyo.Var()
    m.e.fix(3)
    limit(m, m.e == 4)


def disturbance_with_a_moving_bound(m):
    m.e = pyo.Var(initialize=1, bounds=(0, m.d))
    return {"disturbances": [m.d, m.e]}


def block_with_an_outside_variable(m):
    m.unit = pyo.Block()
    m.unit.balance = pyo.Constraint(expr=m.x == m.u + m.v + m.d)
    return {"model": m.unit, "inputs": [m.u, m.v], "disturbances": m.d}


# Pyomo's own components keep only a weak reference to their model.
OTHER = build()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (disjunction, "the Disjunction pump .* gdp.fix_disjuncts"),
        (lambda m: add(m, mode=gdp.Disjunct()), "the Disjunct mode"),
        (
            lambda m: m.v.setlb(0) or m.v.setub(9) or disjunction(m) or transform(m, "gdp.bigm"),
            "binary_indicator_var is a discrete variable",
        ),
        (parameter_with_a_formula, "the parameter k holds the formula"),
        (sos, "the SOSConstraint one"),
        (sos_by_suffix, "the Suffix sosno"),
        (
            lambda m: add(m, pair=mpec.Complementarity(expr=mpec.complements(m.u >= 0, m.v >= 0))),
            "the Complementarity pair",
        ),
        (logic, "the LogicalConstraint rule"),
        (arc, "the Arc pipe .* network.expand_arcs"),
        (profile, "the ContinuousSet t .* discretize"),
        (lambda m: piecewise(m, "SOS2"), "curve"),
        (lambda m: piecewise(m, "INC"), r"curve\.\S+ is a discrete variable"),
        (matrix_constraint, "the MatrixConstraint rows"),
        (lambda m: {"measurements": {"y": m.u >= 1}}, "y uses 1 +<= +u"),
        (external, "limit uses f"),
        (unknown_kind, "the Reactor box"),
        (lambda m: add(m, other=pyo.Objective(expr=m.u)), "but has cost, other"),
        (lambda m: setattr(m.v, "domain", pyo.Integers), "v is a discrete variable"),
        (lambda m: limit(m, m.v >= np.inf), "limit has the value inf"),
        (lambda m: limit(m, m.v * np.nan <= 1), "limit has the value nan"),
        (false_equation, "the equation limit has no free variable, and does not hold"),
        (lambda m: m.x.fix(1) or limit(m, m.x == m.d), "ties the disturbance d"),
        (lambda m: m.v.setub(add(m, k=pyo.Param(mutable=True)) or m.k), "a bound of v cannot"),
        (disturbance_with_a_moving_bound, "the bound d of the disturbance e is not constant"),
        (block_with_an_outside_variable, "x is free, but lies outside the block unit"),
        (lambda m: {"disturbances": OTHER.d}, "d is no part of this Pyomo model"),
        (lambda m: {"measurements": [OTHER.x]}, "x is no part of this Pyomo model"),
        (lambda m: limit(m, m.v <= OTHER.u), "u is no part of this Pyomo model"),
        (lambda m: {"inputs": "u"}, "the states: x, v"),
        (lambda m: {"inputs": {"u": 1, "v": 2}}, "inputs must be a list"),
        (lambda m: {"inputs": "u["}, r"u\[ is no component"),
        (lambda m: {"inputs": m.balance}, "balance must be a variable"),
        (lambda m: add(m, k=pyo.Param([1], initialize=2)) or {"disturbances": m.k}, "mutable"),
        (lambda m: add(m, w=pyo.Var([1], [1])) or {"inputs": m.w[2, :]}, "a slice has no elements"),
        (lambda m: {"measurements": [m.x + m.u]}, r"x \+ u has no name"),
        (lambda m: {"measurements": {"y": m.balance}}, "y is a Constraint"),
        (lambda m: {"measurements": {"y": [m.x]}}, "y has the value"),
        (lambda m: add(m, w=pyo.Var([1])) or {"measurements": {"y": m.w[:]}}, "y is indexed"),
        (lambda m: add(m, b=pyo.Block([1])) or {"model": m.b}, "not IndexedBlock"),
    ],
)
def test_it_is_refused_by_name(change, message):
    m = build()
    keys = change(m) or {}
    with pytest.raises(sh.InputError, match=message):
        convert(keys.pop("model", m), **keys)


@pytest.mark.parametrize("order", [1, -1])
def test_names_that_become_alike_stay_apart(order):
    m = build()
    m.b = pyo.Block()
    m.b.T = pyo.Param(["in"], initialize=1, mutable=True)
    m.b.T_in = pyo.Param(initialize=2, mutable=True)
    m.p = pyo.Param([11, "11", "a,b", "a_b"], initialize=0, mutable=True)
    m.p1 = pyo.Param([1], initialize=3, mutable=True)
    parameters = [m.b.T["in"], m.b.T_in, m.p1[1], *m.p.values()][::order]
    for i, parameter in enumerate(parameters):
        parameter.value = i
    assert convert(m, measurements=parameters).guess.y.tolist() == list(range(len(parameters)))


def test_slices_and_references_stand_for_their_elements():
    m = build()
    m.y = pyo.Expression([0, 1], [1, 2], rule=lambda m, i, j: (10 * i + j) * m.u)
    m.row = pyo.Reference(m.y[1, :])
    for measurements in (
        m.y[1, :],
        [m.y[1, :]],
        m.row,
        "row",
        "y[1,*]",
        np.array(["y[1,1]", "y[1,2]"]),
    ):
        model = convert(m, measurements=measurements)
        assert model.measurement_names == ("y1_1", "y1_2")
        assert model.guess.y.tolist() == [11, 12]


def test_a_bound_follows_its_parameter():
    m = build()
    m.most = pyo.Param(initialize=3, mutable=True)
    m.v.setub(m.most)
    model = pickle.loads(pickle.dumps(convert(m)))
    assert model.optimum.active == ("v <= 3",)
    assert model.replace(parameters={"most": 1.5}).optimum.active == ("v <= 1.5",)


def test_a_parameter_as_an_input_keeps_its_domain():
    m = build()
    m.k = pyo.Param(initialize=0.5, mutable=True, within=pyo.UnitInterval)
    m.cost.set_value(m.cost.expr + (m.k - 2) ** 2)
    assert convert(m, inputs=[m.u, m.v, m.k]).optimum.active == ("k <= 1",)


def test_the_callers_bounds_and_constraints_are_added():
    m = build()
    m.v.setub(3)
    model = convert(m, bounds={"v": (0, None)}, constraints="u <= 4")
    assert model.constraint_names == ("u <= 4", "v >= 0", "v <= 3")
    assert convert(m, bounds={"v": (None, 2)}).bounds["v"] == (-np.inf, 2)


def test_a_disturbance_that_pyomo_has_frozen_is_pointed_out():
    m = build()
    m.e = pyo.Param(initialize=1, mutable=True)
    m.most = pyo.Param(initialize=2 * m.e, mutable=True)
    m.v.setub(m.most)
    with pytest.warns(UserWarning, match="depends on the disturbance e"):
        convert(m, disturbances=[m.d, m.e], measurements=[m.u, m.e])


def test_units_are_converted_as_pyomo_converts_them():
    pytest.importorskip("pint", reason="Pyomo's units need pint")
    m = build()
    m.most = pyo.Param(initialize=3000, mutable=True, units=pyo.units.g)
    m.w = pyo.Var(units=pyo.units.kg, bounds=(0, m.most))
    limit(m, m.w == m.v * pyo.units.kg)
    assert convert(m).optimum["v"] == pytest.approx(3)
    assert convert(m, disturbances=[m.d, m.most]).optimum["v"] == pytest.approx(3)


def test_an_options_file_of_ipopt_is_ignored(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\noutput_file log.txt\n")
    monkeypatch.chdir(tmp_path)
    assert convert(build(), constraints=["v <= 3"]).optimum["v"] == pytest.approx(3)
    assert capfd.readouterr().out == ""
    assert not (tmp_path / "log.txt").exists()
