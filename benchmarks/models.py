"""Large models and slow simulators: the time of a scenario, and the runs that it takes."""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from structured_h.examples.column_model import make_column_model
from structured_h.nonlinear import Validation, hold, sample, validate
from tests.nonlinear.plants import black_box, evaporator, rough_reactor, williams_otto

from .markdown import format_duration
from .records import Case, Record, Records

# The name of each of these cases starts with this.
PREFIX = "models | "
STAGES = (41, 401)
SCENARIOS = 100
# The target is that ten times the stages take at most this many times as long.
MAX_TIME_RATIO = 15
# The target is that a scenario of the reactor takes at most this many runs of its simulator.
MAX_RUNS = 65
# An optimal cost of the column below this is 0, as it should be.
ZERO_COST_TOLERANCE = 1e-9
# A simulator's optimal costs must match those of its model to this relative accuracy.
COST_TOLERANCE = 1e-5

HEADER = f"Plant | {SCENARIOS} scenarios | Against the target"
# Each entry has a function that makes the simulator, one that makes its exact model, and a design.
SIMULATORS = {
    "reactor": (partial(rough_reactor, "noise", 0), williams_otto, ["xB - 0.1*FA"]),
    "reactor, six digits": (partial(rough_reactor, "digits", 6), williams_otto, ["xB - 0.1*FA"]),
    "evaporator": (black_box, evaporator, ["F3", "F2 - 0.006*F200"]),
}


def list_cases() -> Iterator[Case]:
    for stages in STAGES:
        yield f"{PREFIX}column of {stages} stages", partial(time_column, stages)
    for name in SIMULATORS:
        yield f"{PREFIX}simulated {name}", partial(count_simulator_runs, name)


def time_column(stages: int) -> Record:
    """The processor time to validate two temperatures, once the nominal optimum is known."""
    model = make_column_model(stages)
    # The two temperatures are those of the ninth stage from each end.
    design = hold(model, ["T9", f"T{stages - 8}"])
    scenarios = sample(model, SCENARIOS)
    began = time.process_time()
    trials = validate(model, design, scenarios).trials
    seconds = time.process_time() - began

    # Both purities can be met in every scenario, so each optimal cost is 0.
    optima_are_right = all(
        not trial.failure and trial.optimal_cost < ZERO_COST_TOLERANCE for trial in trials
    )
    is_right = optima_are_right and not any(trial.outcomes["design"].failure for trial in trials)
    return {"seconds": seconds, "right": is_right}


def count_simulator_runs(name: str) -> Record:
    """The mean number of a simulator's runs for a scenario, and whether its answers are right.

    `name` is a key of SIMULATORS. The optimal costs and the violations must be those of the exact
    model.
    """
    make_simulator, make_model, design = SIMULATORS[name]
    scenarios = sample(make_model(), SCENARIOS)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        simulated = validate(make_simulator(), design, scenarios, progress=lambda done, total: None)
    seconds = time.process_time() - began

    exact = validate(make_model(), design, scenarios)
    costs_agree = np.allclose(_list_costs(simulated), _list_costs(exact), rtol=COST_TOLERANCE)
    is_right = costs_agree and simulated["design"].violations == exact["design"].violations
    runs = float(np.mean([trial.runs.total for trial in simulated.trials]))
    return {"seconds": seconds, "runs": runs, "right": bool(is_right)}


def _list_costs(validation: Validation) -> list[float]:
    """Each scenario's optimal cost. A missing one is NaN, which agrees with nothing."""
    return [trial.optimal_cost if trial.optimal_cost else np.nan for trial in validation.trials]


def make_rows(records: Records) -> Iterator[list[str]]:
    """The rows under HEADER. The tall column's time is compared with the short one's."""
    short_column = records.get(f"{PREFIX}column of {STAGES[0]} stages")
    for name, record in records.items():
        if not name.startswith(PREFIX):
            continue
        plant = name.removeprefix(PREFIX)
        target = ""
        if "runs" in record:
            if "reactor" in plant:
                target = f"at most {MAX_RUNS}"
            yield [plant, f"{record['runs']:.0f} runs each", target]
        else:
            if short_column and record is not short_column:
                ratio = record["seconds"] / short_column["seconds"]
                target = f"{ratio:.1f}× the time; at most {MAX_TIME_RATIO}×"
            yield [plant, format_duration(record["seconds"]), target]
