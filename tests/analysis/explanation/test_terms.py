"""The loss against the number of terms, checked by enumerating the patterns."""

import json
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h import rules
from structured_h.cli import application
from structured_h.display.style import make_offscreen_axes
from structured_h.files.document import dump_yaml
from structured_h.methods import exact
from structured_h.running.task import Proposal
from tests.plants import descended_loss, random_plant, textbook_loss

PLANT = random_plant(1, 4, 2, 2)


def most_terms(task):
    """The k of the rule max_terms, which is the last one that a sweep of terms adds."""
    instance = task.instance
    return (instance.rules.uses or instance.selection.limits)[-1].upper


def enumerated(k, no_sharing):
    """The least loss over all pairs of rows with at most k terms each."""
    rows = [row for size in range(1, k + 1) for row in combinations(PLANT.measurements, size)]
    pairs = [(a, b) for a, b in product(rows, rows) if a < b and len(a + b) >= min(2 * k, 4)]
    pairs = [(a, b) for a, b in pairs if not (no_sharing and set(a) & set(b))]
    every = np.ones(4, dtype=bool)
    return min(descended_loss(PLANT.replace(structure=pair), every, 3) for pair in pairs)


@pytest.mark.parametrize("no_sharing", [False, True])
def test_each_loss_is_the_least_of_all_patterns(no_sharing):
    sweep = sh.sweep_terms(PLANT, "1..2", no_sharing=no_sharing)
    for k in (1, 2):
        assert sweep[k].status == "optimal"
        assert sweep[k].loss == pytest.approx(enumerated(k, no_sharing), rel=2e-4)


def test_the_size_and_the_limit_for_all_loops_give_way_and_other_rules_stay():
    own = PLANT.replace(select={"n": 2, "exclude": ["y4"]})
    sweep = sh.sweep_terms(own.with_rules(rules.max_terms(1), rules.max_terms(1, cv="c1")), 2)
    assert np.count_nonzero(sweep[2].H, axis=1).tolist() == [1, 2]
    assert "y4" not in sweep[2].measurements


def stopping(monkeypatch, changes):
    """Make the search end early for some k, with these changes to its answer."""
    design = exact.design

    def stopped(task):
        best, k = design(task)[0], most_terms(task)
        return [replace(best, stop=sh.Status.TIME_LIMIT, **changes[k]) if k in changes else best]

    monkeypatch.setattr(exact, "design", stopped)


@pytest.mark.parametrize("H", [None, np.eye(2, 4)], ids=["none", "a poor one"])
def test_a_better_design_with_fewer_terms_is_carried_forward_unproven(H, monkeypatch):
    poor = {"H": H, "chosen": np.arange(4) < 2}
    stopping(monkeypatch, {2: poor, 3: poor})
    sweep = sh.sweep_terms(PLANT, "1..3", no_sharing=True)
    assert sweep.found_with == {1: 1, 2: 1, 3: 1}
    assert sweep[3].loss == pytest.approx(textbook_loss(PLANT, sweep[1].H))
    assert (sweep[1].status, sweep[3].status) == ("optimal", "time_limit")
    assert sweep[3].lower_bound < 0.99 * sweep[3].loss
    assert "With k = 3, nothing better was found than the design for k = 1" in str(sweep)


@pytest.mark.parametrize("change", [{}, {"H": None}])
def test_a_bound_for_more_terms_holds_for_fewer(change, monkeypatch):
    stopping(monkeypatch, {1: {"lower_bound": None} | change})
    sweep = sh.sweep_terms(PLANT, "1..2")
    assert sweep[1].lower_bound == sweep[2].lower_bound > 0
    assert sweep[1].status == "time_limit"


def test_what_is_infeasible_with_more_terms_is_so_with_fewer(monkeypatch):
    stopping(monkeypatch, {1: {"H": None, "lower_bound": None}})
    sweep = sh.sweep_terms(random_plant(1, 5, 2, 2), "1..3", n=5)
    assert [r.status for r in sweep.results.values()] == ["infeasible", "infeasible", "optimal"]


def test_ctrl_c_keeps_what_is_known(monkeypatch, run):
    design, ended = exact.design, [Proposal(stop=sh.Status.INTERRUPTED)]
    first = lambda task: most_terms(task) == 1  # noqa: E731
    monkeypatch.setattr(exact, "design", lambda task: design(task) if first(task) else ended)
    entries = json.loads(run("--terms", "1..2", "--json", status=130).stdout)["results"]
    assert [(e["status"], e["found_with"]) for e in entries] == [("optimal", 1), ("interrupted", 1)]


def test_the_plot_has_the_losses_and_bounds_against_k():
    sweep = sh.sweep_terms(PLANT, [1, 3])
    losses, bounds = sweep.plot(make_offscreen_axes()).lines
    assert losses.get_xydata().tolist() == [[k, sweep[k].loss] for k in (1, 3)]
    assert bounds.get_xydata().tolist() == [[k, sweep[k].lower_bound] for k in (1, 3)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.yaml").write_text(
        dump_yaml(PLANT.replace(structure=["y1", "y2..y4"]).to_dict())
    )

    def invoke(*flags, status=0):
        arguments = ["terms", "plant.yaml", *flags]
        done = CliRunner().invoke(application(), arguments, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return invoke


def test_the_command_keeps_the_structure_unless_told_not_to(run, tmp_path):
    kept = json.loads(run("--json", "--plot", "terms.svg").stdout)["results"]
    assert [entry["max_terms"] for entry in kept] == [1, 2, 3, 4]
    assert kept[-1]["loops"] == {"c1": ["y1"], "c2": ["y2", "y3", "y4"]}
    assert "<svg" in (tmp_path / "terms.svg").read_text("utf-8")
    free = json.loads(run("--terms", "2", "--no-structure", "--no-sharing", "--json").stdout)
    assert free["results"][0]["loss"] == pytest.approx(enumerated(2, True), rel=2e-4)


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        (["--terms", "0..2"], 2, "terms must be a number from 1 to 4"),
        (["--terms", "3..1"], 2, "not '3..1'"),
        (["--terms", "few"], 2, "not 'few'"),
        (["--n", "9"], 2, "more than the 4 measurements"),
        (["--plot", "terms.txt"], 2, "must end in"),
        (["--terms", "1", "--n", "3", "--plot", "terms.png"], 3, "warning: k = 1: "),
    ],
)
def test_the_command_says_what_is_wrong(run, flags, status, said):
    assert said in run(*flags, status=status).stderr
