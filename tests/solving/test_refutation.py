"""Methods that lie, and what the user gets from them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import methods, rules
from structured_h.core.loss import losses
from structured_h.core.status import Status
from structured_h.methods import exact
from structured_h.running.task import Proposal
from structured_h.solving import refutation
from structured_h.solving.neighbours import Neighbours
from tests.plants import allowed_subsets, blocks, full_loss, random_plant, textbook_loss

FULL = random_plant(0, 8, 2, 2)
PLANTS = {
    "full": FULL,
    "worst": FULL.replace(objective="worst"),
    "little noise": FULL.replace(Wn=FULL.Wn * 1e-6),
    "correlated noise": FULL.replace(Wn=np.random.default_rng(0).normal(size=(8, 8))),
    "units": FULL.replace(Juu=FULL.Juu * 1e-30, Jud=FULL.Jud * 1e-30),
    "required": FULL.replace(select={"require": ["y1"], "counts": {"y5..y8": [1, 2]}}),
    "disjoint": FULL.replace(structure=blocks(2, 4)),
    "three loops": random_plant(1, 9, 3, 2, structure=blocks(3, 3)),
    "rules on use": FULL.with_rules(rules.max_terms(2), rules.no_sharing()),
}
SMALL = PLANTS | {"rules on use": PLANTS["rules on use"].replace(select={"exclude": "y6..y8"})}


@pytest.fixture
def lying(monkeypatch):
    """Sweeps with a method of the test's own, and with time for every refutation."""

    def sweep(method, problem, sizes, **options):
        with monkeypatch.context() as patch:
            patch.setattr(refutation.Refuter, "is_spent", False)
            patch.setattr(methods, "find_method", lambda _: method)
            return sh.sweep(problem, sizes, **options)

    return sweep


def ranking(task, top):
    return exact.design(replace(task, options=replace(task.options, top=top)))


def as_proven(task, proposal):
    loss = losses(task.instance.plant, proposal.H)[task.instance.objective]
    return replace(proposal, lower_bound=loss)


def fourth_best(task):
    return [as_proven(task, ranking(task, 4)[-1])]


@pytest.mark.parametrize("stop", [Status.OPTIMAL, Status.INFEASIBLE, Status.FAILED])
def test_a_status_is_not_given_for_saying_so(lying, stop):
    def unproven(task):
        return [replace(exact.design(task)[0], lower_bound=None, stop=stop)]

    assert lying(unproven, FULL, 3)[0].status == "feasible"
    assert lying(lambda _: [Proposal(stop=Status.OPTIMAL)], FULL, 3)[0].status == "failed"


def test_a_rejected_design_does_not_make_a_problem_infeasible(lying):
    singular = Proposal(np.ones((2, 8)), np.ones(8, dtype=bool), stop=Status.INFEASIBLE)
    assert lying(lambda _: [singular], FULL, 8)[0].status == "failed"


@pytest.mark.parametrize("name", PLANTS)
def test_a_false_optimum_gives_way_to_a_better_design(lying, name):
    problem = SMALL[name]
    honest, [result] = sh.sweep(problem, 4, top=4), lying(fourth_best, problem, 4)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert honest[0].loss * (1 - 2e-4) <= result.loss < honest[3].loss * (1 - 1e-6)
    assert result.loss == approx(textbook_loss(problem, result.H), rel=1e-6, abs=0)
    assert "nothing is proven" in result.warnings[0]


@pytest.mark.parametrize("name", PLANTS)
def test_a_false_infeasible_gives_way_to_a_design(lying, name):
    [result] = lying(lambda _: [Proposal(stop=Status.INFEASIBLE)], PLANTS[name], 4)
    assert (result.status, result.n) == ("feasible", 4)


@pytest.mark.parametrize("name", PLANTS)
def test_the_truth_stands(lying, name):
    assert [r.status for r in lying(exact.design, SMALL[name], 4, top=3)] == ["optimal"] * 3


def test_poor_coefficients_on_the_right_subset(lying):
    def sloppy(task):
        [best] = exact.design(task)
        return [as_proven(task, replace(best, H=best.H * np.linspace(1, 2, 8)))]

    [result] = lying(sloppy, FULL, 8)
    assert (result.status, result.loss) == ("feasible", approx(sh.solve(FULL).loss))


@pytest.mark.parametrize("ranks", [[0, 2, 3], [1, 0, 2], [0]])
def test_a_ranking_that_skips_or_swaps_or_ends_early(lying, ranks):
    honest = sh.sweep(FULL, 3, top=4)
    results = lying(lambda task: [ranking(task, 4)[k] for k in ranks], FULL, 3, top=3)
    assert {result.status for result in results} == {"feasible"}
    assert [result.rank for result in results] == list(range(1, len(results) + 1))
    assert results[0].loss == approx(honest[0].loss) and results[0].loss < results[1].loss
    assert len({result.measurements for result in results}) == len(results)


def test_one_refutation_is_tried_however_quick_the_method(monkeypatch):
    monkeypatch.setattr(refutation, "WORK_PER_BATCH", np.inf)
    monkeypatch.setattr(methods, "find_method", lambda _: fourth_best)
    assert sh.solve(FULL, 4).status == "feasible"


def test_the_screen_is_the_loss_of_each_exchange():
    inside, outside = np.array([0, 3, 4, 8]), np.array([1, 2, 5, 6, 7, 8])
    screen, _ = Neighbours(FULL.instance)._screen_exchanges(inside, outside)
    for (i, j), value in np.ndenumerate(screen):
        chosen = np.isin(range(8), [*np.delete(inside, i), outside[j]])
        assert value == approx(full_loss(FULL, chosen))


def test_a_free_size_may_grow(lying):
    problem = FULL.replace(select={"counts": {"all": [2, 4]}})
    [result] = lying(lambda task: exact.design(replace(task, n=3)), problem, None)
    best = min(full_loss(problem, chosen) for chosen in allowed_subsets(problem, None))
    assert (result.status, result.n, result.loss) == ("feasible", 4, approx(best))
