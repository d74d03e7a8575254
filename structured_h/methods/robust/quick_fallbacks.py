"""Fallbacks worked out from one design on the whole subset, with no search and no proof."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Mask
from ...running.task import Task
from ...search.large.rows import RowSearch

# While the task has not stopped, a structured fallback gets this many sweeps over its rows.
SWEEPS = 3
# If more rows than this used the failed sensor, they only drop it at first, as each fit takes time.
MAX_REFITTED_ROWS = 4
# With more sensors than this for each input, a design only drops the failed one. That matters
# little among so many, and a fit is cubic in their number.
MAX_SENSORS_PER_INPUT = 50


class QuickFallbacks:
    """The fallbacks of the design H on the subset `chosen`, for the nominal plant of the task."""

    def __init__(self, task: Task, H: Array, chosen: Mask) -> None:
        self.task = task
        self.H = H
        self.chosen = chosen

    def design_without(self, sensor: int) -> Array:
        """An H that does without one sensor. It may be singular."""
        if self.chosen.sum() > MAX_SENSORS_PER_INPUT * len(self.H):
            return self.H * (np.arange(len(self.chosen)) != sensor)
        if self.task.instance.pattern[:, self.chosen].all():
            return self._update_full_H(sensor)
        return self._refit_rows(sensor)

    @cached_property
    def _bordered_inverse(self) -> Array:
        """The first columns of [[Y Yᵀ, G̃], [G̃ᵀ, 0]]⁻¹ in spans, which are K above the best W."""
        plant = self.task.instance.plant
        span = plant.span[self.chosen, None]
        Y = plant.Y(self.chosen) / span
        G = plant.G[self.chosen] / span
        bordered = np.block([[Y @ Y.T, G], [G.T, np.zeros((plant.nu, plant.nu))]])
        return np.linalg.pinv(bordered, hermitian=True)[:, : len(G)]

    def _update_full_H(self, sensor: int) -> Array:
        """The best full H without measurement j is W - W[:, j] K[j] / K[j, j]."""
        K, W = np.split(self._bordered_inverse, [self.chosen.sum()])
        j = np.count_nonzero(self.chosen[:sensor])
        H = np.zeros_like(self.H)
        if K[j, j] > 0:
            span = self.task.instance.plant.span[self.chosen]
            H[:, self.chosen] = (W - np.outer(W[:, j], K[j] / K[j, j])) / span
            H[:, sensor] = 0.0
        return H

    @cached_property
    def _rows(self) -> RowSearch:
        return RowSearch(self.task, self.task.instance.pattern, self.H, self.chosen)

    def _refit_rows(self, sensor: int) -> Array:
        rows = self._rows.copy()
        rows.chosen[sensor] = False
        users = np.flatnonzero(rows.H[:, sensor])
        # Those rows come first that have the fewest other terms to fall back on.
        users = users[np.argsort(np.count_nonzero(rows.H[users], axis=1), kind="stable")]
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for row in users[:MAX_REFITTED_ROWS].tolist():
                rows.fit_row(row)
            for _ in range(SWEEPS):
                rows.sweep()
        return np.nan_to_num(rows.H) * rows.chosen
