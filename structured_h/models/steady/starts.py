"""Several starts for the optimizer, and the different optima that they lead to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, number, whole
from ...core.errors import InputError, listing, suggestion
from ...core.names import mapping
from ..errors import ModelError
from .optimum import Optimum, optimize
from .point import Point, System

MOST = 1000
WIDEST = 3.0  # times its guess: how far a start may lie from it, where an input has no bounds
APART = 1e-3  # relative to z: optima closer than this are one


def read_starts(value: Any, unknowns: Mapping[str, float]) -> int | list[dict[str, float]]:
    """How many starts there are in all, or the further guesses."""
    if not isinstance(value, list | tuple):
        if (count := whole(value, ("starts",), least=1)) > MOST:
            raise InputError(f"{count:,} starts are too many: the limit is {MOST:,}", ("starts",))
        return count
    guesses = []
    for i, entry in enumerate(value):
        if not isinstance(entry, Mapping):
            raise InputError("starts must be a number, or a list of maps of guesses", ("starts", i))
        given = mapping(entry, ("starts", i))
        for name in (name for name in given if name not in unknowns):
            hint = suggestion(name, unknowns)
            raise InputError(f"starts: no input or state is named {name!r}; {hint}", ("starts", i))
        guesses.append({name: number(v, ("starts", i, name)) for name, v in given.items()})
    return guesses


def local_optima(model: System, starts: int | Sequence[Mapping[str, float]]) -> list[Optimum]:
    """The different optima, the best first. If no start leads to one, the guess's error stands."""
    guess, found, errors = model.guess, list[Optimum](), []
    if isinstance(starts, int):
        further = [np.r_[u, guess.z[len(u) :]] for u in _spread(guess, starts - 1)]
    else:
        further = [np.array([*{**model.unknowns, **given}.values()]) for given in starts]
    limits = model.limits[:, : len(guess.z)]
    for start in (guess, *(guess.moved(np.clip(z, *limits)) for z in further)):
        try:
            optimum = optimize(model, None, start)
        except ModelError as error:
            errors.append(error)
            continue
        apart = max(APART, 10 * model.accuracy) * optimum.scale
        if all((np.abs(optimum.z - other.z) > apart).any() for other in found):
            found.append(optimum)
    if not found:
        raise errors[0]
    return sorted(found, key=lambda optimum: optimum.cost)


def rivals(optima: Sequence[Optimum]) -> list[str]:
    """A warning, if there are several."""
    if len(optima) == 1:
        return []
    best, second = optima[:2]
    gaps = np.abs(best.z - second.z) / best.scale
    name = best.model.variables[int(gaps[: len(best.model.inputs)].argmax())]
    return [
        f"The starts lead to {len(optima)} different optima, with the costs "
        f"{listing(f'{optimum.cost:.6g}' for optimum in optima)}. The best is used: it has "
        f"{name} = {best[name]:.6g}, where the next has {second[name]:.6g}. A disturbance can make "
        "another one the best."
    ]


def _spread(guess: Point, count: int) -> Array:
    """A Latin hypercube of inputs: between their bounds, and else mostly near the guess."""
    u, rng = guess.z[: len(guess.model.inputs)], np.random.default_rng(0)
    least, most = guess.model.limits[:, : len(u)]
    bounded = np.isfinite(most - least)
    shares = (np.column_stack([rng.permutation(count) for _ in u]) + 0.5) / max(count, 1)
    t = 2 * shares - 1
    near = u + WIDEST * t * np.abs(t) * np.where(u != 0, np.abs(u), 1.0)
    return np.where(bounded, least, near) + shares * np.where(bounded, most - least, 0.0)
