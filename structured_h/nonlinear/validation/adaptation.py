"""Controlled variables that adapt, by just-in-time regression on simulated operation.

A database holds the measurements and the cost's gradient at points around the optima of many
scenarios. Where the plant has settled, a regression on the nearby points estimates the gradient.
If that shows a loss, the regression's own coefficients become the variables to hold.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.features import refuse_manual_inputs
from ...core.loss import best_full_H
from ...models.closed_loop import Linear, settle
from ...models.errors import ModelError, NoSteadyState
from ...models.process import Process
from ...models.steady.optimum import Optimum, optimize
from ...models.steady.point import Point, check_model
from ...running.options import WORK_LIMIT_ONLY
from ...running.stages import counting
from ..linearization import linearize
from .gradient_database import WIDTHS, GradientDatabase
from .policies import Hold, hold
from .scenarios import Scenario, sample
from .true_loss import solve_or_interrupt

# With a seed of its own, the default database is not made of the scenarios that validate it.
DATABASE_SEED = 2_000_003

# The default database has this many scenarios, and no more are taken from a longer list.
MAX_DATABASE_SCENARIOS = 400

# Operation counts as optimal if its loss is below this share of the fixed design's mean loss.
TOLERATED_LOSS_SHARE = 1e-3

# The fixed design's mean loss is estimated from at most this many scenarios.
MAX_SCENARIOS_FOR_MEAN_LOSS = 50

# If the fixed design has no steady state, the disturbances drift to their values in so many stages.
DRIFT_STAGES = 4

# In one scenario, the controlled variables change at most this often.
MAX_ADAPTATIONS = 10

# Samples must differ from their optimum, so their mean loss is at least this share of the cost.
MIN_RELATIVE_SAMPLE_LOSS = 1e-9

# Where the cost is 0 too, their mean loss is at least this.
MIN_SAMPLE_LOSS = 1e-12

# In solving for a gradient, singular values below this share of the largest count as 0.
RANK_TOLERANCE = 1e-15


@dataclass(frozen=True, eq=False)
class JustInTime:
    """The policy that starts as the `fixed` design, and changes its variables while they lose.

    `columns` are the indices of the measurements that the design and the database use.
    """

    name: str
    fixed: Hold = field(repr=False)
    columns: np.ndarray = field(repr=False)
    database: GradientDatabase = field(repr=False)
    tolerated_loss: float = field(repr=False)

    def steady_state(self, scenario: Scenario) -> Point:
        """Where the plant ends, once the estimated loss is small or the adaptations are used up."""
        try:
            point = self.fixed.steady_state(scenario)
        except NoSteadyState:
            point = self._follow_drift(scenario)
        for _ in range(MAX_ADAPTATIONS):
            readings = point.y + scenario.noise
            variables = self._fit_variables(self.database, readings)
            gradient, _slopes = variables(readings)
            # The database's gradients are scaled so that half their squared norm is the loss.
            estimated_loss = np.sum(gradient**2) / 2
            if estimated_loss <= self.tolerated_loss:
                break
            try:
                point = self._settle(point, variables, scenario)
            except NoSteadyState:
                # The loops go back to the variables that they could hold.
                break
        return point

    def _follow_drift(self, scenario: Scenario) -> Point:
        """Where the plant ends if the variables adapt while the disturbances drift from nominal."""
        point: Point = self.fixed.optimum
        nominal_d = point.d
        # The first width is so large that all samples weigh alike.
        whole_database = replace(self.database, width=WIDTHS[0])
        # The fraction 0 is skipped, as the plant is at the nominal point already.
        for fraction in np.linspace(0, 1, DRIFT_STAGES + 1)[1:]:
            d = nominal_d + fraction * (scenario.d - nominal_d)
            noise = fraction * scenario.noise
            stage = replace(scenario, d=d, noise=noise)
            readings = point.y + noise
            try:
                point = self._settle(point, self._fit_variables(self.database, readings), stage)
            except NoSteadyState:
                # The neighbourhood's variables cannot be held, so those of all samples are tried.
                point = self._settle(point, self._fit_variables(whole_database, readings), stage)
        return point

    def _fit_variables(self, database: GradientDatabase, readings: Array) -> Linear:
        """Variables that estimate the gradient near the readings, with H over all measurements.

        The `readings` are those of all the model's measurements, with their noise.
        """
        fit = database.regress(readings[self.columns])
        selection = np.eye(len(readings))[self.columns]
        return Linear(fit.H @ selection, fit.setpoints)

    def _settle(self, start: Point, variables: Linear, scenario: Scenario) -> Point:
        held = self.fixed.optimum.held
        return settle(start, scenario.d, scenario.noise, held, variables, scenario.targets)


def just_in_time(
    model: Process,
    design: Any = None,
    scenarios: Sequence[Scenario] | None = None,
    *,
    n: int | None = None,
    name: str = "just-in-time",
) -> JustInTime:
    """Make a policy that adapts a design's controlled variables to where the plant is operated.

    This is the scheme of section 6.3 of Jäschke, Cao and Kariwala (2017). It uses the design's own
    measurements, and holds the same constraints.

    Parameters
    ----------
    model : Model or Simulator
        The plant, from which the database is made.
    design : optional
        The fixed design to start from, as `hold` takes it. By default it is the best local design.
    scenarios : list of Scenario, optional
        Where to fill the database, and how much noise to expect. At most 400 are used. By default
        they are random, and not those that `validate` draws.
    n : int, optional
        The size of the default design, or which of several saved ones to take.
    name : str, default "just-in-time"
        The policy's name.

    Returns
    -------
    Policy
        For `validate`, beside the fixed designs.

    Raises
    ------
    InputError
        If the design does not fit the model, or uses m measurements and fewer than 2m + 2 scenarios
        have an optimum.

    Notes
    -----
    1. A database holds the measurements and the cost's gradient Ju, at points around the optima of
       the scenarios.
    2. The plant settles under the fixed design. A linear regression on the database estimates Ju.
       It weights each point by how near it is to the readings, and allows for their noise.
    3. If ½ Juᵀ Juu⁻¹ Ju is above a thousandth of the fixed design's mean loss, that regression
       becomes the controlled variables and their setpoints. This repeats up to ten times. The test
       stands in for the statistical monitor of the published scheme.

    The width of the neighbourhood is chosen by leaving out one scenario at a time. In a linear
    plant that gives the best fixed design again, so adaptation pays only where the plant is curved
    over the scenarios. If the fixed design has no steady state, the variables adapt in four stages
    on the way there.
    """
    check_model(model)
    if design is None:
        design = solve_or_interrupt(linearize(model, n=n).problem, n, **WORK_LIMIT_ONLY)
    fixed = design if isinstance(design, Hold) else hold(model, design, n=n)
    refuse_manual_inputs(bool(fixed.manual), "variables that adapt")
    if scenarios is None:
        scenarios = sample(model, MAX_DATABASE_SCENARIOS, seed=DATABASE_SEED)
    # A list that is too long is thinned evenly, and not cut short.
    stride = max(1, math.ceil(len(scenarios) / MAX_DATABASE_SCENARIOS))
    scenarios = scenarios[::stride]
    _, H = fixed.controlled(fixed.optimum.y)
    columns = np.flatnonzero(H.any(axis=0))

    optima = {}
    with counting("Optima for the just-in-time database", scenarios) as each_scenario:
        for scenario in each_scenario:
            with suppress(ModelError):
                optima[scenario] = optimize(model, scenario.d, fixed.optimum)
    mean_loss = _estimate_mean_loss(fixed, optima)

    rng = np.random.default_rng(DATABASE_SEED)
    y, gradients, numbers = _collect_samples(fixed, list(optima.values()), columns, mean_loss, rng)
    noise_covariance = _compute_noise_covariance(model, scenarios, columns)
    database = GradientDatabase(y, gradients, noise_covariance, numbers).choose_width(rng)
    return JustInTime(name, fixed, columns, database, TOLERATED_LOSS_SHARE * mean_loss)


def _estimate_mean_loss(fixed: Hold, optima: dict[Scenario, Optimum]) -> float:
    """The fixed design's mean loss in the first scenarios, each given with its optimum.

    Where the design has no steady state, the linear model's loss stands in.
    """
    losses = []
    for scenario in list(optima)[:MAX_SCENARIOS_FOR_MEAN_LOSS]:
        try:
            losses.append(abs(fixed.steady_state(scenario).cost - optima[scenario].cost))
        except (NoSteadyState, ModelError):
            losses.append(fixed.local_loss(scenario))
    # Without any optimum there is no mean, and `_collect_samples` then refuses the scenarios.
    if not losses:
        return 0.0
    return float(np.mean(losses))


def _collect_samples(
    fixed: Hold,
    optima: Sequence[Optimum],
    columns: np.ndarray,
    mean_loss: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, np.ndarray]:
    """Sample steady states around the optima, at which about `mean_loss` is lost.

    Returns three arrays, with a row for each sample: the measurements whose indices are in
    `columns`, the cost's scaled gradient, and the index of the optimum that the sample is near.
    """
    y = []
    gradients = []
    scenario_numbers = []
    for number, optimum in enumerate(optima):
        for point in _sample_around(optimum, fixed, mean_loss, rng):
            y.append(point.y[columns])
            gradients.append(_compute_gradient(point, fixed))
            scenario_numbers.append(number)
    sampled = len(set(scenario_numbers))
    needed = 2 * len(columns) + 2
    if sampled < needed:
        raise InputError(f"{sampled} scenarios are too few to adapt from: {needed} are needed")
    return np.array(y), np.array(gradients), np.array(scenario_numbers)


def _sample_around(
    optimum: Point, fixed: Hold, mean_loss: float, rng: np.random.Generator
) -> list[Point]:
    """Random steady states in opposite pairs around an optimum, which lose about `mean_loss`.

    The constraints of the `fixed` design stay held. A point with no steady state is left out.
    """
    nominal = fixed.optimum
    plant = fixed.local.plant
    # G is the gain from scaled inputs u, in which the loss is ½‖u‖². So for the mean loss, each
    # element of u needs the variance 2 · loss / nu.
    loss = max(mean_loss, MIN_RELATIVE_SAMPLE_LOSS * abs(nominal.cost), MIN_SAMPLE_LOSS)
    deviation = np.sqrt(2 * loss / plant.nu)
    pair_count = max(plant.nu, 2)
    input_moves = deviation * rng.normal(size=(pair_count, plant.nu))
    y_moves = input_moves @ plant.G.T

    # The plant is taken to each point by moving the setpoints of the best H on all measurements.
    H = best_full_H(plant, np.ones(plant.ny, dtype=bool))
    points = []
    for move in (*y_moves, *-y_moves):
        variables = Linear(H, H @ (optimum.y + move))
        no_noise = np.zeros_like(move)
        with suppress(NoSteadyState, ModelError):
            points.append(settle(optimum, optimum.d, no_noise, nominal.held, variables))
    return points


def _compute_gradient(point: Point, fixed: Hold) -> Array:
    """The cost's slope Ju in the free inputs, while the constraints are held.

    It is returned as L⁻¹ Ju, where Juu = L Lᵀ, so that half its squared norm is the loss.
    """
    slopes = point.slopes
    free = [point.model.variables.index(name) for name in fixed.local.inputs]
    # Write the cost's gradient as a combination of those of the free inputs, the equations and the
    # held constraints. The equations and constraints stay at 0, so the free inputs' weights are Ju.
    free_rows = np.eye(len(point.z))[free]
    basis = np.vstack([free_rows, slopes.f, slopes.g[list(fixed.optimum.held)]])
    scaled_basis = basis * point.scale
    scaled_gradient = slopes.cost * point.scale
    weights = np.linalg.lstsq(scaled_basis.T, scaled_gradient, rcond=RANK_TOLERANCE)[0]
    Ju = weights[: len(free)]
    return np.linalg.solve(np.linalg.cholesky(fixed.local.Juu), Ju)


def _compute_noise_covariance(
    model: Process, scenarios: Sequence[Scenario], columns: np.ndarray
) -> Array:
    """The covariance of the errors that the scenarios give to the measurements in `columns`."""
    if not any(scenario.noise.any() for scenario in scenarios):
        return np.zeros((len(columns), len(columns)))
    # A scenario's `deviation` is the standard deviation of its errors, in units of Wn.
    Wn = model.factor("Wn")[columns] * scenarios[0].deviation
    return Wn @ Wn.T
