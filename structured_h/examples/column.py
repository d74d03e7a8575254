"""Skogestad's column A, with any number of stages.

A binary mixture with constant molar flows. Stage 1 is the reboiler, the last stage is a total
condenser, and the feed enters in the middle. The equations use nothing but arithmetic, so they take
numbers, arrays and symbols alike. `python -m structured_h.examples.column` writes the YAML files.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array, read_whole_number
from ..core.errors import StructuredHError
from ..core.problem import Problem

VOLATILITY = 1.5
IMPURITY = 0.01
INPUT_GUESSES = {"L": 2.7, "V": 3.2}
DISTURBANCES = {"F": 1.0, "zF": 0.5, "qF": 1.0}
Wd = (0.2, 0.1, 0.1)
Wn = 0.5

# Even at total reflux, the products need 24 stages.
MIN_STAGES = 25

# A derivative by a complex step has no cancellation, so a step this small makes it exact.
COMPLEX_STEP = 1e-30

# An imbalance below this share of the reflux is rounding error.
BALANCE_TOLERANCE = 1e-13

MAX_NEWTON_STEPS = 200

# A Newton step is shortened until it changes no liquid fraction by more than this.
MAX_FRACTION_STEP = 0.1

# It is also shortened until it changes the reflux by no more than this share.
MAX_RELATIVE_REFLUX_STEP = 0.5

# For each problem file, this has a description of its H and the keys that set its rules.
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "column": ("a full H", {}),
    "column-disjoint": (
        "a disjoint H: one variable from each section",
        {"structure": ["bottom", "top"], "select": {"balance": ["bottom", "top"]}},
    ),
    "column-triangular": (
        "a triangular H: one variable uses the top section only",
        {"structure": ["all", "top"]},
    ),
}

# This file has the same plant, with the cost of `column_drift`.
DRIFT_FILE = "column-drift"


def balances(x: Sequence[Any], L: Any, V: Any, F: Any, zF: Any, qF: Any) -> list[Any]:
    """The light component's net flow into each stage, from its liquid fractions x.

    L is the reflux and V the boil-up. The feed has the rate F, the light fraction zF and the liquid
    share qF.
    """
    feed_index = (len(x) - 1) // 2
    L_below_feed = L + qF * F
    V_above_feed = V + (1 - qF) * F

    # upward[i] is the net flow into stage i from below. The first and the last are the products.
    upward = [-(L_below_feed - V) * x[0]]
    for i in range(len(x) - 1):
        y = VOLATILITY * x[i] / (1 + (VOLATILITY - 1) * x[i])
        if i < feed_index:
            upward.append(V * y - L_below_feed * x[i + 1])
        else:
            upward.append(V_above_feed * y - L * x[i + 1])
    upward.append((V_above_feed - L) * x[-1])

    feeds: list[Any] = [0] * len(x)
    feeds[feed_index] = F * zF
    return [upward[i] - upward[i + 1] + feeds[i] for i in range(len(x))]


def deviations(x: Sequence[Any]) -> list[Any]:
    """Each product's relative deviation from its impurity. The cost is their sum of squares."""
    return [x[0] / IMPURITY - 1, (1 - x[-1]) / IMPURITY - 1]


def temperatures(x: Sequence[Any]) -> list[Any]:
    """Each stage's boiling point: 0 for the light component, and 10 for the heavy one."""
    return [10 * (1 - fraction) for fraction in x]


def find_optimum(stages: int = 41) -> tuple[Array, Array]:
    """The liquid fractions and (L, V) at which both products are on specification.

    That is the optimum, because the cost is the sum of the squared deviations from specification.
    """
    # Newton's method solves the balances and the two specifications for the point (x, L, V).
    point = np.array([*np.linspace(IMPURITY, 1 - IMPURITY, stages), *INPUT_GUESSES.values()])
    size = len(point)
    for _ in range(MAX_NEWTON_STEPS):
        values, jacobian = _evaluate_with_jacobian(point)
        # The temperatures come after the balances and the deviations, and are not needed here.
        residuals = values[:size]
        reflux = point[stages]
        if np.abs(residuals).max() < BALANCE_TOLERANCE * reflux:
            return point[:stages], point[stages:]
        step = np.linalg.solve(jacobian[:size, :size], -residuals)
        fraction_damping = MAX_FRACTION_STEP / np.abs(step[:stages]).max()
        reflux_damping = MAX_RELATIVE_REFLUX_STEP * reflux / abs(step[stages])
        point += step * min(1, fraction_damping, reflux_damping)
    raise StructuredHError(f"no steady state was found for a column of {stages} stages")


def column(stages: int = 41) -> Problem:
    """The local problem of Skogestad's column A, with any number of stages.

    Parameters
    ----------
    stages : int, default 41
        With the reboiler and the condenser. At least 25, as the products need 24 at total reflux.

    Returns
    -------
    Problem
        For a full H, with the temperatures from T1 in the reboiler up. The group ``bottom`` lies
        below the feed, and ``top`` has the rest.

    Raises
    ------
    InputError
        If `stages` is no whole number from 25 up.
    StructuredHError
        If no steady state is found.

    Notes
    -----
    The mixture is binary, with a relative volatility of 1.5 and boiling points of 0 and 10. The
    feed enters the middle stage. The inputs, the reflux L and the boil-up V, are those that give
    each product an impurity of 0.01.

    The disturbances are the feed's rate F = 1 ± 0.2, its light fraction zF = 0.5 ± 0.1 and its
    liquid share qF = 1 ± 0.1. The noise is 0.5.

    Examples
    --------
    >>> from structured_h.examples.column import column
    >>> column(stages=61)
    <Problem 'Column A with 61 stages': nu=2, nd=3, ny=61>
    """
    stages = read_whole_number(stages, ("stages",), least=MIN_STAGES)
    x, u = find_optimum(stages)
    _, jacobian = _evaluate_with_jacobian(np.concatenate([x, u]))
    balance_rows = jacobian[:stages]
    output_rows = jacobian[stages:]

    # The gains are from (L, V, F, zF, qF), while the balances hold.
    x_gains = np.linalg.solve(balance_rows[:, :stages], -balance_rows[:, stages:])
    output_gains = output_rows[:, :stages] @ x_gains
    # The outputs are the two products' deviations, and then the temperatures.
    deviation_gains = output_gains[:2]
    temperature_gains = output_gains[2:]

    # This is the cost's exact Hessian, as both deviations are 0 at the optimum.
    hessian = 2 * deviation_gains.T @ deviation_gains
    feed_stage = (stages + 1) // 2
    # The first two columns are for the inputs L and V, and the rest for the disturbances.
    return Problem(
        name="Column A" if stages == 41 else f"Column A with {stages} stages",
        inputs=list(INPUT_GUESSES),
        disturbances=list(DISTURBANCES),
        measurements=[f"T1..T{stages}"],
        Gy=temperature_gains[:, :2],
        Gyd=temperature_gains[:, 2:],
        Juu=hessian[:2, :2],
        Jud=hessian[:2, 2:],
        Wd=Wd,
        Wn=Wn,
        nominal={f"T{i}": T for i, T in enumerate(temperatures(x.tolist()), start=1)},
        groups={"bottom": [f"T1..T{feed_stage - 1}"], "top": [f"T{feed_stage}..T{stages}"]},
    )


def column_drift(stages: int = 41) -> Problem:
    """The problem of the column's regulatory layer: keep the whole composition profile still.

    Parameters
    ----------
    stages : int, default 41
        As for `column`.

    Returns
    -------
    Problem
        That of `column`, with the liquid fractions x1, x2, … as the primary variables of indirect
        control. Its cost is half the sum of their squared changes.

    Raises
    ------
    InputError, StructuredHError
        As for `column`.

    Examples
    --------
    >>> from structured_h.examples.column import column_drift
    >>> column_drift().primary[:3]
    ('x1', 'x2', 'x3')
    """
    problem = column(stages)
    # A temperature is linear in its stage's liquid fraction.
    pure_heavy, pure_light = temperatures([0.0, 1.0])
    slope = pure_light - pure_heavy
    return problem.replace(
        name=f"Drift of {problem.name.replace('Column', 'column')}",
        primary=[f"x1..x{stages}"],
        G1=problem.Gy / slope,
        Gd1=problem.Gyd / slope,
    )


def make_file_text(name: str) -> str:
    """The problem file of one of the `VARIANTS`, or the `DRIFT_FILE`."""
    if name == DRIFT_FILE:
        keys = column_drift().to_dict()
        # The names are written as a range, and Juu and Jud follow from G1 and Gd1.
        del keys["primary"], keys["Juu"], keys["Jud"]
        return (
            "# The column's regulatory layer: which loops keep its 41 compositions from drifting\n"
            "# Skogestad's column A. The primary variables are the light fractions on the stages.\n"
            f"# Try: structured-h explain {name}.yaml --closed-loops 1 --n 1\n"
            f"{_dump_keys(keys, {'primary': ['x1..x41']})}"
        )
    description, rules = VARIANTS[name]
    return (
        f"# A distillation column with 41 temperatures, and {description}\n"
        "# Skogestad's column A. Stage 1 is the reboiler, and the feed enters stage 21.\n"
        f"# Try: structured-h solve {name}.yaml --n 2..8\n{_dump_keys(column().to_dict(), rules)}"
    )


def _dump_keys(keys: dict[str, Any], settings: dict[str, Any]) -> str:
    """A column's keys as YAML. The further keys `settings` come just before the matrices."""
    from ..files.document import dump_yaml

    keys = keys | {"measurements": ["T1..T41"], "Wn": Wn}
    # What a user may want to change comes before the matrices.
    leading = ("name", "inputs", "disturbances", "measurements", "groups", "objective", "Wd", "Wn")
    head = {key: keys.pop(key) for key in leading}
    return dump_yaml(head | settings | keys)


def _evaluate_with_jacobian(point: Array) -> tuple[Array, Array]:
    """The balances, deviations and temperatures, and their Jacobian in (x, L, V, F, zF, qF).

    The `point` is (x, L, V), and the disturbances are nominal.
    """
    variables = np.array([*point, *DISTURBANCES.values()])

    # Each variable becomes a row, whose k-th entry is for a complex step in the k-th variable.
    *x, L, V, F, zF, qF = variables[:, None] + 1j * COMPLEX_STEP * np.eye(len(variables))
    values = np.array([*balances(x, L, V, F, zF, qF), *deviations(x), *temperatures(x)])
    # The steps are too small to change the real parts, so any column has the values.
    return values[:, 0].real, values.imag / COMPLEX_STEP


if __name__ == "__main__":
    for variant in (*VARIANTS, DRIFT_FILE):
        path = Path(__file__).with_name(f"{variant}.yaml")
        path.write_text(make_file_text(variant), encoding="utf-8")
