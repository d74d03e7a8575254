"""A model's scenarios as operating points: the local plant at the optimum of each.

The robust methods design for such points, and so does the full method of `global_design`.
"""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from ..core.problem import Problem
from ..models.errors import ModelError
from ..models.process import Process
from ..models.steady.optimum import Optimum, optimize
from ..models.steady.point import check_model
from ..running.jobs import run_jobs
from ..running.stages import stage
from .linearization import compute_local_matrices, linearize
from .validation.scenarios import Scenario, check_scenarios
from .validation.trials import MAX_SCENARIOS_PER_BATCH, Progress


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
    StructuredHError
        If a worker process dies.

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
    points = linearize_scenarios(model, local, scenarios, executor, progress)
    return local.replace(operating_points=points)


def linearize_scenarios(
    model: Process,
    local: Problem,
    scenarios: Sequence[Scenario],
    executor: Executor | None,
    progress: Progress | None,
) -> list[dict[str, Any]]:
    """An entry for a problem's key `operating_points`, from each scenario that gives one.

    The matrices are in the free inputs of `local`, the nominal problem. Scenarios with a
    probability of 0 are skipped.
    """
    check_scenarios(scenarios)
    likely = [scenario for scenario in scenarios if scenario.probability]

    work = partial(_linearize_scenario, model.optimum, tuple(local.inputs))
    finished = run_jobs(work, likely, executor=executor, max_batch_size=MAX_SCENARIOS_PER_BATCH)
    answers = {}
    with stage(forecast=True) as counted:
        for index, answer in finished:
            answers[index] = answer
            if progress:
                progress(len(answers), len(likely))
            counted.count("Scenarios", len(answers), len(likely))

    # An answer is an operating point, or a text that says why the scenario gives none.
    in_order = [answers[index] for index in range(len(likely))]
    points = [answer for answer in in_order if isinstance(answer, dict)]
    causes = [answer for answer in in_order if isinstance(answer, str)]
    if causes:
        message = f"{len(causes)} of {len(likely)} scenarios give no operating point. {causes[0]}."
        if not points:
            raise ModelError(message)
        warnings.warn(message, stacklevel=3)

    _normalize_probabilities(points)
    _make_names_unique(points)
    return points


def _normalize_probabilities(points: list[dict[str, Any]]) -> None:
    """Let the points share all of the probability, also if some scenarios were left out."""
    total_probability = sum(point["probability"] for point in points)
    for point in points:
        point["probability"] /= total_probability


def _make_names_unique(points: list[dict[str, Any]]) -> None:
    """Add a point's number to its name, if an earlier point or the nominal one has that name."""
    taken_names = {"nominal"}
    for number, point in enumerate(points, start=1):
        if point["name"] in taken_names:
            point["name"] += f" ({number})"
        taken_names.add(point["name"])


def _linearize_scenario(
    nominal: Optimum, free: Sequence[str], scenario: Scenario
) -> dict[str, Any] | str:
    """The scenario's operating point, in the `free` inputs, or a text that says why it has none."""
    try:
        optimum = optimize(nominal.model, scenario.d, nominal)
        if optimum.active != nominal.active:
            return f"In {scenario.name}, other constraints are active than at the nominal optimum"
        matrices = compute_local_matrices(optimum, free)
    except ModelError as error:
        return f"In {scenario.name}, {error.message}"
    y = dict(zip(nominal.model.measurement_names, optimum.y.tolist(), strict=True))
    return {"name": scenario.name, "probability": scenario.probability, "nominal": y, **matrices}
