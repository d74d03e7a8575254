"""Setpoints tuned on the nonlinear plant, and candidates ranked by their true loss.

Both follow a design from the linear model: H stays, and the plant's steady states over the
scenarios decide the rest.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..core.arrays import Array
from ..core.errors import InputError
from ..models.closed_loop import Linear, format_controlled_variables
from ..models.errors import ModelError, NoSteadyState
from ..models.process import Process
from ..models.steady.point import check_model
from ..results.result import Result
from ..running.stages import counting
from .validation.policies import Hold, hold
from .validation.scenarios import Scenario, check_scenarios
from .validation.summary import Summary
from .validation.trials import Progress
from .validation.true_loss import Validation, validate

# The search for setpoints takes at most this many iterations of SLSQP.
MAX_ITERATIONS = 25

# Slopes come from steps of this length, in units of a move that costs about the mean loss.
DIFFERENCE_STEP = 1e-3

# The search aims this far inside a limit, relative to the variables that the limit depends on.
CONSTRAINT_MARGIN = 1e-6

# A scenario that loses its steady state is charged this many times the mean loss.
NO_STEADY_STATE_PENALTY = 1e6

CONSTRAINTS_NOT_KEPT = (
    "no setpoints were found that keep every constraint in every scenario. They are tuned so that "
    "none is exceeded by more than before."
)


class _Evaluation(NamedTuple):
    """What one choice of setpoints gives. A scenario with no steady state has NaN in both."""

    costs: Array  # Each scenario has its part of the mean cost here.
    excess: Array  # Each scenario has an entry for each constraint, positive if it is violated.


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
    check_scenarios(scenarios)
    H = start.controlled.H
    if len(H) == 0:
        # With no closed loop there is no setpoint to tune.
        return start
    setpoints = start.controlled.setpoints
    weights = np.array([scenario.probability for scenario in scenarios])
    weights /= weights.sum()

    # The search is over x, which moves the setpoints by `directions @ x`. The directions are scaled
    # so that the cost, in units of the mean local loss, rises by about ½‖x‖².
    loss_unit = float(weights @ [start.local_loss(scenario) for scenario in scenarios])
    # The costs are divided by this unit, so it must not be 0.
    if loss_unit == 0:
        loss_unit = 1.0
    # G is the gain to y from scaled inputs u, in which the loss is ½‖u‖².
    directions = H @ start.loop_plant.G * math.sqrt(loss_unit)

    # The search asks for the cost and the constraints at the same x, and the cache lets one set of
    # steady states serve both. x comes as separate numbers, which can be hashed.
    @cache
    def evaluate(*x: float) -> _Evaluation:
        policy = replace(start, controlled=Linear(H, setpoints + directions @ x))
        costs, excess = _settle_scenarios(policy, scenarios)
        return _Evaluation(weights * (costs - start.optimum.cost) / loss_unit, excess.ravel())

    no_move = np.zeros(len(H))
    tolerance = 10 * model.tolerance
    # At first no constraint may be exceeded at all: the single 0 stands for every entry.
    move = _find_cheapest_move(evaluate, no_move, allowed_excess=np.zeros(1), tolerance=tolerance)
    if move is None:
        warnings.warn(f"{start.name}: {CONSTRAINTS_NOT_KEPT}", stacklevel=2)
        # `fmax` also gives 0 for the NaN of a scenario with no steady state.
        excess_before = np.fmax(evaluate(*no_move).excess, 0.0)
        move = _find_cheapest_move(evaluate, no_move, excess_before, tolerance)
    if move is None:
        move = no_move

    tuned_setpoints = setpoints + directions @ move
    lines = format_controlled_variables(
        H, tuned_setpoints, start.optimum.y, model.measurement_names
    )
    return replace(start, controlled=Linear(H, tuned_setpoints), variables=tuple(lines))


def _find_cheapest_move(
    evaluate: Callable[..., _Evaluation], start: Array, allowed_excess: Array, tolerance: float
) -> Array | None:
    """The cheapest move of the setpoints that a local search finds within the constraints.

    The search begins at the move `start`, and `evaluate` takes a move's elements as its arguments.
    A constraint may be exceeded by its `allowed_excess`, plus the `tolerance`. Returns None if
    every move that was tried exceeds some constraint by more.
    """
    at_start = evaluate(*start)
    # Only the scenarios that have a steady state at the start count, and they must keep one.
    counted = ~np.isnan(at_start.costs)
    tried = [start]

    def compute_cost(x: Array) -> float:
        costs = evaluate(*x).costs[counted]
        return float(np.nan_to_num(costs, nan=NO_STEADY_STATE_PENALTY).sum())

    def record_and_compute_cost(x: Array) -> float:
        tried.append(x.copy())
        return compute_cost(x)

    def compute_slack(x: Array, margin: Array | float = 0.0) -> Array:
        # A scenario with no steady state gets a slack of 0. Losing one is charged in the cost.
        return np.nan_to_num(allowed_excess - margin - evaluate(*x).excess)

    constraints = []
    if at_start.excess.size:
        # A constraint with an allowed excess gets no margin, since the start uses all that excess.
        margin = np.where(allowed_excess == 0, CONSTRAINT_MARGIN, 0.0)
        constraints.append({"type": "ineq", "fun": lambda x: compute_slack(x, margin)})
    options = {"maxiter": MAX_ITERATIONS, "eps": DIFFERENCE_STEP, "ftol": DIFFERENCE_STEP**2}
    minimize(
        record_and_compute_cost, start, method="SLSQP", constraints=constraints, options=options
    )

    # SLSQP's last point need not meet the constraints, so the best of all its points is taken.
    feasible = [x for x in tried if (compute_slack(x) >= -tolerance).all()]
    return min(feasible, key=compute_cost, default=None)


def _settle_scenarios(policy: Hold, scenarios: Sequence[Scenario]) -> tuple[Array, Array]:
    """The cost at each scenario's steady state, and the excess of each constraint that is not held.

    Both have a row for each scenario, which is NaN if there is no steady state.
    """
    optimum = policy.optimum
    inactive = [i for i in range(len(optimum.g)) if i not in optimum.held]
    costs = np.full(len(scenarios), np.nan)
    excess = np.full((len(scenarios), len(inactive)), np.nan)
    for k, scenario in enumerate(scenarios):
        try:
            steady_state = policy.steady_state(scenario)
        except (NoSteadyState, ModelError):
            continue
        costs[k] = steady_state.cost
        excess[k] = steady_state.excess[inactive]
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
    designs = _name_designs(candidates)
    if not designs:
        raise InputError("there is no design to rank")
    policies = {name: hold(model, result, name=name) for name, result in designs.items()}
    if tuned:
        with counting("Tuning setpoints", policies.items()) as each_policy:
            policies = {name: tune(model, policy, scenarios) for name, policy in each_policy}
    validation = validate(model, policies, scenarios, executor=executor, progress=progress)
    best_first = sorted(validation.summaries, key=_get_ranking_key)
    ranked_policies = {summary.name: policies[summary.name] for summary in best_first}
    return replace(validation, policies=ranked_policies)


def _name_designs(candidates: Iterable[Result]) -> dict[str, Result]:
    """The candidates that have a design, by their measurements. A repeated name gets a number."""
    designs: dict[str, Result] = {}
    for place, result in enumerate(candidates, start=1):
        if result.H is None:
            continue
        name = ", ".join(result.measurements)
        if name in designs:
            name = f"{name} ({place})"
        designs[name] = result
    return designs


def _get_ranking_key(summary: Summary) -> tuple[int, int, float]:
    mean_loss = math.inf if summary.mean_loss is None else summary.mean_loss
    return summary.failures, summary.violations, mean_loss
