"""The case studies that ship with the package: each YAML file in this folder is one."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError, suggestion

if TYPE_CHECKING:
    from ..core.problem import Problem

FOLDER = Path(__file__).parent


def descriptions() -> dict[str, str]:
    """Each example's name, and the comment on its first line."""
    first_lines = {p.stem: p.read_text("utf-8").partition("\n")[0] for p in FOLDER.glob("*.yaml")}
    return {name: line.lstrip("# ") for name, line in sorted(first_lines.items())}


def example_path(name: str) -> Path:
    """The file of an example."""
    if name not in (known := descriptions()):
        raise InputError(f"there is no example named {name!r}; {suggestion(name, known)}")
    return FOLDER / f"{name}.yaml"


def example_text(name: str) -> str:
    """An example's problem file or model file."""
    return example_path(name).read_text("utf-8")


def example(name: str) -> "Problem":
    """The problem of a shipped example, such as "column" or "evaporator"."""
    from ..loading import load

    return load(example_path(name))
