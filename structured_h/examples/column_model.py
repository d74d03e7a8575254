"""The nonlinear model of `column-model.yaml`, with any number of stages."""

from typing import Any

from ..core.arrays import read_whole_number
from ..files.document import dump_yaml, read_document
from ..nonlinear import Model
from . import column, example_path

# With more stages, the file's guesses give pure products, where the cost is flat to rounding.
MAX_STAGES_FOR_FILE_GUESSES = 60


def make_column_model(stages: int = 41) -> Model:
    """The column as a model."""
    return Model(**_make_keys(stages))


def make_file_text(stages: int = 41) -> str:
    """The column as a model file."""
    return f"# The distillation column, as a nonlinear model\n{dump_yaml(_make_keys(stages))}"


def _make_keys(stages: int) -> dict[str, Any]:
    """The keys of the shipped model file, adapted to this number of stages."""
    stages = read_whole_number(stages, ("stages",), least=column.MIN_STAGES)
    keys = read_document(example_path("column-model")).data
    keys["parameters"] |= {"N": stages, "NF": (stages + 1) // 2}
    if stages != 41:
        keys["name"] += f" with {stages} stages"
    if stages > MAX_STAGES_FOR_FILE_GUESSES:
        x, u = column.find_optimum(stages)
        keys["inputs"] = dict(zip(column.INPUT_GUESSES, u.round(4).tolist(), strict=True))
        keys["states"] = {f"x1..x{stages}": x.round(4).tolist()}
    return keys
