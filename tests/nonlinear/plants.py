"""Nonlinear plants that several test files share."""

from functools import cache
from pathlib import Path

import numpy as np

from structured_h.examples import example_path
from structured_h.nonlinear import Model, Simulator, load_model

EVAPORATOR = example_path("evaporator-model")


@cache
def evaporator():
    return load_model(EVAPORATOR)


def toy(**keys):
    """Halvorsen's example 1, whose true losses are known in closed form."""
    usual = {
        "inputs": {"u": 1},
        "disturbances": {"d": 0},
        "cost": "(u - d)^2",
        "measurements": {"y1": "0.1*(u - d)", "y2": "20*u", "y3": "10*u - 5*d", "y4": "u"},
        "Wd": 1,
        "Wn": 1,
    }
    return Model(**(usual | keys))


def run_evaporator(u, d):
    """The evaporator solved by hand for its states, with none of the model's machinery."""
    (F200, F1, F3, P100), (X1, T1, T200) = u, d
    T100, cooling = 0.1538 * P100 + 90, 0.9576 * F200 / (0.14 * F200 + 6.84)
    heating = 0.16 * (F1 + F3)
    # T2 = a + b F5 + c / (F1 - F5), and the heater's balance is then quadratic in F5.
    a, b = 0.5616 * (T200 - 55) / 0.507 + 48.43, 0.5616 * 38.5 / cooling / 0.507
    c, k = 0.3126 * F1 * X1, heating + 0.07 * F1
    p, q = heating * T100 + 0.07 * F1 * T1 - k * a, 38.5 + k * b
    F5 = (p + q * F1 - np.sqrt((p - q * F1) ** 2 + 4 * q * k * c)) / (2 * q)
    F2, T3 = F1 - F5, T200 + 38.5 * F5 / cooling
    X2, P2, T2 = F1 * X1 / F2, (T3 - 55) / 0.507, a + b * F5 + c / F2
    F100, T201 = heating * (T100 - T2) / 36.6, T200 + 13.68 * (T3 - T200) / (0.14 * F200 + 6.84)
    cost = 600 * F100 + 0.6 * F200 + 1.009 * (F2 + F3) + 0.2 * F1 - 4800 * F2
    limits = [35.5 - X2, 40 - P2, P2 - 80, P100 - 400, -F200, F200 - 400, -F1, F1 - 20]
    return cost, [P2, T2, T3, F2, F100, T201, F3, F5, F200, F1], [*limits, -F3, F3 - 100]


def black_box(function=run_evaporator, **keys):
    model = evaporator()
    usual = {key: getattr(model, key) for key in ("inputs", "disturbances", "Wd", "Wn")}
    names = {"measurements": model.measurement_names, "constraints": model.constraint_names}
    return Simulator(function, **(usual | names | keys))


@cache
def williams_otto():
    return load_model(example_path("williams-otto"))


def run_williams_otto(u, d):
    """The reactor reduced by hand to one equation in xB, with none of the model's machinery."""
    from scipy.optimize import brentq

    (FB, Tr), (FA, a) = u, d
    F = FA + FB
    factors, energies = np.array([[a * 1.6599e6, 7.2117e8, 2.6745e12], [6666.7, 8333.3, 11111]])
    k1, k2, k3 = 2105 * factors * np.exp(-energies / Tr) / F

    def fractions(B):
        A = FA / F / (1 + k1 * B)
        made = 2 * k1 * A * B
        # C's balance is quadratic, once P's is put into it.
        p, q = k3 * (0.5 + 2 * k2 * B), 1 + 2 * k2 * B - made * k3 / 2
        C = 2 * made / (q + np.sqrt(q**2 + 4 * p * made))
        P = k2 * B * C / (1 + k3 * C / 2)
        return A, B, C, 2 * k2 * B * C, P, 1.5 * k3 * C * P

    A, _, _, E, P, G = x = fractions(brentq(lambda B: sum(fractions(B)) - 1, 0, 1, xtol=1e-16))
    cost = 79.23 * FA + 118.34 * FB - (1043.38 * P + 20.92 * E) * F
    return cost, [*x, FA, FB, Tr], [G - 0.08, A - 0.12]


def rough_reactor(kind, size=0.0, seed=0, **keys):
    """That function as a simulator: exact, printed to `size` digits, or with relative noise."""
    rng, model = np.random.default_rng(seed), williams_otto()

    def spoil(values):
        values = np.atleast_1d(values)
        if kind.startswith("digits"):
            return np.array([float(f"{value:.{size}g}") for value in values])
        return values * (1 + size * rng.normal(size=len(values)))

    def run(u, d):
        cost, y, g = run_williams_otto(u, d)
        y = spoil(y)
        return spoil(cost), y, y[[5, 0]] - [0.08, 0.12] if kind.endswith("in y") else spoil(g)

    usual = {key: getattr(model, key) for key in ("inputs", "disturbances", "Wd", "Wn")}
    names = {"measurements": model.measurement_names, "constraints": model.constraint_names}
    return Simulator(run, **(usual | names | keys))


def case(name):
    """A model file of the folder `faults`."""
    return Path(__file__).parent / "faults" / f"{name}.yaml"
