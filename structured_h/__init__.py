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
    from .core.errors import InputError, StructuredHError
    from .core.problem import Problem
    from .core.status import Status
    from .diagnosis import check
    from .dynamic.analysis import Controllability, controllability
    from .examples import example
    from .explanation import Explanation, explain
    from .explanation.terms import TermSweep, sweep_terms
    from .exporting import export, to_cvxpy
    from .files.saving import save_problem
    from .files.schema import schema
    from .implementation import implement
    from .loading import load
    from .report.page import write_report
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
    "core.errors": ("InputError", "StructuredHError"),
    "core.problem": ("Problem",),
    "core.status": ("Status",),
    "diagnosis": ("check",),
    "dynamic.analysis": ("Controllability", "controllability"),
    "solving.evaluation": ("evaluate", "full_counterparts"),
    "examples": ("example",),
    "explanation": ("Explanation", "explain"),
    "explanation.terms": ("TermSweep", "sweep_terms"),
    "exporting": ("export", "to_cvxpy"),
    "files.schema": ("schema",),
    "implementation": ("implement",),
    "loading": ("load",),
    "report.page": ("write_report",),
    "results.result": ("Result", "Results"),
    "results.saved": ("load_results", "save_results"),
    "files.saving": ("save_problem",),
    "solvers": ("register_solver",),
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
