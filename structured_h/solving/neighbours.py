"""Designs that are cheap to find: exchanges of one measurement, and random subsets.

This is plain numpy, and on purpose shares nothing with the search. It need not be accurate: what it
finds counts only once its loss has been recomputed and every rule checked.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, Mask
from ..core.instance import Instance

BATCH = 12  # designs that are fitted together
DRAWS, ROUNDS = (
    256,
    8,
)  # random subsets in a round, of which one batch that keeps the rules is tried
MOST_CHOSEN = 100  # measurements: a fit is cubic in them
MOST_INCOMING = 200  # measurements, those that would add most
LEAST_NOISE = 1e-4  # of a measurement's span: with less, the information form loses its digits
RIDGE = 1e-15  # keeps a matrix whose elements are about 1 from being exactly singular

Batch = tuple[Array, Mask]  # a stack of H, and the measurements that each has chosen


class Neighbours:
    """Index ny stands for no measurement: an exchange with it adds one, drops one, or keeps all."""

    def __init__(self, instance: Instance) -> None:
        self.instance, plant = instance, instance.plant
        noise = plant.Wn if plant.Wn.ndim == 1 else np.linalg.norm(plant.Wn, axis=1)
        floor = LEAST_NOISE * plant.span
        self.screen_is_bound = plant.Wn.ndim == 1 and bool((noise >= floor).all())
        self.Z = np.zeros((plant.ny + 1, plant.nu + plant.nd))
        self.Z[:-1] = np.hstack([plant.G, plant.Fd]) / np.maximum(noise, floor)[:, None]
        self.prior = np.eye(plant.nu + plant.nd)[plant.nu :]

    def exchanges(self, H: Array, chosen: Mask, n: int | None, below: float) -> Iterator[Batch]:
        """The designs one exchange away that might have a loss below a value, likeliest first."""
        instance, ny = self.instance, len(chosen)
        inside = np.append(np.flatnonzero(chosen), ny)
        outside = np.append(np.flatnonzero(instance.selection.candidates > chosen), ny)
        if len(inside) > MOST_CHOSEN + 1:
            return
        screen, outside = self._full_losses(inside, outside)
        if n is not None:
            screen[-1, :-1] = screen[:-1, -1] = np.inf
        most = below * (instance.plant.nu if instance.objective == "worst" else 1)
        i, j = np.nonzero(screen < (most if self.screen_is_bound else np.inf))
        if not len(i):
            return
        kept = np.flatnonzero(self._allows(chosen, n, inside[i], outside[j]))
        order = kept[np.argsort(screen[i, j][kept], kind="stable")]
        for some in np.split(order, range(BATCH, len(order), BATCH)) if len(order) else ():
            yield self._exchanged(H, inside[:-1], i[some], outside[j[some]])

    def random(self, n: int | None) -> Iterator[Batch]:
        """Designs on random subsets that the selection allows."""
        instance, rng = self.instance, np.random.default_rng(0)
        select, (nu, ny) = instance.selection, instance.pattern.shape
        most = min(int(select.candidates.sum()), MOST_CHOSEN)
        for _ in range(ROUNDS if nu <= (n or nu) <= most else 0):
            urge = rng.random((DRAWS, ny)) + 2 * select.required + select.candidates
            columns = np.argsort(-urge)[:, : n or most]
            sizes = np.full(DRAWS, n) if n else rng.integers(nu, most + 1, DRAWS)
            taken = np.arange(columns.shape[1]) < sizes[:, None]
            allowed = instance.pattern.T[columns].swapaxes(1, 2) & taken[:, None]
            if instance.rules.on_use:
                allowed &= (draw := allowed * rng.random(allowed.shape)) == draw.max(1)[:, None]
            kept = allowed.sum(axis=2).min(axis=1) > 0
            for limit in select.limits_at(n):
                total = (limit.weights[columns] * taken).sum(axis=1)
                kept &= (limit.lower - limit.slack <= total) & (total <= limit.upper + limit.slack)
            if len(some := np.flatnonzero(kept)[:BATCH]):
                start = rng.normal(size=allowed[some].shape)
                yield self._fitted(start, allowed[some], columns[some], taken[some])

    def without_each(self, H: Array, chosen: Mask) -> Array:
        """H fitted again without each of its measurements in turn."""
        inside = np.flatnonzero(chosen)
        none = np.full(len(inside), len(chosen))
        return self._exchanged(H, inside, np.arange(len(inside)), none)[0]

    def _full_losses(self, inside: np.ndarray, outside: np.ndarray) -> tuple[Array, np.ndarray]:
        """The average loss of a full H after each exchange, and the incoming ones that it covers.

        That loss is half the trace of the inputs' block of P = (ZᵀZ + diag(0, I))⁻¹, and an
        exchange changes P⁻¹ by rank two.
        """
        R: Any = np.linalg.qr(np.vstack([self.Z[inside], self.prior]), "r")
        if not R.diagonal().all():
            return np.zeros((len(inside), len(outside[-MOST_INCOMING:]))), outside[-MOST_INCOMING:]
        root = np.linalg.inv(R)  # P = root rootᵀ
        leaving, coming = self.Z[inside] @ root, self.Z[outside] @ root
        a, b = (leaving * leaving).sum(axis=1)[:, None] - 1, (coming * coming).sum(axis=1) + 1
        inputs = root[: self.instance.plant.nu].T
        A, B = leaving @ inputs, coming @ inputs
        lost, gained = (A * A).sum(axis=1)[:, None], (B * B).sum(axis=1)
        if len(outside) > MOST_INCOMING:
            best = np.append(np.argsort(-gained[:-1] / b[:-1])[:MOST_INCOMING], -1)
            outside, coming, B, b, gained = (x[best] for x in (outside, coming, B, b, gained))
        c = leaving @ coming.T
        determinant = c * c - a * b
        change = (a * gained - 2 * c * (A @ B.T) + b * lost) / determinant
        return np.where(determinant > 0, np.vdot(inputs, inputs) + change, np.inf) / 2, outside

    def _allows(self, chosen: Mask, n: int | None, leaving: np.ndarray, coming: np.ndarray) -> Mask:
        """Which exchanges keep the rules on the selection, and leave each row a measurement."""
        instance = self.instance
        kept = ~np.append(instance.selection.required, False)[leaving]
        limits = [
            (limit.weights, limit.lower - limit.slack, limit.upper + limit.slack)
            for limit in instance.selection.limits_at(n)
        ]
        for weights, lower, upper in [*limits, *((row, 1, np.inf) for row in instance.pattern)]:
            padded = np.append(weights, 0.0)
            total = padded[:-1] @ chosen - padded[leaving] + padded[coming]
            kept &= (lower <= total) & (total <= upper)
        return kept

    def _exchanged(
        self, H: Array, inside: np.ndarray, places: np.ndarray, coming: np.ndarray
    ) -> Batch:
        """H with each incoming measurement at that place of `inside`, or after its last."""
        instance, each = self.instance, np.arange(len(places))
        ny = instance.plant.ny
        columns = np.tile(np.append(inside, ny), (len(places), 1))
        columns[each, places] = coming
        taken = columns < ny
        columns[~taken] = 0
        start = np.column_stack([H[:, inside] * instance.plant.span[inside], np.zeros(len(H))])
        allowed = instance.pattern.T[columns].swapaxes(1, 2) & taken[:, None]
        if instance.rules.on_use:  # the newcomer serves the rows that the leaver did
            allowed &= start != 0
        return self._fitted(np.where(start, start, 1e-3), allowed, columns, taken)

    @cached_property
    def _blocks(self) -> list[list[int]]:
        """The rows that can be fitted together, as they may use the same measurements."""
        blocks: dict[bytes | int, list[int]] = {}
        for i, row in enumerate(self.instance.pattern):
            blocks.setdefault(i if self.instance.rules.on_use else row.tobytes(), []).append(i)
        return list(blocks.values())

    def _fitted(self, start: Array, allowed: Mask, columns: np.ndarray, taken: Mask) -> Batch:
        """Give each block of rows in turn its least average loss, with the other rows held.

        The block moves the inputs along V, its columns of (H G̃)⁻¹. With the errors E that the other
        rows leave in y, it is the best full H for the gain g = G̃ V: h = gᵀ(E Eᵀ + g gᵀ)⁻¹.
        """
        plant, H = self.instance.plant, start * allowed
        span, I = plant.span[columns][:, :, None], np.eye(columns.shape[1])
        noise = plant.Wn[columns] if plant.Wn.ndim > 1 else plant.Wn[columns][:, :, None] * I
        G, Y = plant.G[columns] / span, np.concatenate([plant.Fd[columns], noise], axis=2) / span
        with suppress(np.linalg.LinAlgError):
            for rows in self._blocks:
                g, E = (G, Y) if len(rows) == plant.nu else _left_by_others(H, G, Y, rows)
                free = allowed[:, rows[0], :, None]
                g = _unit(g * free, axis=1)
                both = np.concatenate([E * free, g], axis=2)
                S = both @ both.swapaxes(1, 2) + RIDGE * I
                H[:, rows] = _unit(np.linalg.solve(S, g) * free, axis=1).swapaxes(1, 2)
        spread, chosen = np.zeros((len(H), plant.ny, plant.nu)), np.zeros((len(H), plant.ny), bool)
        at = np.nonzero(taken)[0], columns[taken]
        spread[at], chosen[at] = (H.swapaxes(1, 2) / span)[taken], True
        return np.nan_to_num(spread.swapaxes(1, 2)), chosen


def _left_by_others(H: Array, G: Array, Y: Array, rows: list[int]) -> tuple[Array, Array]:
    """The gain and the errors of y, once the other rows hold their variables at the least cost."""
    others = np.delete(H, rows, axis=1)
    k = others.shape[1]
    Q, R = np.linalg.qr((others @ G).swapaxes(1, 2), mode="complete")
    R = R[:, :k].swapaxes(1, 2) + 1e-100 * np.eye(k)
    return G @ Q[:, :, k:], Y - G @ Q[:, :, :k] @ np.linalg.solve(R, others @ Y)


def _unit(A: Array, axis: int) -> Array:
    return A / (np.abs(A).max(axis=axis, keepdims=True) + 1e-300)
