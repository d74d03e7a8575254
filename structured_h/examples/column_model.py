"""The column of `column.py` as a nonlinear model, with its equations printed as text."""

from typing import Any

from ..core.arrays import whole
from ..files.document import dump
from ..nonlinear import Model
from ..nonlinear.models.extras import require
from . import column


def column_model(stages: int = 41) -> Model:
    """The column as a model."""
    return Model(**_keys(stages))


def file_text(stages: int = 41) -> str:
    """The column as a model file."""
    return f"# The distillation column, as a nonlinear model\n{dump(_keys(stages))}"


def _keys(stages: int) -> dict[str, Any]:
    stages = whole(stages, ("stages",), least=column.FEWEST_STAGES)
    symbols, feed = require("sympy").symbols, (stages + 1) // 2
    x, others = symbols(f"x1:{stages + 1}"), symbols([*column.INPUTS, *column.DISTURBANCES])
    return {
        "name": "Column A" if stages == 41 else f"Column A with {stages} stages",
        "inputs": column.INPUTS,
        "states": {str(state): round((i + 0.5) / stages, 3) for i, state in enumerate(x)},
        "disturbances": column.DISTURBANCES,
        "equations": [f"0 = {balance}" for balance in column.balances(x, *others)],
        "cost": " + ".join(f"({deviation})^2" for deviation in column.deviations(x)),
        "measurements": {f"T{i}": str(T) for i, T in enumerate(column.temperatures(x), start=1)},
        "groups": {"bottom": [f"T1..T{feed - 1}"], "top": [f"T{feed}..T{stages}"]},
        "Wd": list(column.Wd),
        "Wn": column.Wn,
    }
