"""The column of `column.py` in time, with a holdup and a liquid lag on every tray.

Time is in minutes. The levels of the reboiler and the condenser are held perfectly by the two
products, and the vapour moves at once. A change in the reflux takes 39 lags to reach the reboiler.
"""

from typing import Any

from ..files.document import dump
from ..nonlinear import Model
from . import column

STAGES, FEED = 41, 21
HOLDUP = 0.5  # kmol, on every stage at the nominal flows
LIQUID_LAG = 0.063  # minutes: how much more a tray holds for each further unit of flow


def column_dynamics() -> Model:
    """The column as a model with `dynamics`. Its steady states are those of `column.py`."""
    return Model(**_keys())


def file_text() -> str:
    """The same as a model file."""
    return f"# The distillation column, with its dynamics in minutes\n{dump(_keys())}"


def _keys() -> dict[str, Any]:
    x, (reflux, boilup) = (part.tolist() for part in column.optimum(STAGES))
    flows = {f"L{i}": reflux + (i <= FEED) for i in range(2, STAGES)}
    balances = {f"x{i}": _balance(i) for i in range(1, STAGES + 1)}
    lags = {f"L{i}": f"{_liquid(i + 1)}{' + qF*F' * (i == FEED)} - L{i}" for i in range(2, STAGES)}
    holdups = {f"x{name[1:]}": f"(M + tau*({name} - {flow:.6g}))" for name, flow in flows.items()}
    guesses = dict(zip(balances, x, strict=True)) | flows
    return {
        "name": "Column A",
        "inputs": {"L": round(reflux, 4), "V": round(boilup, 4)},
        "states": {name: round(guess, 4) for name, guess in guesses.items()},
        "disturbances": column.DISTURBANCES,
        "parameters": {"alpha": column.VOLATILITY, "M": HOLDUP, "tau": LIQUID_LAG},
        "equations": [f"0 = {rate}" for rate in (balances | lags).values()],
        "dynamics": {name: f"({net})/{holdups.get(name, 'M')}" for name, net in balances.items()}
        | {name: f"({net})/tau" for name, net in lags.items()},
        "cost": f"(x1/{column.IMPURITY} - 1)^2 + ((1 - x{STAGES})/{column.IMPURITY} - 1)^2",
        "measurements": {f"T{i}": f"10*(1 - x{i})" for i in range(1, STAGES + 1)},
        "groups": {"bottom": [f"T1..T{FEED - 1}"], "top": [f"T{FEED}..T{STAGES}"]},
        "Wd": list(column.Wd),
        "Wn": column.Wn,
        "units": {"L": "kmol/min", "V": "kmol/min", "F": "kmol/min", f"T1..T{STAGES}": "°C"},
    }


def _liquid(i: int) -> str:
    """What flows down from a stage."""
    return "L" if i == STAGES else f"L{i}"


def _vapour(i: int, at: int) -> str:
    """The light component that the vapour from stage i carries, beyond stage `at`'s liquid."""
    flow = "V" if i < FEED else "(V + (1 - qF)*F)"
    return f"{flow}*(alpha*x{i}/(1 + (alpha - 1)*x{i}) - x{at})"


def _balance(i: int) -> str:
    """A stage's holdup times the rate of its liquid fraction."""
    gains = [_vapour(i - 1, i)] * (i > 1) + [f"F*(zF - x{i})"] * (i == FEED)
    if i == STAGES:
        return gains[0]
    return " + ".join([f"{_liquid(i + 1)}*(x{i + 1} - x{i})", *gains]) + f" - {_vapour(i, i)}"
