"""Setpoints tuned on the nonlinear plant, and candidates ranked by their true loss."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..core.arrays import Array
from ..core.errors import InputError
from ..models.closed_loop import Linear, held_lines
from ..models.errors import ModelError, NoSteadyState
from ..models.process import Process
from ..models.steady.point import check_model
from ..results.result import Result
from .validation.policies import Hold, hold
from .validation.scenarios import Scenario
from .validation.trials import Progress
from .validation.true_loss import Validation, validate

STEPS = 25
PROBE = 1e-3  # for slopes, in units of a move of the inputs that costs about the mean loss
INSIDE = 1e-6  # how far within a limit to aim, relative to the variables that it depends on
LOST = 1e6  # mean losses: the price of a scenario that no longer has a steady state
UNMET = (
    "no setpoints were found that keep every constraint in every scenario. They are tuned so that "
    "none is exceeded by more than before."
)

Outcome = tuple[Array, Array]  # each scenario's part of the mean cost, and every excess


def tune(model: Process, design: Any, scenarios: Sequence[Scenario]) -> Hold:
    """Find the setpoints of least true mean cost that keep the constraints in every scenario.

    H stays as it is. The search is local, and starts from the design's own setpoints.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    design : Result, array_like, list of str or Hold
        A linear design, as `hold` takes or returns it.
    scenarios : list of Scenario
        Those to tune on. Validate on others.

    Returns
    -------
    Hold
        The policy, whose ``variables`` show the new setpoints: see
        `Hold`.

    Raises
    ------
    InputError
        If the design is not linear or does not fit the model, or there are no scenarios.

    Warns
    -----
    UserWarning
        If no setpoints are found that keep every constraint. None is then exceeded by more than
        before.
    """
    check_model(model)
    start = design if isinstance(design, Hold) else hold(model, design)
    if not isinstance(start.controlled, Linear):
        raise InputError("tune takes a design that is linear in the measurements")
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must come from sample, corners or read_scenarios")
    H, setpoints = start.controlled.H, start.controlled.setpoints
    weights = np.array([scenario.probability for scenario in scenarios])
    weights /= weights.sum()
    typical = float(weights @ [start.local_loss(scenario) for scenario in scenarios]) or 1.0
    moves = H @ start.local.plant.G * math.sqrt(typical)  # so that the cost is about ½‖x‖²

    @cache
    def outcome(*x: float) -> Outcome:
        policy = replace(start, controlled=Linear(H, setpoints + moves @ x))
        costs, excess = _settled(policy, scenarios)
        return weights * (costs - start.optimum.cost) / typical, excess.ravel()

    origin, slack = np.zeros(len(H)), 10 * model.tolerance
    if (x := _least(outcome, origin, np.zeros(1), slack)) is None:
        warnings.warn(f"{start.name}: {UNMET}", stacklevel=2)
        x = _least(outcome, origin, np.fmax(outcome(*origin)[1], 0.0), slack)
    best = setpoints + moves @ (origin if x is None else x)
    lines = held_lines(H, best, start.optimum.y, model.measurement_names)
    return replace(start, controlled=Linear(H, best), variables=tuple(lines))


def _least(
    outcome: Callable[..., Outcome], origin: Array, allowed: Array, slack: float
) -> Array | None:
    """The cheapest move found that keeps each excess within what is allowed, and loses no state."""
    costs, excess = outcome(*origin)
    settles, tried = ~np.isnan(costs), [origin]

    def cost(x: Array) -> float:
        tried.append(x.copy())
        return float(np.nan_to_num(outcome(*x)[0][settles], nan=LOST).sum())

    def room(x: Array) -> Array:
        return np.nan_to_num(allowed - outcome(*x)[1])

    limits = [{"type": "ineq", "fun": lambda x: room(x) - INSIDE * (allowed == 0)}]
    options = {"maxiter": STEPS, "eps": PROBE, "ftol": PROBE**2}
    minimize(cost, origin, method="SLSQP", constraints=limits * bool(excess.size), options=options)
    kept = [x for x in tried if (room(x) >= -slack).all()]
    return min(kept, key=cost, default=None)


def _settled(policy: Hold, scenarios: Sequence[Scenario]) -> tuple[Array, Array]:
    """The cost in each scenario, and the excess of each constraint that is not held; or NaN."""
    others = [i for i in range(len(policy.optimum.g)) if i not in policy.optimum.held]
    costs, excess = np.full(len(scenarios), np.nan), np.full((len(scenarios), len(others)), np.nan)
    for k, scenario in enumerate(scenarios):
        try:
            end = policy.steady_state(scenario)
        except (NoSteadyState, ModelError):
            continue
        costs[k], excess[k] = end.cost, end.excess[others]
    return costs, excess


def rank_designs(
    model: Process,
    candidates: Iterable[Result],
    scenarios: Sequence[Scenario],
    *,
    tuned: bool = True,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Rank candidates by their true mean loss. Those that fail or break a limit come last.

    The linear model finds the candidates, and the nonlinear plant decides among them, as in section
    3 of Jäschke, Cao and Kariwala (2017). ``structured-h global --tune K`` does this for the K best
    designs, and its JSON has their summaries under ``tuned``.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    candidates : iterable of Result
        Such as those of `~structured_h.sweep` with ``top``. Each is named by its measurements, and
        if an earlier one has the same, by its place in the list too.
    scenarios : list of Scenario
        Those to tune and to rank on.
    tuned : bool, default True
        Whether to `tune` each one's setpoints first.
    executor, progress : optional
        As for `validate`. The tuning does not use them.

    Returns
    -------
    Validation
        Its ``policies`` and ``summaries`` have the best first: by the number of failures, then of
        violations, and then by the mean loss.

    Raises
    ------
    InputError
        If no candidate has a design, or there are no scenarios.

    Warns
    -----
    UserWarning
        As for `tune`.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> model = sh.nonlinear.load_model(example_path("evaporator-model"))
    >>> candidates = sh.sweep(sh.nonlinear.linearize(model).problem, 2, top=2)
    >>> scenarios = sh.nonlinear.sample(model, 10, scale=0.3)
    >>> list(sh.nonlinear.rank_designs(model, candidates, scenarios).policies)
    ['F100, F200', 'F3, F200']
    """
    check_model(model)
    named: dict[str, Result] = {}
    for place, result in enumerate(candidates, start=1):
        name = ", ".join(result.measurements)
        if result.H is not None:
            named[f"{name} ({place})" if name in named else name] = result
    if not named:
        raise InputError("there is no design to rank")
    policies = {name: hold(model, result, name=name) for name, result in named.items()}
    if tuned:
        policies = {name: tune(model, policy, scenarios) for name, policy in policies.items()}
    found = validate(model, policies, scenarios, executor=executor, progress=progress)
    order = sorted(
        found.summaries,
        key=lambda s: (s.failures, s.violations, math.inf if s.mean_loss is None else s.mean_loss),
    )
    return replace(found, policies={summary.name: policies[summary.name] for summary in order})
