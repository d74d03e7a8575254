"""The limits on the selection as one matrix, and subsets that keep them."""

import numpy as np

from ...core.arrays import Array, Mask
from ...core.infeasibility import list_selection_limits
from ...core.tolerances import TINY
from ...running.task import Task

# A main measurement needs more than this share of its squared gain outside the earlier ones' span.
MIN_NEW_SQUARED_GAIN = 1e-12
# A required measurement counts this many times as much, as it takes up a place in any case.
REQUIRED_FACTOR = 1e6

# An integer program for a subset gets this many nodes, and any total within this gap will do.
MAX_NODES = 200
PREFERENCE_GAP = 0.05
# It gets this many seconds even after the time limit, as there is no design without it.
MIN_PROGRAM_SECONDS = 0.5


class SubsetLimits:
    """lower ≤ A σ ≤ upper, where σ marks the chosen measurements. The ends include their slack."""

    def __init__(self, task: Task) -> None:
        self.task = task
        limits = list_selection_limits(task.instance, task.n)
        # Each limit is scaled to a largest weight of 1.
        scales = np.array([np.abs(limit.weights).max() or 1.0 for limit in limits])
        self.A = np.array([limit.weights for limit in limits]) / scales[:, None]
        self.lower = np.array([limit.lower - limit.slack for limit in limits]) / scales
        self.upper = np.array([limit.upper + limit.slack for limit in limits]) / scales
        # This is the share of the room under the upper ends that each measurement takes.
        self.costs = (1 / np.maximum(self.upper, 1.0)) @ self.A.clip(min=0) + TINY

    def holds(self, sums: Array) -> bool:
        """Whether a subset with these values of A σ keeps every limit."""
        return bool((self.lower <= sums).all() and (sums <= self.upper).all())

    def allows_change(self, sums: Array, leaving: int | None, entering: int) -> bool:
        """Whether the limits hold after an exchange, or after an addition if nothing is leaving."""
        sums = sums + self.A[:, entering]
        if leaving is not None:
            sums = sums - self.A[:, leaving]
        return self.holds(sums)

    def pick_main_measurements(self, usable: Mask) -> np.ndarray | None:
        """One measurement for each row of H, with independent gains. None if the picks get stuck.

        Each row takes the `usable` one with the most gain that the others lack, for its cost.
        """
        instance = self.task.instance
        plant = instance.plant
        required = instance.selection.required
        may_use = instance.pattern & usable
        G = plant.G / plant.span[:, None]
        whole_squares = np.sum(G**2, axis=1)
        new_squares = whole_squares.copy()
        appeal = np.where(required, REQUIRED_FACTOR, 1.0) * self.costs.min() / self.costs
        has_upper_end = np.isfinite(self.upper)
        A = self.A[has_upper_end]
        room = self.upper[has_upper_end] - A @ required
        basis = np.zeros((plant.nu, plant.nu))
        mains = np.zeros(plant.nu, dtype=int)

        # The rows with the least choice pick first.
        for row in np.argsort(may_use.sum(axis=1), kind="stable"):
            has_new_gain = new_squares > MIN_NEW_SQUARED_GAIN * whole_squares
            options = np.flatnonzero(may_use[row] & has_new_gain)
            options = options[np.argsort(-(new_squares * appeal)[options])]
            j = next((j for j in options if required[j] or (A[:, j] <= room).all()), None)
            if j is None:
                return None
            mains[row] = j
            if not required[j]:
                room -= A[:, j]
            direction = G[j]
            # The second pass of Gram-Schmidt removes what rounding leaves of the first.
            for _ in range(2):
                direction = direction - (basis @ direction) @ basis
            basis[row] = direction / np.linalg.norm(direction)
            new_squares -= (G @ basis[row]) ** 2
            new_squares[j] = 0.0
        return mains

    def complete(self, wanted: Mask, preference: Array) -> Mask | None:
        """A subset that keeps the limits, with the `wanted` measurements as far as possible.

        The others are taken by their `preference`, which is not negative. None if none is found.
        """
        selection = self.task.instance.selection
        chosen = selection.required | (wanted & selection.candidates)
        sums = self.A @ chosen
        for j in np.argsort(-preference / self.costs, kind="stable"):
            is_spare = selection.candidates[j] and not chosen[j]
            if is_spare and (sums + self.A[:, j] <= self.upper).all():
                chosen[j] = True
                sums += self.A[:, j]
        if self.holds(sums):
            return chosen
        # A wanted measurement outweighs any other.
        return self._solve_program(preference / (preference.max() + TINY) + 2 * wanted)

    def _solve_program(self, scores: Array) -> Mask | None:
        """A subset within the limits that has about the highest total score."""
        from formulations.integer_programs import solve_integer_program  # It loads scipy.

        solution = solve_integer_program(
            -scores,
            (0, 1),
            self.A,
            (self.lower, self.upper),
            mip_max_nodes=MAX_NODES,
            mip_rel_gap=PREFERENCE_GAP,
            presolve="off",
            time_limit=max(self.task.seconds_left, MIN_PROGRAM_SECONDS),
        )
        if solution.x is None:
            return None
        chosen = solution.x > 0.5
        return chosen if self.holds(self.A @ chosen) else None
