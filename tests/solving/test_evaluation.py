import json

import numpy as np
import pandas as pd
import pytest

import structured_h as sh
from structured_h.solving.evaluation import full_counterparts
from tests.plants import random_plant, textbook_loss


@pytest.mark.parametrize(
    ("name", "design", "loss"),
    [
        ("toy", "y1", 100),
        ("toy", "y2", 1.0025),
        ("toy", "y4", 2),
        ("toy", "-y2 + 4 y3", 0.0425),
        ("halvorsen", ["y1", "y2"], 3),
        ("halvorsen", ["y1", "u1"], 2.714),
        ("halvorsen", ["u1", "u2"], 303.5),
    ],
)
def test_published_losses(name, design, loss):
    assert sh.evaluate(sh.example(name), design).loss == pytest.approx(loss, rel=2e-4)


def test_every_form_of_a_design_has_the_textbook_loss():
    problem, H = random_plant(0, 5, 2, 3), np.array([[1, 0, -2.0, 0, 0], [0, 3, 0, 0, 0.5]])
    frame = pd.DataFrame(H, columns=problem.measurements).iloc[:, [4, 2, 1, 0]]
    for design in (H, H.tolist(), ["y1 - 2 y3", "3 y2 + y5/2"], frame):
        result = sh.evaluate(problem, design)
        assert result.loss == pytest.approx(textbook_loss(problem, H))
        assert (result.n, result.status, result.lower_bound) == (4, "feasible", None)


def test_a_saved_design_on_a_revised_plant(tmp_path):
    problem = random_plant(1, 6, 2, 2)
    results = sh.sweep(problem, "2..3", top=2)
    changed = problem.replace(Wn=2 * problem.Wn)
    backwards = {key: getattr(changed, key)[::-1] for key in ("measurements", "Gy", "Gyd", "Wn")}
    (tmp_path / "bare.json").write_text(json.dumps(results.to_dict()))
    for saved in (sh.save_results(results, tmp_path / "r.json"), tmp_path / "bare.json", results):
        result = sh.evaluate(changed.replace(**backwards), saved, n=3, rank=2)
        assert result.loss == pytest.approx(textbook_loss(changed, results[-1].H))
    with pytest.raises(sh.InputError, match="pick one by n"):
        sh.evaluate(problem, tmp_path / "r.json")
    with pytest.raises(sh.InputError, match="which this plant does not measure"):
        sh.evaluate(problem.replace(measurements="x1..x6"), results[0])


def test_broken_rules_are_named_and_row_order_is_free():
    problem = sh.example("column-disjoint")
    assert sh.evaluate(problem, ["T30", "T12"]).warnings == ()
    (warning,) = sh.evaluate(problem, ["T12 + T13", "T30 + T11"]).warnings
    assert "the structure" in warning and "the balance" in warning


def test_a_singular_design_has_no_loss():
    result = sh.evaluate(sh.example("column"), ["T40", "T41"])
    assert (result.status, result.loss, result.measurements) == ("failed", None, ("T40", "T41"))


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (["y1"], "each input: 2, not 1"),
        (np.ones((5, 2)), "transposed"),
        (np.ones((2, 4)), "4 columns"),
    ],
)
def test_a_design_of_the_wrong_shape(design, message):
    with pytest.raises(sh.InputError, match=message):
        sh.evaluate(random_plant(0, 5, 2, 3), design)


def test_the_full_counterpart_of_a_structure():
    full = random_plant(2, 6, 2, 2)
    results = sh.sweep(full.replace(structure=["y1..y3", "y4..y6"]), "3..4")
    expected = sh.sweep(full, "3..4")
    assert [r.loss for r in full_counterparts(results)] == pytest.approx([r.loss for r in expected])
    assert full_counterparts(expected) == ()
