"""The section that lists the solvers."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...display.blocks import Section, Table


def solver_sections(solvers: Sequence[Mapping[str, Any]]) -> list[Section]:
    """What `solvers` prints, from the entries of `structured_h.solvers.available`."""
    rows = []
    for solver in solvers:
        if solver["installed"]:
            installed = solver["version"] or "yes"
        else:
            installed = f"no: {solver['install']}"
        rows.append([solver["name"], solver["can"], installed])
    table = Table(["solver", "can do", "installed"], rows, name="solvers")
    advice = "Choose one with --solver. The default method needs none for most problems."
    return [Section("", [table, advice])]
