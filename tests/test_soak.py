"""A slice of the soak, and proof that each of its checks can fail."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from soak import __main__ as command
from soak.cases import Case, draw_case
from soak.checks import Audit, Outcome, check_seed
from soak.engines import one_engine_first
from soak.random_rules import RandomRules
from soak.textbook import Textbook
from tests.plants import blocks, random_plant, textbook_loss

PROBLEM = random_plant(0, 6, 2, 2, structure=blocks(2, 3))
CASE = Case(0, PROBLEM, RandomRules(PROBLEM.pattern), [4], {"top": 2, "gap": 1e-4}, [])


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_a_slice(first):
    outcomes = [check_seed(seed) for seed in range(first, first + 25)]
    assert {outcome.seed: outcome.faults for outcome in outcomes if outcome.faults} == {}
    assert sum("optimum reached by the oracle" in outcome.tally for outcome in outcomes) >= 5


@pytest.mark.parametrize("seed", [3683, 5295, 7155, 8259, 16264, 18501])
def test_a_seed_that_once_showed_a_fault(seed):
    assert check_seed(seed).faults == []


def lies():
    """Of the true ranking a, b, c."""
    none = {"H": None, "average_loss": None, "measurements": ()}
    return {
        "false optimal": lambda a, b, c: [replace(b, rank=1), replace(c, rank=2)],
        "false bound": lambda a, b, c: [a, replace(c, rank=2, status="feasible")],
        "false infeasible": lambda a, b, c: [replace(a, status="infeasible", **none)],
        "false end of the ranking": lambda a, b, c: [a],
        "wrong ranking": lambda a, b, c: [a, replace(a, rank=2)],
        "wrong status": lambda a, b, c: [a, replace(b, status="time_limit", **none)],
        "wrong loss": lambda a, b, c: [replace(a, average_loss=a.loss * (1 + 5e-6)), b],
        "broken rule": lambda a, b, c: [replace(a, H=a.H + 1e-12), b],
    }


@pytest.mark.parametrize("kind", lies())
def test_each_kind_of_fault_is_found(kind):
    ranking = sh.sweep(PROBLEM, 4, top=3)
    assert not list(Audit(CASE, []).find_faults(list(ranking)[:2]))
    assert next(Audit(CASE, []).find_faults(lies()[kind](*ranking))).startswith(kind)


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_the_loss_in_high_precision(objective):
    problem, H = PROBLEM.replace(objective=objective), np.arange(12.0).reshape(2, 6) ** 2
    exact, doubt = Textbook(problem, CASE.rules).compute_precise_loss(H)
    assert exact == approx(textbook_loss(problem, H), rel=1e-10) and 0 < doubt < 1e-8 * exact


def test_a_plant_with_a_fault_is_saved_as_a_problem_file(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "check_seeds", lambda seeds, _: [Outcome(seeds[0], ["crash: x"])])
    assert command.main(["--seed", "7", "--count", "1", "--out", str(tmp_path)]) == 1
    assert sh.load(tmp_path / "seed-7.json").to_dict() == draw_case(7).problem.to_dict()
    assert (tmp_path / "seed-7.txt").read_text().startswith("structured-h solve")


def test_a_certificate_that_breaks_down_leaves_its_bound():
    """On this plant, an iterate of the semidefinite program becomes NaN."""
    case = draw_case(6)
    with one_engine_first(6, []):
        results = list(sh.sweep(case.problem, case.sizes, **case.options | {"work_limit": 0.3}))
    assert list(Audit(case, []).find_faults(results)) == []
