"""A model's scenarios as operating points: the local plant at the optimum of each."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from ..core.errors import InputError
from ..core.problem import Problem
from ..models.errors import ModelError
from ..models.process import Process
from ..models.steady.optimum import Optimum, optimize
from ..models.steady.point import check_model
from .linearization import derivatives, linearize
from .validation.scenarios import Scenario
from .validation.trials import BATCH, Progress


def operating_points(
    model: Process,
    scenarios: Sequence[Scenario],
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Problem:
    """Make the model's problem, with an operating point at the optimum of each scenario.

    Parameters
    ----------
    model : Model or Simulator
        The plant. Its Wd and Wn hold around every point.
    scenarios : list of Scenario
        From `sample`, `corners` or `read_scenarios`. They share all of the probability, so the
        nominal point has none.
    executor, progress : optional
        As for `validate`.

    Returns
    -------
    structured_h.Problem
        `~structured_h.solve` gives it one H, with setpoints for each point: see
        :doc:`/method/robust`.

    Raises
    ------
    InputError
        If there are no scenarios, or as for `linearize`.
    ModelError
        If no scenario is left.

    Warns
    -----
    UserWarning
        If scenarios are left out. Those have no proper optimum, or other active constraints than
        the nominal one.

    See Also
    --------
    global_problem : One H, with the same setpoints in every scenario.
    """
    check_model(model)
    local = linearize(model).problem
    points = local_plants(model, local, scenarios, executor, progress)
    return local.replace(operating_points=points)


def local_plants(
    model: Process,
    local: Problem,
    scenarios: Sequence[Scenario],
    executor: Executor | None,
    progress: Progress | None,
) -> list[dict[str, Any]]:
    """The entries of `operating_points`, in the free inputs of the nominal problem."""
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must come from sample, corners or read_scenarios")
    likely = [scenario for scenario in scenarios if scenario.probability]
    job, found = partial(_local_plant, model.optimum, tuple(local.inputs)), []
    for plant in executor.map(job, likely, chunksize=BATCH) if executor else map(job, likely):
        found.append(plant)
        if progress:
            progress(len(found), len(likely))
    points = [plant for plant in found if isinstance(plant, dict)]
    if causes := [plant for plant in found if isinstance(plant, str)]:
        message = f"{len(causes)} of {len(found)} scenarios give no operating point. {causes[0]}."
        if not points:
            raise ModelError(message)
        warnings.warn(message, stacklevel=3)
    total, names = sum(point["probability"] for point in points), {"nominal"}
    for k, point in enumerate(points, start=1):
        point["probability"] /= total
        point["name"] += f" ({k})" * (point["name"] in names)
        names.add(point["name"])
    return points


def _local_plant(nominal: Optimum, free: Sequence[str], scenario: Scenario) -> dict[str, Any] | str:
    """An entry, or why there is none."""
    try:
        optimum = optimize(nominal.model, scenario.d, nominal)
        if optimum.active != nominal.active:
            return f"In {scenario.name}, other constraints are active than at the nominal optimum"
        matrices = derivatives(optimum, free)
    except ModelError as error:
        return f"In {scenario.name}, {error.message}"
    y = dict(zip(nominal.model.measurement_names, optimum.y.tolist(), strict=True))
    return {"name": scenario.name, "probability": scenario.probability, "nominal": y, **matrices}
