"""The constraints that no controller can break, as they are on the inputs alone.

The simulation clips the controllers' outputs to these limits, as a valve's end stops would.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...models.equations.model import Model
from ...models.steady.point import Point
from ..active_sets.polyhedra import is_linear

# Limits that share an input need several passes of clipping. One is enough for plain bounds.
MAX_PASSES = 100

# An excess below this share of the inputs' sizes is rounding error.
EXCESS_TOLERANCE = 1e-12


class InputLimits:
    """The linear constraints in the inputs alone, as A u ≤ b.

    `indices` has their places among the model's constraints. The rows of A have the length 1 in the
    scaled inputs u / scale. The inputs with the indices `manual` are constants, and part of b.
    """

    def __init__(self, model: Model, point: Point, manual: Sequence[int] = ()) -> None:
        nu = len(model.inputs)
        gradients = model.split(model.jacobian(point.w, len(point.w))).g.copy()
        gradients[:, list(manual)] = 0.0
        self.indices = []
        for j, gradient in enumerate(gradients):
            # The variables w begin with the nu inputs. The states and the disturbances follow.
            is_on_inputs_alone = gradient[:nu].any() and not gradient[nu:].any()
            if is_on_inputs_alone and is_linear(model, [model.constraints[j]]):
                self.indices.append(j)

        # A bound on a single input is applied last, so that it is met exactly.
        self.indices.sort(key=lambda j: -np.count_nonzero(gradients[j]))

        self.scale = point.scale[:nu]
        A = gradients[self.indices, :nu]
        b = A @ point.z[:nu] - point.g[self.indices]
        lengths = np.linalg.norm(A * self.scale, axis=1)
        self.A = A / lengths[:, None]
        self.b = b / lengths

    def clip(self, u: Array) -> tuple[Array, list[int]]:
        """The inputs within their limits, and the indices of the constraints that stopped them."""
        exceeded_rows = np.flatnonzero(self.A @ u - self.b > EXCESS_TOLERANCE)
        if len(exceeded_rows) == 0:
            return u, []

        # Each pass projects the scaled inputs onto every limit that they exceed, in turn.
        # A row has the length 1 in those inputs, so its excess is the distance to move.
        for _ in range(MAX_PASSES):
            for row, limit in zip(self.A, self.b, strict=True):
                excess = max(row @ u - limit, 0.0)
                u = u - excess * row * self.scale**2
            if (self.A @ u - self.b <= EXCESS_TOLERANCE).all():
                break
        return u, [self.indices[i] for i in exceeded_rows]
