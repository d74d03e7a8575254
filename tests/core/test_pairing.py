"""The pairing against enumeration, and setpoints as they are printed."""

import re
from itertools import permutations

import numpy as np
import pytest

import structured_h as sh
from structured_h.core.formulas import parse_formula, split_setpoint
from structured_h.core.pairing import pair_loops


def stable_pairings(K):
    rga, rows = K * np.linalg.inv(K).T, np.arange(len(K))
    return {
        order: np.abs(rga[rows, order] - 1).sum()
        for order in permutations(range(len(K)))
        if (rga[rows, order] > 0).all() and np.linalg.det(K[:, order]) / K[rows, order].prod() > 0
    }


def test_the_pairing_is_the_best_stable_one_in_any_order_and_units():
    rng = np.random.default_rng(0)
    for size in [2, 3, 4, 5] * 40:
        K, names = rng.normal(size=(size, size)), [f"u{j}" for j in range(size)]
        found, stable = pair_loops(K, names, names), stable_pairings(K)
        assert found.stable == bool(stable)
        assert not stable or found.columns == min(stable, key=stable.get)
        order, units = rng.permutation(size), 10 ** rng.uniform(-4, 4, (2, size))
        again = pair_loops(
            units[0][:, None] * K[:, order] * units[1], names, [names[j] for j in order]
        )
        assert again.paired == found.paired


def test_a_tie_does_not_depend_on_the_order_of_the_inputs():
    K = np.array([[1.0, 1.0], [-1.0, 1.0]])
    assert pair_loops(K, "ab", ["u", "v"]).paired == pair_loops(K[:, ::-1], "ab", ["v", "u"]).paired


def test_a_plant_with_no_stable_pairing_is_told_so():
    rng = np.random.default_rng(1)
    K = next(K for K in rng.normal(size=(5000, 3, 3)) if not stable_pairings(K))
    problem = sh.Problem(Gy=K, F=np.ones((3, 1)), Juu=np.eye(3), Wd=1, Wn=1)
    assert "No stable pairing" in str(sh.evaluate(problem, np.eye(3)))


def test_a_printed_setpoint_suits_the_printed_coefficients_beside_a_large_offset():
    problem = sh.example("evaporator")
    offsets = {name: 1e7 + 1234.567 * j for j, name in enumerate(problem.measurements)}
    result = sh.solve(problem := problem.replace(nominal=offsets), 4)
    lines = re.findall(r"c\d = .*", str(result))
    for line in lines:
        row, setpoint = parse_formula(line, problem.measurements), split_setpoint(line)[1]
        noise = np.linalg.norm(row * problem.Wn)
        assert abs(row @ list(offsets.values()) - setpoint) < 1e-2 * noise
    assert len(lines) == 2 and not sh.evaluate(problem, lines).warnings
    assert result.to_dict()["setpoints"] == pytest.approx(result.H @ list(offsets.values()))


def test_a_missing_nominal_value_gives_null_and_another_setpoint_a_warning():
    problem = sh.example("evaporator").replace(nominal={"F3": 24.7})
    given = sh.evaluate(problem, ["F3 = 30", "F200"])
    assert given.to_dict()["setpoints"] == [24.7, None]
    assert "setpoint of 'F3 = 30' is not used" in given.warnings[0]
