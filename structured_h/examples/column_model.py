"""The model of `column-model.yaml`, with any number of stages."""

import re

from ..core.arrays import whole
from ..nonlinear import Model, load_model
from . import example_path, example_text
from .column import FEWEST_STAGES


def column_model(stages: int = 41) -> Model:
    """The column as a model."""
    model, (name, sizes) = load_model(example_path("column-model")), _variant(stages)
    return model.replace(name=name, parameters={**model.parameters, **sizes})


def file_text(stages: int = 41) -> str:
    """The column as a model file."""
    text, (name, sizes) = example_text("column-model"), _variant(stages)
    for key, value in {"name": name, **sizes}.items():
        text = re.sub(rf"(?m)^( *{key}: ).*?( *(#.*)?)$", rf"\g<1>{value}\2", text)
    return text


def _variant(stages: int) -> tuple[str, dict[str, int]]:
    stages = whole(stages, ("stages",), least=FEWEST_STAGES)
    name = "Column A" if stages == 41 else f"Column A with {stages} stages"
    return name, {"N": stages, "NF": (stages + 1) // 2}
