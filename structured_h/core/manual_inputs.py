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

        # With the manual inputs last, the last block of Juu's triangular factor is a factor of the
        # Schur complement: their curvature while the other inputs follow optimally.
        order = [*moved, *manual]
        R = np.linalg.cholesky(plant.Juu[np.ix_(order, order)]).T
        optimal_moves = -np.linalg.solve(plant.Juu, self.Jud)[list(manual)]
        manual_error = R[len(moved) :, len(moved) :] @ optimal_moves
        return Plant(Gy, F, Juu, plant.Wd, plant.Wn, manual_error)

    def sort_choices(self, plant: Plant, H: Array, objective: str) -> list[Choice]:
        """The choices by the loss of H, the least first. Those with a singular gain come last.

        This works on all the choices at once, and only orders them. It reports no loss.
        """
        if len(self.choices) == 1:
            return self.choices
        assert plant.Juu is not None
        moved = np.array([list_moved_inputs(plant.nu, manual) for manual in self.choices])
        gains = (H @ plant.Gy)[:, moved].swapaxes(0, 1)
        is_invertible = np.isfinite(np.linalg.slogdet(gains).logabsdet)
        gains[~is_invertible] = np.eye(len(H))

        # The loops cancel what the scaled disturbances and the noise do to c. H Y has the noise in
        # the columns after the first nd, and a triangular factor with few columns stands for those.
        noise = np.linalg.qr(plant.times_Y(H)[:, plant.nd :].T).R.T
        c_errors = np.hstack([H @ self.Gyd @ plant.Wd_matrix, noise])
        from_optimum = np.zeros((len(moved), plant.nu, c_errors.shape[1]))
        from_optimum[:, :, : plant.nd] = np.linalg.solve(plant.Juu, self.Jud) @ plant.Wd_matrix
        from_optimum[np.arange(len(moved))[:, None], moved] -= np.linalg.solve(gains, c_errors)

        M = plant.Juu_factor @ from_optimum
        is_invertible &= np.isfinite(M).all(axis=(1, 2))
        sizes = np.full(len(moved), np.inf)
        norm: Any = 2 if objective == "worst" else "fro"
        sizes[is_invertible] = np.linalg.norm(M[is_invertible], norm, axis=(1, 2))
        return [self.choices[k] for k in np.argsort(sizes, kind="stable")]


def list_moved_inputs(input_count: int, manual: Sequence[int]) -> list[int]:
    """The indices of the inputs that are not in manual."""
    return [i for i in range(input_count) if i not in manual]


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
