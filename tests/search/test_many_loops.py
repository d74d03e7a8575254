"""The engines for many loops, each alone, against enumeration and the best designs known."""

import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import combinations, pairwise
from multiprocessing import get_context

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import rules
from structured_h.examples.column import column
from structured_h.running.task import Options, Task
from structured_h.search import runners
from structured_h.search.certificates import block_tree
from structured_h.search.certificates.counted import solve_counted_program
from structured_h.search.certificates.counted_program import build_counted_program
from structured_h.search.certificates.counts import count_state, find_root_range
from structured_h.search.certificates.sparse_eigen import largest_eigenvalue
from structured_h.search.full_plan import rank_full
from structured_h.search.local.rows import rechoose_row
from structured_h.search.local.walks import take_walk
from structured_h.search.race import Runner, race
from structured_h.search.root import make_root_job
from structured_h.search.shared import tree
from structured_h.search.shared.elimination import eliminate_held_loops
from tests.plants import allowed_subsets, blocks, descended_loss, random_plant, textbook_loss
from tests.search.many_loops import BEST, BEST_FREE, free_pattern, plant


def job_of(problem, n, ceiling=math.inf):
    return make_root_job(Task(problem.instance, n, Options(time_limit=None)), ceiling=ceiling)


def fitted(problem, allowed, starts=3):
    """The least average loss on a disjoint pattern, by plain least squares on one row at a time."""
    G, Y = problem.plant.G, np.hstack([problem.plant.Fd, np.diag(problem.Wn)])
    rng, best = np.random.default_rng(0), math.inf
    for _ in range(starts):
        H, loss = allowed * rng.normal(size=allowed.shape), math.inf
        for _ in range(60):
            for i, own in enumerate(allowed):
                others = np.delete(H, i, axis=0)
                E = (Y - G @ np.linalg.pinv(others @ G) @ others @ Y)[own]
                H[i, own] = np.linalg.pinv(E @ E.T) @ G[own] @ np.linalg.svd(others @ G)[2][-1]
            before, loss = loss, textbook_loss(problem, H)
            if loss > before * (1 - 1e-7) or loss > 3 * best:
                break
        best = min(best, loss)
    return best


def enumerated(problem, n):
    patterns = (problem.pattern & chosen for chosen in allowed_subsets(problem, n))
    usable = (
        p
        for p in patterns
        if np.linalg.matrix_rank(p * np.random.default_rng(0).random(p.shape)) == len(p)
    )
    loss, chosen = min((fitted(problem, p, starts=2), p.any(axis=0).tolist()) for p in usable)
    return min(loss, descended_loss(problem, np.array(chosen)))


SMALL = {
    "three loops": (random_plant(0, 9, 3, 2, structure=blocks(3, 3)), 6),
    "four loops": (random_plant(1, 8, 4, 2, structure=blocks(4, 2)), 6),
    "two rows on one set": (random_plant(2, 8, 3, 2, structure=["y1..y5"] * 2 + ["y6..y8"]), 5),
    "a count and a required sensor": (
        random_plant(
            3, 10, 2, 3, structure=blocks(2, 5), select={"require": "y2", "counts": {"y6..y8": 1}}
        ),
        5,
    ),
}


@pytest.mark.parametrize("case", SMALL)
def test_each_engine_alone_proves_what_enumeration_finds(case, monkeypatch):
    monkeypatch.setattr(
        block_tree, "MAX_SUBSETS_PER_CUBED_LOOP", 0
    )  # so that every node gets the certificate with counts
    problem, n = SMALL[case]
    best = enumerated(problem, n)
    for turns in (runners.search_subset_tree, runners.search_count_tree):
        job = job_of(problem, n, ceiling=1.5 * best)  # no local search has found the design for it
        assert race(job, [Runner(turns)]) >= job.cutoff
        assert job.ranking.losses[0] == approx(best, rel=2e-4)
    for turns in (runners.search_rising_levels, runners.search_full_H):
        job = job_of(problem, n)
        take_walk(job, 0, 1)
        assert 0 < race(job, [Runner(turns)]) <= best * (1 + 1e-6)


@pytest.mark.parametrize(("n", "share"), [(10, 0.995), (16, 0.99)])
@pytest.mark.parametrize("rounded_off", [1e-6, 0.3])
def test_one_certificate_bounds_every_division_of_the_sensors(n, share, rounded_off):
    best, job = BEST["two-columns"][n], job_of(plant("two-columns"), n)
    counts = count_state(job.setting, job.state, *find_root_range(job.setting, job.state))
    counted = build_counted_program(job, job.state, counts, 1.02 * best, rounded_off)
    bound = solve_counted_program(job, counted) if counted else 0.0
    assert (share * best if rounded_off < 1e-3 else 0) <= bound <= best


@pytest.mark.parametrize("seed", range(6))
def test_the_largest_eigenvalue_of_any_subset(seed):
    rng = np.random.default_rng(seed)
    A, fixed, size = rng.normal(size=(9, 3)), seed % 3, 2 + seed
    K = A * [1, 0.5, -1] @ A.T
    subsets = [[*range(fixed), *rest] for rest in combinations(range(fixed, 9), size - fixed)]
    values = [np.linalg.eigvalsh(K[np.ix_(s, s)])[-1] for s in subsets]
    bound, found = largest_eigenvalue(K, fixed, size, 1e9)
    assert 1 < max(values) <= bound <= max(values) * (1 + 1e-6)
    assert subsets[np.argmax(values)] in np.sort(found).tolist()
    assert largest_eigenvalue(K, fixed, size, 1.0)[0] == math.inf


def test_holding_a_sensor_leaves_a_plant_of_the_same_form():
    problem = random_plant(4, 8, 4, 3, structure=["y1", "y2..y4", "y5", "y6..y8"])
    setting = job_of(problem, 8).setting
    held, (G, F, noise) = eliminate_held_loops(setting.plant, setting.layout, np.ones(8), True)
    H = problem.pattern * np.random.default_rng(0).normal(size=(4, 8))
    rest = (H * problem.plant.span)[[1, 3]]
    M = np.linalg.solve(rest @ G, rest @ np.hstack([F, np.diag(noise)]))
    assert held.sensors.tolist() == [0, 4]
    assert held.loss + np.sum(M**2) / 2 == approx(textbook_loss(problem, H), rel=1e-10)


@pytest.mark.parametrize("objective", ["average", "worst"])
@pytest.mark.parametrize("structure", [blocks(3, 4), ["y1..y6", "y4..y9", "all"]])
def test_a_rechosen_row_has_the_loss_that_it_claims(structure, objective):
    problem = random_plant(5, 12, 3, 3, structure=structure, objective=objective)
    job, subset = job_of(problem, 6), 1.0 * (np.arange(12) % 2)
    H = problem.pattern * subset * np.random.default_rng(0).normal(size=(3, 12))
    first = loss = textbook_loss(problem, H / problem.plant.span)
    for i in (0, 1, 2, 0):
        loss = rechoose_row(job.setting, job.state, subset, H, i, loss, 10)
        assert loss == approx(textbook_loss(problem, H / problem.plant.span), rel=1e-8)
        assert subset.sum() == 6 and not H[~problem.pattern | (subset == 0)].any()
    assert loss < 0.8 * first


@pytest.mark.parametrize("name", BEST)
def test_the_local_search_alone_finds_every_known_design(name):
    problem = plant(name)
    for n, best in BEST[name].items():
        job = job_of(problem, n)
        for seed in range(1, runners.MAX_IDLE_WALKS_AT_FULL_SHARE):
            if job.ranking.losses[0] > best * (1 + 1e-4):
                take_walk(job, runners.MAX_KICKS, seed)
        found = textbook_loss(problem, job.ranking.H[0] / problem.plant.span)
        assert found == approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "n"),
    [
        *((name, min(sizes)) for name, sizes in BEST.items()),
        ("two-columns", 12),
        ("three-columns", 7),
        ("dividing-wall", 5),
        ("tennessee-eastman", 9),
        ("gas-lift", 18),
    ],
)
def test_the_known_designs_are_proven(name, n):
    result = sh.solve(plant(name), n)
    assert (result.status, result.loss) == ("optimal", approx(BEST[name][n], rel=1e-4))


def test_the_bound_is_at_least_that_of_a_full_H():
    problem = random_plant(0, 24, 4, 3, structure=["y1..y9", "y7..y15", "y13..y21", "y19..y24"])
    full = sh.solve(problem.replace(structure=None), 9).loss
    assert race(job_of(problem, 9), [Runner(runners.search_full_H)]) >= full * (1 - 1e-4)


@pytest.mark.parametrize("objective", ["average", "worst"])
@pytest.mark.parametrize("more", [(), (rules.sum_to_zero("y1..y3"),)])
def test_the_loss_never_rises_with_n_even_in_a_hurry(objective, more):
    problem = random_plant(1, 30, 5, 4, structure=blocks(5, 6), objective=objective)
    results = sh.sweep(problem.with_rules(*more), "8..16", work_limit=0.01)
    losses = [math.inf if result.loss is None else result.loss for result in results]
    assert all(b <= a * (1 + 1e-8) for a, b in pairwise(losses))
    assert more or all(a.lower_bound >= b.lower_bound for a, b in pairwise(results))


def test_the_optimizer_chooses_the_pattern():
    result = sh.solve(sh.example("column").with_rules(rules.max_terms(3), rules.no_sharing()))
    assert (result.status, result.loss) == ("optimal", approx(0.269305, rel=1e-5))
    result = sh.solve(free_pattern("two-columns"), work_limit=1)
    assert result.lower_bound <= result.loss == approx(BEST_FREE["two-columns"], rel=1e-4)


def test_three_free_rows_equal_every_pattern_tried_in_turn():
    problem = random_plant(6, 6, 3, 2)
    owners = (np.array(owner) for owner in np.ndindex((4,) * 6))
    patterns = (owner == np.arange(3)[:, None] for owner in owners)
    ordered = (p for p in patterns if (np.diff(p.argmax(axis=1)) > 0).all())
    best = min(fitted(problem, p, 2) for p in ordered if sorted(p.sum(axis=1)) == [1, 2, 2])
    result = sh.solve(problem.with_rules(rules.max_terms(2), rules.no_sharing()), 5)
    assert (result.status, result.loss) == ("optimal", approx(best, rel=1e-4))


def test_ties_that_need_too_many_terms_are_infeasible():
    wishes = rules.equal("all"), rules.max_terms(2), rules.no_sharing()
    result = sh.solve(sh.example("column").with_rules(*wishes))
    assert result.status == "infeasible" and "rule 1 (equal)" in result.warnings[0]


@pytest.mark.parametrize("stages", [81, 161])
def test_long_disjoint_columns_are_proven(stages):
    halves = ["bottom", "top"]
    problem = column(stages).replace(structure=halves, select={"balance": halves})
    assert [result.status for result in sh.sweep(problem, (10, 30))] == ["optimal"] * 2


class Counting(ThreadPoolExecutor):
    sent = 0

    def submit(self, *arguments):
        self.sent += 1
        return super().submit(*arguments)


def test_one_sizes_proof_is_spread_over_any_executor(monkeypatch):
    monkeypatch.setattr(tree, "MIN_SECONDS_FOR_EXECUTOR", 0.02)
    problem = random_plant(2, 27, 3, 3, structure=blocks(3, 9))
    alone = sh.solve(problem, 8)
    with Counting(2) as threads, ProcessPoolExecutor(2, get_context("spawn")) as processes:
        results = [sh.solve(problem, 8, executor=pool) for pool in (threads, processes)]
    assert threads.sent > 1
    for result in results:
        assert (result.status, result.measurements) == ("optimal", alone.measurements)


def test_copies_of_the_last_few_sensors():
    few = random_plant(0, 12, 2, 2, select={"exclude": "y1..y8"})
    result = sh.solve(few.with_rules(rules.no_sharing()), 3)
    owners = (np.array([2] * 8 + list(owner)) for owner in np.ndindex((3,) * 4))
    patterns = (owner == np.arange(2)[:, None] for owner in owners)
    best = min(fitted(few, p) for p in patterns if p.sum(axis=1).tolist() == [1, 2])
    assert (result.status, result.loss) == ("optimal", approx(best, rel=1e-4))


def test_a_stop_ends_a_noise_free_search_that_has_only_a_ceiling():
    task = Task(random_plant(0, 30, 2, 4, Wn=0.0).instance, 5, Options(time_limit=0))
    job = make_root_job(task, ceiling=1e-9)
    assert rank_full(job) == 0 == job.work


@pytest.mark.parametrize("size", [40, 300])
def test_blocks_with_too_many_subsets_still_give_a_true_bound(size):
    job = job_of(random_plant(0, 3 * size, 3, 2, structure=blocks(3, size)), 24)
    take_walk(job, 30, 1)
    counts = count_state(job.setting, job.state, *find_root_range(job.setting, job.state))
    counted = build_counted_program(job, job.state, counts, job.cutoff, 1e-3)
    bound = solve_counted_program(job, counted)
    assert 0 < bound < job.cutoff


def test_a_tie_may_leave_a_selected_sensor_unused():
    problem = random_plant(0, 3, 2, 2, structure=["all", "y2"])
    tied = problem.with_rules(rules.no_sharing(), rules.equal(["y2", "y3"], cv="c1"))
    result = sh.solve(tied, 3)
    assert result.loss == approx(textbook_loss(problem, np.eye(2, 3)))
