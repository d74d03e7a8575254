"""Errors in a plant's gains: the noise that they amount to, and what they do beyond first order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .arrays import Array, number
from .errors import InputError, Key
from .loss import closed_loop
from .names import Catalog, mapping
from .plant import Plant

MOST_SIGNS = 13  # measurements and inputs together, up to which every corner of the errors is tried


@dataclass(frozen=True, eq=False)
class Gains:
    """F = direct - Gy shift. If F itself was given, `direct` is F and `shift` is 0."""

    plant: Plant
    direct: Array
    shift: Array

    def with_errors_as_noise(self, errors: Array) -> Plant:
        """A uniform error of up to the share ρ in a term of F d adds ρ²/3 of the term's square."""
        plant, Wd = self.plant, self._Wd
        squares = plant.Gy**2 @ np.sum((self.shift @ Wd) ** 2, axis=1)
        added = errors * np.sqrt((squares + self.direct**2 @ np.sum(Wd**2, axis=1)) / 3)
        if plant.Wn.ndim == 1:
            return replace(plant, Wn=np.hypot(plant.Wn, added))
        return replace(plant, Wn=_compact(np.hstack([plant.Wn, np.diag(added)])))

    def sampled_losses(
        self, errors: Array, H: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """The exact average loss of H on random plants."""
        plant, used = self.plant, np.flatnonzero(H.any(axis=0))
        H = H[:, used]

        def drawn(gains: Array) -> Array:
            shares = rng.uniform(-1, 1, (count, *gains[used].shape))
            return H @ (gains[used] * (1 + errors[used, None] * shares))

        K = drawn(plant.Gy)
        moved = (drawn(self.direct) - K @ self.shift) @ self._Wd
        noise = _compact(H @ plant.Y(used)[:, self._Wd.shape[1] :])
        Y = np.concatenate([moved, np.broadcast_to(noise, (count, *noise.shape))], axis=2)
        return np.sum((plant.Juu_factor @ np.linalg.solve(K, Y)) ** 2, axis=(1, 2)) / 2

    @property
    def _Wd(self) -> Array:
        return np.diag(self.plant.Wd) if self.plant.Wd.ndim == 1 else self.plant.Wd


@dataclass(frozen=True, eq=False)
class GainErrors:
    """The share by which each measurement's gains may be off, and those gains at each point."""

    shares: Array
    gains: tuple[Gains, ...]

    @cached_property
    def noisy_plants(self) -> tuple[Plant, ...]:
        """The plant at each operating point, with the errors in its gains as more noise."""
        return tuple(gains.with_errors_as_noise(self.shares) for gains in self.gains)


def _compact(W: Array) -> Array:
    """A factor of W Wᵀ with no more columns than rows."""
    return np.linalg.qr(W.T).R.T


def tolerated_error(plant: Plant, H: Array, errors: Array | None = None) -> float:
    """The share by which every element of Gy may be off, while H Gy stays invertible.

    With `errors`, it is a multiple of those. The determinant is linear in each error, so it first
    vanishes at a corner. If the corners are too many, a bound on them all gives a safe value.
    """
    if (W := closed_loop(plant, H)) is None:
        return 0.0
    used = H.any(axis=0)
    W = np.linalg.solve(plant.Juu_factor, W[:, used])
    reach = np.abs(plant.Gy[used]) * (1.0 if errors is None else errors[used, None])
    if (signs := len(reach) + plant.nu) > MOST_SIGNS:
        radius = np.abs(np.linalg.eigvals(np.abs(W) @ reach)).max()
    else:
        corners = np.array(list(product([1.0], *[(1.0, -1.0)] * (signs - 1))))[:, None]
        rows, columns = np.split(corners, [len(reach)], axis=2)
        values = np.linalg.eigvals((W * rows) @ reach * columns)
        radius = np.abs(values[values.imag == 0]).max(initial=0.0)
    return 1 / float(radius) if radius else np.inf


def read_gain_error(value: Any, catalog: Catalog) -> Array:
    """A share for each measurement. Those that a map leaves out are exact."""
    key = ("gain_error",)
    if not isinstance(value, Mapping):
        return np.full(len(catalog.names), _share(value, key))
    given = {name: _share(share, (*key, name)) for name, share in mapping(value, key).items()}
    return np.nan_to_num(catalog.spread(given, key))


def _share(value: Any, key: Key) -> float:
    share, place = value, ".".join(map(str, key))
    if isinstance(value, str):
        text = value.strip()
        try:
            share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            message = f"{place} must be a share such as 0.1 or 10%, not {value!r}"
            raise InputError(message, key) from None
    if number(share, key) < 0:
        raise InputError(f"{place} is {value}, but it is a size: it cannot be below 0", key)
    if share >= 1:
        raise InputError(
            f"{place} is {value}, but it must be below 1 (100%), at which a gain could vanish; "
            "write a tenth as 0.1 or 10%",
            key,
        )
    return float(share)
