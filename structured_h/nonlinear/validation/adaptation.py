"""Controlled variables that adapt, by just-in-time regression on simulated operation.

A database holds the measurements and the cost's gradient at points around the optima of many
scenarios. Where the plant has settled, a regression on the nearby points estimates the gradient.
If that shows a loss, the regression's own coefficients become the variables to hold.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.loss import best_full_H
from ...models.closed_loop import Linear, settle
from ...models.errors import ModelError, NoSteadyState
from ...models.process import Process
from ...models.steady.optimum import optimize
from ...models.steady.point import Point, check_model
from ...running.options import WORK_LIMIT_ONLY
from ..linearization import linearize
from .policies import Hold, hold
from .scenarios import Scenario, sample
from .true_loss import best_design

SEED = 2_000_003  # so that the default database is not made of the scenarios that validate it
SCENARIOS = 400  # in the default database, and the most that are taken from a longer list
WIDTHS = (100.0, 3.0, 2.0, 1.4, 1.0, 0.7, 0.5, 0.35)  # of a neighbourhood, in the data's spread
WORTH = 0.98  # a narrower neighbourhood must cut the error on left-out scenarios to this share
TOLERATED = 1e-3  # of the fixed design's mean loss: below this, operation counts as optimal
PROBES = 50  # scenarios that show how far from the optimum the fixed design strays
STAGES = 4  # of a drift that the fixed design does not survive
MOST_CHANGES = 10  # of the variables, in one scenario


@dataclass(frozen=True, eq=False)
class Database:
    """Measurements `y` and gradients, the latter scaled so that half their square is the loss.

    `noise` is the covariance of the errors in y, and `cases` each row's scenario.
    """

    y: Array
    gradients: Array
    noise: Array
    cases: np.ndarray
    width: float = WIDTHS[0]

    def regression(self, at: Array, without: int = -1) -> Linear:
        """The gradient as a linear function of the noisy measurements near `at`.

        A Gaussian weight on noisy samples is, in expectation, a wider weight on the exact ones,
        each drawn a little towards `at`, with what is left of the noise as a ridge.
        """
        centred = self.y - self.y.mean(axis=0)
        size = np.sqrt(np.mean(centred**2, axis=0) + np.diag(self.noise)) + 1e-300
        noise, offsets = self.noise / size / size[:, None], (self.y - at) / size
        spread = (centred / size).T @ (centred / size) / len(centred) + noise
        metric = np.linalg.pinv(self.width**2 * spread + noise, rcond=1e-12, hermitian=True)
        distances = np.where(self.cases == without, np.inf, np.sum(offsets @ metric * offsets, 1))
        weights = np.exp((distances.min() - distances) / 2) + 1e-6 * np.isfinite(distances)
        weights /= weights.sum()
        offsets = offsets - offsets @ metric @ noise
        mean, level = weights @ offsets, weights @ self.gradients
        weighted = (offsets - mean).T * weights
        covariance = weighted @ (offsets - mean) + noise - noise @ metric @ noise
        H = np.linalg.lstsq(covariance, weighted @ (self.gradients - level), rcond=1e-12)[0].T
        return Linear(H / size, H @ (at / size + mean) - level)

    def tuned(self, rng: np.random.Generator) -> "Database":
        """With the widest neighbourhood that predicts left-out scenarios about as well as any."""
        rows = rng.permutation(len(self.y))[:300]
        errors = rng.multivariate_normal(np.zeros(len(self.noise)), self.noise, len(rows))

        def miss(trial: Database) -> float:
            pairs = zip(self.y[rows] + errors, self.cases[rows], strict=True)
            found = [trial.regression(y, without=case)(y)[0] for y, case in pairs]
            return float(np.sum((found - self.gradients[rows]) ** 2))

        trials = [replace(self, width=width) for width in WIDTHS]
        misses = list(map(miss, trials))
        return next(t for t, m in zip(trials, misses, strict=True) if WORTH * m <= min(misses))


@dataclass(frozen=True, eq=False)
class JustInTime:
    """Start as the fixed design does, and change the variables while they show a loss."""

    name: str
    fixed: Hold = field(repr=False)
    columns: np.ndarray = field(repr=False)
    database: Database = field(repr=False)
    tolerated: float = field(repr=False)

    def steady_state(self, scenario: Scenario) -> Point:
        try:
            point = self.fixed.steady_state(scenario)
        except NoSteadyState:
            point = self._drifted(scenario)
        for _ in range(MOST_CHANGES):
            variables = self._variables(read := point.y + scenario.noise)
            if np.sum(variables(read)[0] ** 2) / 2 <= self.tolerated:
                break
            try:
                point = self._settled(point, variables, scenario)
            except NoSteadyState:
                break  # the loops go back to the variables that they could hold
        return point

    def _drifted(self, scenario: Scenario) -> Point:
        """Where the plant ends if the variables adapt while the disturbances drift.

        Where a neighbourhood's variables cannot be held, those of the whole database are tried.
        """
        point: Point = self.fixed.optimum
        start, overall = point.d, replace(self, database=replace(self.database, width=WIDTHS[0]))
        for part in np.linspace(0, 1, STAGES + 1)[1:]:
            d, noise = start + part * (scenario.d - start), part * scenario.noise
            stage, read = replace(scenario, d=d, noise=noise), point.y + noise
            try:
                point = self._settled(point, self._variables(read), stage)
            except NoSteadyState:
                point = self._settled(point, overall._variables(read), stage)
        return point

    def _variables(self, y: Array) -> Linear:
        local = self.database.regression(y[self.columns])
        return Linear(local.H @ np.eye(len(y))[self.columns], local.setpoints)

    def _settled(self, start: Point, variables: Linear, scenario: Scenario) -> Point:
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
        design = best_design(linearize(model, n=n).problem, n, **WORK_LIMIT_ONLY)
    fixed = design if isinstance(design, Hold) else hold(model, design, n=n)
    scenarios = sample(model, SCENARIOS, seed=SEED) if scenarios is None else scenarios
    scenarios = scenarios[:: -(-len(scenarios) // SCENARIOS) or 1]
    columns = np.flatnonzero(fixed.controlled(fixed.optimum.y)[1].any(axis=0))
    rng = np.random.default_rng(SEED)
    optima = {}
    for scenario in scenarios:
        with suppress(ModelError):
            optima[scenario] = optimize(model, scenario.d, fixed.optimum)
    typical = float(np.mean([_loss(fixed, *pair) for pair in list(optima.items())[:PROBES]] or [0]))
    records = [
        (point.y[columns], _gradient(point, fixed), case)
        for case, optimum in enumerate(optima.values())
        for point in _around(optimum, fixed, typical, rng)
    ]
    if len(cases := {case for *_, case in records}) < (least := 2 * len(columns) + 2):
        raise InputError(f"{len(cases)} scenarios are too few to adapt from: {least} are needed")
    y, gradients, numbers = map(np.array, zip(*records, strict=True))
    noisy = any(scenario.noise.any() for scenario in scenarios)
    Wn = model.factor("Wn")[columns] * scenarios[0].deviation if noisy else 0 * y[:1].T
    database = Database(y, gradients, Wn @ Wn.T, numbers).tuned(rng)
    return JustInTime(name, fixed, columns, database, TOLERATED * typical)


def _loss(fixed: Hold, scenario: Scenario, optimum: Point) -> float:
    try:
        return abs(fixed.steady_state(scenario).cost - optimum.cost)
    except (NoSteadyState, ModelError):
        return fixed.local_loss(scenario)


def _around(optimum: Point, fixed: Hold, loss: float, rng: np.random.Generator) -> list[Point]:
    """Random points in pairs around an optimum, at which about that much is lost on average."""
    nominal, plant = fixed.optimum, fixed.local.plant
    H = best_full_H(plant, np.ones(plant.ny, dtype=bool))
    size = np.sqrt(2 * max(loss, 1e-9 * abs(nominal.cost), 1e-12) / plant.nu)
    moves = size * rng.normal(size=(max(plant.nu, 2), plant.nu)) @ plant.G.T
    points = []
    for move in (*moves, *-moves):
        with suppress(NoSteadyState, ModelError):
            variables = Linear(H, H @ (optimum.y + move))
            points.append(settle(optimum, optimum.d, 0 * move, nominal.held, variables))
    return points


def _gradient(point: Point, fixed: Hold) -> Array:
    """The cost's slope in the free inputs while the constraints are held, in units of Juu."""
    slopes, count = point.slopes, len(point.z)
    free = np.eye(count)[[point.model.variables.index(name) for name in fixed.local.inputs]]
    A = np.vstack([free, slopes.f, slopes.g[list(fixed.optimum.held)]])
    Ju = np.linalg.lstsq((A * point.scale).T, slopes.cost * point.scale, rcond=1e-15)[0][
        : len(free)
    ]
    return np.linalg.solve(np.linalg.cholesky(fixed.local.Juu), Ju)
