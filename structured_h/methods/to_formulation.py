"""From a problem to one of Yelchuru and Skogestad's formulations."""

import re
import unicodedata

import numpy as np

from formulations import (
    METHODS,
    STYLES,
    Choice,
    Formulation,
    OutputLimits,
    Spec,
    formulate,
)

from .. import solvers
from ..core.errors import InputError, suggestion
from ..core.problem import Problem
from ..running.task import Options

LONGEST_TAG = 40  # characters of a measurement's name in that of a variable


def applicable(problem: Problem) -> tuple[str, ...]:
    """The MIQP methods that can take a problem. `miqp` is there only if its model is exact."""
    if problem.is_full:
        return ("miqp",)
    return ("decouple",) if problem.output_limits else ("match", "inequality", "decouple")


def check_method(problem: Problem, method: str) -> None:
    if method not in METHODS:
        raise InputError(
            f"{method!r} is not one of the MIQP formulations; {suggestion(method, METHODS)}"
        )
    beyond = {
        "failures": problem.robustness.failures,
        "operating_points": problem.robustness.has_points,
        "integers": problem.row_rules.wholes,
    }
    for key in (key for key, asked in beyond.items() if asked):
        raise InputError(
            f"the MIQP formulations cannot design for {key}; use the default method, exact"
        )
    if problem.objective == "worst":
        raise InputError(f"{method} minimizes the average loss only; for the worst case use exact")
    if method == "miqp" and not problem.is_full:
        raise InputError(
            "miqp is exact only for a full H, whose rows all keep the same rules. For a structured "
            "H use match, inequality or decouple, or the default method, exact"
        )
    linear = method == "decouple" or (problem.is_full and method != "inequality")
    if problem.output_limits and not linear:
        raise InputError(
            f"{method} leaves part of H Gy free, so it cannot hold output constraints; "
            f"use {applicable(problem)[0]}, or the default method, exact"
        )


def check_options(options: Options) -> None:
    """Refuse an unknown formulation or solver before any work is done."""
    style(options.formulation)
    solvers.backend(options.solver)


def style(name: str | None, solver: str = "scip") -> str:
    """The default is what measured best: SCIP finds perspective cuts itself, HiGHS needs ours."""
    if name is not None and name not in STYLES:
        raise InputError(f"unknown formulation {name!r}; {suggestion(name, STYLES)}")
    return name or ("big-m" if solver == "scip" else "perspective")


def formulation(problem: Problem, n: int | None, method: str) -> Formulation:
    return formulate(spec(problem, n), method)


def spec(problem: Problem, n: int | None) -> Spec:
    plant, rules, z = problem.plant, problem.row_rules, problem.output_limits
    pattern = problem.pattern & problem.selection.candidates
    return Spec(
        Gy=plant.Gy,
        Juu=np.eye(plant.nu) if plant.Juu is None else plant.Juu,
        Fd=plant.Fd,
        Wn=plant.Wn,
        pattern=pattern,
        choice=_choice(problem, n),
        ties=[(tie.row, tie.weights) for tie in rules.ties],
        signs=[(sign.row, sign.members) for sign in rules.signs],
        mixing=rules.mixing(pattern),
        outputs=OutputLimits(problem.Gz, z.direct, z.moved, z.margins) if z else None,
        tags=[_tag(j, name) for j, name in enumerate(problem.measurements)],
    )


def _tag(j: int, name: str) -> str:
    """Unique, and made of the characters that every model file allows in a name."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return f"{j + 1}_{re.sub('[^A-Za-z0-9]+', '_', plain)[:LONGEST_TAG]}".rstrip("_")


def _choice(problem: Problem, n: int | None) -> Choice | None:
    select, rules = problem.selection, problem.row_rules
    limits = (*select.limits_at(n), *rules.uses)
    settled = n == select.candidates.sum() and not rules.on_use
    if settled and all(limit.holds(select.candidates) for limit in limits):
        return None
    rows = [(limit.weights, limit.lower, limit.upper) for limit in limits]
    return Choice(n, select.required, rows, rules.on_use, rules.unshared_among(problem.plant.ny))
