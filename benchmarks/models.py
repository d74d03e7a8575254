"""Large models and slow simulators: the time of a scenario, and the runs that it takes."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from structured_h.examples.column_model import column_model
from structured_h.nonlinear import hold, sample, validate
from tests.nonlinear.plants import black_box, evaporator, rough_reactor, williams_otto

from .markdown import duration
from .records import Record

MARK = "models | "
STAGES, SCENARIOS = (41, 401), 100
MOST_WORK = 15  # times the work, for ten times the stages
MOST_RUNS = 65  # for a scenario of the reactor
HEADER = f"Plant | {SCENARIOS} scenarios | Against the target"
SIMULATORS = {
    "reactor": (partial(rough_reactor, "noise", 0), williams_otto, ["xB - 0.1*FA"]),
    "reactor, six digits": (partial(rough_reactor, "digits", 6), williams_otto, ["xB - 0.1*FA"]),
    "evaporator": (black_box, evaporator, ["F3", "F2 - 0.006*F200"]),
}


def cases() -> Iterator[tuple[str, Callable[[], Record]]]:
    for stages in STAGES:
        yield f"{MARK}column of {stages} stages", partial(column, stages)
    for name in SIMULATORS:
        yield f"{MARK}simulated {name}", partial(simulated, name)


def column(stages: int) -> Record:
    """The processor time to validate two temperatures, once the nominal optimum is known."""
    model = column_model(stages)
    design = hold(model, ["T9", f"T{stages - 8}"])
    scenarios, began = sample(model, SCENARIOS), time.process_time()
    trials = validate(model, design, scenarios).trials
    seconds = time.process_time() - began
    # Both purities can be met in every scenario, so each optimal cost is 0.
    right = all(not t.failure and t.optimal_cost < 1e-9 for t in trials)
    return {
        "seconds": seconds,
        "right": right and not any(t.outcomes["design"].failure for t in trials),
    }


def simulated(name: str) -> Record:
    """The mean runs of a scenario, and whether the optima and violations are the model's."""
    plant, model, design = SIMULATORS[name]
    scenarios, began = sample(model(), SCENARIOS), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        found = validate(plant(), design, scenarios, progress=lambda done, total: None)
    seconds, exact = time.process_time() - began, validate(model(), design, scenarios)
    costs = ([t.optimal_cost or np.nan for t in v.trials] for v in (found, exact))
    right = (
        np.allclose(*costs, rtol=1e-5) and found["design"].violations == exact["design"].violations
    )
    runs = float(np.mean([trial.runs.total for trial in found.trials]))
    return {"seconds": seconds, "runs": runs, "right": bool(right)}


def rows(records: dict[str, Record]) -> Iterator[list[str]]:
    ours = {name.removeprefix(MARK): r for name, r in records.items() if name.startswith(MARK)}
    short = ours.get(f"column of {STAGES[0]} stages")
    for name, record in ours.items():
        if "runs" in record:
            target = f"at most {MOST_RUNS}" if "reactor" in name else ""
            yield [name, f"{record['runs']:.0f} runs each", target]
        else:
            compared = short and record is not short
            ratio = f"{record['seconds'] / short['seconds']:.1f}× the time" if compared else ""
            yield [name, duration(record["seconds"]), ratio and f"{ratio}; at most {MOST_WORK}×"]
