"""One scenario's optimum and closed loops, and the running of many."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field
from threading import Event

import numpy as np

from ...core.errors import StructuredHError
from ...models.black_box.runs import Runs, counting
from ...models.errors import ModelError, NoSteadyState
from ...models.steady.optimum import Optimum, optimize
from ...models.steady.point import Point, Regulated
from .policies import Hold, Policy
from .scenarios import Scenario

BATCH = 25  # scenarios to a job: enough to outweigh sending and compiling the model
Progress = Callable[[int, int], None]
"""Called with the number of finished scenarios, and their total."""


@dataclass(frozen=True)
class Outcome:
    """One policy in one scenario. `violations` says by how much each constraint is exceeded."""

    loss: float | None = None
    local_loss: float | None = None
    y: Sequence[float] = ()
    violations: Mapping[str, float] = field(default_factory=dict)
    failure: str = ""


@dataclass(frozen=True)
class Trial:
    """One scenario: its optimum, and each policy's outcome. `failure` says why it has none."""

    optimal_cost: float | None = None
    optimal_y: Sequence[float] = ()
    active: Sequence[str] = ()
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    failure: str = ""
    runs: Runs = field(default_factory=Runs)


def trial(nominal: Optimum, policies: Mapping[str, Policy], scenario: Scenario) -> Trial:
    """Every solve starts from the nominal optimum, so the order of scenarios cannot matter."""
    with counting() as runs:
        try:
            optimum = optimize(nominal.model, scenario.d, nominal)
        except ModelError as error:
            outcome = Outcome(failure="the scenario has no optimum to compare with")
            return Trial(outcomes=dict.fromkeys(policies, outcome), failure=str(error), runs=runs)
        ends = {name: _steady_state(policy, scenario) for name, policy in policies.items()}
        for end in ends.values():
            optimum = _lower(optimum, end) if isinstance(end, Point) else optimum
        outcomes = {n: _outcome(policies[n], scenario, end, optimum) for n, end in ends.items()}
        return Trial(optimum.cost, optimum.y.tolist(), optimum.active, outcomes, runs=runs)


def run_trials(
    nominal: Optimum,
    policies: Mapping[str, Policy],
    scenarios: Mapping[int, Scenario],
    executor: Executor | None,
    interrupt: Event,
) -> Iterator[tuple[int, Trial]]:
    """Each scenario's number and its trial, as they finish, until the interrupt is set."""
    items = list(scenarios.items())
    if executor is None:
        for item in items:
            if not interrupt.is_set():
                yield from _batch(nominal, policies, [item])
        return
    size = min(BATCH, 1 + len(items) // 64)
    batches = (items[i : i + size] for i in range(0, len(items), size))
    pending: set[Future[list[tuple[int, Trial]]]] = set()
    try:
        for batch in batches:
            if not interrupt.is_set():  # each of the first may start a process
                pending.add(executor.submit(_batch, nominal, policies, batch))
        while pending and not interrupt.is_set():
            finished, pending = wait(pending, timeout=0.05, return_when=FIRST_COMPLETED)
            for future in finished:
                yield from future.result()
    except BrokenExecutor as error:
        raise StructuredHError(
            "a worker process died. It may have run out of memory, which fewer workers would "
            "mend, or been unable to import the model"
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _batch(
    nominal: Optimum, policies: Mapping[str, Policy], items: list[tuple[int, Scenario]]
) -> list[tuple[int, Trial]]:
    return [(index, trial(nominal, policies, scenario)) for index, scenario in items]


def _steady_state(policy: Policy, scenario: Scenario) -> Point | str:
    try:
        end = policy.steady_state(scenario)
    except (NoSteadyState, ModelError) as error:
        return str(error)
    return end if np.isfinite([end.cost, *end.g]).all() else "the cost is not defined there"


def _lower(optimum: Optimum, end: Point) -> Optimum:
    """If a loop beats the optimum within the limits, that was only a local one: look again."""
    margin = optimum.model.tolerance * (abs(optimum.cost) + abs(end.cost))
    noise = optimum.model.noise
    margin += 10 * (noise.cost + np.abs(optimum.multipliers) @ noise.g)
    if end.cost >= optimum.cost - margin or _violations(end):
        return optimum
    try:
        return min(optimum, optimize(end.model, end.d, end), key=lambda point: point.cost)
    except ModelError:
        return optimum


def _outcome(policy: Policy, scenario: Scenario, end: Point | str, optimum: Optimum) -> Outcome:
    local = policy.local_loss(scenario) if isinstance(policy, Hold) else None
    if isinstance(end, str):
        return Outcome(local_loss=local, failure=end)
    return Outcome(end.cost - optimum.cost, local, end.y.tolist(), _violations(end))


def _violations(point: Point) -> dict[str, float]:
    beyond = np.flatnonzero(point.excess > 10 * point.model.tolerance)
    sizes = point.g - (point.miss if isinstance(point, Regulated) else 0)
    return {point.model.constraint_names[i]: float(sizes[i]) for i in beyond}
