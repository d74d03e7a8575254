"""Cases for a failed sensor and for whole numbers in H.

`python -m benchmarks.robust` compares the full global method with its short cut.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import structured_h as sh
from structured_h import nonlinear, rules
from structured_h.examples import example_path

from .measures import time_sweep
from .records import Case

# This is the aim for the column's proofs with a failure, from 3 to 20 sensors.
AIM_SECONDS = 10
# The global designs are made from the first number of scenarios, and validated on the second.
DESIGN_SCENARIOS = 100
VALIDATION_SCENARIOS = 1000


def list_cases() -> Iterator[Case]:
    column = sh.example("column")
    disjoint = sh.example("column-disjoint")
    measure = partial(time_sweep, column.replace(failures=1), "3..20")
    yield f"column, one failure, n = 3..20 (aim: {AIM_SECONDS} s) | exact", measure
    measure = partial(time_sweep, disjoint.replace(failures=1), "4..10", time_limit=10)
    yield "column, disjoint, one failure, n = 4..10 | exact", measure
    measure = partial(time_sweep, column.with_rules(rules.integers(2)), "2..5", time_limit=10)
    yield "column, whole numbers up to 2, n = 2..5 | exact", measure


def compare_global_methods(n: int, scale: float) -> nonlinear.Validation:
    """The evaporator's global designs, on scenarios that none of them has seen.

    Each design has n measurements. `scale` multiplies the disturbances and the noise.
    """
    model = nonlinear.load_model(example_path("evaporator-model"))
    design_scenarios = nonlinear.sample(model, DESIGN_SCENARIOS, seed=1, scale=scale)
    with warnings.catch_warnings(action="ignore"):
        short_cut = nonlinear.global_problem(model, design_scenarios, full=False)
        full = nonlinear.global_problem(model, design_scenarios, full=True)
    designs = {"short-cut": sh.solve(short_cut, n), "full": sh.solve(full, n)}
    tuned = {
        f"{name}, tuned": nonlinear.tune(model, design, design_scenarios)
        for name, design in designs.items()
    }
    new_scenarios = nonlinear.sample(model, VALIDATION_SCENARIOS, seed=2, scale=scale)
    return nonlinear.validate(model, {**designs, **tuned}, new_scenarios)


if __name__ == "__main__":
    for scale, size in product((0.3, 1.0), (2, 3, 4)):
        print(f"Scale {scale}, n = {size}: {compare_global_methods(size, scale)}\n")
