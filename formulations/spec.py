"""The arrays that go in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .model import Array, Index, Mask

SILENT = 1e-3  # noise below this share of a measurement's span is too small to be its unit
RANK = 1e-10  # relative to the largest singular value of Y in those units
PARALLEL = 1e-3  # the least relative singular value of G̃ that a solver gets as it is
DEPENDENT = 1e-14  # and below this, it is rounding error, which must not be made into an equation
LARGEST_SVD = 500  # measurements; beyond it, big-M rests on the noise alone


@dataclass(frozen=True, eq=False)
class Choice:
    """Which measurements may be chosen, and which row may use which.

    A limit is (weights, lower, upper). Its weights run over the ny chosen measurements or, if
    `per_row` is set, they may run over [used; chosen].ravel(), with a row of `used` for each of H.
    """

    n: int | None = None
    required: Mask | None = None
    limits: Sequence[tuple[Array, float, float]] = ()
    per_row: bool = False
    unshared: Mask | None = None


@dataclass(frozen=True, eq=False)
class OutputLimits:
    """Each row of [direct, 0] − Gz (H Gy)⁻¹ H [moved, Wn] has a 1-norm within its margin."""

    Gz: Array
    direct: Array  # Gzd Wd
    moved: Array  # Gyd Wd
    margins: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """A plant with Y = [Fd, Wn], and what H must look like. A diagonal Wn is a vector."""

    Gy: Array
    Juu: Array
    Fd: Array
    Wn: Array
    pattern: Mask
    Q: Array | None = None  # the default is Juu^½
    choice: Choice | None = None  # without one, every measurement of the pattern is in use
    ties: Sequence[tuple[int, Array]] = ()  # (i, a): a · H[i] = 0
    signs: Sequence[tuple[int, Mask]] = ()  # (i, members): these elements of H[i] share a sign
    mixing: Mask | None = None  # [k, i]: whether adding row k to row i keeps the ties and signs
    outputs: OutputLimits | None = None
    tags: Sequence[str] = ()  # for the names of variables; the default is 1, 2, …

    @cached_property
    def usable(self) -> Mask:
        """The measurements that some row may use."""
        return self.pattern.sum(axis=0) > 0

    @cached_property
    def owners(self) -> Index:
        """For each allowed element of H, row by row, its measurement's place among the usable."""
        return (self.usable.cumsum() - 1)[self.pattern.nonzero()[1]]

    @cached_property
    def R(self) -> Array:
        """The Cholesky factor, RᵀR = Juu."""
        return np.linalg.cholesky(self.Juu).T

    @cached_property
    def G(self) -> Array:
        """G̃ = Gy R⁻¹."""
        return self.Gy @ np.linalg.inv(self.R)

    @cached_property
    def rotation(self) -> Array:
        """The orthogonal O with Juu^½ = O R. Unlike an eigenvalue root, it survives any units."""
        U, _, Vt = np.linalg.svd(self.R)
        return (U @ Vt).T

    @cached_property
    def unit(self) -> Array:
        """The scale of each measurement: its noise, or a typical noise where it has little."""
        noise = np.abs(self.Wn) if self.Wn.ndim == 1 else np.linalg.norm(self.Wn, axis=1)
        span = np.hypot(np.linalg.norm(self.Fd, axis=1), noise)
        gain = np.linalg.norm(self.G, axis=1)
        span = np.where(span > 0, span, np.where(gain > 0, gain, 1.0))
        typical = np.median((noise / span)[noise > 0]) if noise.any() else 1.0
        return np.where(noise > SILENT * span, noise, span * max(typical, SILENT))

    @cached_property
    def separation(self) -> Array:
        """A T for which the columns of G̃ T are far from parallel: the identity, if those of G̃ are.

        A solver takes nearly parallel equations for contradictory ones, and drops good subsets.
        """
        gains = (self.G / self.unit[:, None])[self.usable]
        size = np.abs(gains).max(axis=0) + np.finfo(float).tiny
        _, s, Vt = np.linalg.svd(gains / size, full_matrices=False)
        if len(s) < len(size) or not DEPENDENT * s[0] < s[-1] < PARALLEL * s[0]:
            return np.eye(len(size))
        return Vt.T / size[:, None]

    @cached_property
    def free_elements(self) -> Index:
        """kᵢ: how many rows, itself included, can be added to row i."""
        inside = ~(self.pattern @ ~self.pattern.T)
        return (inside if self.mixing is None else inside & self.mixing).sum(axis=0)

    def reach(self, row: int, columns: Array | None = None) -> Array:
        """The largest |gᵀx| over the row's x = h·unit with ‖hᵀY‖ ≤ 1, for each column g.

        It is √(gᵀ(YYᵀ)⁻¹g) in those units, and infinite where g leaves the range of Y. Without
        `columns`, it is the largest |x| of each element.
        """
        allowed = self.pattern[row]
        unit = self.unit[allowed]
        if self.Wn.ndim == 1 and len(unit) > LARGEST_SVD:
            with np.errstate(divide="ignore", invalid="ignore"):
                each = unit / np.abs(self.Wn[allowed])
                if columns is None:
                    return each
                return np.linalg.norm(np.where(columns == 0, 0, columns * each[:, None]), axis=0)
        noise = np.diag(self.Wn[allowed]) if self.Wn.ndim == 1 else self.Wn[allowed]
        U, s, _ = np.linalg.svd(np.hstack([self.Fd[allowed], noise]) / unit[:, None])
        parts = U.T if columns is None else U.T @ columns
        seen = s > RANK * s[0]
        outside = np.linalg.norm(parts[~seen], axis=0) > RANK * np.linalg.norm(parts, axis=0)
        return np.where(outside, np.inf, np.linalg.norm(parts[seen] / s[seen, None], axis=0))
