"""The matrices of a random plant, awkward in several ways at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[Any]

GAINS = {
    "dense": 4,
    "ill-conditioned": 4,
    "sparse": 4,
    "whole": 1,
    "twins": 1,
    "column": 3,
    "spread": 1,
    "low rank": 0.3,
}
NOISES = {"usual": 8, "spread": 4, "tiny": 2, "some zero": 2, "none": 0.5, "correlated": 1.5}


def pick(rng: Generator, weights: Mapping[str, float]) -> str:
    shares = np.array(list(weights.values()))
    return str(rng.choice(list(weights), p=shares / shares.sum()))


def decades(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    return 10.0 ** rng.uniform(low, high, size)


def matrices(rng: Generator, ny: int, nu: int) -> tuple[dict[str, Array], list[str]]:
    """The keys of a problem, and the kinds of its gains and its noise."""
    nd, gain, noise = int(rng.integers(1, 4)), pick(rng, GAINS), pick(rng, NOISES)
    Gy, Gyd = np.split(_gains(rng, gain, ny, nu, nd), [nu], axis=1)
    keys = {"Gy": Gy, "Juu": _hessian(rng, nu), "Wn": _noise(rng, noise, ny)}
    keys["Wd"] = rng.normal(size=(nd, nd)) if rng.random() < 0.1 else decades(rng, -0.5, 0.5, nd)
    keys |= {"F": Gyd} if rng.random() < 0.4 else {"Gyd": Gyd, "Jud": rng.normal(size=(nu, nd))}
    kinds = [f"{gain} Gy", f"noise: {noise}"]
    if rng.random() < 0.3:
        return _in_wild_units(rng, keys), [*kinds, "wild units"]
    return keys, kinds


def _gains(rng: Generator, kind: str, ny: int, nu: int, nd: int) -> Array:
    """[Gy, Gyd]."""
    both = rng.normal(size=(ny, nu + nd))
    if kind in ("ill-conditioned", "low rank"):
        U, _, Vt = np.linalg.svd(both[:, :nu], full_matrices=False)
        values = np.geomspace(1, decades(rng, -9, -2), nu)
        values[-1] *= kind != "low rank"
        both[:, :nu] = U * values @ Vt
    elif kind == "sparse":
        both *= rng.random(both.shape) < rng.uniform(0.4, 0.8)
    elif kind == "whole":
        both = both.round()
    elif kind == "twins":
        both = both[rng.integers(ny, size=ny)] + rng.choice([0, 1e-9, 1e-4]) * both
    elif kind == "column":  # neighbours see nearly the same two or three directions
        place = np.linspace(0, 1, ny)[:, None]
        profile = np.exp(-(((place - np.linspace(0, 1, nu + 1)) * rng.uniform(1, nu + 2)) ** 2))
        both = profile @ rng.normal(size=(nu + 1, nu + nd)) + rng.choice([0, 1e-3]) * both
    elif kind == "spread":
        both *= decades(rng, -4, 4, both.shape)
    return both


def _hessian(rng: Generator, nu: int) -> Array:
    if rng.random() < 0.2:
        return np.eye(nu)
    Q = np.linalg.qr(rng.normal(size=(nu, nu)))[0]
    Juu = Q * decades(rng, rng.choice([-1, -1, -6]), 1, nu) @ Q.T
    return (Juu + Juu.T) / 2


def _noise(rng: Generator, kind: str, ny: int) -> Array:
    if kind == "correlated":
        return 0.3 * rng.normal(size=(ny, ny))
    if kind == "spread":
        return decades(rng, rng.choice([-8, -4]), 4, ny) * (rng.random(ny) > 0.15)
    share = {"tiny": decades(rng, -8, -3), "some zero": rng.random(ny) > 0.35, "none": 0}
    return decades(rng, -1.5, 0, ny) * share.get(kind, 1)


def _in_wild_units(rng: Generator, keys: dict[str, Array]) -> dict[str, Array]:
    ny, nu = keys["Gy"].shape
    y, u, cost = decades(rng, -6, 6, (ny, 1)), decades(rng, -6, 6, nu), decades(rng, -25, 25)
    factors = {"Gy": y * u, "Gyd": y, "F": y, "Juu": cost * np.outer(u, u), "Wd": 1}
    factors |= {"Jud": cost * u[:, None], "Wn": y if keys["Wn"].ndim > 1 else y[:, 0]}
    return {key: value * factors[key] for key, value in keys.items()}
