"""A plant's local model, the matrices that follow from it, and the checks of Juu, Wd and Wn."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, Axis, read_array, read_sized_matrix
from .errors import InputError, join_names
from .names import Catalog, read_number_map

# Rounding and finite differences can leave this much asymmetry in Juu, relative to its diagonal.
MAX_ASYMMETRY = 1e-3
# Asymmetry above this did not come from floating point, so the user is warned.
MAX_SILENT_ASYMMETRY = 1e-8
# With a unit diagonal, Juu needs eigenvalues above this. Below it, rounding sets their sign.
MIN_HESSIAN_EIGENVALUE = 1e-14
# A measurement's span is at least this share of the span that is typical for its gain.
MIN_SHARE_OF_TYPICAL_SPAN = 1e-4
# An element of F below this share of the terms that make it up is rounding error.
MIN_SENSITIVITY_OVER_TERMS = 1e-14


@dataclass(frozen=True, eq=False)
class Plant:
    """The checked arrays of a local model at one operating point.

    `Wd` and `Wn` are vectors where they are diagonal, and else factors of the covariances.

    Without `Juu`, the matrices below treat it as the identity. That gives the right full H for a
    fixed subset, and no meaningful loss.

    If some of the real plant's inputs stay constant, this plant has only the others. A disturbance
    d then loses ½‖manual_error d‖² on top of what the loops lose, whatever H is.
    """

    Gy: Array
    F: Array
    Juu: Array | None
    Wd: Array
    Wn: Array
    manual_error: Array | None = None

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
        if self.Juu is None:
            return np.eye(self.nu)
        return np.linalg.cholesky(self.Juu).T.copy()

    @cached_property
    def G(self) -> Array:
        """G̃ = Gy R⁻¹, the gain from inputs that all cost the same."""
        return self.Gy @ np.linalg.inv(self.Juu_factor)

    @cached_property
    def balanced(self) -> tuple[Array, Array]:
        """Gy and R, for inputs scaled to a unit diagonal in Juu. Unlike G̃, this keeps the zeros."""
        input_scale = np.linalg.norm(self.Juu_factor, axis=0)
        return self.Gy / input_scale, self.Juu_factor / input_scale

    @property
    def Wd_matrix(self) -> Array:
        """Wd as a matrix, even where it is diagonal."""
        return np.diag(self.Wd) if self.Wd.ndim == 1 else self.Wd

    @cached_property
    def Fd(self) -> Array:
        """F Wd, the disturbances' part of Y."""
        return self.F * self.Wd if self.Wd.ndim == 1 else self.F @ self.Wd

    @cached_property
    def span(self) -> Array:
        """How far each measurement strays from its optimum: the norms of Y's rows.

        Spans are divided by, so none is 0, nor far below what the measurement's gain suggests.
        """
        noise = np.abs(self.Wn) if self.Wn.ndim == 1 else np.linalg.norm(self.Wn, axis=1)
        span = np.hypot(np.linalg.norm(self.Fd, axis=1), noise)
        gain = np.linalg.norm(self.G, axis=1)

        # The typical ratio of span to gain skips the nu smallest ratios, which may be outliers.
        has_ratio = (span > 0) & (gain > 0)
        ratios = np.sort(span[has_ratio] / gain[has_ratio])
        typical_ratio = ratios[min(self.nu, len(ratios) - 1)] if len(ratios) else 1.0
        typical_span = np.where(gain > 0, gain * typical_ratio, span)

        raised_span = np.maximum(span, MIN_SHARE_OF_TYPICAL_SPAN * typical_span)
        in_place_of_zero = np.where(typical_span == 0, 1.0, typical_span)
        return np.where(span > 0, raised_span, in_place_of_zero)

    def Y(self, rows: Any = slice(None)) -> Array:
        """Some rows of Y = [F Wd, Wn]. Uncorrelated noise keeps only those rows' own columns."""
        noise = np.diag(self.Wn[rows]) if self.Wn.ndim == 1 else self.Wn[rows]
        return np.hstack([self.Fd[rows], noise])

    def times_Y(self, H: Array) -> Array:
        """H Y, without forming Y."""
        noise = H * self.Wn if self.Wn.ndim == 1 else H @ self.Wn
        return np.concatenate([H @ self.Fd, noise], axis=-1)


def sensitivity(Gy: Array, Gyd: Array, Juu: Array, Jud: Array) -> Array:
    """F = Gyd - Gy Juu⁻¹ Jud. Terms that cancel, as for a measured gradient, give exactly 0."""
    shift = np.linalg.solve(Juu, Jud)
    F = Gyd - Gy @ shift
    terms = np.abs(Gyd) + np.abs(Gy) @ np.abs(shift)
    return np.where(np.abs(F) > MIN_SENSITIVITY_OVER_TERMS * terms, F, 0.0)


def read_hessian(value: Any, inputs: Axis) -> Array:
    """Juu from the user's value, checked to be that of a minimum, and made exactly symmetric."""
    Juu = read_sized_matrix(value, "Juu", inputs, inputs)
    not_a_minimum = (
        "Juu is not positive definite: the nominal point must be a strict minimum of the cost "
        "(negate a profit)"
    )
    if (np.diag(Juu) <= 0).any():
        raise InputError(not_a_minimum, ("Juu",))

    # With a unit diagonal, the tests do not depend on the units of the inputs.
    scale = np.sqrt(np.diag(Juu))
    scaled = Juu / scale / scale[:, None]
    asymmetry = np.abs(scaled - scaled.T)
    i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
    if asymmetry[i, j] > MAX_ASYMMETRY:
        raise InputError(
            f"Juu is not symmetric: row {i + 1}, column {j + 1} is {Juu[i, j]:g}, "
            f"but row {j + 1}, column {i + 1} is {Juu[j, i]:g}",
            ("Juu",),
        )
    if asymmetry[i, j] > MAX_SILENT_ASYMMETRY:
        warnings.warn("Juu is slightly asymmetric; its symmetric part is used", stacklevel=2)
    if np.linalg.eigvalsh((scaled + scaled.T) / 2)[0] < MIN_HESSIAN_EIGENVALUE:
        raise InputError(not_a_minimum, ("Juu",))
    return read_array((Juu + Juu.T) / 2, "Juu")


def read_magnitudes(value: Any, name: str, axis: Axis, catalog: Catalog) -> Array:
    """The key `name`, such as Wd or Wn, from one number, a list, a map by name or a square factor.

    The result is a vector with a size for each name of `axis`, unless the value is a factor that
    is not diagonal. `catalog` has the same names, and their groups.
    """
    key = (name,)
    if value is None:
        raise InputError(f"{name} is missing: give the size of each of the {axis.kind}, or 1")
    if isinstance(value, Mapping):
        value = catalog.make_vector(read_number_map(value, key, least=0), key)
        missing = catalog.list_names(np.isnan(value))
        if missing:
            raise InputError(f"{name} gives no value for {join_names(missing)}", key)

    W = read_array(value, name)
    # A matrix with a single row or column is a list of sizes, and not a factor.
    if W.ndim == 2 and 1 not in W.shape:
        W = read_sized_matrix(W, name, axis, axis)
        is_diagonal = np.count_nonzero(W) == np.count_nonzero(np.diag(W))
        return read_array(np.abs(np.diag(W)), name) if is_diagonal else W

    count = len(axis.names)
    if W.ndim == 0:
        W = np.full(count, W)
    if W.size != count:
        raise InputError(f"{name} has {W.size} values, but there are {count} {axis.kind}", key)
    negative = catalog.list_names(W.ravel() < 0)
    if negative:
        raise InputError(f"{name} is negative for {join_names(negative)}; it is a size", key)
    return read_array(W.ravel(), name)
