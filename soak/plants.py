"""The matrices of a random plant, which is awkward in several ways at once.

Here and in the rest of the soak, the order of the random draws must not change, or the seeds that
once showed a fault would give other plants.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[Any]

# The kinds of gains and of noise, each with the weight by which it is drawn.
GAIN_KINDS = {
    "dense": 4,
    "ill-conditioned": 4,
    "sparse": 4,
    "whole": 1,
    "twins": 1,
    "column": 3,
    "spread": 1,
    "low rank": 0.3,
}
NOISE_KINDS = {"usual": 8, "spread": 4, "tiny": 2, "some zero": 2, "none": 0.5, "correlated": 1.5}

# Twin sensors differ by one of these shares, and a column's sensors from its profile.
TWIN_DIFFERENCES = (0, 1e-9, 1e-4)
COLUMN_DIFFERENCES = (0, 1e-3)


def draw_kind(rng: Generator, weights: Mapping[str, float]) -> str:
    """One of the keys, with a chance in proportion to its weight."""
    shares = np.array(list(weights.values()))
    return str(rng.choice(list(weights), p=shares / shares.sum()))


def draw_log_uniform(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    """Numbers between 10^low and 10^high, spread evenly over the decades."""
    return 10.0 ** rng.uniform(low, high, size)


def draw_matrices(rng: Generator, ny: int, nu: int) -> tuple[dict[str, Array], list[str]]:
    """The matrices of a problem by their keys, and labels for the kind of plant that they are."""
    nd = int(rng.integers(1, 4))
    gain_kind = draw_kind(rng, GAIN_KINDS)
    noise_kind = draw_kind(rng, NOISE_KINDS)
    Gy, Gyd = np.split(_draw_gains(rng, gain_kind, ny, nu, nd), [nu], axis=1)
    keys = {"Gy": Gy, "Juu": _draw_hessian(rng, nu), "Wn": _draw_noise(rng, noise_kind, ny)}

    has_correlated_disturbances = rng.random() < 0.1
    if has_correlated_disturbances:
        keys["Wd"] = rng.normal(size=(nd, nd))
    else:
        keys["Wd"] = draw_log_uniform(rng, -0.5, 0.5, nd)
    if rng.random() < 0.4:
        keys["F"] = Gyd
    else:
        keys["Gyd"] = Gyd
        keys["Jud"] = rng.normal(size=(nu, nd))

    labels = [f"{gain_kind} Gy", f"noise: {noise_kind}"]
    if rng.random() < 0.3:
        keys = _convert_to_wild_units(rng, keys)
        labels.append("wild units")
    return keys, labels


def _draw_gains(rng: Generator, kind: str, ny: int, nu: int, nd: int) -> Array:
    """Gy and Gyd side by side, of one of the `GAIN_KINDS`."""
    gains = rng.normal(size=(ny, nu + nd))
    if kind in ("ill-conditioned", "low rank"):
        U, _, Vt = np.linalg.svd(gains[:, :nu], full_matrices=False)
        singular_values = np.geomspace(1, draw_log_uniform(rng, -9, -2), nu)
        if kind == "low rank":
            singular_values[-1] = 0.0
        gains[:, :nu] = U * singular_values @ Vt
    elif kind == "sparse":
        is_nonzero = rng.random(gains.shape) < rng.uniform(0.4, 0.8)
        gains *= is_nonzero
    elif kind == "whole":
        gains = gains.round()
    elif kind == "twins":
        originals = rng.integers(ny, size=ny)
        gains = gains[originals] + rng.choice(TWIN_DIFFERENCES) * gains
    elif kind == "column":
        # As on the stages of a column, neighbours see nearly the same two or three directions.
        distances = np.linspace(0, 1, ny)[:, None] - np.linspace(0, 1, nu + 1)
        profile = np.exp(-((distances * rng.uniform(1, nu + 2)) ** 2))
        smooth_gains = profile @ rng.normal(size=(nu + 1, nu + nd))
        gains = smooth_gains + rng.choice(COLUMN_DIFFERENCES) * gains
    elif kind == "spread":
        gains *= draw_log_uniform(rng, -4, 4, gains.shape)
    return gains


def _draw_hessian(rng: Generator, nu: int) -> Array:
    """A positive definite Juu, whose eigenvalues span two decades, or sometimes seven."""
    if rng.random() < 0.2:
        return np.eye(nu)
    Q = np.linalg.qr(rng.normal(size=(nu, nu)))[0]
    eigenvalues = draw_log_uniform(rng, rng.choice([-1, -1, -6]), 1, nu)
    Juu = Q * eigenvalues @ Q.T
    return (Juu + Juu.T) / 2


def _draw_noise(rng: Generator, kind: str, ny: int) -> Array:
    """Wn, of one of the `NOISE_KINDS`."""
    if kind == "correlated":
        return 0.3 * rng.normal(size=(ny, ny))
    if kind == "spread":
        sizes = draw_log_uniform(rng, rng.choice([-8, -4]), 4, ny)
        return np.where(rng.random(ny) > 0.15, sizes, 0.0)
    factors = {
        "usual": 1,
        "tiny": draw_log_uniform(rng, -8, -3),
        "some zero": rng.random(ny) > 0.35,
        "none": 0,
    }
    return draw_log_uniform(rng, -1.5, 0, ny) * factors[kind]


def _convert_to_wild_units(rng: Generator, keys: dict[str, Array]) -> dict[str, Array]:
    """The same plant, with its measurements, inputs and cost in units many decades apart."""
    ny, nu = keys["Gy"].shape
    y_unit = draw_log_uniform(rng, -6, 6, (ny, 1))
    u_unit = draw_log_uniform(rng, -6, 6, nu)
    cost_unit = draw_log_uniform(rng, -25, 25)
    factors = {
        "Gy": y_unit * u_unit,
        "Gyd": y_unit,
        "F": y_unit,
        "Juu": cost_unit * np.outer(u_unit, u_unit),
        "Jud": cost_unit * u_unit[:, None],
        "Wd": 1,
        "Wn": y_unit if keys["Wn"].ndim > 1 else y_unit[:, 0],
    }
    return {key: value * factors[key] for key, value in keys.items()}
