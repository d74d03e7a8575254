"""The case studies that ship with the package: each YAML file in this folder is one."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError, suggestion

if TYPE_CHECKING:
    from ..core.problem import Problem

FOLDER = Path(__file__).parent
# These are printed from equations in Python, so they have no file: name: (module, description).
PRINTED = {
    "column-model": ("column_model", "The column as a nonlinear model"),
    "column-dynamics": ("column_dynamics", "The column as a nonlinear model in time"),
}


def descriptions() -> dict[str, str]:
    """Each example's name, and the comment on its first line."""
    first_lines = {p.stem: p.read_text("utf-8").partition("\n")[0] for p in FOLDER.glob("*.yaml")}
    found = {name: line.lstrip("# ") for name, line in first_lines.items()}
    return dict(sorted((found | {name: about for name, (_, about) in PRINTED.items()}).items()))


def example_path(name: str) -> Path:
    """The file of an example."""
    if name not in (known := descriptions()):
        raise InputError(f"there is no example named {name!r}; {suggestion(name, known)}")
    return FOLDER / f"{name}.yaml"


def example_text(name: str) -> str:
    """An example's problem file or model file."""
    if name in PRINTED:
        return import_module(f"{__name__}.{PRINTED[name][0]}").file_text()
    return example_path(name).read_text("utf-8")


def example(name: str) -> "Problem":
    """The problem of a shipped example, such as "column" or "evaporator"."""
    from ..loading import load

    if name in PRINTED:
        from ..nonlinear import linearize

        module = PRINTED[name][0]  # its function of the same name builds the model
        return linearize(getattr(import_module(f"{__name__}.{module}"), module)()).problem
    return load(example_path(name))
