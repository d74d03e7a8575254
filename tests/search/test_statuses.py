"""Only a bound closes a node: plants on which a failed descent or a test on sizes once did."""

import math
from pathlib import Path

import numpy as np
import pytest

import structured_h as sh
from structured_h.running.task import Options, Proposal
from structured_h.solving.verdict import judge_proposal
from tests.plants import blocks, random_plant


def fault(name):
    return sh.load(Path(__file__).parent / "faults" / f"{name}.json")


@pytest.mark.parametrize(
    ("name", "n", "loss"),
    [
        ("square-leaf", 4, 2087611.8),
        ("noise-spread", 2, 10000000.1),
        ("cost-units", 2, 8.12797e-24),
    ],
)
def test_the_optimum_of_a_hard_case(name, n, loss):
    result = sh.solve(fault(name), n)
    assert (result.status, result.loss) == ("optimal", pytest.approx(loss, rel=1e-6, abs=0))


def test_solve_and_evaluate_agree_on_what_is_singular():
    problem = fault("nearly-singular")
    given = [sh.evaluate(problem, [first, "y3", "y4", "y2"]) for first in ("y1", "y5")]
    accepted = sorted(result.loss for result in given if result.H is not None)
    assert accepted[0] <= 7.04432e12
    results = sh.sweep(problem, 4, top=5)
    assert [result.loss for result in results] == pytest.approx(accepted, rel=1e-3)


@pytest.mark.parametrize("structure", [None, blocks(2, 3), blocks(3, 2), ["all", "y1..y3"]])
@pytest.mark.parametrize("factor", [1e-40, 1e40])
def test_the_units_of_the_cost_do_not_matter(structure, factor):
    plant = random_plant(1, 6, len(structure or "uu"), 2, structure=structure)
    plant = plant.replace(Gy=plant.Gy * (np.arange(6) > 0)[:, None])
    scaled = plant.replace(Juu=plant.Juu * factor, Jud=plant.Jud * factor)
    for usual, odd in zip(sh.sweep(plant, "3..4"), sh.sweep(scaled, "3..4"), strict=True):
        assert (odd.status, odd.loss / factor) == ("optimal", pytest.approx(usual.loss, rel=2e-4))


@pytest.mark.parametrize("structure", [None, blocks(2, 2)])
@pytest.mark.parametrize("n", [2, 3])
def test_an_input_that_every_sensor_barely_sees_still_has_a_design(structure, n):
    Gy = np.array([[1, 2], [3, -1], [1, 1], [2, -2]]) * [1, 1e-14]
    problem = sh.Problem(Gy=Gy, F=np.ones(4), Juu=np.eye(2), Wd=1, Wn=1, structure=structure)
    result = sh.solve(problem, n, work_limit=0.3)
    assert result.lower_bound <= result.loss <= sh.evaluate(problem, ["y1", "y4"]).loss * (1 + 1e-9)


def test_zeros_that_make_H_Gy_singular_are_not_hidden_by_rounding():
    rng = np.random.default_rng(0)
    for _ in range(20):
        Gy = rng.normal(size=(3, 3)) * [[0.1, 0, 0], [0.1, 0, 0], [9, 1, 1]]
        problem = sh.Problem(Gy=Gy[::-1], F=np.ones(3), Juu=np.eye(3), Wd=1, Wn=1)
        assert sh.evaluate(problem, np.eye(3)).status == "failed"
        assert sh.solve(problem).status == "infeasible"


def test_where_arithmetic_cannot_decide_nothing_is_claimed():
    Gy = 1 + 2e-13 * np.array([[0, 1], [0, -1], [0, 0.5]])
    result = sh.solve(sh.Problem(Gy=Gy, F=np.ones(3), Juu=np.eye(2), Wd=1, Wn=1))
    assert result.status == "failed"
    assert 0 <= result.lower_bound < math.inf
    assert "cannot tell" in result.warnings[0]


@pytest.mark.parametrize(
    ("name", "n", "rank", "loss"),
    [
        ("idle-equation", 6, 2, 6.37237073),
        ("idle-sensor", 3, 2, 5.20988916),
        ("dependent-equations", 6, 2, 1.03311932e15),
    ],
)
def test_a_certificate_does_not_rest_on_rounding_error(name, n, rank, loss):
    """Each loss is from enumeration in 60 digits."""
    result = sh.sweep(fault(name), n, top=3, work_limit=3)[rank - 1]
    assert result.lower_bound <= loss * (1 + 1e-6)
    assert result.loss == pytest.approx(loss, rel=1e-4)


def test_a_subset_may_use_what_all_the_sensors_together_round_away():
    ranking = sh.sweep(fault("faint-twins"), 5, top=5)
    assert ("y1", "y3", "y4", "y6", "y7") in [result.measurements for result in ranking]


def test_a_solvers_bound_is_not_believed_on_very_precise_sensors():
    options = {"method": "miqp", "solver": "highs", "formulation": "big-m", "top": 2}
    result = sh.solve(fault("precise-sensors"), 4, **options)
    assert result.lower_bound <= 8.61514779e-17 * (1 + 1e-6)


FAINT = 3613.037015  # the best full H on y1, y2, y4 and y5 of "faint-combination", in 60 digits


@pytest.mark.parametrize("n", [4, 5])
@pytest.mark.parametrize("noisy", [False, True], ids=["alone", "beside a noisy sensor"])
@pytest.mark.parametrize("shape", ["full", "nested", "overlapping"])
def test_no_bound_ignores_a_faint_combination_that_a_design_can_use(shape, noisy, n):
    """Twins without noise leave a combination of 6e-14 of their size. Ignoring it gives 4220."""
    given = fault("faint-combination")
    nested = ["all", "all", ["y1", "y2", "y4", "y5"]]
    structure = {"full": None, "nested": nested, "overlapping": given.pattern}[shape]
    problem = given.replace(rules=[], structure=structure, Wn=[0, 0, 1e3 * noisy, 0, 0])
    result = sh.solve(problem, n, work_limit=0.5)
    assert result.lower_bound <= FAINT
    assert shape != "full" or result.lower_bound > 0.9 * FAINT


def test_a_large_loss_is_not_called_zero_because_its_terms_are_larger_still():
    result = sh.solve(fault("faint-combination"), 5, work_limit=0.5)
    assert result.loss > 0.9 * FAINT


def test_making_H_readable_does_not_spoil_it():
    problem = fault("faint-combination").replace(rules=[], structure=None, Wn=[0, 0, 1e3, 0, 0])
    assert sh.solve(problem, 4, work_limit=0.5).loss < 1.2 * FAINT


def test_a_robust_bound_counts_a_faint_combination():
    given = fault("faint-combination").replace(rules=[], structure=None)
    problem = given.replace(operating_points=[{"name": "the same", "Gy": given.Gy}])
    assert sh.solve(problem, 4, work_limit=0.5).lower_bound <= FAINT


def test_a_bound_that_only_rounding_lifts_above_the_loss_is_lowered_and_kept():
    problem = fault("loss-near-rounding")
    design = sh.solve(problem, 4)
    assert design.lower_bound < 7.819e-9  # In 60 digits, the best H loses 7.81915e-9.
    chosen = problem.catalog.mask_exact_names(design.measurements)

    def judge(bound):
        return judge_proposal(problem, 4, Options(), Proposal(design.H, chosen, bound))

    lifted = judge(1.005 * design.loss)
    assert (lifted.status, lifted.warnings) == ("feasible", ())
    assert 0.5 * design.loss < lifted.lower_bound < 0.99 * design.loss
    assert judge(2 * design.loss).lower_bound is None


@pytest.mark.parametrize("top", [1, 3])
def test_twin_sensors_without_noise_still_get_a_design(top):
    problem = fault("faint-combination").replace(rules=[])
    ranking = sh.sweep(problem, 4, top=top, work_limit=2)
    # The best three measurements lose 4220.512, and a fourth may stay idle.
    assert ranking[0].lower_bound <= ranking[0].loss <= 4220.52
    assert len(ranking) == top or ranking[-1].H is None


def test_a_free_size_without_any_noise_gets_a_design():
    assert sh.solve(fault("noise-free-column"), work_limit=0.06).H is not None


def test_no_bound_rests_on_noise_that_is_too_faint_to_weigh():
    # In 60 digits, the best H on these measurements loses less than 1.114e-8.
    better = ("y3", "y5", "y7", "y8", "y9")
    for result in sh.sweep(fault("faint-noise"), 5, top=5, time_limit=None, work_limit=0.06):
        assert result.lower_bound < 1.114e-8
        if result.measurements == better:
            break
