"""Designs that are cheap to find, for the refutation: exchanges of one sensor, and random subsets.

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
from ..core.tolerances import TINY

# This many designs are fitted together.
BATCH_SIZE = 12

# Each round draws so many random subsets, and fits one batch of those that keep the rules.
RANDOM_ROUNDS = 8
DRAWS_PER_ROUND = 256

# A fit is cubic in the chosen measurements, so larger subsets are left out.
MAX_CHOSEN = 100

# An exchange brings in one of at most this many measurements: those that would add most.
MAX_INCOMING = 200

# Each noise is taken as at least this share of its span. With less, the screen loses its digits.
MIN_NOISE = 1e-4

# These keep a matrix whose elements are about 1, and a triangular factor, from being singular.
RIDGE = 1e-15
TRIANGULAR_RIDGE = 1e-100

# A term that a design does not have yet starts at this size, in spans.
NEW_TERM_SIZE = 1e-3

Batch = tuple[Array, Mask]  # a stack of H, and the measurements that each has chosen


class Neighbours:
    """Makes batches of designs for one instance.

    The index ny stands for no measurement. So an exchange with it adds one, drops one, or keeps the
    subset as it is.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        plant = instance.plant
        noise = plant.Wn if plant.Wn.ndim == 1 else np.linalg.norm(plant.Wn, axis=1)
        noise_floor = MIN_NOISE * plant.span
        # The screen bounds the true loss only if it has the true noise: uncorrelated, and not
        # raised to the floor.
        self.screen_is_bound = plant.Wn.ndim == 1 and bool((noise >= noise_floor).all())

        # Row j of Z is what measurement j tells about the inputs and the disturbances together.
        self.Z = np.zeros((plant.ny + 1, plant.nu + plant.nd))
        self.Z[:-1] = np.hstack([plant.G, plant.Fd]) / np.maximum(noise, noise_floor)[:, None]
        self.prior = np.eye(plant.nu + plant.nd)[plant.nu :]

    def list_exchanges(
        self, H: Array, chosen: Mask, n: int | None, below: float
    ) -> Iterator[Batch]:
        """The designs one exchange away that might have a loss under `below`, likeliest first.

        H is the present design, on the subset `chosen`. n is the size, or None if the size is free.
        """
        instance = self.instance
        ny = len(chosen)
        leaving = np.append(np.flatnonzero(chosen), ny)
        if len(leaving) > MAX_CHOSEN + 1:
            return
        incoming = np.append(np.flatnonzero(instance.selection.candidates & ~chosen), ny)
        screen, incoming = self._screen_exchanges(leaving, incoming)
        if n is not None:
            # At a fixed size, no measurement may be just added or just dropped.
            screen[-1, :-1] = np.inf
            screen[:-1, -1] = np.inf

        # The screen has average losses, which are at most nu times the worst case.
        threshold = np.inf
        if self.screen_is_bound:
            threshold = below * instance.plant.nu if instance.objective == "worst" else below
        i, j = np.nonzero(screen < threshold)
        if not len(i):
            return
        allowed = np.flatnonzero(self._mark_allowed(chosen, n, leaving[i], incoming[j]))
        order = allowed[np.argsort(screen[i, j][allowed], kind="stable")]
        for first in range(0, len(order), BATCH_SIZE):
            picks = order[first : first + BATCH_SIZE]
            yield self._fit_exchanges(H, leaving[:-1], i[picks], incoming[j[picks]])

    def draw_random(self, n: int | None) -> Iterator[Batch]:
        """Designs on random subsets that the selection allows, of size n or, if None, any size."""
        instance = self.instance
        selection = instance.selection
        nu, ny = instance.pattern.shape
        largest_size = min(int(selection.candidates.sum()), MAX_CHOSEN)
        if not nu <= (n or nu) <= largest_size:
            return
        rng = np.random.default_rng(0)
        for _ in range(RANDOM_ROUNDS):
            # Required sensors come first, and then the candidates in a random order.
            shuffle = rng.random((DRAWS_PER_ROUND, ny))
            priority = shuffle + 2 * selection.required + selection.candidates
            columns = np.argsort(-priority)[:, : n or largest_size]
            if n:
                sizes = np.full(DRAWS_PER_ROUND, n)
            else:
                sizes = rng.integers(nu, largest_size + 1, DRAWS_PER_ROUND)
            is_taken = np.arange(columns.shape[1]) < sizes[:, None]
            allowed = self._pattern_on(columns, is_taken)
            if instance.rules.restricts_use:
                # Give each measurement to one row, which is likeliest to keep such rules.
                lots = allowed * rng.random(allowed.shape)
                allowed &= lots == lots.max(axis=1)[:, None]

            keeps_rules = allowed.sum(axis=2).min(axis=1) > 0
            for limit in selection.limits_at(n):
                total = (limit.weights[columns] * is_taken).sum(axis=1)
                keeps_rules &= limit.lower - limit.slack <= total
                keeps_rules &= total <= limit.upper + limit.slack
            picks = np.flatnonzero(keeps_rules)[:BATCH_SIZE]
            if len(picks):
                start = rng.normal(size=allowed[picks].shape)
                yield self._fit(start, allowed[picks], columns[picks], is_taken[picks])

    def refit_without_each(self, H: Array, chosen: Mask) -> Array:
        """A stack of H, each fitted again without one of the chosen measurements."""
        members = np.flatnonzero(chosen)
        # Each entry is the index ny, which stands for no measurement.
        no_newcomers = np.full(len(members), len(chosen))
        all_H, _ = self._fit_exchanges(H, members, np.arange(len(members)), no_newcomers)
        return all_H

    def _screen_exchanges(
        self, leaving: np.ndarray, incoming: np.ndarray
    ) -> tuple[Array, np.ndarray]:
        """A full H's average loss after each exchange, and the incoming measurements kept.

        `leaving` lists the whole subset. The loss is half the trace of the inputs' block of
        P = (ZᵀZ + diag(0, I))⁻¹. An exchange changes P⁻¹ by rank two, so Woodbury's identity gives
        the new trace from the 2 × 2 matrix [[a, c], [c, b]] below.

        Both lists end with index ny. The losses have a row for each leaving measurement, and a
        column for each incoming one.
        """
        R: Any = np.linalg.qr(np.vstack([self.Z[leaving], self.prior]), "r")
        if not R.diagonal().all():
            # The subset cannot see every input, so no exchange can be ruled out.
            incoming = incoming[-MAX_INCOMING:]
            return np.zeros((len(leaving), len(incoming))), incoming
        root = np.linalg.inv(R)  # P = root rootᵀ
        input_root = root[: self.instance.plant.nu].T

        z_out = self.Z[leaving] @ root
        a = (z_out * z_out).sum(axis=1)[:, None] - 1
        effect_out = z_out @ input_root
        lost = (effect_out * effect_out).sum(axis=1)[:, None]

        z_in = self.Z[incoming] @ root
        b = (z_in * z_in).sum(axis=1) + 1
        effect_in = z_in @ input_root
        gained = (effect_in * effect_in).sum(axis=1)
        if len(incoming) > MAX_INCOMING:
            # The last entry, which stands for no measurement, always stays.
            best = np.append(np.argsort(-gained[:-1] / b[:-1])[:MAX_INCOMING], -1)
            incoming = incoming[best]
            z_in = z_in[best]
            b = b[best]
            effect_in = effect_in[best]
            gained = gained[best]

        c = z_out @ z_in.T
        determinant = c * c - a * b
        change = (a * gained - 2 * c * (effect_out @ effect_in.T) + b * lost) / determinant
        trace = np.vdot(input_root, input_root)
        # Without a positive determinant, the new subset cannot see every input.
        return np.where(determinant > 0, trace + change, np.inf) / 2, incoming

    def _mark_allowed(
        self, chosen: Mask, n: int | None, leaving: np.ndarray, incoming: np.ndarray
    ) -> Mask:
        """Which exchanges keep the rules on the selection, and leave each row a measurement.

        Exchange k takes `leaving[k]` out of the subset `chosen`, and puts in `incoming[k]`, which
        is a candidate or ny. n is the size of the subset, or None if the size is free.
        """
        selection = self.instance.selection
        limits: list[tuple[Any, float, float]] = [
            (limit.weights, limit.lower - limit.slack, limit.upper + limit.slack)
            for limit in selection.limits_at(n)
        ]
        # Each row of H needs at least one of the measurements that it may use.
        limits += [(row, 1, np.inf) for row in self.instance.pattern]
        # The appended entries are for index ny, which is not required and weighs nothing.
        keeps_rules = ~np.append(selection.required, False)[leaving]
        for weights, lower, upper in limits:
            padded = np.append(weights, 0.0)
            total = padded[:-1] @ chosen - padded[leaving] + padded[incoming]
            keeps_rules &= (lower <= total) & (total <= upper)
        return keeps_rules

    def _pattern_on(self, columns: np.ndarray, is_taken: Mask) -> Mask:
        """For each design, the pattern on its `columns`, without those that it has not taken."""
        return self.instance.pattern.T[columns].swapaxes(1, 2) & is_taken[:, None]

    def _fit_exchanges(
        self, H: Array, members: np.ndarray, places: np.ndarray, incoming: np.ndarray
    ) -> Batch:
        """A batch with H refitted after each exchange.

        Design k puts `incoming[k]` in the place of `members[places[k]]`. A place just past the end
        of `members` adds the measurement, and drops none.
        """
        plant = self.instance.plant
        columns = np.tile(np.append(members, plant.ny), (len(places), 1))
        columns[np.arange(len(places)), places] = incoming
        is_taken = columns < plant.ny
        # Index ny cannot be looked up, so 0 stands in for it. `is_taken` masks it out.
        columns[~is_taken] = 0
        start = np.column_stack([H[:, members] * plant.span[members], np.zeros(len(H))])
        allowed = self._pattern_on(columns, is_taken)
        if self.instance.rules.restricts_use:
            # The newcomer serves the rows that the leaver did.
            allowed &= start != 0
        return self._fit(np.where(start != 0, start, NEW_TERM_SIZE), allowed, columns, is_taken)

    @cached_property
    def _blocks(self) -> list[list[int]]:
        """The rows that can be fitted together, as they may use the same measurements."""
        pattern = self.instance.pattern
        if self.instance.rules.restricts_use:
            return [[i] for i in range(len(pattern))]
        rows_by_set: dict[bytes, list[int]] = {}
        for i, row in enumerate(pattern):
            rows_by_set.setdefault(row.tobytes(), []).append(i)
        return list(rows_by_set.values())

    def _fit(self, start: Array, allowed: Mask, columns: np.ndarray, is_taken: Mask) -> Batch:
        """Give each block of rows in turn its least average loss, with the other rows held.

        Each design is on its own `columns`, in units of their spans. The block moves the inputs
        along V, its columns of (H G̃)⁻¹. With the errors E that the other rows leave in y, it is the
        best full H for the gain g = G̃ V: h = gᵀ(E Eᵀ + g gᵀ)⁻¹.

        `start`, `allowed`, `columns` and `is_taken` have an entry for each design: its first H, its
        zero pattern, the indices of its measurements, and which of those it has chosen.
        """
        plant = self.instance.plant
        span = plant.span[columns][:, :, None]
        identity = np.eye(columns.shape[1])
        noise = plant.Wn[columns]
        if plant.Wn.ndim == 1:
            noise = noise[:, :, None] * identity
        G = plant.G[columns] / span
        Y = np.concatenate([plant.Fd[columns], noise], axis=2) / span

        H = start * allowed
        with suppress(np.linalg.LinAlgError):
            for rows in self._blocks:
                # A block of all the rows leaves no other loop to close.
                g, E = (G, Y) if len(rows) == plant.nu else _close_other_loops(H, G, Y, rows)
                free = allowed[:, rows[0], :, None]
                g = _scale_columns(g * free)
                factor = np.concatenate([E * free, g], axis=2)
                S = factor @ factor.swapaxes(1, 2) + RIDGE * identity
                H[:, rows] = _scale_columns(np.linalg.solve(S, g) * free).swapaxes(1, 2)

        # Put each design's coefficients at its measurements, in their own units.
        transposed_H = np.zeros((len(H), plant.ny, plant.nu))
        chosen = np.zeros((len(H), plant.ny), dtype=bool)
        designs = np.nonzero(is_taken)[0]
        transposed_H[designs, columns[is_taken]] = (H.swapaxes(1, 2) / span)[is_taken]
        chosen[designs, columns[is_taken]] = True
        return np.nan_to_num(transposed_H.swapaxes(1, 2)), chosen


def _close_other_loops(H: Array, G: Array, Y: Array, rows: list[int]) -> tuple[Array, Array]:
    """The gain and the errors of y, once the rows other than `rows` hold their variables.

    The first k columns of Q span the inputs that those k rows move, and the rest stay free.

    H, G and Y are stacks, with one design's H, G̃ and [F Wd, Wn] in each entry.
    """
    other_rows = np.delete(H, rows, axis=1)
    k = other_rows.shape[1]
    Q, R = np.linalg.qr((other_rows @ G).swapaxes(1, 2), mode="complete")
    loop_gain = R[:, :k].swapaxes(1, 2) + TRIANGULAR_RIDGE * np.eye(k)
    return G @ Q[:, :, k:], Y - G @ Q[:, :, :k] @ np.linalg.solve(loop_gain, other_rows @ Y)


def _scale_columns(stack: Array) -> Array:
    """Each matrix of a stack, with a largest element of 1 in each column."""
    return stack / (np.abs(stack).max(axis=1, keepdims=True) + TINY)
