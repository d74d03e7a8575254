"""The best structured controlled variables for self-optimizing control, with a proof.

A `Problem` goes in, from `load`, `example` or your own matrices. `solve` and `sweep` find the best
H, and `evaluate` judges a given one. Each design comes out as a `Result`, which `explain`,
`write_report`, `implement` and `save_results` take further.

Bad input raises `InputError`. A search that finds no design raises nothing, and its `Status` says
why. Each name is imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import released_paths

if TYPE_CHECKING:
    from . import classic as classic
    from . import data as data
    from . import nonlinear as nonlinear
    from . import rules as rules
    from . import solvers as solvers
    from .analysis.diagnosis import Diagnosis, check
    from .analysis.dynamic.analysis import Controllability, controllability
    from .analysis.dynamic.findings import Loop
    from .analysis.explanation import Explanation, explain
    from .analysis.explanation.drift import Drift
    from .analysis.explanation.loops import Loops
    from .analysis.explanation.robustness import TradeOff
    from .analysis.explanation.rounding import Rounding
    from .analysis.explanation.scalings import Scalings
    from .analysis.explanation.sensors import Addition, Failure
    from .analysis.explanation.shares import Share
    from .analysis.explanation.terms import TermSweep, sweep_terms
    from .core.design import Fallback, Spread
    from .core.errors import InputError, StructuredHError
    from .core.held import HeldConstraint
    from .core.miqp_solution import MiqpSolution
    from .core.pairing import Pairing
    from .core.problem import Problem
    from .core.status import Status
    from .deliverables.control_room import implement
    from .deliverables.miqp import export, to_cvxpy
    from .deliverables.miqp.extensible import CvxpyModel
    from .deliverables.report.page import write_report
    from .display.blocks import Table
    from .examples import example
    from .files.saving import save_problem
    from .files.schema import schema
    from .loading import load
    from .results.result import Result, Results
    from .results.saved import load_results, save_results
    from .running.task import Progress
    from .solvers import register_solver
    from .solving.evaluation import evaluate, full_counterparts
    from .solving.solve import solve, solve_many, sweep

__all__ = [
    "Addition",
    "Controllability",
    "CvxpyModel",
    "Diagnosis",
    "Drift",
    "Explanation",
    "Failure",
    "Fallback",
    "HeldConstraint",
    "InputError",
    "Loop",
    "Loops",
    "MiqpSolution",
    "Pairing",
    "Problem",
    "Progress",
    "Result",
    "Results",
    "Rounding",
    "Scalings",
    "Share",
    "Spread",
    "Status",
    "StructuredHError",
    "Table",
    "TermSweep",
    "TradeOff",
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

# These tables say where `__getattr__` finds each name. They mirror the imports for type checkers.
_MODULES = ("classic", "data", "nonlinear", "rules", "solvers")
_HOMES = {
    "analysis.diagnosis": ("Diagnosis", "check"),
    "analysis.dynamic.analysis": ("Controllability", "controllability"),
    "analysis.dynamic.findings": ("Loop",),
    "analysis.explanation": ("Explanation", "explain"),
    "analysis.explanation.drift": ("Drift",),
    "analysis.explanation.loops": ("Loops",),
    "analysis.explanation.robustness": ("TradeOff",),
    "analysis.explanation.rounding": ("Rounding",),
    "analysis.explanation.scalings": ("Scalings",),
    "analysis.explanation.sensors": ("Addition", "Failure"),
    "analysis.explanation.shares": ("Share",),
    "analysis.explanation.terms": ("TermSweep", "sweep_terms"),
    "core.design": ("Fallback", "Spread"),
    "core.errors": ("InputError", "StructuredHError"),
    "core.held": ("HeldConstraint",),
    "core.miqp_solution": ("MiqpSolution",),
    "core.pairing": ("Pairing",),
    "core.problem": ("Problem",),
    "core.status": ("Status",),
    "deliverables.control_room": ("implement",),
    "deliverables.miqp": ("export", "to_cvxpy"),
    "deliverables.miqp.extensible": ("CvxpyModel",),
    "deliverables.report.page": ("write_report",),
    "display.blocks": ("Table",),
    "examples": ("example",),
    "files.saving": ("save_problem",),
    "files.schema": ("schema",),
    "loading": ("load",),
    "results.result": ("Result", "Results"),
    "results.saved": ("load_results", "save_results"),
    "running.task": ("Progress",),
    "solvers": ("register_solver",),
    "solving.evaluation": ("evaluate", "full_counterparts"),
    "solving.solve": ("solve", "solve_many", "sweep"),
}


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]


def _import_name(name: str) -> Any:
    """Import a public name or a subpackage, when a program first asks for it."""
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


released_paths.install()

# A type checker would take a module's __getattr__ to mean that every name exists.
if not TYPE_CHECKING:
    __getattr__ = _import_name
