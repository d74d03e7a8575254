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
from .scenario_points import local_plants
from .validation.scenarios import Scenario, sample
from .validation.trials import Progress
from .validation.true_loss import validate

DESIGN_SEED = 1_000_003  # so that the default scenarios of a design are not those that validate it
FULL_SAMPLE = 100  # scenarios by default for the full method, whose work grows with them


def design_sample(model: Process, **options: Any) -> list[Scenario]:
    """Random scenarios to design from, with the options of `sample`."""
    return sample(model, seed=DESIGN_SEED, **options)


def global_problem(
    model: Process,
    scenarios: Sequence[Scenario] | None = None,
    *,
    full: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Problem:
    """The problem whose average loss is the mean over the scenarios, with the best setpoints.

    Gy and Juu are those at the nominal optimum. F spans the spread of the optimal measurements,
    in at most ny columns, and `nominal` is their mean, from which the setpoints follow. Wn
    is the standard deviation of the scenarios' errors.

    With `full`, each scenario is an operating point with its own Gy and Juu, and all have the same
    setpoints. The mean is then the `loss`, and has a gap unless n = nu.
    """
    check_model(model)
    local = linearize(model).problem
    if scenarios is None:
        scenarios = design_sample(model, count=FULL_SAMPLE) if full else design_sample(model)
    if full:
        points = local_plants(model, local, scenarios, executor, progress)
        return _with_common_setpoints(local, points, scenarios[0].deviation)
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


def _with_common_setpoints(
    local: Problem, points: list[dict[str, Any]], deviation: float
) -> Problem:
    """Each point has one disturbance, which takes the mean optimal measurements to its own."""
    y = np.array([list(point["nominal"].values()) for point in points])
    mean = np.average(y, axis=0, weights=[point["probability"] for point in points])
    nominal = dict(zip(local.measurements, mean.tolist(), strict=True))
    kept = ("name", "probability", "Gy", "Juu")
    return local.replace(
        disturbances=["scenario"],
        Gyd=None,
        Jud=None,
        F=np.array(list((local.nominal or {}).values())) - mean,
        Wd=1,
        Wn=local.Wn * deviation,
        nominal=nominal,
        operating_points=[
            {key: point[key] for key in kept} | {"F": own - mean, "nominal": nominal}
            for point, own in zip(points, y, strict=True)
        ],
    )
