"""The public API says what it needs when it is given something else."""

from functools import partial

import pytest

import structured_h as sh
from structured_h import classic, nonlinear
from structured_h.examples import example_path

FOR_PROBLEMS = [
    sh.check,
    sh.solve,
    sh.sweep,
    lambda problem: sh.solve_many([problem]),
    sh.to_cvxpy,
    classic.compare,
    partial(sh.evaluate, design=["y1"]),
    lambda problem: sh.export(problem, "unwritten.mps"),
]
FOR_MODELS = [
    nonlinear.global_problem,
    nonlinear.invariants,
    nonlinear.linearize,
    nonlinear.optimize,
    nonlinear.regions,
    nonlinear.simulate,
    nonlinear.validate,
    lambda model: nonlinear.operating_points(model, []),
    lambda model: nonlinear.rank_designs(model, [], []),
    lambda model: nonlinear.tune(model, ["y1"], []),
    lambda model: nonlinear.retrofit(model, ["y1"]),
]


@pytest.mark.parametrize("function", FOR_PROBLEMS)
def test_a_path_or_a_model_in_place_of_a_problem(function):
    path = example_path("quadratic")
    model = nonlinear.load_model(path)
    for wrong in (path, model):
        with pytest.raises(sh.InputError, match=r"load\(file\).*linearize\(model\)\.problem"):
            function(wrong)


@pytest.mark.parametrize("function", FOR_MODELS)
def test_a_path_or_a_problem_in_place_of_a_model(function):
    for wrong in (example_path("quadratic"), sh.example("toy")):
        with pytest.raises(sh.InputError, match="load_model"):
            function(wrong)
