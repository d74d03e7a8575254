"""Improve a structured H by one row at a time: its coefficients, and its measurements.

With B = (H G̃)⁻¹ and M = B H Y, the average loss is ½‖M‖²_F. The other rows do not see the unit
direction v of column i of B. Once their loops are closed, the measurements have the gains g = G̃ v
and the errors A = Y - G̃ (I - v vᵀ) M. With Σ = A Aᵀ, the best row i on a set is Σ⁻¹g, and it adds
1 / (2 gᵀΣ⁻¹g) to the loss. gᵀΣ⁻¹g is the row's *score*. `local.rows` has the same for the kernels.
"""

from contextlib import suppress
from copy import copy

import numpy as np

from ...core.arrays import Array, Mask
from ...core.tolerances import TINY
from ...running.task import Task
from .subsets import SubsetLimits

# Diagonals are raised by this share, as Σ is singular where a set holds all of another row's terms.
RIDGE = 1e-8
# A row considers at most this many new measurements at a time, which are drawn at random.
MAX_NEWCOMERS = 200
# This many of the best changes are tried against the limits.
MAX_TRIED_CHANGES = 200
# A measurement may leave only if at most this many rows use it, as each is then fitted again.
MAX_USERS_OF_LEAVER = 4
# A change must gain more than this share of what the row adds to the loss.
MIN_RELATIVE_GAIN = 1e-4

# For the worst case, the inputs' errors are weighted. Each sweep moves this share of the weight
# toward this power of their covariance.
WEIGHT_STEP = 0.3
WEIGHT_POWER = 8

# The work of a row has a fixed part, and parts for each element of M and each multiplication.
WORK_PER_ROW = 3e-4
WORK_PER_ELEMENT = 6e-9
WORK_PER_MULTIPLICATION = 1e-10


class RowSearch:
    """One design, which changes in place. Its H Gy must be invertible at the start.

    The rows keep to `pattern` and to the `chosen` measurements.
    """

    def __init__(self, task: Task, pattern: Mask, H: Array, chosen: Mask) -> None:
        self.task = task
        self.plant = task.instance.plant
        self.pattern = pattern & task.instance.selection.candidates
        self.H = H * self.pattern * chosen
        self.chosen = chosen.copy()
        self.random = np.random.default_rng(0)
        # The loss that the sweeps lower is ½ tr(Mᵀ Ω M), and G is G̃ in the inputs that Ω scales.
        self.Omega = np.eye(self.plant.nu)
        self.G = self.plant.G
        # At [i, j], this is what row i would lose without measurement j, as of its last fit.
        self.leaving_costs = np.where(self.H != 0, np.inf, 0.0)
        self._close_loops()

    def copy(self) -> "RowSearch":
        """A search that starts from this one's design, and leaves it alone."""
        twin = copy(self)
        for name in ("H", "chosen", "Omega", "leaving_costs", "B", "M"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def _close_loops(self) -> None:
        """Compute B and M afresh, as their updates gather rounding error."""
        self.H /= np.linalg.norm(self.H @ self.G, axis=1, keepdims=True) + TINY
        self.B = np.linalg.pinv(self.H @ self.G)
        self.M = self.B @ self.plant.times_Y(self.H)

    def sweep(self, limits: SubsetLimits | None = None, grace: float = 0.0) -> None:
        """Fit each row in turn. With `limits`, the rows' measurements change too.

        The sweep ends early if the task stops, but not before it has spent the work `grace`.
        """
        end_of_grace = self.task.work + grace
        with np.errstate(all="ignore"):
            for row in range(len(self.H)):
                if self.task.stop and self.task.work >= end_of_grace:
                    return
                with suppress(np.linalg.LinAlgError):
                    if limits is not None:
                        self._change_measurements(row, limits)
                    self.fit_row(row)
            if self.task.instance.objective == "worst":
                self._turn_to_worst()
            self._close_loops()

    def _turn_to_worst(self) -> None:
        """Move the weights Ω toward the directions in which the inputs err most."""
        M = np.linalg.solve(np.linalg.cholesky(self.Omega).T, self.M)
        variances, directions = np.linalg.eigh(M @ M.T)
        weights = (variances.clip(min=0) / (variances[-1] + TINY)) ** WEIGHT_POWER
        weights *= len(weights) / (weights.sum() + TINY)
        self.Omega += WEIGHT_STEP * ((directions * weights) @ directions.T - self.Omega)
        self.Omega += MIN_RELATIVE_GAIN * np.eye(len(M))
        self.G = self.plant.G @ np.linalg.inv(np.linalg.cholesky(self.Omega).T)

    def _view_from_row(self, row: int, sensors: np.ndarray) -> tuple[Array, Array, Array]:
        """g, Σ and Y - G̃ M for some measurements. The first two are in units of their spans."""
        plant = self.plant
        multiplications = len(sensors) * self.M.shape[1] * (len(sensors) + plant.nu)
        work = WORK_PER_ELEMENT * self.M.size + WORK_PER_MULTIPLICATION * multiplications
        self.task.spend(WORK_PER_ROW + work)

        # Row j of the residuals is how measurement j moves while all the loops are closed.
        residuals = -self.G[sensors] @ self.M
        residuals[:, : plant.nd] += plant.Fd[sensors]
        if plant.Wn.ndim == 1:
            residuals[np.arange(len(sensors)), plant.nd + sensors] += plant.Wn[sensors]
        else:
            residuals[:, plant.nd :] += plant.Wn[sensors]
        v = self.B[:, row] / np.linalg.norm(self.B[:, row])
        span = plant.span[sensors]
        g = self.G[sensors] @ v / span
        A = residuals / span[:, None] + np.outer(g, v @ self.M)
        Sigma = A @ A.T
        Sigma += RIDGE * np.diag(1 + np.diag(Sigma))
        return g, Sigma, residuals

    def fit_row(self, row: int) -> None:
        """Give a row its best coefficients on the chosen measurements that it may use."""
        members = np.flatnonzero(self.pattern[row] & self.chosen)
        # The row may still have terms in measurements that have just left.
        leavers = np.flatnonzero((self.H[row] != 0) & ~self.chosen)
        sensors = np.append(members, leavers)
        g, Sigma, residuals = self._view_from_row(row, sensors)
        size = len(members)
        precision = np.linalg.inv(Sigma[:size, :size])
        w = precision @ g[:size]
        score = w @ g[:size]
        if not 0 < score < np.inf:
            return
        remaining_scores = np.maximum(score - w**2 / np.diag(precision), 0.0)
        self.leaving_costs[row] = 0.0
        self.leaving_costs[row, members] = (1 / remaining_scores - 1 / score) / 2

        # The new row is scaled to the old one's gain along v. By Sherman and Morrison, B and M
        # then change by a multiple of column i of B.
        b = self.B[:, row].copy()
        h = np.zeros(len(sensors))
        h[:size] = w / self.plant.span[members] / (score * np.linalg.norm(b))
        change = h - self.H[row, sensors]
        self.H[row, sensors] = h
        self.M += np.outer(b, change @ residuals)
        self.B -= np.outer(b, change @ self.G[sensors] @ self.B)

    def _change_measurements(self, row: int, limits: SubsetLimits) -> None:
        """Give a row its best new measurement, if need be in the place of one that any row has."""
        newcomers = np.flatnonzero(self.pattern[row] & ~self.chosen)
        if not len(newcomers):
            return
        newcomers = self.random.permutation(newcomers)[:MAX_NEWCOMERS]
        leavers = np.flatnonzero(self.chosen)
        gains, least_gain = self._rate_changes(row, leavers, newcomers)
        rows, columns = np.nonzero(gains > least_gain)
        sums = limits.A @ self.chosen
        for k in np.argsort(-gains[rows, columns])[:MAX_TRIED_CHANGES]:
            leaving = int(leavers[rows[k]]) if rows[k] < len(leavers) else None
            entering = int(newcomers[columns[k]])
            if limits.allows_change(sums, leaving, entering):
                self._exchange(row, leaving, entering)
                return

    def _rate_changes(
        self, row: int, leavers: np.ndarray, newcomers: np.ndarray
    ) -> tuple[Array, float]:
        """About how much the loss falls by each change, and the least fall that is worthwhile.

        The matrix has a column for each newcomer. It has a row for each of the `leavers`, which are
        all the chosen measurements, and a last row for none. `local.rows` derives the formulas.
        """
        is_member = self.pattern[row, leavers]
        size = int(is_member.sum())
        g, Sigma, _ = self._view_from_row(row, np.append(leavers[is_member], newcomers))
        precision = np.linalg.inv(Sigma[:size, :size])
        cross = Sigma[:size, size:]
        w = precision @ g[:size]
        score = w @ g[:size]
        t = precision @ cross
        p = 1 / np.diag(precision)[:, None]
        new_gains = g[size:] - w @ cross
        new_variances = np.maximum(np.diag(Sigma)[size:] - np.sum(t * cross, axis=0), RIDGE)

        rises = np.tile(new_gains**2 / new_variances, (len(leavers) + 1, 1))
        exchange_rises = (new_gains + t * w[:, None] * p) ** 2 / (new_variances + t**2 * p)
        rises[np.flatnonzero(is_member)] = exchange_rises - w[:, None] ** 2 * p
        gains = (1 / score - 1 / np.maximum(score + rises, 0.0)) / 2

        other_costs = np.delete(self.leaving_costs[:, leavers], row, axis=0).sum(axis=0)
        other_costs[self.pattern[:, leavers].sum(axis=0) > MAX_USERS_OF_LEAVER] = np.inf
        other_costs[self.task.instance.selection.required[leavers]] = np.inf
        gains[:-1] -= other_costs[:, None]
        return gains, MIN_RELATIVE_GAIN / (2 * float(score))

    def _exchange(self, row: int, leaving: int | None, entering: int) -> None:
        """Change the subset, and fit the other rows that used the leaving measurement."""
        self.chosen[entering] = True
        if leaving is None:
            return
        self.chosen[leaving] = False
        for user in np.flatnonzero(self.H[:, leaving]).tolist():
            if user != row:
                self.fit_row(user)
