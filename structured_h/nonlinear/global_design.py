"""The global method of Ye, Cao, Yuan and Song (2017): a problem from many scenarios' optima.

The spread of the optimal measurements over the scenarios takes the place of the local F Wd. The
outcome is an ordinary `Problem`, which `solve` takes like any other.
"""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..core.features import refuse_manual_inputs
from ..core.problem import Problem
from ..data.variation import describe_optimal_variation
from ..models.errors import ModelError
from ..models.process import Process
from ..models.steady.point import check_model
from .linearization import linearize
from .scenario_points import linearize_scenarios
from .validation.scenarios import Scenario, sample
from .validation.trials import Progress
from .validation.true_loss import Validation, validate

# With a seed of their own, the default scenarios of a design are not those that validate it.
DESIGN_SEED = 1_000_003

# The full method takes this many scenarios by default, because its work grows with their number.
FULL_METHOD_SCENARIO_COUNT = 100


def draw_design_scenarios(model: Process, **options: Any) -> list[Scenario]:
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
    """Make the problem whose average loss is the mean over scenarios, with the best setpoints.

    A local design is fitted to the slopes at one point. This one is fitted to the optima of many
    scenarios, by the method of Ye, Cao, Yuan and Song (2017). It is an ordinary problem, so
    structures, rules, proofs and reports all apply.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    scenarios : list of Scenario, optional
        Those to design from. By default there are 1,000 uniform ones, or 100 with `full`. Their
        seed is not that of `validate`, so a design is tested on scenarios that it has not seen.
    full : bool, default False
        Take Gy and Juu from each scenario, and not from the nominal optimum.
    executor, progress : optional
        As for `validate`.

    Returns
    -------
    structured_h.Problem
        Its ``nominal`` is the mean ȳ of the optimal measurements, and the setpoints are H ȳ. Its F
        is a factor of their covariance. That has at most ny columns, named mode1, mode2 and so on,
        so more scenarios do not slow the search.

    Raises
    ------
    ModelError
        If the nominal optimum is not a proper one, or no scenario has an optimum.
    InputError
        If there are no scenarios, or as for `linearize`.
    KeyboardInterrupt
        After Ctrl-C; there is no partial result.

    Warns
    -----
    UserWarning
        If some scenarios have no optimum, or other active constraints than the nominal one.

    See Also
    --------
    rank_designs : Tune the best designs, and rank them by their true loss.
    operating_points : One H, with setpoints for each scenario.

    Notes
    -----
    - The status ``optimal`` is proven for the :doc:`approximation </method/nonlinear>`, and not for
      the nonlinear loss.
    - The problem's Wn is the standard deviation of the scenarios' noise, so that its loss predicts
      the validated mean. For uniform scenarios that is the model's Wn over √3.
    - Each optimum is within all the constraints. The method assumes that the same ones are active
      throughout, and does not promise to keep the others.

    The full method leaves out scenarios with other active constraints. Try it where Gy or Juu
    changes much between scenarios.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> model = sh.nonlinear.load_model(example_path("evaporator-model"))
    >>> problem = sh.nonlinear.global_problem(model, sh.nonlinear.sample(model, 40, scale=0.3))
    >>> sh.solve(problem, n=3).measurements
    ('F2', 'F100', 'F200')
    """
    check_model(model)
    refuse_manual_inputs(model.has_manual_inputs, "a global design")
    local = linearize(model).problem
    if scenarios is None:
        if full:
            scenarios = draw_design_scenarios(model, count=FULL_METHOD_SCENARIO_COUNT)
        else:
            scenarios = draw_design_scenarios(model)
    if full:
        points = linearize_scenarios(model, local, scenarios, executor, progress)
        return _build_full_problem(local, points, scenarios[0].deviation)

    # A validation with no designs only finds the optimum of each scenario.
    optima = validate(model, {}, scenarios, executor=executor, progress=progress)
    if optima.interrupted:
        raise KeyboardInterrupt
    for warning in optima.warnings:
        warnings.warn(warning, stacklevel=2)
    return _build_covariance_problem(local, optima, scenarios[0].deviation)


def _build_covariance_problem(local: Problem, optima: Validation, noise_scale: float) -> Problem:
    """The local problem, with the mean and the spread of the scenarios' optimal measurements.

    `noise_scale` is the standard deviation of the scenarios' noise, in units of Wn.
    """
    optimal_y = []
    probabilities = []
    for scenario, trial in zip(optima.scenarios, optima.trials, strict=True):
        if not trial.failure and scenario.probability:
            optimal_y.append(trial.optimal_y)
            probabilities.append(scenario.probability)
    if not optimal_y:
        raise ModelError("no scenario has an optimum, so there is nothing to design from")
    keys = describe_optimal_variation(
        np.array(optimal_y), local.measurements, np.array(probabilities)
    )
    # The keys give F directly, so Gyd and Jud are dropped.
    return local.replace(Gyd=None, Jud=None, Wn=local.Wn * noise_scale, **keys)


def _build_full_problem(
    local: Problem, points: list[dict[str, Any]], noise_scale: float
) -> Problem:
    """The problem of the full method: an operating point for each scenario, with common setpoints.

    Each point keeps its own Gy and Juu. It has one disturbance, which takes the mean of the optimal
    measurements to the point's own. `noise_scale` is the standard deviation of the scenarios'
    noise, in units of Wn.

    `local` is the nominal problem, and `points` are the entries from `linearize_scenarios`.
    """
    optimal_y = np.array([list(point["nominal"].values()) for point in points])
    probabilities = [point["probability"] for point in points]
    mean_y = np.average(optimal_y, axis=0, weights=probabilities)
    # All points get the mean as their nominal values, and so they share their setpoints.
    common_nominal = dict(zip(local.measurements, mean_y.tolist(), strict=True))

    operating_points = []
    for point, y in zip(points, optimal_y, strict=True):
        entry = {key: point[key] for key in ("name", "probability", "Gy", "Juu")}
        entry["F"] = y - mean_y
        entry["nominal"] = common_nominal
        operating_points.append(entry)

    nominal_y = np.array(list((local.nominal or {}).values()))
    return local.replace(
        disturbances=["scenario"],
        Gyd=None,
        Jud=None,
        # As at each point, F is the whole move from the mean, so the disturbance has the size 1.
        F=nominal_y - mean_y,
        Wd=1,
        Wn=local.Wn * noise_scale,
        nominal=common_nominal,
        operating_points=operating_points,
    )
