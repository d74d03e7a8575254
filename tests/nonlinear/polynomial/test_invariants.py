"""Invariants against published polynomials, a Gröbner basis and numerical optima."""

from importlib import import_module

import numpy as np
import pytest
import sympy

from structured_h import InputError, StructuredHError
from structured_h.examples import example_path
from structured_h.nonlinear import Model, invariants, load_model, optimize
from structured_h.nonlinear.active_sets.region_map import make_disturbance_box
from structured_h.nonlinear.active_sets.survey import map_regions
from structured_h.nonlinear.polynomial.checks import check_optima_are_roots
from structured_h.nonlinear.polynomial.elimination import eliminate
from structured_h.nonlinear.polynomial.invariants import Polynomials
from structured_h.nonlinear.polynomial.limits import run_with_limits
from structured_h.nonlinear.polynomial.witness import EliminationError

# Equations (65) and (66) of Jäschke and Skogestad, with H1 and H2 for their ΔH1 and ΔH2.
FLOW_LIMITED = """-cBin^2*FA^2 - FA^2*cAin*cBin + 6*FA*cAin*k2*cB^2*V + 2*FA*cAin*Fmax*cB
    - FA*cAin*Fmax*cBin + Fmax^2*cB^2 + cBin^2*Fmax^2 + 4*V^2*k2^2*cB^4 - 2*cBin*Fmax^2*cB
    - 4*V*k2*cB^2*cBin*Fmax + 4*V*k2*cB^3*Fmax"""
HEAT_LIMITED = """-4*V*cB^2*k2*H2*FA*cAin*cBin*qmax*H1 + FA*cBin^2*qmax^2*H1
    + 4*V^2*cB^4*k2^2*H2*FA*cAin*cBin*H1^2 - 4*V^2*cB^4*k2^2*H2^2*FA*cAin*cBin*H1
    - 2*V*cB^2*k2*FA*cAin*cBin*H1^2*qmax - 4*V*cB^2*k2*H2*FA*cBin^2*H1*qmax
    - 2*V*cB^2*k2*H2*FA^2*cAin*cBin^2*H1^2 + 8*V*cB^3*k2*H2*H1*FA*cAin*qmax
    - 8*V^2*cB^4*k2^2*H2*cBin*H1*qmax - 12*V^2*cB^4*k2^2*FA*H2^2*cBin^2*H1
    - 8*V^2*cB^5*k2^2*H2*FA*cAin*H1^2 + 8*V^2*cB^5*k2^2*H2^2*H1*FA*cAin
    + 8*V^2*cB^5*k2^2*FA*H2^2*cBin*H1 - qmax^3*cBin + 2*cB*qmax^3 - H1*cBin*FA*cAin*qmax^2
    + 2*cB*FA*cAin*qmax^2*H1 + FA^2*cAin*cBin^2*H1^2*qmax - 2*cB*FA*cBin*qmax^2*H1
    + 8*V*cB^3*k2*H2*qmax^2 + 8*V^2*cB^5*k2^2*H2^2*qmax + 8*V^3*cB^6*k2^3*H2^3*cBin
    - 2*cB*FA^2*cAin*cBin*H1^2*qmax - 2*V*cB^2*k2*H1*qmax^2*cBin - 2*V*cB^2*k2*H2*qmax^2*cBin
    + 4*V^2*cB^4*k2^2*H2^2*cBin*qmax - 8*V^3*cB^6*k2^3*H2^2*cBin*H1"""


def example(name):
    return load_model(example_path(name))


def tracking(measurements, **keys):
    usual = {"inputs": {"u": 1}, "disturbances": {"d": 1}, "cost": "(u - d)^2"}
    return Model(measurements=measurements, **usual | keys)


def algebra(model, d=None, measured=None):
    """The elimination alone, in this process."""
    return eliminate(optimize(model, d), measured or model.measurement_names, True)


def parsed(text):
    return sympy.sympify(" ".join(str(text).split()), rational=True)


def proportional(a, b):
    ratio = sympy.cancel(parsed(a) / parsed(b))
    return ratio.is_number and ratio != 0


def relative_value(text, optimum):
    """The polynomial at an optimum, next to the size of its terms."""
    model = optimum.model
    values = model.parameters | dict(zip(model.measurement_names, optimum.y, strict=True))
    values = {sympy.Symbol(name): value for name, value in values.items()}
    terms = [float(term.xreplace(values)) for term in parsed(text).args]
    return abs(sum(terms)) / sum(map(abs, terms))


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("invariant-linear", "y1 + 2*y2"),
        ("invariant-rational", "y2 + 2*y1 - y1^2 - 1"),
        ("cstr1", "cAF*cA + cAF*cCF - cAF*cC - cA^2"),
    ],
)
def test_the_published_invariants(name, published):
    (found,) = invariants(example(name)).expressions
    assert proportional(found, published)


def test_cstr2_has_invariants_that_vanish_at_its_optima():
    model = example("cstr2")
    heat, flow, both = invariants(model).regions
    assert both.active == ("F <= Fmax", "q <= qmax") and not both.expressions
    for region, inside, outside in ((flow, (0.33, 0.61), 1.2), (heat, (0.87, 1.43), 0.5)):
        (text,) = region.expressions
        assert all(relative_value(text, optimize(model, [k1])) < 1e-10 for k1 in inside)
        assert relative_value(text, optimize(model, [outside])) > 1e-4


def test_cstr2_gives_the_printed_polynomials_from_the_same_measurements():
    model = example("cstr2")
    assert proportional(algebra(model, [0.5], ["FA", "cB"])[0], FLOW_LIMITED)
    enthalpies = parsed(HEAT_LIMITED).subs({h: -h for h in sympy.symbols("H1 H2")})
    assert proportional(algebra(model, [1.2], ["FA", "cB"])[0], enthalpies)


@pytest.mark.parametrize("pair", [("u^3 + d", "d^2 - 2*d*u"), ("u*d + u", "d^3 + u^2 + d")])
def test_no_spurious_factor_is_left(pair):
    u, d, y1, y2 = sympy.symbols("u d y1 y2")
    ideal = [u - d, y1 - parsed(pair[0]), y2 - parsed(pair[1])]
    eliminant = sympy.groebner(ideal, u, d, y1, y2, order="lex").exprs[-1]
    assert proportional(algebra(tracking({"y1": pair[0], "y2": pair[1]}))[0], eliminant)


@pytest.mark.parametrize("seed", range(4))
def test_random_models_get_one_invariant_for_each_input(seed):
    rng = np.random.default_rng(seed)

    def quadratic():
        names = ["u1", "u2", "x", "d"]
        terms = [f"{rng.uniform(0.3, 1):.1f}*{name}" for name in names]
        return " + ".join([*terms, "0.1*" + "*".join(rng.choice(names, 2))])

    model = Model(
        inputs={"u1": 0, "u2": 0},
        states={"x": 0},
        disturbances={"d": 0.3},
        equations=[f"4*x = {quadratic()}"],
        cost="(u1 - d)^2 + (u2 + d)^2/(1 + d) + x^2",
        measurements={"u1": "u1", "u2": "u2", "y": quadratic()},
    )
    texts = algebra(model)
    assert len(texts) == 2
    for d in (0.1, 0.45):
        optimum = optimize(model, [d])
        assert all(relative_value(text, optimum) < 1e-10 for text in texts)
        gain = np.vstack(
            [optimum.slopes.f, Polynomials(model, texts)(optimum.y)[1] @ optimum.slopes.y]
        )
        assert np.linalg.matrix_rank(gain, 1e-8) == 3


def test_a_disturbance_that_does_not_move_the_optimum_needs_no_measurement():
    model = Model(
        inputs={"u1": 1, "u2": 1},
        disturbances={"d": 1, "e": 0.3},
        cost="(u1 - d)^2 + e*(u1 - d)*(u2 - d) + (u2 - d)^2",
        measurements=["u1", "u2", "d"],
    )
    d, u1, u2 = sympy.symbols("d u1 u2")
    assert sympy.solve([parsed(text) for text in algebra(model)], [u1, u2]) == {u1: d, u2: d}


def test_parameters_keep_their_names_unless_they_are_inside_a_function():
    model = tracking({"y 1": "log(b)*u^n", "y2": "a*d"}, parameters={"a": 3, "b": 2, "n": 2})
    (text,) = algebra(model)
    assert parsed(text.replace("`y 1`", "y1")).free_symbols == set(sympy.symbols("a y1 y2"))
    assert Polynomials(model, [text])(np.array([np.log(2) * 4, 6]))[0] == pytest.approx(
        0, abs=1e-12
    )


def test_numbers_serve_where_names_fail():
    keys = {"disturbances": {"d": 1, "e": 1}, "parameters": {"p": 0}, "cost": "(u - d - p*e)^2"}
    found = invariants(tracking(["u", "d"], **keys))
    assert proportional(found.expressions[0], "u - d")
    assert "as numbers" in found.warnings[0]


def test_a_casadi_model_has_invariants_too():
    from casadi import SX

    u, d = SX.sym("u"), SX.sym("d")
    (text,) = algebra(tracking({"y1": (d**2 + u) / d, "y2": u * d}, cost=(u - d) ** 2 / 2))
    assert proportional(text, "y2 + 2*y1 - y1^2 - 1")


def test_other_roots_and_a_turning_gain_are_reported():
    """The roots are u = d and u = d (d − 1)², which cross at d = 2."""
    model = example("invariant-rational").replace(disturbances={"d": 2}, Wd=1)
    found = invariants(model)
    assert proportional(found.expressions[0], "y2 + 2*y1 - y1^2 - 1")
    assert "changes sign" in found.warnings[0] and "Not every root" in found.warnings[1]


def test_the_check_refuses_a_wrong_and_a_useless_polynomial():
    model = tracking({"y1": "u", "y2": "d", "y3": "u + d"})
    (region,) = map_regions(model, make_disturbance_box(model)).regions
    assert check_optima_are_roots(region, Polynomials(model, ["y1 - y2"])) < 1e-12
    for text in ("y1 - 1.001*y2", "y1 + y2 - y3"):
        with pytest.raises(StructuredHError, match="fail their check"):
            check_optima_are_roots(region, Polynomials(model, [text]))


@pytest.mark.parametrize("measurement", ["u + d", "(u - d)^2"])
def test_too_few_measurements(measurement):
    with pytest.raises(EliminationError, match="too few measurements"):
        algebra(tracking({"y": measurement}))


def test_excluded_measurements_are_not_used():
    model = tracking({"y1": "exp(u)", "y2": "u", "y3": "d"})
    with pytest.raises(InputError, match=r"exp\(u\) is neither"):
        algebra(model)
    found = invariants(model.replace(select={"exclude": ["y1"]}))
    assert proportional(found.expressions[0], "y2 - y3") and not found.warnings


def test_a_runaway_elimination_is_stopped(monkeypatch):
    """It runs under the real limits, and reaches one of them on a machine of any speed."""
    module = import_module("structured_h.nonlinear.polynomial.invariants")
    monkeypatch.setattr(module, "run_with_limits", run_with_limits)
    model = tracking({"y1": "u", "y2": "(1 + 1e-6*(u + d + u*d))^100000"})
    with pytest.raises(StructuredHError, match=r"limit on (time|memory) \(2 s, 400 MB\)"):
        invariants(model, time_limit=2, memory_limit=400)
