from itertools import combinations

import numpy as np
import pytest

import structured_h as sh
from structured_h import classic
from tests.plants import random_plant, textbook_loss

PAIRS = [("y1", "y2"), ("y1", "u1"), ("u1", "u2")]


def ranked(problem, **options):
    ranking = classic.minimum_singular_value(problem, top=20, **options)
    return {entry.result.measurements: entry for entry in ranking}


def test_the_toy_has_the_published_losses():
    table = classic.compare(sh.example("toy"))
    losses = {name: result.worst_loss for name, result in table.results.items()}
    assert losses["optimum"] == pytest.approx(0.0405, abs=5e-5)
    assert losses["extended null space"] == pytest.approx(0.04247, abs=1e-5)  # cut off
    assert losses["null space"] == pytest.approx(0.0425)
    assert table["null space"].measurements == ("y2", "y3")
    published = np.array([[0.0085, -0.0997, 0.3998, -0.0050]]) / 0.3998
    np.testing.assert_allclose(table["extended null space"].H, published, atol=2e-4)
    columns = [[r.singular_value, r.estimated_loss, r.result.worst_loss] for r in table.ranking]
    expected = [[1.179, 0.36, 0.26], [0.673, 1.1025, 1.0025], [0.354, 4, 2], [0.071, 100, 100]]
    np.testing.assert_allclose(columns, expected, atol=6e-4)


def test_the_rule_ranks_halvorsens_example_backwards():
    entries = [ranked(sh.example("halvorsen"))[pair] for pair in PAIRS]
    assert [e.singular_value for e in entries] == pytest.approx([0.0017, 0.0045, 0.0064], abs=1e-4)
    assert [e.result.worst_loss for e in entries] == pytest.approx([3, 2.714, 303.5], rel=2e-4)
    optimum = classic.compare(sh.example("halvorsen"))["optimum"]
    assert optimum.worst_loss == pytest.approx(1.999, abs=5e-4)


def test_with_the_well_conditioned_gain_the_rule_works():
    Gx, Gxd = np.array([[11, -10], [10, 9]]), np.array([[10], [10]])
    A = np.sqrt(2) * np.array([[1, -1], [1, 0]])
    keys = {"measurements": ["y1", "y2", "u1", "u2"], "Wd": 1, "Wn": 1}
    keys |= {"Gy": np.vstack([Gx, np.eye(2)]), "Gyd": np.vstack([Gxd, [[0], [0]]])}
    problem = classic.indirect(G1=A @ Gx, Gd1=A @ Gxd - [[0], [np.sqrt(2)]], **keys)
    entries = [ranked(problem)[pair] for pair in PAIRS]
    assert [e.singular_value for e in entries] == pytest.approx([0.22, 0.015, 0.031], rel=0.04)
    assert [e.result.worst_loss for e in entries] == pytest.approx([3, 761.2, 535.2], rel=2e-4)


@pytest.mark.parametrize("scaling", ["diagonal", "full"])
def test_the_ranking_is_that_of_enumeration(scaling):
    problem = random_plant(1, 7, 3, 2)
    span = np.abs(problem.plant.F * problem.Wd).sum(axis=1) + problem.Wn
    Juu = problem.Juu if scaling == "full" else np.diag(np.diag(problem.Juu))
    G = problem.Gy / span[:, None] @ np.linalg.inv(np.linalg.cholesky(Juu).T)
    values = [np.linalg.svd(G[list(rows)])[1][-1] for rows in combinations(range(7), 3)]
    found = [entry.singular_value for entry in ranked(problem, scaling=scaling).values()]
    assert found == pytest.approx(sorted(values)[::-1][:20])


@pytest.mark.parametrize("ny", [3, 4, 7])
@pytest.mark.parametrize("correlated", [False, True])
def test_the_extended_null_space_is_alstads_formula(ny, correlated):
    Wn = np.diag(np.linspace(0.1, 1, ny)) + 0.2 * correlated * np.tri(ny)
    problem = random_plant(ny, ny, 2, 2, Wn=Wn)
    whitened = np.linalg.solve(Wn, np.hstack([problem.Gy, problem.Gyd]))
    H = np.hstack([problem.Juu, problem.Jud]) @ np.linalg.pinv(whitened) @ np.linalg.inv(Wn)
    result = classic.extended_null_space(problem)
    assert result.loss == pytest.approx(textbook_loss(problem, H))
    assert bool(result.warnings) == (ny < 4)


def test_the_null_space_rejects_every_disturbance_or_says_why_not():
    problem = random_plant(0, 6, 2, 2)
    np.testing.assert_allclose(classic.null_space(problem).H @ problem.plant.F, 0, atol=1e-12)
    with pytest.raises(sh.InputError, match="up to 4 independent measurements"):
        classic.null_space(problem, ["y1..y3"])
    assert "does not apply" in classic.compare(problem, 3).notes[0]
    assert classic.null_space(sh.example("toy"), ["y1"]).worst_loss == pytest.approx(100)


def test_with_only_Gy_and_F_there_is_an_H_but_no_ranking():
    full = random_plant(0, 5, 2, 2)
    bare = sh.Problem(Gy=full.Gy, F=full.plant.F, Wd=full.Wd, Wn=full.Wn)
    table = classic.compare(bare)
    for name in ("optimum", "extended null space"):
        assert table[name].loss is None
        assert textbook_loss(full, table[name].H) == pytest.approx(classic.compare(full)[name].loss)
    assert "need Juu" in repr(table)
    with pytest.raises(sh.InputError, match="need Juu"):
        classic.compare(bare, 3)


def test_an_exactly_measured_disturbance_is_as_good_as_none():
    problem = random_plant(2, 4, 2, 2, structure=[["y1", "y2"], ["y3", "y4"]])
    measured = classic.with_measured_disturbances(problem, {"d2": 0})
    assert measured.pattern[:, -1].all()
    without = problem.replace(Wd=[problem.Wd[0], 0], structure=None)
    assert sh.solve(measured.replace(structure=None)).loss == pytest.approx(sh.solve(without).loss)
    with pytest.raises(sh.InputError, match="no disturbance is named 'e'"):
        classic.with_measured_disturbances(problem, {"e": 0})


def test_indirect_control_minimizes_the_partial_gains():
    plant, rng = random_plant(3, 5, 2, 2), np.random.default_rng(0)
    G1, Gd1 = rng.normal(size=(2, 2, 2))
    keys = {"Gy": plant.Gy, "Gyd": plant.Gyd, "Wd": 1, "Wn": 0.1}
    result = sh.solve(classic.indirect(G1=G1, Gd1=Gd1, **keys))
    Pc = G1 @ np.linalg.solve(result.H @ plant.Gy, result.H)
    assert 2 * result.loss == pytest.approx(
        np.sum((Gd1 - Pc @ plant.Gyd) ** 2) + np.sum(Pc**2) / 100
    )
    with pytest.raises(sh.InputError, match="do not fix every input"):
        classic.indirect(G1=G1[:1], Gd1=Gd1[:1], **keys)
