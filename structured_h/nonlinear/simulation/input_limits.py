"""The constraints that no controller can break: those on the inputs alone."""

import numpy as np

from ...core.arrays import Array
from ...models.equations.model import Model
from ...models.steady.point import Point
from ..active_sets.polyhedra import is_linear

PASSES = 100  # over limits that share an input; one is enough for plain bounds
MET = 1e-12  # of the inputs' sizes: an excess this small is rounding error


class InputLimits:
    """The linear constraints in the inputs alone, as A u ≤ b."""

    def __init__(self, model: Model, at: Point) -> None:
        nu = len(model.inputs)
        slopes = model.split(model.jacobian(at.w, len(at.w))).g
        self.indices = [
            j
            for j, row in enumerate(slopes)
            if row[:nu].any() and not row[nu:].any() and is_linear(model, [model.constraints[j]])
        ]
        self.indices.sort(key=lambda j: -np.count_nonzero(slopes[j]))  # a bound has the last word
        self.scale = at.scale[:nu]
        A = slopes[self.indices, :nu]
        length = np.linalg.norm(A * self.scale, axis=1)
        self.A, self.b = A / length[:, None], (A @ at.z[:nu] - at.g[self.indices]) / length

    def __call__(self, u: Array) -> tuple[Array, list[int]]:
        """The inputs within their limits, and the constraints that stopped them."""
        pressed = [self.indices[i] for i in np.flatnonzero(self.A @ u - self.b > MET)]
        for _ in range(PASSES if pressed else 0):
            for row, limit in zip(self.A, self.b, strict=True):
                u = u - max(row @ u - limit, 0.0) * row * self.scale**2
            if (self.A @ u - self.b <= MET).all():
                break
        return u, pressed
