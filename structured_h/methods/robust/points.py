"""One H on a subset for several plants: a local search, above the plants' own optima."""

import math
from contextlib import suppress

import numpy as np

from ...core.arrays import Array, Mask
from ...core.loss import is_blind, most_independent
from ...running.task import Task
from ..by_subset.judge import Entry, Judge

MOST_STARTS, RANDOM_STARTS = 6, 2  # from the points' own optima, and beside those
STEPS = 40
SETTLED = 1e-8  # a relative gain at which the descent ends
POWERS = (4, 32, 256, 2048)  # of the norms that stand in for the worst case, one after the other
PROMISING = 1.3  # times the loss to beat: above it, the higher powers are not worth their time
WORK_PER_DESCENT = 3e-3
WORK_PER_DESCENT_AND_PLANT = 3e-4


class Points(Judge):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.plants, self.span = task.instance.plants, task.instance.plant.span
        self.weights = np.array(task.instance.probabilities)

    def entry(self, chosen: Mask, cutoff: float) -> Entry:
        instance, allowed = self.instance, self.instance.pattern & chosen
        square = chosen.sum() == instance.plant.nu  # then every invertible H has the same loss
        some = self.plants if square else self.plants[:MOST_STARTS]  # the sieve bounds them all
        own = [self.solve_full_H(plant, chosen, instance.objective) for plant in some]
        bound = instance.combine_losses(
            [e.bound for e in own] + [0.0] * (len(self.plants) - len(own))
        )
        if bound >= cutoff:
            return Entry(chosen, bound)
        starts = [entry.H for entry in own[:MOST_STARTS] if entry.H is not None]
        if not allowed[:, chosen].all():
            if any(is_blind(plant, allowed) for plant in self.plants):
                return Entry(chosen, math.inf)
            starts = [_within(H * self.span, allowed) / self.span for H in starts]
        starts.append(most_independent(self.plants[0], allowed)[0])
        found = [] if square else self._fitted(np.array(starts), chosen, cutoff)
        loss, H = min(((instance.loss(H), H) for H in found or starts[-1:]), key=lambda p: p[0])
        return Entry(chosen, bound, loss, H)

    def _fitted(self, starts: Array, chosen: Mask, cutoff: float) -> list[Array]:
        """The best that a descent makes of the starts, of random ones, and of the mean plant's."""
        rows, span = np.flatnonzero(chosen), self.span[chosen]
        G = np.array([plant.G[rows] for plant in self.plants]) / span[:, None]
        S = np.array([(Y := plant.Y(rows) / span[:, None]) @ Y.T for plant in self.plants])
        free = self.instance.pattern[:, chosen]
        random = np.random.default_rng(0).normal(size=(RANDOM_STARTS, *free.shape)) * free
        mean_G, mean_S = G.mean(axis=0), S.mean(axis=0)
        pooled = _within(mean_G.T @ np.linalg.pinv(mean_S + mean_G @ mean_G.T), free)
        H, found = np.concatenate([starts[:, :, chosen] * span, random, [pooled]]), []
        worst = self.instance.objective == "worst"
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for power in POWERS if worst else (1,):
                weights = np.ones_like(self.weights) if worst else self.weights
                self.task.spend(WORK_PER_DESCENT + WORK_PER_DESCENT_AND_PLANT * len(G))
                H = _descended(H, free, G, S, weights, power)[None]
                found.append(np.zeros_like(starts[0]))
                found[-1][:, chosen] = H[0] / span
                if worst and self.instance.loss(found[-1]) > PROMISING * cutoff:
                    break
        return found


def _within(H: Array, allowed: Mask) -> Array:
    """For each row, the mixture of the rows of H that has least outside that row's set."""
    basis = np.linalg.svd(H, full_matrices=False)[2]
    mixtures = [np.linalg.eigh((basis * row) @ basis.T)[1][:, ::-1] for row in allowed]
    alike = [(allowed[:i] == row).all(axis=1).sum() for i, row in enumerate(allowed)]
    return np.array([m[:, k] @ basis for m, k in zip(mixtures, alike, strict=True)]) * allowed


def _descended(H: Array, free: Mask, G: Array, S: Array, weights: Array, power: int) -> Array:
    """The best of some starts after Levenberg-Marquardt steps on (Σ weight tr Cᵖ)^(1/p).

    At each point, C = W S Wᵀ with S = Y Yᵀ, W = A H and A = (H G̃)⁻¹. A change in H changes W by
    A dH (I - G̃ W), which gives the gradient and the Gauss-Newton matrix.
    """
    kept, I = np.flatnonzero(free), np.eye(free.shape[1])

    def state(H: Array) -> tuple[Array, Array, Array]:
        K = H[:, None] @ G
        singular = ~(np.abs(np.linalg.det(K)) > 0)
        A = np.linalg.inv(np.where(singular[..., None, None], np.eye(len(free)), K))
        W = A @ H[:, None]
        values, V = np.linalg.eigh(W @ S @ W.swapaxes(-1, -2))
        top = values.max(axis=(1, 2), keepdims=True) + 1e-300
        shares = values.clip(min=0) / top
        emphasis = weights[:, None] * shares ** (power - 1)
        value = top[:, 0, 0] * np.sum(emphasis * shares, axis=(1, 2)) ** (1 / power)
        left, right = (
            A.swapaxes(-1, -2) @ (V * emphasis[..., None, :]) @ V.swapaxes(-1, -2),
            I - G @ W,
        )
        slope = np.sum(left @ W @ S @ right.swapaxes(-1, -2), axis=1).reshape(len(H), -1)[:, kept]
        curvature = np.einsum("bkij,bkmn->bimjn", left @ A, right @ S @ right.swapaxes(-1, -2))
        curvature = curvature.reshape(len(H), free.size, -1)[:, kept][:, :, kept]
        return np.where(singular.any(axis=1), np.inf, value), slope, curvature

    H = H / (np.linalg.norm(H, axis=2, keepdims=True) + 1e-300)
    now, damping = state(H), np.full(len(H), 1e-3 * power)
    for _ in range(STEPS):
        value, slope, curvature = now
        diagonal = np.einsum("bii->bi", curvature)
        diagonal = diagonal + 1e-9 * diagonal.max(axis=1, keepdims=True) + 1e-300
        damped = curvature + (damping[:, None] * diagonal)[:, None] * np.eye(len(kept))
        trial = H.reshape(len(H), -1).copy()
        trial[:, kept] -= np.linalg.solve(damped, slope[..., None])[..., 0]
        trial = np.nan_to_num(trial.reshape(H.shape))
        new = state(trial)
        better = new[0] < value
        settled = np.abs(new[0] - value) <= SETTLED * value
        H[better] = trial[better]
        for old, part in zip(now, new, strict=True):
            old[better] = part[better]
        damping = np.where(better, damping / 5, damping * 8).clip(min=1e-10)
        if (settled | (value > 3 * value.min())).all() and settled[value.argmin()]:
            break
    return H[now[0].argmin()]
