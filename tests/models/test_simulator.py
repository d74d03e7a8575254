import numpy as np
import pytest

import structured_h as sh
from structured_h.nonlinear import ModelError, Simulator, linearize, optimize, sample, validate
from tests.nonlinear.plants import black_box, evaporator, run_evaporator

MATRICES = ("Gy", "Gyd", "Juu", "Jud")


def errors(local):
    exact = linearize(evaporator()).problem
    return {k: np.abs(getattr(local.problem, k) - getattr(exact, k)).max() for k in MATRICES}


def noisy(size):
    rng = np.random.default_rng(0)

    def run(u, d):
        cost, y, g = run_evaporator(u, d)
        return cost * (1 + size * rng.normal()), y * (1 + size * rng.normal(size=10)), g

    return black_box(run)


def scalar(function, **keys):
    return Simulator(function, inputs={"u": 1}, disturbances={"d": 0}, Wd=1, Wn=1, **keys)


@pytest.mark.parametrize(("size", "accuracy"), [(0, 1e-5), (1e-12, 1e-3), (1e-9, 0.1)])
def test_the_error_estimate_follows_the_true_error(size, accuracy):
    local = linearize(noisy(size))
    true, estimate = max(errors(local).values()), max(e.max() for e in local.errors.values())
    assert true < accuracy
    assert true / 5 < estimate < 100 * true


def test_too_much_noise_is_a_warning():
    with pytest.warns(UserWarning, match=r"error of up to \d+% in Juu"):
        linearize(noisy(1e-6))


def test_outputs_with_few_digits_get_large_steps():
    rounded = black_box(lambda u, d: [np.round(part, 7) for part in run_evaporator(u, d)])
    assert sh.solve(linearize(rounded).problem).loss == pytest.approx(7.6903, rel=5e-3)


@pytest.mark.parametrize("guess", [(100, 5, 50, 200), (300, 15, 80, 399), (50, 10, 10, 100)])
def test_a_poor_guess_will_do(guess):
    model = black_box(inputs=dict(zip(evaporator().inputs, guess, strict=True)))
    assert model.optimum.cost == pytest.approx(evaporator().optimum.cost, rel=1e-9)


def test_failed_runs_are_counted_and_the_derivatives_turn_one_sided():
    calls = []

    def run(u, d):
        calls.append(u[3] > 400 + 1e-6)
        if calls[-1]:
            raise RuntimeError("the relief valve lifts")
        return run_evaporator(u, d)

    model = black_box(run)
    calls.clear()
    with pytest.warns(UserWarning, match="runs of the simulator failed.*relief valve"):
        local = linearize(model)
    assert (local.runs.total, local.runs.failed) == (len(calls), sum(calls))
    assert max(errors(local).values()) < 1e-4


def test_a_failure_that_nobody_counts_is_a_warning():
    model = scalar(lambda u, d: ((u[0] - d[0]) ** 2 if u[0] <= 1 else np.nan, u))
    with pytest.warns(UserWarning, match="a run of the simulator failed"):
        assert optimize(model)["u"] == pytest.approx(0, abs=1e-7)


def test_validation_agrees_with_the_model():
    design, scenarios = sh.solve(linearize(evaporator()).problem, 3), sample(evaporator(), 12)
    exact, boxed = (validate(m, design, scenarios)["design"] for m in (evaporator(), black_box()))
    assert boxed.mean_loss == pytest.approx(exact.mean_loss, rel=1e-6)
    assert boxed.violations == exact.violations > 0


def test_validation_reports_the_scenarios_in_which_the_simulator_fails():
    def run(u, d):
        return (u[0] - d[0]) ** 2 if d[0] < 0.5 else 1 / 0, u

    scenarios = sample(scalar(run), 20)
    validation = validate(scalar(run), [[1.0]], scenarios)
    assert validation["design"].failures == sum(s.d[0] >= 0.5 for s in scenarios) > 0
    assert "ZeroDivisionError" in validation.warnings[-1]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u, d: 1 / 0, "at the starting guess: ZeroDivisionError"),
        (lambda u, d: 1.0, r"must return \(cost, y\)"),
        (lambda u, d: (-u[0], u), "without limit"),
        (lambda u, d: (u[0] ** 2, u, [2 - u[0], u[0] - 1]), "no point was found"),
    ],
)
def test_a_bad_simulator_is_explained(function, message):
    with pytest.raises(ModelError, match=message):
        linearize(scalar(function))


def test_the_names_must_fit_the_outputs():
    with pytest.raises(sh.InputError, match="returns 1 measurements, not 2"):
        scalar(lambda u, d: (u[0] ** 2, u), measurements=["a", "b"])
