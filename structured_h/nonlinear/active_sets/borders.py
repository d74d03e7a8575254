"""A curved border between two regions, approximated by a tangent plane.

With several disturbances, the ranges of a sampled region say little about its shape. The printed
map then also gives such a plane toward each neighbour.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.formulas import format_formula
from ...models.steady.optimum import Optimum, find_stationary_point
from .polyhedra import linearize_region

# The point of contact moves along the border, toward the middle of the box, in so many rounds.
MAX_ROUNDS = 8

# Those rounds end with a move that is shorter than this share of the box.
MOVE_TOLERANCE = 1e-6

# A term that changes over the box by less than this share of the largest is rounding error.
MIN_RELATIVE_TERM = 1e-9

# A plane's coefficients are printed with this many significant digits.
PRINTED_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Border:
    """On the near side, normal · d ≤ limit, to first order around the point `at`.

    `agreement` is the share of the two regions' samples that the plane puts on the right side.
    """

    normal: Array
    limit: float
    at: Optimum
    agreement: float

    def describe(self) -> str:
        """The inequality as text, with its largest coefficient positive."""
        sign = np.sign(self.normal[np.abs(self.normal).argmax()])
        exact = sign * self.normal
        printed = np.array([float(f"{coefficient:.{PRINTED_DIGITS}g}") for coefficient in exact])
        left_side = format_formula(printed, list(self.at.model.disturbances), PRINTED_DIGITS)
        relation = "<=" if sign > 0 else ">="

        # The limit makes up for the rounding, so that the printed plane still touches the border.
        limit = sign * self.limit + (printed - exact) @ self.at.d
        return f"{left_side} {relation} {limit:.6g}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "normal": self.normal.tolist(),
            "limit": self.limit,
            "agreement": self.agreement,
            "at": dict(zip(self.at.model.disturbances, self.at.d.tolist(), strict=True)),
        }


class _Plane(NamedTuple):
    """The border normal · d = limit, as it is linearized at the optimum `at`."""

    normal: Array
    limit: float
    at: Optimum


def fit_border(
    near_side: Sequence[Optimum], far_side: Sequence[Optimum], start: Optimum, box: Array
) -> Border | None:
    """The plane between the optima of two regions, given an optimum `start` on their border.

    The two rows of `box` are the least and the most d. The plane touches where the border is
    nearest to the middle of that box. The result is None unless the regions' active sets differ in
    exactly one constraint.
    """
    differing = set(near_side[0].held) ^ set(far_side[0].held)
    if len(differing) != 1:
        return None
    plane = _find_central_tangent(start, differing.pop(), box)
    if plane is None:
        return None

    normal, limit, at = plane
    near_hits = sum(normal @ optimum.d <= limit for optimum in near_side)
    far_hits = sum(normal @ optimum.d > limit for optimum in far_side)
    agreement = float(near_hits + far_hits) / (len(near_side) + len(far_side))

    # The largest coefficient becomes 1 in size. Adding 0.0 turns -0.0 into 0.0.
    size = np.abs(normal).max()
    return Border(normal / size + 0.0, float(limit / size), at, agreement)


def _find_central_tangent(start: Optimum, constraint: int, box: Array) -> _Plane | None:
    """The tangent plane where a constraint's border is nearest to the middle of the box.

    Each round projects the middle onto the latest plane, and linearizes the border again there.
    """
    widths = np.ptp(box, axis=0)
    middle = box.mean(axis=0)
    first_plane = None
    at: Optimum | None = start
    for _ in range(MAX_ROUNDS):
        if at is None:
            break
        plane = _linearize_border(at, constraint, widths)
        if plane is None:
            break
        if first_plane is None:
            first_plane = plane

        # The projection is orthogonal in the unit cube, hence the squared widths.
        direction = plane.normal * widths**2
        d = middle + direction * (plane.limit - plane.normal @ middle) / (plane.normal @ direction)
        if (np.abs(d - at.d) <= MOVE_TOLERANCE * widths).all():
            return plane
        at = find_stationary_point(at.moved(d=d), at.held, at.lagrange)

    # The rounds did not end on the border, so only the first plane is known to touch it.
    return first_plane


def _linearize_border(at: Optimum, constraint: int, widths: Array) -> _Plane | None:
    """The plane on which a constraint becomes active or inactive, as seen from one optimum.

    The result is None if the plane cannot be computed, or has no term in a disturbance that varies.

    `constraint` is an index, and `widths` has the length of each disturbance's range.
    """
    try:
        # To first order, the optimum's region is A d ≤ b, with a row for each constraint.
        A, b = linearize_region(at)
    except np.linalg.LinAlgError:
        return None
    row = A[constraint]
    changes = np.abs(row) * widths
    if not np.isfinite(changes).all() or not changes.any():
        return None

    # A negligible term is dropped from the normal, and its value at this point goes into the limit.
    normal = np.where(changes > MIN_RELATIVE_TERM * changes.max(), row, 0.0)
    return _Plane(normal, b[constraint] - (row - normal) @ at.d, at)
