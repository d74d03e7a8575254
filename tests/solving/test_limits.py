"""Large problems stop soon and stay small, and a lack of memory keeps the design so far."""

import tracemalloc
from contextlib import contextmanager
from itertools import count
from threading import Event

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import rules, solvers
from structured_h.core import manual_inputs
from structured_h.methods import find_method
from structured_h.methods.by_subset import branch_and_bound
from structured_h.methods.robust import failures
from structured_h.methods.robust.quick_fallbacks import QuickFallbacks
from structured_h.running.task import Options, Task
from structured_h.search import root
from structured_h.search.compiled import jit
from structured_h.search.large import sizes
from structured_h.solvers import scip
from structured_h.solving.verdict import judge_proposal
from tests.plants import blocks, full_loss, random_plant, textbook_loss


def wells(nu, **keys):
    """Nearly separate units, each with an input, a disturbance and four sensors."""
    rng = np.random.default_rng(0)
    own = np.repeat(np.eye(nu), 4, axis=0)
    Gy, Gyd = own * rng.normal(size=(2, 4 * nu, 1)) + rng.random((2, 4 * nu, nu)) / (3 * nu)
    return sh.Problem(Gy=Gy, Gyd=Gyd, Juu=np.eye(nu), Jud=np.eye(nu), Wd=1, Wn=0.1, **keys)


@contextmanager
def at_most_megabytes(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit * 1e6
    finally:
        tracemalloc.stop()


DISJOINT = {"structure": blocks(40, 4)}
MANY_LOOPS = {
    "disjoint": DISJOINT,
    "worst case": DISJOINT | {"objective": "worst"},
    "max_terms": {"rules": [{"max_terms": 3}, {"no_sharing": "all"}]},
    "ties": DISJOINT | {"rules": [{"sum_to_zero": block} for block in blocks(40, 4)]},
    "signs": DISJOINT | {"rules": [{"same_sign": "all"}]},
    "integers": DISJOINT | {"rules": [{"integers": 2}]},
    "failures": DISJOINT | {"failures": 1},
    "points": DISJOINT | {"operating_points": [{"Wd": 2}]},
    "closed_loops": {"structure": blocks(39, 4), "closed_loops": 39},
}


@pytest.mark.parametrize("name", MANY_LOOPS)
def test_an_interrupted_solve_of_many_loops_gives_a_design_with_little_work(name, monkeypatch):
    def refuse(*_):
        raise AssertionError("a kernel cannot be stopped, and would take seconds here")

    problem = wells(40, **MANY_LOOPS[name])
    if "structure" in MANY_LOOPS[name]:
        monkeypatch.setattr(jit, "read_mode", refuse)
    monkeypatch.setattr(root, "nested_bound", refuse)
    interrupt = Event()
    interrupt.set()
    task = Task(problem.instance, 100, Options(), interrupt)
    proposal = find_method("exact")(task)[0]
    result = judge_proposal(problem, 100, task.options, proposal)
    assert result.status == "interrupted"
    assert 0 < result.lower_bound < result.loss
    assert task.work < 0.2


def test_fallbacks_that_take_long_are_not_begun_after_a_stop():
    result = sh.solve(wells(70, failures=1), 200, time_limit=0)
    assert result.status == "time_limit" and result.H is None
    assert "The fallbacks of one design take about" in result.warnings[0]


def test_a_rule_for_each_row_takes_memory_for_that_row_only():
    plain = wells(100)
    # With weights for all of H, the limits of max_terms alone would take 32 MB.
    with at_most_megabytes(15):
        plain.with_rules(rules.max_terms(2), rules.same_sign("all"), rules.sum_to_zero("all"))


def test_the_lists_of_whole_numbers_stay_small():
    problem = random_plant(0, 12, 6, 5).with_rules(rules.integers(1))
    # One list of every row would take 72 MB.
    with at_most_megabytes(60):
        result = sh.solve(problem, 12, time_limit=0.1)
    assert set(np.unique(result.H)) <= {-1, 0, 1}


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"failures": 1}, {"top": 20}, "do not fit in 1 GB"),
        ({}, {"method": "miqp"}, "would need over 1 GB"),
        (DISJOINT, {"top": 10**5}, "does not fit in memory"),
    ],
)
def test_what_would_not_fit_is_refused(keys, options, message):
    problem = wells(40 if "structure" in keys else 80, **keys)
    with pytest.raises(sh.InputError, match=message):
        sh.solve(problem, 2 * problem.plant.nu, **options)


def test_too_many_ties_are_refused():
    with pytest.raises(sh.InputError, match="6,360 equations"):
        wells(40, rules=[{"equal": "all"}])


SMALL = random_plant(5, 24, 3, 3)
METHODS = {
    "full": (random_plant(5, 60, 4, 6), 7),
    "structured": (SMALL.replace(structure=blocks(3, 8)), 7),
    "signs": (SMALL.with_rules(rules.same_sign("y1..y12")), 7),
    "failures": (SMALL.replace(failures=1), 7),
    "integers": (SMALL.with_rules(rules.integers(1)), 5),
    "closed_loops": (random_plant(5, 60, 4, 6, closed_loops=3), 7),
}


@pytest.mark.parametrize("name", METHODS)
def test_running_out_of_memory_keeps_the_design_so_far(name):
    problem, n = METHODS[name]
    reports = count()

    def fail_once_there_is_a_design(progress):
        if progress.loss < np.inf and next(reports) == 0:
            raise MemoryError

    result = sh.solve(problem, n, time_limit=0.5, progress=fail_once_there_is_a_design)
    assert result.status in ("feasible", "optimal")
    assert any("Memory ran out" in warning for warning in result.warnings)
    assert result.lower_bound <= sh.solve(problem, n, time_limit=0.1).loss


@pytest.mark.parametrize(("module", "function"), [(solvers, "solve"), (scip, "_optimize")])
def test_a_solver_that_runs_out_of_memory_leaves_the_starting_point(module, function, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(module, function, fail)
    result = sh.solve(SMALL, 5, method="miqp")
    assert result.status == "feasible" and "Memory ran out" in result.warnings[0]
    assert result.loss == approx(textbook_loss(SMALL, result.H))


def test_memory_that_runs_out_before_any_design_is_a_failure(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(root, "precompute", fail)
    result = sh.solve(SMALL, 5)
    assert result.status == "failed" and "Memory ran out" in result.warnings[0]


@pytest.mark.parametrize(
    ("module", "limit"), [(sizes, "MAX_ROOT_SIZE"), (branch_and_bound, "MAX_DEPTH_TIMES_SIZE")]
)
def test_a_ranking_without_the_tree_of_subsets_says_why(module, limit, monkeypatch):
    problem = random_plant(1, 7, 2, 2, failures=1)
    least_loss = sh.solve(problem, 4).loss
    monkeypatch.setattr(module, limit, 0)
    results = sh.sweep(problem, 4, top=35)
    assert results[0].status == "feasible" and results[-1].H is None
    assert results[0].lower_bound <= least_loss
    assert all("too large for a proof" in result.warnings[0] for result in results)


def test_a_ranking_says_that_subsets_with_too_many_fallbacks_are_left_out(monkeypatch):
    select = {"counts": {"all": [3, 4]}}
    problem = random_plant(1, 4, 2, 2, failures=1, select=select)
    judge = failures.Failures(Task(problem.instance, None), find_method("exact"))
    assert judge.solve_subset(np.arange(4) < 3, np.inf).loss < np.inf
    monkeypatch.setattr(failures, "MAX_FALLBACK_ELEMENTS", 3 * problem.pattern.size)
    assert judge.solve_subset(np.arange(4) < 4, np.inf).bound == 0
    assert "would not fit in memory" in judge.warnings[0]


def test_a_quick_fallback_for_a_full_H_is_the_best_one():
    chosen = np.arange(24) % 4 == 0
    quick = QuickFallbacks(Task(SMALL.instance, 6), np.zeros((3, 24)), chosen)
    for sensor in np.flatnonzero(chosen):
        working = chosen & (np.arange(24) != sensor)
        assert textbook_loss(SMALL, quick.design_without(sensor)) == approx(
            full_loss(SMALL, working)
        )


def test_forgetting_redesigns_changes_no_result(monkeypatch):
    problem = random_plant(1, 9, 2, 2, failures=1)
    usual = [result.loss for result in sh.sweep(problem, 4, top=3)]
    monkeypatch.setattr(failures, "MAX_STORED_ELEMENTS", 0)
    assert [result.loss for result in sh.sweep(problem, 4, top=3)] == approx(usual)


def test_the_quick_order_of_the_manual_inputs_is_the_exact_one(monkeypatch):
    instance = random_plant(0, 12, 7, 3, closed_loops=5).instance
    H = np.random.default_rng(0).normal(size=(5, 12))
    by_loss = sorted(instance.manual_choices, key=lambda m: instance.with_manual(m).loss(H))
    monkeypatch.setattr(manual_inputs, "MAX_MULTIPLICATIONS", 0)
    assert instance.manual_inputs.sort_choices(instance.plant, H, "average") == by_loss


def test_a_large_qp_is_solved_in_blocks_to_the_closed_form():
    problem = wells(20)
    result = sh.solve(problem, 80, method="miqp")
    assert result.status == "optimal"
    assert result.loss == approx(full_loss(problem, np.ones(80, dtype=bool)))
