"""A problem's formulation at one size, for a model file and for cvxpy alike."""

from dataclasses import dataclass
from typing import Any

from formulations import Formulation

from ...core.errors import InputError
from ...core.features import list_applicable_formulations
from ...core.instance import Instance
from ...core.problem import Problem
from ...core.selection import parse_sizes
from ...methods import to_formulation
from ...methods.reductions.gain_errors import GainErrorsAsNoise


@dataclass(frozen=True, eq=False)
class Formulated:
    """A formulation and what it was made from. In `instance`, any gain errors are noise."""

    problem: Problem
    instance: Instance
    n: int | None
    method: str
    formulation: Formulation


def formulate_problem(problem: Problem, n: Any, method: str | None) -> Formulated:
    """The problem's formulation for n measurements.

    With no `n`, the size is the problem's own. With no `method`, the first that fits is taken.
    """
    instance = GainErrorsAsNoise(problem.instance).reduced
    if not method:
        method = list_applicable_formulations(instance)[0]
    to_formulation.check_method(instance, method)
    plant = instance.plant
    sizes = instance.selection.sizes if n is None else parse_sizes(n, (), plant.nu, plant.ny)
    if len(sizes) > 1:
        raise InputError("a model is for one size: give one n")
    if plant.Juu is None:
        raise InputError("Juu is missing, and the formulations need it")
    usable = instance.pattern & instance.selection.candidates
    if not usable.any(axis=1).all():
        raise InputError("the rules leave a controlled variable no measurement to use")
    formulation = to_formulation.formulate_instance(instance, sizes[0], method)
    return Formulated(problem, instance, sizes[0], method, formulation)
