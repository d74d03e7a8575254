"""Designs for a failed sensor and in whole numbers, and the full global method."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import structured_h as sh
from structured_h import nonlinear, rules
from structured_h.examples import example_path

from .measures import swept
from .records import Record

MOST_SECONDS = 10  # for the column's proofs with a failure, from 3 to 20 sensors
BASIS, FRESH = 100, 1000  # scenarios


def cases() -> Iterator[tuple[str, Callable[[], Record]]]:
    column, disjoint = sh.example("column"), sh.example("column-disjoint")
    failing = partial(swept, column.replace(failures=1), "3..20")
    yield f"column, one failure, n = 3..20 (aim: {MOST_SECONDS} s) | exact", failing
    failing = partial(swept, disjoint.replace(failures=1), "4..10", time_limit=10)
    yield "column, disjoint, one failure, n = 4..10 | exact", failing
    whole = partial(swept, column.with_rules(rules.integers(2)), "2..5", time_limit=10)
    yield "column, whole numbers up to 2, n = 2..5 | exact", whole


def global_methods(n: int, scale: float) -> nonlinear.Validation:
    """The evaporator's global designs, on scenarios that none of them has seen."""
    model = nonlinear.load_model(example_path("evaporator-model"))
    basis = nonlinear.sample(model, BASIS, seed=1, scale=scale)
    with warnings.catch_warnings(action="ignore"):
        short, full = (nonlinear.global_problem(model, basis, full=full) for full in (False, True))
    designs = {"short-cut": sh.solve(short, n), "full": sh.solve(full, n)}
    tuned = {f"{name}, tuned": nonlinear.tune(model, d, basis) for name, d in designs.items()}
    fresh = nonlinear.sample(model, FRESH, seed=2, scale=scale)
    return nonlinear.validate(model, {**designs, **tuned}, fresh)


if __name__ == "__main__":
    for scale, size in product((0.3, 1.0), (2, 3, 4)):
        print(f"Scale {scale}, n = {size}: {global_methods(size, scale)}\n")
