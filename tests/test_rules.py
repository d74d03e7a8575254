"""The rule API and its plain-data form."""

import json
import pickle

import numpy as np
import pytest

import structured_h as sh
from structured_h import rules
from structured_h.rules import H, selected, used
from tests.plants import random_plant

PLANT = random_plant(0, 5, 2, 2, groups={"top": "y4..y5"})
DESIGN = np.array([[1, 2, 0, -3, 0], [0, 0, 1, 1, 0]], dtype=float)


def broken(rule):
    problem = PLANT.with_rules(rule)
    problem = sh.Problem(**json.loads(json.dumps(problem.to_dict())))
    return pickle.loads(pickle.dumps(problem)).violations(DESIGN, DESIGN.any(axis=0), 4)


@pytest.mark.parametrize(
    ("kept", "not_kept"),
    [
        (rules.at_most_one("top"), rules.at_most_one(["y1", "y2"])),
        (rules.only_with("y5", "y1"), rules.only_with("y1", "top")),
        (selected({"top": 2, "y1": 0.5}) == 2.5, np.float64(3) <= selected({"top": 2})),
        (sum(selected(y) for y in ("y1", "y5")) <= 1, 2 - selected("y1") / 2 <= 1),
        (used("top") >= 1, used("y1") >= 1),
        (used("y1") <= selected("y3"), used("y1") <= used("y3")),
        (used("all", by=0) >= used("all", by="c2"), used("all", by=0) <= used("all", by=1)),
        (rules.max_terms(2, cv=1), rules.max_terms(2)),
        (rules.no_sharing("y1..y3"), rules.no_sharing()),
        (rules.zero("y1..y2", cv="c2"), rules.zero("y3")),
        (rules.equal(["y3", "y4"], cv=1), rules.equal(["y3", "y4"])),
        (rules.ratio({"y1": 2, "y2": 4, "y3": 0}, cv=0), rules.ratio({"y1": 2, "y2": 1})),
        (rules.sum_to_zero("all", cv=0), rules.sum_to_zero("all")),
        (rules.same_sign("y1..y3"), rules.same_sign("all")),
        (H[:, "y2"] == 2 * H[:, "y1"], H[0, "y1"] + H[0, "y2"] == H[0, "y4"]),
    ],
)
def test_a_design_is_checked_against_each_rule(kept, not_kept):
    assert broken(kept) == []
    assert broken(not_kept)


@pytest.mark.parametrize(
    "write",
    [
        lambda: H[0, "y1"] <= 5,
        lambda: H[0, 3] >= 0,
        lambda: H[0, "y1"] == 1,
        lambda: H[0, "y1"] <= H[0, "y2"],
        lambda: H[0, "y1"] == H[1, "y1"],
        lambda: abs(H[0, "y1"]),
        lambda: PLANT.with_rules({"sum_to_zero": "y1", "at_most": 5}),
    ],
)
def test_a_rule_that_needs_a_scale_is_refused(write):
    with pytest.raises(sh.InputError, match="no fixed scale"):
        write()


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: 1 <= selected("top") <= 2, "write two rules"),
        (lambda: selected("top") < 2, "<=, >= or =="),
        (lambda: selected("y1") * selected("y2"), "linear"),
        (lambda: selected("y1") + H[0, "y1"], "not both"),
        (lambda: PLANT.with_rules(H[0, "top"] == 0), "for one measurement"),
        (lambda: PLANT.with_rules(selected("top")), "rule 1 must be a map"),
    ],
)
def test_what_is_no_rule_is_refused(write, message):
    with pytest.raises(sh.InputError, match=message):
        write()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"max_term": 2}, "did you mean 'max_terms'"),
        ({"at_most": 2}, "needs one of the keys"),
        ({"max_terms": 0}, "at least 1"),
        ({"max_terms": 2, "no_sharing": "all"}, "a rule for each"),
        ({"count": "top"}, "give exactly"),
        ({"count": "top", "at_least": 2, "at_most": 1}, "in order"),
        ({"count": "tops", "at_most": 1}, "did you mean 'top'"),
        ({"count": [{"off": "top"}], "at_most": 1}, "a term has the key of"),
        ({"use": "y1"}, "only_with needs"),
        ({"zero": "y1", "cv": 0}, "use c1 to c2"),
        ({"zero": "all", "cv": "c2"}, "leaves c2 no measurement"),
        ({"equal": "y1"}, "2 or more"),
        ({"ratio": ["y1", "y2"]}, "takes a map"),
        ({"ratio": {"y1": 1, "y2": "two"}}, "finite number"),
    ],
)
def test_bad_rules_name_their_cause(rule, message):
    with pytest.raises(sh.InputError, match=message) as error:
        PLANT.with_rules(rule)
    assert error.value.key[0] == "rules"


def test_rules_that_the_search_can_take_go_to_it():
    disjoint = PLANT.replace(structure=["y1..y3", "top"])
    problem = disjoint.with_rules(rules.max_terms(1), rules.no_sharing(), rules.zero("y1"))
    assert problem.relaxed is problem
    assert problem.selection.sizes == (None,)


def test_rules_in_a_file_point_to_their_line(tmp_path):
    path = tmp_path / "plant.yaml"
    plant = "Gy: [1, 2, 3]\nGyd: [0, 1, 1]\nJuu: 2\nJud: 1\nWd: 1\nWn: 1\nrules:\n"
    path.write_text(plant + "  - {equal: [y1, y2]}\n  - {same_sign: all}\n")
    H = sh.solve(sh.load(path)).H
    assert H[0, 0] == pytest.approx(H[0, 1]) and (H >= 0).all()
    path.write_text(plant + "  - {equal: [y1, y2]}\n  - {same_sign: [y1, y9]}\n")
    with pytest.raises(sh.InputError, match=r"plant\.yaml:9"):
        sh.load(path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"margins": None}, "margins is missing"),
        ({"margins": 0}, "above 0"),
        ({"Gzd": [[1, 2, 3]]}, "Gzd has 3 columns"),
        ({"outputs": ["a"], "margins": {"b": 1}}, "no output or group is named 'b'"),
        ({"F": PLANT.plant.F, "Gyd": None, "Jud": None}, "need Gyd and Jud"),
    ],
)
def test_bad_output_constraints(keys, message):
    with pytest.raises(sh.InputError, match=message):
        PLANT.replace(**({"Gz": [[1, 0]], "Gzd": [[0, 1]], "margins": 1} | keys))
