"""A plant's local model, and the matrices that follow from it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, Axis, matrix, number, numbers
from .errors import InputError, listing
from .names import Catalog, mapping

ASYMMETRY = 1e-3  # relative to the diagonal: what rounding and finite differences leave in Juu
NOTICEABLE = 1e-8  # asymmetry above this did not come from floating point, so the user is told
NARROWEST = 1e-4  # a span's least share of the typical one for its gain
RESIDUE = 1e-14  # of F's two terms: a difference this small is rounding error
FLATTEST = 1e-14  # least eigenvalue of Juu with a unit diagonal; below it, rounding sets the sign


@dataclass(frozen=True, eq=False)
class Plant:
    """Checked arrays. `Wd` and `Wn` are vectors where they are diagonal, and else factors.

    Without `Juu`, the matrices below treat it as the identity. That gives the right full H for a
    fixed subset, and no meaningful loss.
    """

    Gy: Array
    F: Array
    Juu: Array | None
    Wd: Array
    Wn: Array

    @property
    def ny(self) -> int:
        return self.Gy.shape[0]

    @property
    def nu(self) -> int:
        return self.Gy.shape[1]

    @property
    def nd(self) -> int:
        return self.F.shape[1]

    @cached_property
    def Juu_factor(self) -> Array:
        """R with RᵀR = Juu. It gives the loss of Juu^½, and stays accurate in any units."""
        return np.eye(self.nu) if self.Juu is None else np.linalg.cholesky(self.Juu).T.copy()

    @cached_property
    def G(self) -> Array:
        """G̃ = Gy R⁻¹, the gain from inputs that all cost the same."""
        return self.Gy @ np.linalg.inv(self.Juu_factor)

    @cached_property
    def balanced(self) -> tuple[Array, Array]:
        """Gy and R, for inputs scaled to a unit diagonal in Juu. Unlike G̃, this keeps the zeros."""
        unit = np.linalg.norm(self.Juu_factor, axis=0)
        return self.Gy / unit, self.Juu_factor / unit

    @cached_property
    def Fd(self) -> Array:
        """F Wd, the disturbances' part of Y."""
        return self.F * self.Wd if self.Wd.ndim == 1 else self.F @ self.Wd

    @cached_property
    def span(self) -> Array:
        """How far each measurement strays from its optimum: the norms of Y's rows.

        It scales the rows, so it is never 0, nor far below what the measurement's gain suggests.
        """
        noise = np.abs(self.Wn) if self.Wn.ndim == 1 else np.linalg.norm(self.Wn, axis=1)
        span = np.hypot(np.linalg.norm(self.Fd, axis=1), noise)
        gain = np.linalg.norm(self.G, axis=1)
        both = (span > 0) & (gain > 0)
        ratios = np.sort(span[both] / gain[both])[: self.nu + 1]  # up to nu may be freaks
        typical = np.where(gain > 0, gain * (ratios[-1] if len(ratios) else 1.0), span)
        return np.where(span > 0, np.maximum(span, NARROWEST * typical), typical + (typical == 0))

    def Y(self, rows: Any = slice(None)) -> Array:
        """Some rows of Y = [F Wd, Wn]. Uncorrelated noise keeps only those rows' own columns."""
        noise = np.diag(self.Wn[rows]) if self.Wn.ndim == 1 else self.Wn[rows]
        return np.hstack([self.Fd[rows], noise])

    def times_Y(self, H: Array) -> Array:
        """H Y, without forming Y."""
        noise = H * self.Wn if self.Wn.ndim == 1 else H @ self.Wn
        return np.concatenate([H @ self.Fd, noise], axis=-1)


def sensitivity(Gy: Array, Gyd: Array, Juu: Array, Jud: Array) -> Array:
    """F = Gyd - Gy Juu⁻¹ Jud. A measured gradient gets its exact 0."""
    shift = np.linalg.solve(Juu, Jud)
    F = Gyd - Gy @ shift
    return np.where(np.abs(F) > RESIDUE * (np.abs(Gyd) + np.abs(Gy) @ np.abs(shift)), F, 0.0)


def hessian(value: Any, inputs: Axis) -> Array:
    """Juu, made exactly symmetric, and checked to be that of a minimum."""
    Juu = matrix(value, "Juu", inputs, inputs)
    advice = "the nominal point must be a strict minimum of the cost (negate a profit)"
    if (np.diag(Juu) <= 0).any():
        raise InputError(f"Juu is not positive definite: {advice}", ("Juu",))
    scale = np.sqrt(np.diag(Juu))
    unit = Juu / scale / scale[:, None]
    i, j = np.unravel_index(np.abs(unit - unit.T).argmax(), unit.shape)
    if abs(unit[i, j] - unit[j, i]) > ASYMMETRY:
        raise InputError(
            f"Juu is not symmetric: row {i + 1}, column {j + 1} is {Juu[i, j]:g}, "
            f"but row {j + 1}, column {i + 1} is {Juu[j, i]:g}",
            ("Juu",),
        )
    if abs(unit[i, j] - unit[j, i]) > NOTICEABLE:
        warnings.warn("Juu is slightly asymmetric; its symmetric part is used", stacklevel=2)
    if np.linalg.eigvalsh((unit + unit.T) / 2)[0] < FLATTEST:
        raise InputError(f"Juu is not positive definite: {advice}", ("Juu",))
    return numbers((Juu + Juu.T) / 2, "Juu")


def weights(value: Any, name: str, axis: Axis, catalog: Catalog) -> Array:
    """Wd or Wn, from one number, a list, a map by name or a square factor."""
    if value is None:
        raise InputError(f"{name} is missing: give the size of each of the {axis.kind}, or 1")
    if isinstance(value, Mapping):
        given = {k: number(v, (name, k), 0) for k, v in mapping(value, (name,)).items()}
        value = catalog.spread(given, (name,))
        if missing := catalog.of(np.isnan(value)):
            raise InputError(f"{name} gives no value for {listing(missing)}", (name,))
    W, size = numbers(value, name), len(axis.names)
    if W.ndim == 0:
        W = np.full(size, W)
    elif W.ndim == 2 and 1 not in W.shape:
        W = matrix(W, name, axis, axis)
        diagonal = np.count_nonzero(W) == np.count_nonzero(np.diag(W))
        return numbers(np.abs(np.diag(W)), name) if diagonal else W
    if W.size != size:
        raise InputError(f"{name} has {W.size} values, but there are {size} {axis.kind}", (name,))
    if negative := catalog.of(W.ravel() < 0):
        raise InputError(f"{name} is negative for {listing(negative)}; it is a size", (name,))
    return numbers(W.ravel(), name)
