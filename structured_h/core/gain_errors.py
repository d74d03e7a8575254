"""The key `gain_error`: each gain of a measurement may be off by a share of its value.

To first order, such errors act as more measurement noise, and the methods design for that noise.
Random plants, and the largest error that leaves H Gy invertible, show what happens beyond that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .arrays import Array, read_finite_number
from .errors import InputError, Key, format_key
from .loss import closed_loop
from .names import Catalog, read_mapping
from .plant import Plant

# Every corner of the box of errors is tried up to this many used measurements and inputs together.
# Each one more doubles the number of corners.
MAX_CORNER_SIGNS = 13


@dataclass(frozen=True, eq=False)
class Gains:
    """A plant, with the two terms of its F = direct − Gy shift, whose errors are independent.

    `direct` is Gyd, and `shift` is Juu⁻¹ Jud. If F itself was given, they are F and 0.
    In the methods, `errors` has for each measurement the share by which its gains may be off.
    """

    plant: Plant
    direct: Array
    shift: Array

    def with_errors_as_noise(self, errors: Array) -> Plant:
        """The plant with exact gains, and with as much more noise as the errors amount to.

        A uniform error of up to the share ρ in a term of F d adds ρ²/3 of the term's square to
        the measurement's variance.
        """
        plant = self.plant
        Wd = plant.Wd_matrix
        squares_through_inputs = plant.Gy**2 @ np.sum((self.shift @ Wd) ** 2, axis=1)
        direct_squares = self.direct**2 @ np.sum(Wd**2, axis=1)
        added_noise = errors * np.sqrt((squares_through_inputs + direct_squares) / 3)
        if plant.Wn.ndim == 1:
            return replace(plant, Wn=np.hypot(plant.Wn, added_noise))
        return replace(plant, Wn=_compress_factor(np.hstack([plant.Wn, np.diag(added_noise)])))

    def sample_losses(self, errors: Array, H: Array, count: int, rng: np.random.Generator) -> Array:
        """The exact average loss ½‖R (H Gy)⁻¹ H Y‖² on each of `count` random plants.

        R is the factor of Juu, with RᵀR = Juu, and Y = [F Wd, Wn].
        """
        plant = self.plant
        Wd = plant.Wd_matrix
        used = np.flatnonzero(H.any(axis=0))
        H = H[:, used]

        def draw_H_times(gains: Array) -> Array:
            """H times the gains, for each plant. Every gain gets a uniform error of its own."""
            draws = rng.uniform(-1, 1, (count, *gains[used].shape))
            return H @ (gains[used] * (1 + errors[used, None] * draws))

        HGy = draw_H_times(plant.Gy)
        HF = draw_H_times(self.direct) - HGy @ self.shift
        # The noise's part of H Y is the same for every plant.
        noise = _compress_factor(H @ plant.Y(used)[:, Wd.shape[1] :])
        HY = np.concatenate([HF @ Wd, np.broadcast_to(noise, (count, *noise.shape))], axis=2)
        M = plant.Juu_factor @ np.linalg.solve(HGy, HY)
        return np.sum(M**2, axis=(1, 2)) / 2


@dataclass(frozen=True, eq=False)
class GainErrors:
    """The share by which each measurement's gains may be off, and those gains at each point."""

    shares: Array
    gains: tuple[Gains, ...]

    @cached_property
    def noisy_plants(self) -> tuple[Plant, ...]:
        """The plant at each operating point, with the errors in its gains as more noise."""
        return tuple(gains.with_errors_as_noise(self.shares) for gains in self.gains)


def _compress_factor(W: Array) -> Array:
    """A factor of W Wᵀ with no more columns than rows."""
    # W is any matrix here. If Wᵀ = Q R, then W Wᵀ = Rᵀ R.
    return np.linalg.qr(W.T).R.T


def compute_tolerated_error(plant: Plant, H: Array, errors: Array | None = None) -> float:
    """The share by which every element of Gy may be off, while H Gy stays invertible.

    With `errors`, which has a share for each measurement, the answer is a multiple of those shares.

    Let W = (H Gy)⁻¹ H. An error t Δ in Gy makes H Gy singular if −1/t is an eigenvalue of W Δ. The
    determinant is linear in each element of Δ, so it first vanishes at a corner of their box. If
    the corners are too many, a bound on them all gives a safe value.
    """
    # `closed_loop` has G̃ = Gy R⁻¹ in place of Gy, where R is `Juu_factor`. So it gives R W.
    scaled_W = closed_loop(plant, H)
    if scaled_W is None:
        # H Gy is singular even without an error.
        return 0.0
    used = H.any(axis=0)
    W = np.linalg.solve(plant.Juu_factor, scaled_W[:, used])
    error_sizes = np.abs(plant.Gy[used])
    if errors is not None:
        error_sizes = error_sizes * errors[used, None]

    if len(error_sizes) + plant.nu > MAX_CORNER_SIGNS:
        # No eigenvalue of any W Δ is larger in size than the spectral radius of |W| |Δ|.
        radius = np.abs(np.linalg.eigvals(np.abs(W) @ error_sizes)).max()
    else:
        radius = _find_largest_real_eigenvalue(W, error_sizes)
    return 1 / float(radius) if radius else np.inf


def _find_largest_real_eigenvalue(W: Array, error_sizes: Array) -> float:
    """The largest size of a real eigenvalue of W Δ, over the corners Δ = ±`error_sizes`.

    A corner has a sign for each row and for each column, and an element takes their product.

    W is (H Gy)⁻¹ H, and Δ is an error in Gy, both on the used measurements alone.
    """
    row_count, column_count = error_sizes.shape
    # The first sign stays +1, as flipping all the rows and all the columns gives the same corner.
    sign_choices = [(1.0,)] + [(1.0, -1.0)] * (row_count + column_count - 1)
    corners = np.array(list(product(*sign_choices)))[:, None]
    row_signs, column_signs = np.split(corners, [row_count], axis=2)
    eigenvalues = np.linalg.eigvals((W * row_signs) @ error_sizes * column_signs)
    # The multiple t of the error is real, so a complex eigenvalue cannot be −1/t.
    return np.abs(eigenvalues[eigenvalues.imag == 0]).max(initial=0.0)


def read_gain_error(value: Any, catalog: Catalog) -> Array:
    """A share for each measurement, from one share or a map. Those left out of a map are exact."""
    key = ("gain_error",)
    if not isinstance(value, Mapping):
        return np.full(len(catalog.names), _read_share(value, key))
    shares = {
        name: _read_share(share, (*key, name)) for name, share in read_mapping(value, key).items()
    }
    return np.nan_to_num(catalog.make_vector(shares, key))


def _read_share(value: Any, key: Key) -> float:
    """A share from 0 up to but not including 1, from a number or from text such as "10%"."""
    place = format_key(key)
    share = value
    if isinstance(value, str):
        text = value.strip()
        try:
            share = float(text.removesuffix("%"))
        except ValueError:
            message = f"{place} must be a share such as 0.1 or 10%, not {value!r}"
            raise InputError(message, key) from None
        if text.endswith("%"):
            share /= 100
    if read_finite_number(share, key) < 0:
        raise InputError(f"{place} is {value}, but it is a size: it cannot be below 0", key)
    if share >= 1:
        raise InputError(
            f"{place} is {value}, but it must be below 1 (100%), at which a gain could vanish; "
            "write a tenth as 0.1 or 10%",
            key,
        )
    return float(share)
