"""Small random plants against the soak's enumeration, and proof that its checks can fail."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import structured_h as sh
from soak import robust, robust_cases
from structured_h.methods.by_subset import branch_and_bound
from structured_h.methods.exact import find_fallbacks
from structured_h.running.task import Options, Proposal, Task
from structured_h.solving.verdict import REFUTED, Attempt, judge_attempts
from tests.plants import random_plant

FAILING = random_plant(0, 7, 2, 2, failures=1)


@pytest.mark.parametrize("kind", sorted({*robust_cases.KINDS, *robust_cases.ODD_KINDS}))
def test_random_plants(kind):
    seeds = [seed for seed in range(200) if robust_cases.draw_robust_kind(seed) == kind][:5]
    assert [(seed, found) for seed in seeds if (found := robust.find_faults(seed, []))] == []


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_the_branch_and_bound_alone_finds_the_ranking(objective, monkeypatch):
    """With no start and tiny batches, the cuts are replaced many times over."""
    monkeypatch.setattr(branch_and_bound.BranchAndBound, "start_from", lambda *_: None)
    monkeypatch.setattr(branch_and_bound, "BATCH_SIZE", 8)
    monkeypatch.setattr(branch_and_bound, "MAX_CUTS", 10)
    problem = random_plant(1, 11, 2, 3, failures=1, objective=objective)
    assert list(robust.audit(sh.sweep(problem, 5, top=4), 5, 4)) == []


def test_the_checks_can_fail():
    first, second = sh.sweep(FAILING, 4, top=2)
    assert next(robust.audit([second], 4, 1)).startswith("false bound")
    assert next(robust.audit([replace(first, robust_loss=1.0)], 4, 1)).startswith("wrong loss")


def _claimed(result, **changes):
    problem = result.problem
    chosen = problem.catalog.mask_exact_names(result.measurements)
    fallbacks = find_fallbacks(Task(problem.instance, result.n), chosen)
    proposal = replace(Proposal(result.H, chosen, result.loss, fallbacks=fallbacks), **changes)
    return judge_attempts([Attempt(problem, result.n, Options(), [proposal], work=10.0)])[0]


@pytest.mark.parametrize(
    ("problem", "n"),
    [
        (FAILING, 4),
        (FAILING.replace(failures=0, gain_error=0.2), 4),
        (FAILING.replace(failures=0, operating_points=[{"Gyd": 2 * FAILING.Gyd}]), 2),
    ],
)
def test_the_verdict_refutes_a_false_proof(problem, n):
    ranking = sh.sweep(problem, n, top=12)
    assert _claimed(ranking[0]).status == "optimal"
    refuted = _claimed(ranking[-1])
    assert REFUTED in refuted.warnings and refuted.loss < ranking[-1].loss


def test_the_verdict_refuses_a_fallback_that_needs_its_failed_sensor():
    result = sh.solve(FAILING, 4)
    judged = _claimed(result, fallbacks=dict.fromkeys(range(7), result.H))
    assert judged.status == "failed" and result.measurements[0] in judged.warnings[0]


def test_the_refutation_offers_no_idle_sensor_where_the_rules_forbid_one():
    assert robust_cases.draw_robust_kind(3055) == "integers and terms"
    assert robust.find_faults(3055, []) == []


def test_whole_numbers_under_max_terms_leave_no_sensor_idle():
    problem = sh.load(Path(__file__).parents[1] / "faults" / "integers-max-terms.json")
    ranking = sh.sweep(problem, top=60)
    assert [np.count_nonzero(result.H.any(axis=0)) for result in ranking] == [4, 4, 4]
    assert [result.loss for result in ranking] == pytest.approx([1.89074, 2.67406, 9.31434], 1e-5)


def test_a_design_for_several_points_is_no_worse_than_one_points_own():
    assert robust.find_faults(6705, []) == []
