"""Small random problems with failures, gain errors, operating points or whole numbers."""

from typing import Any

import numpy as np
from numpy.random import Generator

import structured_h as sh

from .plants import Array

KINDS = ("failures", "two loops", "points", "integers", "gain error", "failures and integers")
# Odd seeds draw from these kinds instead. Most of them have zeros in Gy, as real plants do.
ODD_KINDS = ("sparse points", "sparse points", "sparse points", "integers and terms")


def draw_robust_kind(seed: int) -> str:
    kinds = ODD_KINDS if seed % 2 else KINDS
    return kinds[np.random.default_rng([seed, 2]).integers(len(kinds))]


def draw_robust_case(seed: int) -> tuple[sh.Problem, int | None, int]:
    """A problem that is small enough to enumerate, its size, and how many subsets to rank."""
    # The 1 keeps these draws apart from those of the kind, and of the seed's usual case.
    rng = np.random.default_rng([seed, 1])
    kind = draw_robust_kind(seed)
    if kind == "sparse points":
        return _draw_sparse_points(seed, rng)
    has_integers = "integers" in kind
    nu = 2 if has_integers or kind == "two loops" else int(rng.integers(1, 4))
    ny = int(rng.integers(nu + 3, 7 if has_integers else 9))
    nd = int(rng.integers(1, 4))
    keys: dict[str, Any] = _draw_matrices(rng, ny, nu, nd)
    n: int | None = nu + int(rng.integers(0, 3))
    keys |= _draw_structure_or_objective(rng, kind, ny, nu)

    if "failures" in kind or kind == "two loops":
        keys["failures"] = 1
        n = min(nu + int(rng.integers(1, 4)), 4 if has_integers else ny)
    if has_integers:
        keys["rules"] = [{"integers": int(rng.integers(1, 3))}]
    if kind == "integers and terms":
        keys["rules"].append({"max_terms": int(rng.integers(1, 4))})
    if kind == "points":
        keys["operating_points"] = _draw_points(rng, keys)
    if kind == "gain error" or ("objective" not in keys and rng.random() < 0.2):
        keys["gain_error"] = float(rng.uniform(0.01, 0.3))
    keys["select"] = _draw_select(rng, ny)
    if "budget" in keys["select"] and kind in ("failures", "gain error") and rng.random() < 0.5:
        n = None
    return sh.Problem(name=f"seed {seed}", **keys), n, int(rng.choice([1, 1, 3]))


def _draw_sparse_points(seed: int, rng: Generator) -> tuple[sh.Problem, int, int]:
    """Operating points on a plant with many zeros in Gy, mostly with a sensor for each input."""
    nu = int(rng.integers(2, 6))
    ny = nu + int(rng.integers(1, 4))
    keys: dict[str, Any] = _draw_matrices(rng, ny, nu, int(rng.integers(1, 4)))
    keys["Gy"] = keys["Gy"].round(1) * (rng.random((ny, nu)) < rng.uniform(0.35, 0.7))
    keys["operating_points"] = _draw_points(rng, keys)
    keys["objective"] = "worst" if rng.random() < 0.3 else "average"
    n = nu if rng.random() < 0.75 else nu + 1
    # The oracle knows the best H on a pattern for many loops only at n = nu.
    if n == nu and rng.random() < 0.4:
        keys["structure"] = (rng.random((nu, ny)) < 0.6) | np.eye(nu, ny, dtype=bool)
    return sh.Problem(name=f"seed {seed}", **keys), n, int(rng.choice([1, 3, 60]))


def _draw_matrices(rng: Generator, ny: int, nu: int, nd: int) -> dict[str, Array]:
    """A plant's matrices. Half of the plants have one awkward trait."""
    root_of_Juu = rng.normal(size=(nu, nu))
    Wn = 10 ** rng.uniform(-1.5, 0, ny)
    Gy = rng.normal(size=(ny, nu))
    trait = rng.integers(6)
    if trait == 0:
        # The noise is correlated.
        Wn = np.diag(Wn) + 0.1 * rng.normal(size=(ny, ny))
    elif trait == 1:
        # One sensor has no noise.
        Wn[rng.integers(ny)] = 0.0
    elif trait == 2:
        # One sensor has no gain, and two see the same direction.
        Gy[0] = 0.0
        Gy[1] = 2 * Gy[2]
    return {
        "Gyd": rng.normal(size=(ny, nd)),
        "Jud": rng.normal(size=(nu, nd)),
        "Wd": np.abs(rng.normal(size=(nd, nd))),
        "Gy": Gy,
        "Wn": Wn,
        "Juu": root_of_Juu @ root_of_Juu.T + 0.1 * np.eye(nu),
    }


def _draw_structure_or_objective(rng: Generator, kind: str, ny: int, nu: int) -> dict[str, Any]:
    """The key for two loops that may share a sensor, or that for the worst case, or neither."""
    may_have_structure = kind in ("integers", "integers and terms", "points") and nu == 2
    if kind == "two loops" or (may_have_structure and rng.random() < 0.4):
        half = ny // 2
        return {"structure": [f"y1..y{half + int(rng.integers(2))}", f"y{half + 1}..y{ny}"]}
    if rng.random() < 0.3 and kind != "gain error":
        return {"objective": "worst"}
    return {}


def _draw_points(rng: Generator, keys: dict[str, Any]) -> list[dict[str, Any]]:
    """One to three further operating points, whose gains are about 20% from those in `keys`.

    The points that state no probability, the nominal one included, share the rest equally.
    """
    points = []
    for _ in range(rng.integers(1, 4)):
        point = {name: keys[name] * rng.normal(1, 0.2, keys[name].shape) for name in ("Gy", "Gyd")}
        point["Juu"] = keys["Juu"] * rng.uniform(0.5, 2)
        points.append(point)
    if rng.random() < 0.5:
        points[0]["probability"] = 0.2
    return points


def _draw_select(rng: Generator, ny: int) -> dict[str, Any]:
    """The key `select`, with at most one rule. `RobustOracle.list_subsets` knows just these."""
    prices = {f"y{j + 1}": float(rng.uniform(0.5, 1.5)) for j in range(ny)}
    choices: list[dict[str, Any]] = [
        {},
        {},
        {"require": ["y2"]},
        {"exclude": ["y3"]},
        {"counts": {"y1..y3": [1, 2]}},
        {"prices": prices, "budget": float(rng.uniform(3, 5))},
    ]
    return choices[rng.integers(len(choices))]
