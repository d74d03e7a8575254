"""The model of `column-model.yaml`, with any number of stages."""

from typing import Any

from ..core.arrays import whole
from ..files.document import dump, read_document
from ..nonlinear import Model
from . import column, example_path

# With more stages, the file's guesses give pure products, where the cost is flat to rounding.
GUESSED = 60


def column_model(stages: int = 41) -> Model:
    """The column as a model."""
    return Model(**_keys(stages))


def file_text(stages: int = 41) -> str:
    """The column as a model file."""
    return f"# The distillation column, as a nonlinear model\n{dump(_keys(stages))}"


def _keys(stages: int) -> dict[str, Any]:
    stages = whole(stages, ("stages",), least=column.FEWEST_STAGES)
    keys = read_document(example_path("column-model")).data
    keys["parameters"] |= {"N": stages, "NF": (stages + 1) // 2}
    if stages != 41:
        keys["name"] += f" with {stages} stages"
    if stages > GUESSED:
        x, u = (part.round(4).tolist() for part in column.optimum(stages))
        keys |= {
            "inputs": dict(zip(column.INPUTS, u, strict=True)),
            "states": {f"x1..x{stages}": x},
        }
    return keys
