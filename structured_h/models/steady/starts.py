"""Several starts for the optimizer, and the different optima that they lead to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, read_finite_number, read_whole_number
from ...core.errors import InputError, Key, join_names, suggest_name
from ...core.names import read_mapping
from ..errors import ModelError
from .optimum import Optimum, optimize
from .point import Point, System

# The key `starts` may ask for up to this many starts.
MAX_STARTS = 1000

# Where an input has no bounds, a start lies within this multiple of its guess from that guess.
MAX_SPREAD_OVER_GUESS = 3.0

# Two optima are the same if they differ by less than this share of every variable's size.
SAME_OPTIMUM_TOLERANCE = 1e-3

# They are also the same within this multiple of the slopes' error, which is large under noise.
MIN_DISTANCE_OVER_ERROR = 10


def read_starts(value: Any, unknowns: Mapping[str, float]) -> int | list[dict[str, float]]:
    """Read the key `starts`: either the number of starts in all, or a list of further guesses."""
    if isinstance(value, list | tuple):
        return [_read_guess(entry, unknowns, ("starts", i)) for i, entry in enumerate(value)]
    count = read_whole_number(value, ("starts",), least=1)
    if count > MAX_STARTS:
        message = f"{count:,} starts are too many: the limit is {MAX_STARTS:,}"
        raise InputError(message, ("starts",))
    return count


def _read_guess(entry: Any, unknowns: Mapping[str, float], key: Key) -> dict[str, float]:
    """One entry of the list `starts`: new guesses for some inputs or states, by name."""
    if not isinstance(entry, Mapping):
        raise InputError("starts must be a number, or a list of maps of guesses", key)
    guess = read_mapping(entry, key)
    for name in guess:
        if name not in unknowns:
            hint = suggest_name(name, unknowns)
            raise InputError(f"starts: no input or state is named {name!r}; {hint}", key)
    return {name: read_finite_number(value, (*key, name)) for name, value in guess.items()}


def find_local_optima(model: System, starts: int | Sequence[Mapping[str, float]]) -> list[Optimum]:
    """The different optima that the starts lead to, the best first.

    A start that fails is passed over. If all fail, the error of the model's own guess is raised.
    """
    optima: list[Optimum] = []
    errors = []
    for start in _make_starts(model, starts):
        try:
            # A d of None stands for the nominal disturbances.
            optimum = optimize(model, None, start)
        except ModelError as error:
            errors.append(error)
            continue
        tolerance = max(SAME_OPTIMUM_TOLERANCE, MIN_DISTANCE_OVER_ERROR * model.accuracy)
        min_distance = tolerance * optimum.scale
        if all((np.abs(optimum.z - earlier.z) > min_distance).any() for earlier in optima):
            optima.append(optimum)
    if not optima:
        raise errors[0]
    return sorted(optima, key=lambda optimum: optimum.cost)


def describe_rival_optima(optima: Sequence[Optimum]) -> list[str]:
    """A list of one warning if there are several optima, and else an empty list."""
    if len(optima) == 1:
        return []
    best, second = optima[:2]

    # The warning names the input in which the two best optima differ most.
    gaps = np.abs(best.z - second.z) / best.scale
    name = best.model.variables[int(gaps[: len(best.model.inputs)].argmax())]
    costs = join_names(f"{optimum.cost:.6g}" for optimum in optima)
    return [
        f"The starts lead to {len(optima)} different optima, with the costs {costs}. The best is "
        f"used: it has {name} = {best[name]:.6g}, where the next has {second[name]:.6g}. A "
        "disturbance can make another one the best."
    ]


def _make_starts(model: System, starts: int | Sequence[Mapping[str, float]]) -> list[Point]:
    """The model's own guess, and then the further starts, which are moved inside the bounds.

    `starts` is the number of starts in all, or a list of changes to the model's guess.
    """
    guess = model.guess
    if isinstance(starts, int):
        guessed_states = guess.z[len(model.inputs) :]
        # The model's own guess is one of the starts, so one fewer is spread.
        further_z = [np.r_[u, guessed_states] for u in _spread_inputs(guess, starts - 1)]
    else:
        further_z = []
        for changes in starts:
            values = {**model.unknowns, **changes}
            further_z.append(np.array(list(values.values())))
    # `limits` has the bounds of w = (z, d), so z has its first columns.
    least, most = model.limits[:, : len(guess.z)]
    return [guess] + [guess.moved(np.clip(z, least, most)) for z in further_z]


def _spread_inputs(guess: Point, count: int) -> Array:
    """A Latin hypercube of inputs, a row for each of `count` starts.

    An input with two bounds is spread evenly between them. Any other stays mostly near its guess.
    """
    u = guess.z[: len(guess.model.inputs)]
    # `limits` has the bounds of w, whose first variables are the inputs.
    least, most = guess.model.limits[:, : len(u)]
    is_bounded = np.isfinite(most - least)

    # Each input takes the middle of each of `count` equal parts of 0 to 1, in a random order.
    rng = np.random.default_rng(0)
    parts = np.column_stack([rng.permutation(count) for _ in u])
    shares = (parts + 0.5) / max(count, 1)

    # t runs from −1 to 1, and t·|t| crowds the starts near the guess.
    t = 2 * shares - 1
    sizes = np.where(u != 0, np.abs(u), 1.0)
    near_guess = u + MAX_SPREAD_OVER_GUESS * t * np.abs(t) * sizes
    # An input without two bounds gets a width of 0, and so stays at `near_guess`.
    widths = np.where(is_bounded, most - least, 0.0)
    return np.where(is_bounded, least, near_guess) + shares * widths
