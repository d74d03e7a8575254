import numpy as np
import pytest

import structured_h as sh
from structured_h.examples.column_model import make_column_model
from structured_h.nonlinear import ModelError, linearize, optimize
from tests.nonlinear.plants import black_box, evaporator, toy

ROUTES = pytest.mark.parametrize("build", [evaporator, black_box])


@ROUTES
def test_the_evaporator_has_the_published_optimum_and_matrices(build):
    local, published = linearize(build()), sh.example("evaporator")
    optimum = local.optimum
    assert [optimum["F200"], optimum["F1"]] == pytest.approx([217.739, 9.469], abs=5e-4)
    assert optimum.cost == pytest.approx(-582.233, abs=5e-4)
    assert optimum.active == ("X2 >= 35.5", "P100 <= 400")
    assert local.problem.inputs == ("F200", "F1")
    assert not local.warnings
    for name in ("Gy", "Gyd", "Juu", "Jud"):
        found = getattr(local.problem, name)
        np.testing.assert_allclose(found, getattr(published, name), rtol=0, atol=5.1e-4)


@ROUTES
def test_the_evaporator_has_the_reference_losses(build):
    problem = linearize(build()).problem
    results = sh.sweep(problem, [2, 3, 4, 10])
    assert [r.loss for r in results] == pytest.approx([57.1190, 11.8838, 9.6497, 7.6903], abs=1e-4)
    assert results[1].measurements == ("F2", "F100", "F200")
    groups = {"P": ["P2"], "T": ["T2", "T3", "T201"], "F": ["F2", "F100", "F3", "F5", "F200", "F1"]}
    ruled = build().replace(groups=groups, select={"n": 5, "counts": {"P": 1, "T": 2, "F": 2}})
    result = sh.solve(linearize(ruled).problem)
    assert result.measurements == ("P2", "T2", "F2", "F100", "T201")
    assert result.loss == pytest.approx(12.9273, abs=1e-4)


def test_the_column_model_gives_the_shipped_matrices():
    found, shipped = sh.example("column-model"), sh.example("column")
    assert found.measurements == shipped.measurements
    for name in ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn"):
        np.testing.assert_allclose(getattr(found, name), getattr(shipped, name), rtol=1e-9)
    assert make_column_model().optimum["L"] == pytest.approx(2.706293, abs=1e-6)


@pytest.mark.parametrize("free", [["F3", "F1"], ["F200", "F3"]])
def test_the_loss_does_not_depend_on_the_free_inputs(free):
    problem = linearize(evaporator(), free).problem
    assert problem.inputs == tuple(free)
    usual = sh.solve(linearize(evaporator()).problem, 3)
    assert sh.solve(problem, 3).loss == pytest.approx(usual.loss, rel=1e-9)


@pytest.mark.parametrize("free", [["F200", "P100"], ["F1"], ["F1", "F3", "F200"]])
def test_inputs_that_cannot_be_free_are_refused(free):
    with pytest.raises(sh.InputError, match=r"cannot be the free inputs.*such as F200, F1"):
        linearize(evaporator(), free)


def test_F_and_the_multipliers_agree_with_optimizing_again():
    model = evaporator()
    for j, step in enumerate(1e-5 * np.eye(3)):
        up, down = (optimize(model, model.optimum.d + sign * step) for sign in (1, -1))
        F = linearize(model).problem.plant.F[:, j]
        np.testing.assert_allclose((up.y - down.y) / 2e-5, F, rtol=1e-5, atol=1e-6)
    relaxed = model.replace(constraints=["X2 >= 35.4999", "P100 <= 400"])
    gain = (model.optimum.cost - relaxed.optimum.cost) / 1e-4
    assert model.optimum.multipliers[0] == pytest.approx(gain, rel=1e-4)


def test_a_warm_start_finds_the_active_set_of_a_cold_one():
    model, seen = evaporator(), set()
    for d in model.optimum.d + np.random.default_rng(0).uniform(-1, 1, (15, 3)) * [0.3, 8, 5]:
        warm, cold = optimize(model, d, model.optimum), optimize(model, d)
        assert (warm.held, warm.cost) == (cold.held, pytest.approx(cold.cost, rel=1e-10))
        seen.add(warm.held)
    assert len(seen) == 3


@pytest.mark.parametrize("cost_unit", [1e-9, 1e9])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(cost_unit, unit):
    model = toy(
        inputs={"u": 3 * unit, "v": 0.5},
        cost=f"{cost_unit}*((u/{unit} - d - v)^2 + (v - 3)^2)",
        constraints=["1e-8*v <= 1e-8", f"u <= 1.001*{unit}"],
        measurements={"y": f"u/{unit}"},
    )
    local = linearize(model)
    assert (local.optimum.held, local.warnings) == ((0,), ())
    assert sh.solve(local.problem).loss == pytest.approx(2 * cost_unit)


@pytest.mark.parametrize(("FB", "T", "x"), [(2, 340, 0.2), (8, 380, 0), (1, 300, 0.1)])
def test_a_reactor_stays_off_its_unphysical_roots(FB, T, x):
    """The Williams-Otto reactor, whose optimum is known to lie at FB = 4.79 and 89.7 °C."""
    r1 = "2105.2*1.6599e6*exp(-6666.7/T)*A*B"
    r2 = "2105.2*7.2117e8*exp(-8333.3/T)*B*C"
    r3 = "2105.2*2.6745e12*exp(-11111/T)*C*P"
    made = {"A": f"d - {r1}", "B": f"FB - {r1} - {r2}", "C": f"2*{r1} - 2*{r2} - {r3}"}
    made |= {"E": f"2*{r2}", "P": f"{r2} - {r3}/2"}
    optimum = toy(
        inputs={"FB": FB, "T": T},
        states=dict.fromkeys(made, x),
        disturbances={"d": 1.8275},
        equations=[f"(d + FB)*{name} = {rate}" for name, rate in made.items()],
        cost="76.23*d + 114.34*FB - (1143.38*P + 25.92*E)*(d + FB)",
        measurements=["FB", "T"],
    ).optimum
    assert [optimum["FB"], optimum["T"] - 273.15] == pytest.approx([4.79, 89.7], rel=1e-3)


@pytest.mark.parametrize("F200", [150, 190, 200, 230, 300])
def test_a_variable_that_cannot_move_has_no_gain_at_all(F200):
    inputs = evaporator().inputs | {"F200": F200}
    model = evaporator().replace(inputs=inputs, measurements=["X2", "F2", "F5", "F200"], Wn=0)
    problem = linearize(model).problem
    assert not problem.Gy[0].any() and not problem.Gyd[0].any()
    assert not problem.Gy[1:3, 0].any() and not problem.Gyd[1:3, 1:].any()


def test_a_repeated_constraint_takes_one_input():
    model = toy(inputs={"u": 1, "v": 0}, cost="(u - d)^2 - v", constraints=["v <= 1", "2*v <= 2"])
    with pytest.warns(UserWarning, match="weakly active"):
        assert linearize(model).problem.inputs == ("u",)


def test_a_weakly_active_constraint_is_a_warning():
    with pytest.warns(UserWarning, match="u >= 0 is weakly active"):
        local = linearize(toy(constraints=["u >= 0"]))
    assert local.optimum.active == ()
    assert local.problem.Juu == pytest.approx(2)


TWO = {"inputs": {"u": 0, "v": 0}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": ["u >= 1"]}, r"no freedom is left.*u >= 1"),
        ({"constraints": ["u >= 2", "u <= 1"]}, "no point was found.*Unmet"),
        ({"cost": "d - u"}, "without limit"),
        ({"cost": "-(u - d)^2"}, "without limit"),
        ({"cost": "log(u - 2)"}, r"starting guess.*log\(u - 2\)"),
        (TWO | {"cost": "(u - d)^2 - v^2"}, "saddle.*along v"),
        (TWO | {"cost": "(u - d)^2"}, "flat.*along v"),
        (TWO | {"cost": "(u + v - d - 1)^2"}, "flat.*along u, v"),
        ({"cost": "(u - d)^4"}, "flat"),
        ({"measurements": {"root": "sqrt(d)", "u": "u"}}, "root has no finite derivative"),
        (
            {"states": {"x": 0, "z": 0}, "equations": ["x + z = u", "2*x + 2*z = 2*u"]},
            "not independent",
        ),
    ],
)
def test_a_model_without_a_proper_optimum_is_explained(keys, message):
    with pytest.raises(ModelError, match=message):
        linearize(toy(**keys))
