"""A curved border between two regions, as the plane that touches it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.formulas import formula
from ...models.steady.optimum import Optimum, stationary
from .polyhedra import margins

ROUNDS = 8  # of moving along the border toward the point that is nearest to the region's centre
CLOSE = 1e-6  # of the box: a move this short ends them
SLIGHT = 1e-9  # of the largest term over the box: a term this small is rounding error
DIGITS = 4


@dataclass(frozen=True, eq=False)
class Border:
    """On the near side, normal · d ≤ limit, to first order around the point `at`.

    `agreement` is the share of the two regions' samples that the plane puts on the right side.
    """

    normal: Array
    limit: float
    at: Optimum
    agreement: float

    def text(self) -> str:
        """The inequality, with its largest coefficient positive and a limit that suits the rest."""
        sign = np.sign(self.normal[np.abs(self.normal).argmax()])
        row = np.array([float(f"{a:.{DIGITS}g}") for a in sign * self.normal])
        side = formula(row, list(self.at.model.disturbances), DIGITS)
        limit = sign * self.limit + (row - sign * self.normal) @ self.at.d
        return f"{side} {'<=' if sign > 0 else '>='} {limit:.6g}"

    def to_dict(self) -> dict[str, Any]:
        at = dict(zip(self.at.model.disturbances, self.at.d.tolist(), strict=True))
        keys = {"normal": self.normal.tolist(), "limit": self.limit, "agreement": self.agreement}
        return keys | {"at": at}


def border(
    near: Sequence[Optimum], far: Sequence[Optimum], start: Optimum, box: Array
) -> Border | None:
    """The plane between two regions' optima, of which `start` is on the border.

    It touches where the border is nearest to the middle of the box. There is none unless the
    regions differ in exactly one constraint.
    """
    changing, width = {*near[0].held} ^ {*far[0].held}, np.ptp(box, axis=0)
    if len(changing) != 1:
        return None
    j, middle = changing.pop(), box.mean(axis=0)
    planes: list[tuple[Array, float, Optimum]] = []
    at: Optimum | None = start
    while at and len(planes) < ROUNDS:
        try:
            A, b = margins(at)
        except np.linalg.LinAlgError:
            break
        reach = np.abs(A[j]) * width
        if not (np.isfinite(reach).all() and reach.any()):
            break
        normal = np.where(reach > SLIGHT * reach.max(), A[j], 0.0)
        planes.append((normal, b[j] - (A[j] - normal) @ at.d, at))
        toward = normal * width**2
        d = middle + toward * (planes[-1][1] - normal @ middle) / (normal @ toward)
        if (np.abs(d - at.d) <= CLOSE * width).all():
            break
        at = stationary(at.moved(d=d), at.held, at.lagrange)

    def judged(normal: Array, limit: float, at: Optimum) -> Border:
        right = sum(normal @ o.d <= limit for o in near) + sum(normal @ o.d > limit for o in far)
        size = np.abs(normal).max()
        return Border(
            normal / size + 0.0, float(limit / size), at, float(right) / (len(near) + len(far))
        )

    # If the rounds did not end on the border, only the first plane is known to touch it.
    return judged(*planes[-1 if at and at is planes[-1][2] else 0]) if planes else None
