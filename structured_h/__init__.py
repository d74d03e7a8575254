"""The best structured controlled variables for self-optimizing control, with a proof.

A `Problem` goes in, from `load`, `example` or your own matrices. `solve` and `sweep` find the best
H, and `evaluate` judges a given one. Each design comes out as a `Result`, which `explain`,
`write_report`, `implement` and `save_results` take further.

Bad input raises `InputError`. A search that finds no design raises nothing, and its `Status` says
why. Each name is imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import classic as classic
    from . import data as data
    from . import nonlinear as nonlinear
    from . import rules as rules
    from . import solvers as solvers
    from .analysis.diagnosis import check
    from .analysis.dynamic.analysis import Controllability, controllability
    from .analysis.explanation import Explanation, explain
    from .analysis.explanation.terms import TermSweep, sweep_terms
    from .core.errors import InputError, StructuredHError
    from .core.problem import Problem
    from .core.status import Status
    from .deliverables.control_room import implement
    from .deliverables.miqp import export, to_cvxpy
    from .deliverables.report.page import write_report
    from .examples import example
    from .files.saving import save_problem
    from .files.schema import schema
    from .loading import load
    from .results.result import Result, Results
    from .results.saved import load_results, save_results
    from .solvers import register_solver
    from .solving.evaluation import evaluate, full_counterparts
    from .solving.solve import solve, solve_many, sweep

__all__ = [
    "Controllability",
    "Explanation",
    "InputError",
    "Problem",
    "Result",
    "Results",
    "Status",
    "StructuredHError",
    "TermSweep",
    "check",
    "controllability",
    "evaluate",
    "example",
    "explain",
    "export",
    "full_counterparts",
    "implement",
    "load",
    "load_results",
    "register_solver",
    "save_problem",
    "save_results",
    "schema",
    "solve",
    "solve_many",
    "sweep",
    "sweep_terms",
    "to_cvxpy",
    "write_report",
]

_MODULES = ("classic", "data", "nonlinear", "rules", "solvers")
_HOMES = {
    "analysis.diagnosis": ("check",),
    "analysis.dynamic.analysis": ("Controllability", "controllability"),
    "analysis.explanation": ("Explanation", "explain"),
    "analysis.explanation.terms": ("TermSweep", "sweep_terms"),
    "core.errors": ("InputError", "StructuredHError"),
    "core.problem": ("Problem",),
    "core.status": ("Status",),
    "deliverables.control_room": ("implement",),
    "deliverables.miqp": ("export", "to_cvxpy"),
    "deliverables.report.page": ("write_report",),
    "examples": ("example",),
    "files.saving": ("save_problem",),
    "files.schema": ("schema",),
    "loading": ("load",),
    "results.result": ("Result", "Results"),
    "results.saved": ("load_results", "save_results"),
    "solvers": ("register_solver",),
    "solving.evaluation": ("evaluate", "full_counterparts"),
    "solving.solve": ("solve", "solve_many", "sweep"),
}


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]


def _imported(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would take it to mean that every name exists
    __getattr__ = _imported
