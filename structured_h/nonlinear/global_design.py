"""The global method of Ye, Cao, Yuan and Song: a problem from the optima of many scenarios."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..data.variation import optimal_variation
from .linearization import linearize
from .models.errors import ModelError
from .models.point import check_model
from .models.process import Process
from .validation.scenarios import Scenario, sample
from .validation.trials import Progress
from .validation.true_loss import validate

DESIGN_SEED = 1_000_003  # so that the default scenarios of a design are not those that validate it


def design_sample(model: Process, **options: Any) -> list[Scenario]:
    """Random scenarios to design from, with the options of `sample`."""
    return sample(model, seed=DESIGN_SEED, **options)


def global_problem(
    model: Process,
    scenarios: Sequence[Scenario] | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Problem:
    """The problem whose average loss is the mean over the scenarios, with the best setpoints.

    Gy and Juu are those at the nominal optimum. F spans the spread of the optimal measurements,
    in at most ny columns, and `nominal` is their mean, from which the setpoints follow. Wn
    is the standard deviation of the scenarios' errors.
    """
    check_model(model)
    local = linearize(model).problem
    scenarios = design_sample(model) if scenarios is None else scenarios
    optima = validate(model, {}, scenarios, executor=executor, progress=progress)
    if optima.interrupted:
        raise KeyboardInterrupt
    for warning in optima.warnings:
        warnings.warn(warning, stacklevel=2)
    pairs = zip(optima.scenarios, optima.trials, strict=True)
    found = [(t.optimal_y, s.probability) for s, t in pairs if not t.failure and s.probability]
    if not found:
        raise ModelError("no scenario has an optimum, so there is nothing to design from")
    y, weights = map(np.array, zip(*found, strict=True))
    keys = optimal_variation(y, local.measurements, weights)
    return local.replace(Gyd=None, Jud=None, Wn=local.Wn * scenarios[0].deviation, **keys)
