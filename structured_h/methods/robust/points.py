"""One H on a subset for several operating points.

The bound is that of each point with a full H of its own. The design comes from a local search,
which starts from those.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array, Mask
from ...core.loss import find_most_independent_H, is_rank_deficient
from ...running.task import Task
from ...search import search
from ..by_subset.judge import Entry, Judge
from .point_descent import PointDescent

# The descent starts from the optima of at most this many points, and from some random H.
MAX_POINT_STARTS = 6
RANDOM_STARTS = 2

# The worst case is not smooth, so norms of these powers stand in for it, one after the other. The
# higher powers are not worth their time while the loss is above this multiple of the loss to beat.
NORM_POWERS = (4, 32, 256, 2048)
MAX_PROMISING_RATIO = 1.3

# A step of the descent is cubic in the elements of H, and in the measurements for each plant. If
# those cubes sum to more than this, a step takes too long, and the best start is the design.
MAX_STEP_SIZE = 1e8
# The search for such a start on the nominal plant gets this much work.
START_WORK = 1.0

WORK_PER_DESCENT = 3e-3
WORK_PER_DESCENT_AND_PLANT = 3e-4


class Points(Judge):
    """Judges a subset by the best H that it finds for all the operating points together."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.plants = task.instance.plants
        self.span = task.instance.plant.span

    def solve_subset(self, chosen: Mask, cutoff: float) -> Entry:
        """The bound from each point's own optimum, and unless it reaches the cutoff, a design."""
        instance = self.instance
        # With as many measurements as inputs, every invertible H has the same loss. Otherwise a
        # few points are enough here, as the cuts of the branch and bound cover them all.
        is_square = chosen.sum() == instance.plant.nu
        solved_plants = self.plants if is_square else self.plants[:MAX_POINT_STARTS]
        allowed = instance.pattern & chosen
        step_size = int(allowed.sum()) ** 3 + len(self.plants) * int(chosen.sum()) ** 3
        can_descend = step_size <= MAX_STEP_SIZE
        if not can_descend and self.task.stop:
            solved_plants = self.plants[:1]
        optima = [self.solve_full_H(plant, chosen, instance.objective) for plant in solved_plants]
        point_bounds = [optimum.bound for optimum in optima]
        # A point that was not solved has the bound 0.
        point_bounds += [0.0] * (len(self.plants) - len(optima))
        bound = instance.combine_losses(point_bounds)
        if bound >= cutoff:
            return Entry(chosen, bound)

        starts = [optimum.H for optimum in optima[:MAX_POINT_STARTS] if optimum.H is not None]
        if not can_descend and not is_square:
            return self._pick_best_start(starts, chosen, bound)
        if not allowed[:, chosen].all():
            if any(is_rank_deficient(plant, allowed) for plant in self.plants):
                return Entry(chosen, math.inf)
            starts = [_fit_to_pattern(H * self.span, allowed) / self.span for H in starts]
        if is_square:
            # One measurement in each row is the H that rounding can harm least.
            designs = [_give_each_row_one_measurement(allowed)]
        else:
            invertible_H = find_most_independent_H(self.plants[0], allowed)[0]
            designs = self._descend(np.array([*starts, invertible_H]), chosen, cutoff)
            # For the worst case the descent has a smooth stand-in, so a start may beat its end.
            designs += [*starts, invertible_H]
        best_H = min(designs, key=instance.loss)
        return Entry(chosen, bound, instance.loss(best_H), best_H)

    def _pick_best_start(self, full_optima: list[Array], chosen: Mask, bound: float) -> Entry:
        """The best of the points' own optima; for a structured H, a design for the nominal one."""
        instance = self.instance
        designs = full_optima
        if not instance.pattern[:, chosen].all():
            nominal = instance.with_plant(instance.plant).with_installed(chosen)
            part = self.task.part(nominal, START_WORK, top=1)
            part.n = int(chosen.sum())
            designs = [proposal.H for proposal in search(part) if proposal.H is not None]
        entries = [Entry(chosen, bound, instance.loss(H), H) for H in designs]
        return min(entries, key=lambda entry: entry.loss, default=Entry(chosen, bound))

    def _descend(self, starts: Array, chosen: Mask, cutoff: float) -> list[Array]:
        """The best H after each stage of a descent. It is empty if the first has a LinAlgError.

        Beside `starts`, the descent begins from random H and from the optimum of the mean plant.

        For the worst case there is a stage for each of NORM_POWERS, and the stages end early if the
        loss is far above `cutoff`.
        """
        # The descent sees only the chosen measurements, in units of their spans.
        rows = np.flatnonzero(chosen)
        span = self.span[chosen]
        G = np.array([plant.G[rows] for plant in self.plants]) / span[:, None]
        all_Y = [plant.Y(rows) / span[:, None] for plant in self.plants]
        S = np.array([Y @ Y.T for Y in all_Y])
        free = self.instance.pattern[:, chosen]

        random_starts = np.random.default_rng(0).normal(size=(RANDOM_STARTS, *free.shape)) * free
        mean_G = G.mean(axis=0)
        mean_optimum = mean_G.T @ np.linalg.pinv(S.mean(axis=0) + mean_G @ mean_G.T)
        mean_start = _fit_to_pattern(mean_optimum, free)
        all_H = np.concatenate([starts[:, :, chosen] * span, random_starts, [mean_start]])

        is_worst_case = self.instance.objective == "worst"
        weights = np.ones(len(G)) if is_worst_case else np.array(self.instance.probabilities)
        powers = NORM_POWERS if is_worst_case else (1,)
        designs = []
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for power in powers:
                self.task.spend(WORK_PER_DESCENT + WORK_PER_DESCENT_AND_PLANT * len(G))
                best = PointDescent(free, G, S, weights, power).run(all_H, self._has_stopped)
                # The next stage starts from this stage's best H alone.
                all_H = best[None]
                design = np.zeros_like(starts[0])
                design[:, chosen] = best / span
                designs.append(design)
                if is_worst_case and self.instance.loss(design) > MAX_PROMISING_RATIO * cutoff:
                    break
        return designs

    def _has_stopped(self) -> bool:
        return bool(self.task.stop)


def _give_each_row_one_measurement(allowed: Mask) -> Array:
    """An H with a single 1 in each row, on different measurements as far as `allowed` permits."""
    rows, columns = linear_sum_assignment(allowed, maximize=True)
    H = np.zeros(allowed.shape)
    H[rows, columns] = allowed[rows, columns]
    return H


def _fit_to_pattern(H: Array, allowed: Mask) -> Array:
    """An H on the pattern `allowed`, made from a full H.

    A row's set is the measurements that it may use. Each row is the mixture of H's rows that has
    the least weight outside its set.
    """
    # These are orthonormal rows with the same span as those of H.
    basis = np.linalg.svd(H, full_matrices=False)[2]
    rows = []
    for i, allowed_in_row in enumerate(allowed):
        # The eigenvectors are the mixtures, here in falling order of their share inside the set.
        mixtures = np.linalg.eigh((basis * allowed_in_row) @ basis.T)[1][:, ::-1]
        # Rows with the same set take successive mixtures, so that they stay independent.
        earlier_twins = (allowed[:i] == allowed_in_row).all(axis=1).sum()
        rows.append(mixtures[:, earlier_twins] @ basis)
    return np.array(rows) * allowed
