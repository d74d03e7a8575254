"""An exported model in words."""

from collections.abc import Mapping
from typing import Any


def describe_export(model: Mapping[str, Any]) -> str:
    """What the file holds, from the entries that `export` returns."""
    variables = f"{model['variables']} variables ({model['binaries']} binary)"
    constraints = f"{model['constraints']} constraints"
    words = f"Wrote {model['path']}: {model['method']}, with {variables} and {constraints}."
    factor = model["objective_factor"]
    if factor != 1:
        words += f" Divide its objective by {factor:g} to get it in the units of the loss."
    return words
