"""A problem's formulation at one size, for a model file and for cvxpy alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations import Formulation

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.features import UPPER_BOUND_METHODS, list_applicable_formulations
from ...core.instance import Instance
from ...core.miqp_solution import name_Q_choice
from ...core.problem import Problem
from ...methods import to_formulation
from ...methods.reductions.gain_errors import GainErrorsAsNoise
from ...running.interrupts import defer_ctrl_c
from ...running.options import WORK_LIMIT_ONLY
from ...running.stages import show_search, stage
from ...running.task import Options
from ...solving.miqp_options import read_miqp_options
from ...solving.solve import read_sizes, solve


@dataclass(frozen=True, eq=False)
class Formulated:
    """A formulation and what it was made from. In `instance`, any gain errors are noise."""

    problem: Problem
    instance: Instance
    n: int | None
    method: str
    formulation: Formulation
    Q_choice: str

    def list_elements(self, variables: Sequence[str], factors: Array) -> list[dict[str, Any]]:
        """For each allowed element of H, row by row: its place, its variable and its factor."""
        places = np.argwhere(self.formulation.spec.pattern)
        elements = []
        for variable, factor, (i, j) in zip(variables, factors, places, strict=True):
            element = {
                "variable": variable,
                "cv": f"c{i + 1}",
                "measurement": self.problem.measurements[j],
                "factor": float(factor),
            }
            elements.append(element)
        return elements


def formulate_problem(problem: Problem, n: Any, method: str | None, options: Options) -> Formulated:
    """The problem's formulation for n measurements.

    With no `n`, the size is the problem's own. With no `method`, the first that fits is taken.
    `options` has Q and big-M as the user gave them.
    """
    instance = GainErrorsAsNoise(problem.instance).reduced
    if not method:
        method = list_applicable_formulations(instance)[0]
    to_formulation.check_method(instance, method)
    sizes = read_sizes(problem, n)
    if len(sizes) > 1:
        raise InputError("a model is for one size: give one n")
    if instance.plant.Juu is None:
        raise InputError("Juu is missing, and the formulations need it")
    usable = instance.pattern & instance.selection.candidates
    if not usable.any(axis=1).all():
        raise InputError("the rules leave a controlled variable no measurement to use")

    options = read_miqp_options(replace(options, method=method), [problem])
    Q = options.Q
    if isinstance(Q, str) and Q == "best" and method in UPPER_BOUND_METHODS:
        Q = _find_best_Q(problem, sizes[0], method, options.big_m)
    formulation = to_formulation.formulate_instance(instance, sizes[0], method, Q, options.big_m)
    return Formulated(problem, instance, sizes[0], method, formulation, name_Q_choice(options.Q))


def _find_best_Q(problem: Problem, n: int | None, method: str, big_m: float | None) -> Array:
    """The Q that a solve with Q="best" ends with."""
    with defer_ctrl_c(), stage("The best Q"):
        result = solve(
            problem,
            n,
            method=method,
            Q="best",
            big_m=big_m,
            progress=show_search,
            **WORK_LIMIT_ONLY,
        )
    if result.miqp is None:
        raise InputError(f"there is no best Q, as {method} found no design with any that it tried")
    return result.miqp.Q
