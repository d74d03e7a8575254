"""The best structured controlled variables for self-optimizing control, with a proof.

Each public name is imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "InputError": "core.errors",
    "StructuredHError": "core.errors",
    "Problem": "core.problem",
    "Result": "core.result",
    "Results": "core.result",
    "Status": "core.result",
    "check": "diagnosis",
    "evaluate": "evaluation",
    "example": "examples",
    "explain": "explanation",
    "export": "exporting",
    "full_counterparts": "evaluation",
    "schema": "files",
    "load": "files",
    "load_results": "files",
    "register_solver": "solvers",
    "save_results": "files",
    "to_cvxpy": "exporting",
    "write_report": "report.page",
    "Explanation": "explanation",
    "solve": "solving",
    "solve_many": "solving",
    "sweep": "solving",
}

_MODULES = ("classic", "data", "nonlinear", "rules", "solvers")

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
