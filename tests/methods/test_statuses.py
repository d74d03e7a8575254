"""No solver's word, failure or exception decides a status."""

import threading
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pyscipopt
import pytest
from pytest import approx

import structured_h as sh
from structured_h import rules, solvers
from structured_h.methods import under_rules
from structured_h.rules import used
from structured_h.running.task import Options, Task
from structured_h.solvers import Request, Solution, Status
from tests.clock import HANG_SECONDS
from tests.plants import random_plant
from tests.solvers.test_conformance import market_split, shares

PLANT = random_plant(0, 6, 2, 2)


def fault(name):
    return sh.load(Path(__file__).parent / "faults" / f"{name}.json")


@pytest.fixture
def through(monkeypatch):
    """Sweeps with a back end of the test's own."""
    monkeypatch.setattr(solvers, "_BACKENDS", dict(solvers._BACKENDS))

    def sweep(back_end, problem=PLANT, n=3, method="miqp", **options):
        sh.register_solver("mine", back_end, switches=True)
        return sh.sweep(problem, n, method=method, solver="mine", **options)

    return sweep


def test_little_noise_on_highs():
    result = sh.solve(fault("small-noise"), 5, method="miqp", solver="highs")
    assert (result.status, result.loss) == ("optimal", approx(5.37401e-15, rel=1e-5, abs=0))


def test_a_bound_above_the_solvers_own_point_is_rejected(through):
    def boastful(model, request):
        found = solvers.solve("highs", model, request)
        return replace(found, bound=1.01 * found.bound)

    [result] = through(boastful)
    assert result.status == "feasible" and result.lower_bound < 0.99 * result.loss
    assert "proves nothing" in result.warnings[0]


def test_an_error_in_scip_ends_in_a_status(capfd):
    # After this call, which cvxpy makes too, an error in any SCIP model would call into Python.
    pyscipopt.Model().redirectOutput()
    result = sh.solve(fault("scip-error-default"), 4)
    assert result.status == "optimal" and result.loss <= 0.068165
    results = sh.sweep(fault("scip-error-miqp"), 4, method="miqp", top=3, gap=0.01)
    others = sh.sweep(fault("scip-error-miqp"), 4, method="miqp", top=3, solver="highs")
    assert [r.loss for r in results] == approx([r.loss for r in others], rel=1e-5)
    assert "ERROR" not in capfd.readouterr().err


def test_scip_may_fail_twice(monkeypatch):
    class Troubled(pyscipopt.Model):
        def optimizeNogil(self):
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(pyscipopt, "Model", Troubled)
    result = sh.solve(PLANT, 3, method="miqp")
    assert (result.status, result.warnings) == ("feasible", ("SCIP gave up: error in LP solver.",))


def test_an_exception_in_a_back_end_is_a_failure(through):
    [result] = through(lambda *_: 1 / 0)
    assert result.status == "failed" and "ZeroDivisionError" in result.warnings[0]


def test_scip_is_asked_again_when_it_refuses_an_interrupt(monkeypatch):
    refusals = [Exception("SCIP: method cannot be called at this time in solution process!")] * 2
    request = Request(start=(split := market_split(slack=True))[1], time_limit=HANG_SECONDS)

    class Reluctant(pyscipopt.Model):
        def optimizeNogil(self):
            request.interrupt.set()
            super().optimizeNogil()

        def interruptSolve(self):
            if refusals:
                raise refusals.pop()
            super().interruptSolve()

    monkeypatch.setattr(pyscipopt, "Model", Reluctant)
    assert solvers.solve("scip", split[0], request).stop is Status.INTERRUPTED
    assert not refusals


def test_a_thread_leaves_no_workers_of_highs_behind(monkeypatch):
    released = []
    for name in ("resetThreadScheduler", "resetGlobalScheduler"):
        monkeypatch.setattr(highspy.Highs, name, released.append, raising=False)
    solvers.solve("highs", shares(2))
    assert not released
    (thread := threading.Thread(target=solvers.solve, args=("highs", shares(2)))).start()
    thread.join()
    assert released == [False]


@pytest.mark.parametrize("method", ["exact", "match", "inequality"])
def test_a_term_that_a_rule_demands_is_not_zero(method):
    result = sh.solve(fault("used-rule"), 3, method=method)
    assert result.H[0, 2] != 0
    assert method != "exact" or (result.status, result.loss) == ("optimal", approx(0.51))


def test_a_design_without_a_demanded_term_breaks_the_rule():
    assert "breaks rule 1" in sh.evaluate(fault("used-rule"), ["y1", "y2"]).warnings[0]


def test_a_term_that_a_tie_forbids_cannot_be_demanded():
    problem = PLANT.replace(structure=["y1..y3", "y4..y6"], select={"exclude": "y2"})
    problem = problem.with_rules(used("y1", by="c1") >= 1, rules.equal(["y1", "y2"]))
    assert sh.solve(problem, 4).H is None


@pytest.mark.parametrize("cv", [None, "c1"])
@pytest.mark.parametrize("n", [3, 6])
def test_a_tie_holds_between_sensors_in_very_unlike_units(cv, n):
    y = np.array([1e-7, 1e7, 1, 1, 1, 1])
    problem = PLANT.replace(Gy=PLANT.Gy * y[:, None], Gyd=PLANT.Gyd * y[:, None], Wn=PLANT.Wn * y)
    problem = problem.replace(select={"require": "y2"})
    result = sh.solve(problem.with_rules(rules.equal(["y1", "y2"], cv=cv)), n)
    assert result.status == "optimal"
    assert result.H[0, 0] == approx(result.H[0, 1], rel=1e-8, abs=0)


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_inputs_that_act_almost_alike_hide_no_subset_from_a_solver(solver):
    problem = PLANT.replace(Gy=PLANT.Gy @ [[1, 1], [0, 1e-9]])
    ours, theirs = sh.solve(problem, 2, method="miqp", solver=solver), sh.solve(problem, 2)
    assert (ours.measurements, ours.warnings) == (theirs.measurements, ())
    assert ours.lower_bound >= theirs.loss * (1 - 1e-4)


@pytest.mark.parametrize("stop", [Status.TIME_LIMIT, Status.FAILED])
def test_a_ranking_that_is_cut_short_says_so(through, stop):
    answers = iter([True])

    def once(model, request):
        return solvers.solve("highs", model, request) if next(answers, False) else Solution(stop)

    problem = PLANT.replace(Wn=0 * PLANT.Wn + 0.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("structured_h.methods.checked_solve.find_start", lambda *_: None)
        first, second = through(once, problem, top=3)
    assert (first.status, second.status, second.rank, second.H) == ("optimal", stop, 2, None)
    assert "The ranking ends here" in second.warnings[-1]


def test_a_ranking_under_rules_that_is_cut_short_says_so():
    problem = PLANT.with_rules(rules.sum_to_zero("all", cv="c1"))
    task = Task(problem.instance, 4, Options(top=12))
    task.progress = lambda progress: progress.loss < np.inf and task.interrupt.set()
    *designs, last = under_rules.design(task)
    assert designs and (last.H, last.stop) == (None, "interrupted")


def test_a_solvers_infeasible_needs_the_search_to_agree(through, monkeypatch):
    monkeypatch.setattr("structured_h.methods.checked_solve.find_start", lambda *_: None)
    assert through(lambda *_: Solution(Status.INFEASIBLE))[0].status == "failed"


def test_zeros_in_Gy_that_defeat_decoupling_are_no_conflict_of_rules():
    Gy = [[1, 0], [2, 0], [1, 1], [0, 1]]
    problem = random_plant(0, 4, 2, 1, Gy=Gy, structure=["y1..y2", "y2..y4"])
    problem = problem.with_rules(rules.no_sharing())
    assert sh.solve(problem, 3, method="decouple").status == "failed"
    assert sh.solve(problem, 3).status == "optimal"


def test_a_qp_on_which_highs_cycles_ends_without_a_time_limit():
    problem = fault("highs-cycles")
    options = {"method": "miqp", "solver": "highs", "time_limit": None, "work_limit": 0.1}
    best = sh.sweep(problem, 2, top=3, **options)[0]
    assert best.loss == approx(sh.solve(problem, 2).loss)
