"""The case studies that ship with the package: each YAML file in this folder is one."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError, suggestion

if TYPE_CHECKING:
    from ..core.problem import Problem

FOLDER = Path(__file__).parent


def descriptions() -> dict[str, str]:
    """Each example's name, and the comment on its first line."""
    paths = sorted(FOLDER.glob("*.yaml"), key=lambda path: path.stem)
    return {p.stem: p.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for p in paths}


def example_path(name: str) -> Path:
    """The file of an example."""
    name, known = name.removesuffix(".yaml"), descriptions()
    if name not in known:
        raise InputError(f"there is no example named {name!r}; {suggestion(name, known)}")
    return FOLDER / f"{name}.yaml"


def example(name: str) -> "Problem":
    """The problem of a shipped example, such as "column" or "evaporator"."""
    from ..files import load

    return load(example_path(name))
