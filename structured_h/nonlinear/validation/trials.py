"""The trials of a validation. A trial is one scenario's optimum, and each policy's loss there.

The fields of `Outcome` and `Trial` are also the keys in a checkpoint file.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from threading import Event

import numpy as np

from ...models.black_box.runs import Runs, count_runs
from ...models.errors import ModelError, NoSteadyState
from ...models.steady.optimum import Optimum, optimize
from ...models.steady.point import Point, Regulated
from ...running.jobs import run_jobs
from .policies import Hold, Policy
from .scenarios import Scenario

# A batch of so many scenarios outweighs sending the model to a worker and compiling it there.
MAX_SCENARIOS_PER_BATCH = 25

# A cost is surely below the optimum only by more than so many standard deviations of its noise.
MIN_DEVIATIONS_BELOW_OPTIMUM = 10

Progress = Callable[[int, int], None]
"""Called with the number of finished scenarios, and their total."""


@dataclass(frozen=True)
class Outcome:
    """One policy in one scenario: its true and predicted loss, and the exact measurements `y`.

    `violations` says by how much each violated constraint is exceeded. If there is no loss,
    `failure` says why.
    """

    loss: float | None = None
    local_loss: float | None = None
    y: Sequence[float] = ()
    violations: Mapping[str, float] = field(default_factory=dict)
    failure: str = ""


@dataclass(frozen=True)
class Trial:
    """One scenario: its optimum, and each policy's outcome. With no optimum, `failure` says why."""

    optimal_cost: float | None = None
    optimal_y: Sequence[float] = ()
    active: Sequence[str] = ()
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    failure: str = ""
    runs: Runs = field(default_factory=Runs)


def run_trial(nominal: Optimum, policies: Mapping[str, Policy], scenario: Scenario) -> Trial:
    """Optimize the plant in one scenario, and compare each policy's steady state with the optimum.

    Every solve starts from the nominal optimum, so the order of scenarios cannot matter.
    """
    with count_runs() as runs:
        try:
            optimum = optimize(nominal.model, scenario.d, nominal)
        except ModelError as error:
            outcome = Outcome(failure="the scenario has no optimum to compare with")
            return Trial(outcomes=dict.fromkeys(policies, outcome), failure=str(error), runs=runs)

        ends = {name: _find_steady_state(policy, scenario) for name, policy in policies.items()}
        # The optimum is improved first, so that all policies are judged against the same cost.
        for end in ends.values():
            if isinstance(end, Point):
                optimum = _improve_optimum(optimum, end)

        outcomes = {
            name: _judge_policy(policies[name], scenario, end, optimum)
            for name, end in ends.items()
        }
        return Trial(optimum.cost, optimum.y.tolist(), optimum.active, outcomes, runs=runs)


def run_trials(
    nominal: Optimum,
    policies: Mapping[str, Policy],
    scenarios: Mapping[int, Scenario],
    executor: Executor | None,
    interrupt: Event,
) -> Iterator[tuple[int, Trial]]:
    """Each scenario's number and its trial, as they finish, until the interrupt is set.

    `scenarios` has each scenario by its number, and `nominal` is the nominal optimum.
    """
    numbers = list(scenarios)
    finished = run_jobs(
        partial(run_trial, nominal, policies),
        list(scenarios.values()),
        executor=executor,
        interrupt=interrupt,
        max_batch_size=MAX_SCENARIOS_PER_BATCH,
    )
    for index, trial in finished:
        yield numbers[index], trial


def _find_steady_state(policy: Policy, scenario: Scenario) -> Point | str:
    """Where the policy takes the plant, or why it has no steady state."""
    try:
        end = policy.steady_state(scenario)
    except (NoSteadyState, ModelError) as error:
        return str(error)
    if not np.isfinite([end.cost, *end.g]).all():
        return "the cost is not defined there"
    return end


def _improve_optimum(optimum: Optimum, end: Point) -> Optimum:
    """The optimum, or a better one that is found from a policy's steady state `end`.

    If that state is cheaper and violates no constraint, the optimum was only a local one.
    """
    # The margin allows for the optimizer's tolerance, and for a simulator's noise. Noise in an
    # active constraint moves the cost by that constraint's multiplier.
    noise = optimum.model.noise
    cost_noise = noise.cost + np.abs(optimum.multipliers) @ noise.g
    margin = optimum.model.tolerance * (abs(optimum.cost) + abs(end.cost))
    margin += MIN_DEVIATIONS_BELOW_OPTIMUM * cost_noise
    if end.cost >= optimum.cost - margin or _find_violations(end):
        return optimum
    try:
        other_optimum = optimize(end.model, end.d, end)
    except ModelError:
        return optimum
    return min(optimum, other_optimum, key=lambda point: point.cost)


def _judge_policy(
    policy: Policy, scenario: Scenario, end: Point | str, optimum: Optimum
) -> Outcome:
    """The policy's outcome. `end` is its steady state, or a text that says why there is none."""
    local_loss = policy.local_loss(scenario) if isinstance(policy, Hold) else None
    if isinstance(end, str):
        return Outcome(local_loss=local_loss, failure=end)
    return Outcome(end.cost - optimum.cost, local_loss, end.y.tolist(), _find_violations(end))


def _find_violations(point: Point) -> dict[str, float]:
    """By how much each violated constraint is exceeded, in its own units."""
    # A point's `excess` is free of units, so one tolerance suits every constraint.
    violated = np.flatnonzero(point.excess > 10 * point.model.tolerance)
    sizes = point.g
    if isinstance(point, Regulated):
        # Leave out the part that is put down to a simulator's noise.
        sizes = point.g - point.miss
    return {point.model.constraint_names[i]: float(sizes[i]) for i in violated}
