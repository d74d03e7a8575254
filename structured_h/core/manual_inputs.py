"""The keys `closed_loops` and `manual`: some inputs run no loop, and stay constant.

A *choice* is a tuple with the indices of the inputs that stay in manual, in rising order.
docs/method/loss.md derives the plant that the loops see for one choice.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .arrays import Array, read_whole_number
from .errors import InputError, join_names, suggest_name
from .names import read_optional_names
from .plant import Plant, sensitivity

KEYS = ("closed_loops", "manual")

# Each choice may take a search of its own, so more are refused. Up to 14 inputs have no more.
MAX_CHOICES = 5000

# The choices are rated in chunks with about this many elements of M.
ELEMENTS_PER_CHUNK = 2_000_000
# If all the choices would take more multiplications than this, and few inputs are in manual, a
# quicker formula for the average loss puts them in order. Only the first few are then rated.
MAX_MULTIPLICATIONS = 1e9
SHORTLIST_LENGTH = 8

Choice = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class ManualInputs:
    """`count` inputs stay constant, and those in `required` are among them.

    The loss of a constant input depends on how its optimum moves. F does not tell that, so the
    plant's `Gyd` and `Jud` are kept here.
    """

    count: int
    required: Choice
    Gyd: Array
    Jud: Array

    @cached_property
    def choices(self) -> list[Choice]:
        """Every way to choose the manual inputs."""
        optional = list_moved_inputs(len(self.Jud), self.required)
        further = combinations(optional, self.count - len(self.required))
        return [tuple(sorted((*self.required, *inputs))) for inputs in further]

    def make_loop_plant(self, plant: Plant, manual: Choice) -> Plant:
        """The plant whose inputs are those that the loops move, while the `manual` ones stay.

        Its F is the optimal sensitivity with only those inputs free. Its `manual_error` has the
        loss that remains at that optimum.
        """
        assert plant.Juu is not None
        moved = list_moved_inputs(plant.nu, manual)
        Gy = plant.Gy[:, moved]
        Juu = plant.Juu[np.ix_(moved, moved)]
        F = sensitivity(Gy, self.Gyd, Juu, self.Jud[moved])
        return Plant(Gy, F, Juu, plant.Wd, plant.Wn, self.compute_manual_error(plant, manual))

    def compute_manual_error(self, plant: Plant, manual: Choice) -> Array:
        """The `manual_error` of `make_loop_plant`, which does not depend on the measurements."""
        assert plant.Juu is not None
        # With the manual inputs last, the last block of Juu's triangular factor is a factor of the
        # Schur complement: their curvature while the other inputs follow optimally.
        moved = list_moved_inputs(plant.nu, manual)
        order = [*moved, *manual]
        R = np.linalg.cholesky(plant.Juu[np.ix_(order, order)]).T
        optimal_moves = -np.linalg.solve(plant.Juu, self.Jud)[list(manual)]
        return R[len(moved) :, len(moved) :] @ optimal_moves

    def sort_choices(self, plant: Plant, H: Array, objective: str) -> list[Choice]:
        """The choices by the loss of H, the least first. Those with a singular gain come last.

        This works on all the choices at once, and only orders them. It reports no loss.
        """
        if len(self.choices) == 1 or not H.any():
            return self.choices
        assert plant.Juu is not None
        # The loops cancel what the scaled disturbances and the noise do to c. H Y has the noise in
        # the columns after the first nd, and a triangular factor with few columns stands for those.
        noise = np.linalg.qr(plant.times_Y(H)[:, plant.nd :].T).R.T
        c_errors = np.hstack([H @ self.Gyd @ plant.Wd_matrix, noise])
        offsets = np.zeros((plant.nu, c_errors.shape[1]))
        offsets[:, : plant.nd] = np.linalg.solve(plant.Juu, self.Jud) @ plant.Wd_matrix
        loops = _Loops(plant, H @ plant.Gy, c_errors, offsets)

        rated = self.choices
        unrated: list[Choice] = []
        if len(rated) * plant.nu * offsets.size > MAX_MULTIPLICATIONS and self.count < len(H):
            screened = _sort_by(rated, loops.screen(rated))
            rated = screened[:SHORTLIST_LENGTH]
            unrated = screened[SHORTLIST_LENGTH:]
        length = max(1, ELEMENTS_PER_CHUNK // offsets.size)
        chunks = [rated[first : first + length] for first in range(0, len(rated), length)]
        sizes = np.concatenate([loops.rate(chunk, objective) for chunk in chunks])
        return _sort_by(rated, sizes) + unrated


@dataclass(frozen=True, eq=False)
class _Loops:
    """The loops of one H, which have these `gains` and must cancel these `c_errors`.

    The `offsets` are how far the same causes would leave constant inputs from their optimum.
    """

    plant: Plant
    gains: Array
    c_errors: Array
    offsets: Array

    def rate(self, choices: list[Choice], objective: str) -> Array:
        """The norm of M for each choice. It is infinite if its gain is singular."""
        plant = self.plant
        moved = np.array([list_moved_inputs(plant.nu, manual) for manual in choices])
        gains = self.gains[:, moved].swapaxes(0, 1)
        is_invertible = np.isfinite(np.linalg.slogdet(gains).logabsdet)
        gains[~is_invertible] = np.eye(len(self.gains))
        from_optimum = np.tile(self.offsets, (len(moved), 1, 1))
        moves = np.linalg.solve(gains, self.c_errors[None])
        from_optimum[np.arange(len(moved))[:, None], moved] -= moves

        M = plant.Juu_factor @ from_optimum
        is_invertible &= np.isfinite(M).all(axis=(1, 2))
        sizes = np.full(len(moved), np.inf)
        norm: Any = 2 if objective == "worst" else "fro"
        sizes[is_invertible] = np.linalg.norm(M[is_invertible], norm, axis=(1, 2))
        return sizes

    def screen(self, choices: list[Choice]) -> Array:
        """For each choice, the part of ‖M‖²_F that depends on it.

        Any moves u₀ + N t cancel the errors, where the loops do not see the columns of N. A choice
        fixes t, as the manual inputs do not move. With R N orthonormal, only (R N)ᵀM depends on t.
        """
        R = self.plant.Juu_factor
        R_inverse = np.linalg.inv(R)
        scaled_gains = self.gains @ R_inverse
        unseen = np.linalg.svd(scaled_gains)[2][len(self.gains) :].T
        least_moves = R_inverse @ np.linalg.lstsq(scaled_gains, self.c_errors, rcond=None)[0]
        manual = np.array(choices)
        blocks = (R_inverse @ unseen)[manual]
        is_invertible = np.isfinite(np.linalg.slogdet(blocks).logabsdet)
        blocks[~is_invertible] = np.eye(manual.shape[1])
        t = -np.linalg.solve(blocks, least_moves[manual])
        sizes = np.sum((unseen.T @ R @ self.offsets - t) ** 2, axis=(1, 2))
        return np.where(is_invertible, sizes, np.inf)


def _sort_by(choices: list[Choice], sizes: Array) -> list[Choice]:
    return [choices[k] for k in np.argsort(sizes, kind="stable")]


def list_moved_inputs(input_count: int, manual: Sequence[int]) -> list[int]:
    """The indices of the inputs that are not in manual."""
    constant = set(manual)
    return [i for i in range(input_count) if i not in constant]


def read_loop_keys(keys: Mapping[str, Any], inputs: Sequence[str]) -> dict[str, Any]:
    """`closed_loops` and `manual` in their checked form, and the `loop_count`: the rows of H."""
    manual = read_manual_names(keys["manual"], inputs, "free input" if keys["held"] else "input")
    most_loops = len(inputs) - len(manual)
    if keys["closed_loops"] is None:
        return {"manual": manual or None, "loop_count": most_loops}

    key = ("closed_loops",)
    loop_count = read_whole_number(keys["closed_loops"], key)
    if loop_count > most_loops:
        available = join_names(name for name in inputs if name not in manual) or "none"
        message = f"closed_loops is {loop_count}, but each loop needs an input"
        if keys["held"]:
            message += " that no held constraint takes"
        if manual:
            message += ", outside of manual"
        raise InputError(f"{message}, and there are only {most_loops}: {available}", key)
    choice_count = math.comb(most_loops, loop_count)
    if choice_count > MAX_CHOICES:
        raise InputError(
            f"there are {choice_count:,} ways to close {loop_count} loops with {most_loops} "
            f"inputs, and at most {MAX_CHOICES:,} are tried: list some inputs under manual",
            key,
        )
    return {"closed_loops": loop_count, "manual": manual or None, "loop_count": loop_count}


def read_manual_names(value: Any, inputs: Collection[str], kind: str = "input") -> tuple[str, ...]:
    """The names under `manual`, in the order of the `inputs`. Messages call those `kind`."""
    names = read_optional_names(value, "manual")
    for name in names:
        if name not in inputs:
            hint = suggest_name(name, inputs)
            raise InputError(f"manual: no {kind} is named {name!r}; {hint}", ("manual",))
    return tuple(name for name in inputs if name in names)


def make_manual_inputs(keys: Mapping[str, Any]) -> ManualInputs | None:
    """The manual inputs of a problem whose keys have been read; None if every loop is closed."""
    inputs = keys["inputs"]
    count = len(inputs) - keys["loop_count"]
    if count == 0:
        return None
    if keys["Gyd"] is None:
        key = "manual" if keys["closed_loops"] is None else "closed_loops"
        raise InputError(
            f"{key} needs Gyd and Jud: F alone does not tell what a constant input costs", (key,)
        )
    required = tuple(inputs.index(name) for name in keys["manual"] or ())
    return ManualInputs(count, required, keys["Gyd"], keys["Jud"])
