"""Seeded small plants with the features that break numerical code, under every `select` rule."""

import numpy as np

from tests.plants import random_plant


def _rotation(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def _copy_first(matrix):
    return np.concatenate([matrix[:1], matrix[:1], matrix[2:]])


def _zero_at(matrix, rows):
    matrix = matrix.copy()
    matrix[rows] = 0
    return matrix


FEATURES = {
    "plain": lambda p, rng: {},
    "some without noise": lambda p, rng: {"Wn": _zero_at(p.Wn, [0, 3])},
    "all without noise": lambda p, rng: {"Wn": 0},
    "correlated noise": lambda p, rng: {"Wn": rng.normal(size=(p.plant.ny,) * 2) / 2},
    "singular correlated noise": lambda p, rng: {
        "Wn": _zero_at(rng.normal(size=(p.plant.ny,) * 2), [0, 1]).T
    },
    "duplicates": lambda p, rng: {k: _copy_first(getattr(p, k)) for k in ("Gy", "Gyd", "Wn")},
    "no gain": lambda p, rng: {"Gy": _zero_at(p.Gy, [0, -1]), "Gyd": _zero_at(p.Gyd, [-1])},
    "mixed precision": lambda p, rng: {"Wn": p.Wn * 10.0 ** rng.integers(-4, 1, p.plant.ny)},
    "ill-conditioned Juu": lambda p, rng: {
        "Juu": (Q := _rotation(rng, p.plant.nu)) * np.logspace(0, 8, p.plant.nu) @ Q.T
    },
    "ill-conditioned Gy": lambda p, rng: {
        "Gy": p.Gy * np.logspace(0, -3, p.plant.nu) @ _rotation(rng, p.plant.nu)
    },
}

RULES = {
    "no rule": {},
    "balance": {"balance": ["y1..y3", "y4..y7"]},
    "overlapping counts": {"counts": {"y1..y4": [1, 2], "y3..y7": 3}},
    "require and exclude": {"require": ["y2"], "exclude": ["y5"]},
    "budget": {"prices": {"y1..y3": 3, "y4..y6": 1, "y2": 0.5}, "budget": 5.5},
}


def awkward_plant(feature, seed, ny, nu, nd=2, **keys):
    plant = random_plant(seed, ny, nu, nd, **keys)
    return plant.replace(**FEATURES[feature](plant, np.random.default_rng(seed)))


def in_odd_units(problem, seed):
    """The same plant with each measurement and input in units from 10⁻⁷ to 10⁷."""
    rng = np.random.default_rng(seed)
    y = 10.0 ** rng.permutation(np.linspace(-7, 7, problem.plant.ny))
    u = 10.0 ** rng.permutation(np.linspace(-7, 7, problem.plant.nu))
    return problem.replace(
        Gy=problem.Gy * y[:, None] * u,
        Gyd=problem.Gyd * y[:, None],
        Juu=problem.Juu * u[:, None] * u,
        Jud=problem.Jud * u[:, None],
        Wn=problem.Wn * y,
    )
