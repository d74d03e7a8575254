"""The arrays that `formulate` takes, and the scalings and bounds that follow from them alone.

The symbols are those of Yelchuru and Skogestad (2011): c = H y, Y = [F Wd, Wn], and Q for the value
that H Gy is held to.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .model import Array, Index, Mask

# Noise below this share of a measurement's span is too small to be its unit.
MIN_NOISE_SHARE = 1e-3
# A singular value of the scaled Y counts as 0 below this share of the largest.
RANK_TOLERANCE = 1e-10
# A solver gets G̃ as it is if its least singular value is at least this share of the largest.
MIN_SINGULAR_RATIO = 1e-3
# Below this share, that singular value is rounding error, which must not be made into an equation.
ROUNDING_SINGULAR_RATIO = 1e-14
# For a row with more measurements than this, big-M rests on the noise alone, which takes no SVD.
MAX_MEASUREMENTS_FOR_SVD = 500
# A matrix is a multiple of an orthogonal one if its condition number is within this of 1. That
# admits a Q typed with all its digits, and keeps the objective within the gap of a proof.
CONDITION_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Choice:
    """Which measurements may be chosen, and which row of H may use which.

    Parameters
    ----------
    n : int, optional
        How many to choose; by default any number.
    required : ndarray of bool, shape (ny,), optional
        Those that must be chosen.
    limits : sequence of tuple, optional
        Each is (weights, lower, upper), and bounds a weighted sum of the ny binaries that choose.
        With `per_row`, there may instead be (nu + 1)·ny weights: one for each element of H, row by
        row, and then those ny.
    per_row : bool, default False
        Whether each element of H has a binary of its own. A measurement is then chosen exactly if
        some row may use it.
    unshared : ndarray of bool, shape (ny,), optional
        With `per_row`, those that at most one row may use.
    limit_tags : sequence of str, optional
        One for each limit, for the name of its row.
    """

    n: int | None = None
    required: Mask | None = None
    limits: Sequence[tuple[Array, float, float]] = ()
    per_row: bool = False
    unshared: Mask | None = None
    limit_tags: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class OutputLimits:
    """Margins on nz outputs z, while H y is held constant.

    Each row of [direct, 0] − Gz (H Gy)⁻¹ H [moved, Wn] must have a 1-norm within its margin.

    Parameters
    ----------
    Gz : ndarray, shape (nz, nu)
        The gain from the inputs to the outputs.
    direct : ndarray, shape (nz, nd)
        Gzd Wd.
    moved : ndarray, shape (ny, nd)
        Gyd Wd.
    margins : ndarray, shape (nz,)
        How far each output may move.
    """

    Gz: Array
    direct: Array
    moved: Array
    margins: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """A plant with Y = [Fd, Wn], and what H must look like.

    Parameters
    ----------
    Gy : ndarray, shape (ny, nu)
        The gain from the inputs to the measurements.
    Juu : ndarray, shape (nu, nu)
        The cost's Hessian, which must be positive definite.
    Fd : ndarray, shape (ny, nd)
        F Wd: the optimal sensitivity to the scaled disturbances.
    Wn : ndarray, shape (ny,) or (ny, ny)
        The noise. Give a diagonal one as a vector.
    pattern : ndarray of bool, shape (nu, ny)
        The elements of H that may differ from 0.
    Q : ndarray, shape (nu, nu), optional
        What H Gy is held to; by default Juu^½. Choosing a subset with "miqp" needs a multiple of
        O Juu^½, with an orthogonal O.
    choice : Choice, optional
        Without it, every measurement of the pattern is in use.
    ties : sequence of tuple, optional
        Each is (i, a), for the equation a · H[i] = 0.
    signs : sequence of tuple, optional
        Each is (i, mask): those elements of H[i] share a sign.
    mixing : ndarray of bool, shape (nu, nu), optional
        At [k, i], whether adding row k to row i keeps the ties and the signs; by default it does.
        It limits how many elements "match" fixes.
    outputs : OutputLimits, optional
        Margins on other variables.
    tags : sequence of str, optional
        One for each measurement, for the names of variables; by default 1, 2 and so on.
    big_m : float, optional
        The M of equation 12: no element of H may be larger in size. By default M is derived, so
        that it cuts off no optimum. It has no effect without a `choice`.
    """

    Gy: Array
    Juu: Array
    Fd: Array
    Wn: Array
    pattern: Mask
    Q: Array | None = None
    choice: Choice | None = None
    ties: Sequence[tuple[int, Array]] = ()
    signs: Sequence[tuple[int, Mask]] = ()
    mixing: Mask | None = None
    outputs: OutputLimits | None = None
    tags: Sequence[str] = ()
    big_m: float | None = None

    @cached_property
    def usable(self) -> Mask:
        """The measurements that some row may use."""
        return self.pattern.sum(axis=0) > 0

    @cached_property
    def owners(self) -> Index:
        """For each allowed element of H, row by row, its measurement's place among the usable."""
        place_among_usable = self.usable.cumsum() - 1
        _, columns = self.pattern.nonzero()
        return place_among_usable[columns]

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
        """The orthogonal O with Juu^½ = O R. Unlike a root by eigenvalues, it suits any units."""
        U, _, Vt = np.linalg.svd(self.R)
        return (U @ Vt).T

    @cached_property
    def Q_over_R(self) -> Array:
        """Q R⁻¹. It is orthogonal just if QᵀQ = Juu, as for the default Q."""
        return self.rotation if self.Q is None else self.Q @ np.linalg.inv(self.R)

    @cached_property
    def objective_per_loss(self) -> float:
        """Divide ‖H Y‖²_F by this to get it in the units of the loss.

        For Q = r O Juu^½ with an orthogonal O, it is 2r². For any other Q, r² is the mean of the
        squared singular values of Q R⁻¹.
        """
        if self.Q is None:
            return 2.0
        return float(2 * np.sum(self.Q_over_R**2) / len(self.Q))

    @cached_property
    def Q_keeps_the_loss(self) -> bool:
        """Whether Q = r O Juu^½, so that with H Gy = Q the objective is a multiple of the loss."""
        return bool(np.linalg.cond(self.Q_over_R) < 1 + CONDITION_TOLERANCE)

    @cached_property
    def is_subset_fixed(self) -> bool:
        """Whether the choice leaves one subset only: every usable measurement, or the required."""
        choice = self.choice
        if choice is None:
            return True
        required_count = 0 if choice.required is None else choice.required.sum()
        usable_count = self.usable.sum()
        return bool(choice.n in (usable_count, required_count) or required_count == usable_count)

    @cached_property
    def unit(self) -> Array:
        """The scale of each measurement: its noise, or a typical noise where it has little."""
        noise = np.abs(self.Wn) if self.Wn.ndim == 1 else np.linalg.norm(self.Wn, axis=1)

        # The span is how far disturbances and noise move a measurement. If they do not, its gain
        # stands in for that, or else 1.
        span = np.hypot(np.linalg.norm(self.Fd, axis=1), noise)
        gain = np.linalg.norm(self.G, axis=1)
        span = np.where(span > 0, span, gain)
        span = np.where(span > 0, span, 1.0)

        typical_share = np.median((noise / span)[noise > 0]) if noise.any() else 1.0
        typical_noise = span * max(typical_share, MIN_NOISE_SHARE)
        return np.where(noise > MIN_NOISE_SHARE * span, noise, typical_noise)

    @cached_property
    def separation(self) -> Array:
        """A matrix T that makes the columns of G̃ T far from parallel; I, if they are already.

        A solver takes nearly parallel equations for contradictory ones, and drops good subsets.
        """
        gains = (self.G / self.unit[:, None])[self.usable]
        nu = gains.shape[1]
        column_sizes = np.abs(gains).max(axis=0) + np.finfo(float).tiny
        _, s, Vt = np.linalg.svd(gains / column_sizes, full_matrices=False)
        has_full_rank = len(s) == nu and s[-1] > ROUNDING_SINGULAR_RATIO * s[0]
        if has_full_rank and s[-1] < MIN_SINGULAR_RATIO * s[0]:
            return Vt.T / column_sizes[:, None]  # This makes the scaled columns orthogonal.
        return np.eye(nu)

    @cached_property
    def free_elements(self) -> Index:
        """kᵢ: how many rows, itself included, can be added to row i.

        A row can be added if the sum keeps the pattern and the rules of row i. kᵢ elements in row i
        of H Gy can then be set at will, without changing the loss.
        """
        # At [k, i], this says whether row k may use a measurement that row i may not.
        goes_outside = self.pattern @ ~self.pattern.T
        can_be_added = ~goes_outside
        if self.mixing is not None:
            can_be_added = can_be_added & self.mixing
        return can_be_added.sum(axis=0)

    @cached_property
    def _factors(self) -> dict[bytes, tuple[Array, Array]]:
        """The U and S that `reach` has computed so far, by the row of the pattern."""
        return {}

    def reach(self, row: int, columns: Array | None = None) -> Array:
        """The largest |gᵀx| for each column g, while this row of H adds at most 1 to the objective.

        For the row's allowed elements h, x = h·unit are its variables, and it adds ‖hᵀY‖². The
        result is √(gᵀ(YYᵀ)⁻¹g) in those units, and infinite where g leaves the range of Y. Without
        `columns`, it is the largest |x| of each element. Big-M is derived from it.
        """
        allowed = self.pattern[row]
        unit = self.unit[allowed]
        is_diagonal = self.Wn.ndim == 1
        if is_diagonal and len(unit) > MAX_MEASUREMENTS_FOR_SVD:
            return _bound_by_noise(self.Wn[allowed], unit, columns)
        if allowed.tobytes() not in self._factors:
            noise = np.diag(self.Wn[allowed]) if is_diagonal else self.Wn[allowed]
            Y = np.hstack([self.Fd[allowed], noise]) / unit[:, None]
            U, s, _ = np.linalg.svd(Y)
            self._factors[allowed.tobytes()] = (U, s)

        # With Y = U S Vᵀ, the bound is ‖S⁻¹Uᵀg‖.
        U, s = self._factors[allowed.tobytes()]
        components = U.T if columns is None else U.T @ columns
        in_range = s > RANK_TOLERANCE * s[0]
        bounds = np.linalg.norm(components[in_range] / s[in_range, None], axis=0)
        part_outside = np.linalg.norm(components[~in_range], axis=0)
        leaves_range = part_outside > RANK_TOLERANCE * np.linalg.norm(components, axis=0)
        return np.where(leaves_range, np.inf, bounds)


def _bound_by_noise(noise: Array, unit: Array, columns: Array | None) -> Array:
    """The largest |gᵀx| for each column g, or else |x|, while ‖x·noise/unit‖ ≤ 1.

    That is `Spec.reach` with the disturbances left out of Y, which is a weaker but valid bound.
    `noise` and `unit` have the noise and the scale of each measurement that the row of H may use.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        element_bounds = unit / np.abs(noise)
        if columns is None:
            return element_bounds
        # A measurement that g leaves out adds nothing, even if its own bound is infinite.
        terms = np.where(columns == 0, 0, columns * element_bounds[:, None])
        return np.linalg.norm(terms, axis=0)
