"""What the loops hold in one region, and the signals that send them to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...models.closed_loop import Controlled
from ...models.steady.newton import solve
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from .atlas import Atlas, Held, Territory, spoken


def loop_jacobian(point: Point, held: Sequence[int], c: Controlled) -> Array:
    """The derivative in z of the equations, the held constraints and the controlled variables."""
    slopes = point.slopes
    return np.vstack([slopes.f, slopes.g[list(held)], c(point.y)[1] @ slopes.y])


def response(point: Point, held: Sequence[int], c: Controlled) -> Array:
    """How z follows each loop's setpoint at steady state: the constraints' loops come first."""
    A = loop_jacobian(point, held, c)
    try:
        return solve(A, np.eye(len(A))[:, len(point.outputs.f) :])
    except np.linalg.LinAlgError:
        raise StructuredHError(f"the inputs cannot move the variables at {spoken(point)}") from None


@dataclass(frozen=True, eq=False)
class Exit:
    """The way to the mode with the index `to`: when one of the constraints `reached` is, if any.

    Otherwise it is when every element of `weights · (c − setpoints)` is positive, for that mode's
    variables c. Each tells how far its loops would pull a constraint back from its limit.
    """

    to: int
    reached: Held
    released: Held
    weights: Array
    border: Optimum


@dataclass(frozen=True, eq=False)
class Mode:
    """Hold a territory's active constraints, and the variables c at their setpoints."""

    territory: Territory
    c: Controlled
    exits: tuple[Exit, ...]

    @property
    def held(self) -> Held:
        return self.territory.held


def modes(atlas: Atlas, variables: Sequence[Controlled | None]) -> dict[int, Mode]:
    """A mode for each territory that has controlled variables, by the territory's index."""
    pairs = list(zip(atlas.territories, variables, strict=True))

    def exits(here: Territory) -> tuple[Exit, ...]:
        return tuple(
            _exit(here, there, k, c)
            for k, (there, c) in enumerate(pairs)
            if c and _adjacent(here, there, atlas)
        )

    return {k: Mode(here, c, exits(here)) for k, (here, c) in enumerate(pairs) if c}


def _adjacent(here: Territory, there: Territory, atlas: Atlas) -> bool:
    """Among three or more disturbances, samples can miss the border for a single constraint."""
    sparse = not atlas.exact and atlas.varying > 2
    return there.held in here.borders or (sparse and len({*here.held} ^ {*there.held}) == 1)


def _exit(here: Territory, there: Territory, to: int, c: Controlled) -> Exit:
    border = there.borders.get(here.held, there.centre)
    reached = tuple(j for j in there.held if j not in here.held)
    released = tuple(j for j in here.held if j not in there.held)
    moves = response(border, there.held, c)[:, len(there.held) :]
    return Exit(to, reached, released, border.slopes.g[list(released)] @ moves, border)


def reaching(mode: Mode, point: Point, order: Sequence[int]) -> Exit | None:
    """The exit for the first of some violated constraints that has one; the nearest, if several."""

    def remoteness(way: Exit) -> tuple[int, float]:
        distance = np.abs((way.border.z - point.z) / point.scale).max()
        return len(way.reached) + len(way.released), float(distance)

    ways = ([way for way in mode.exits if j in way.reached] for j in order)
    return min(next(filter(None, ways), []), key=remoteness, default=None)


def releasing(mode: Mode, every: Mapping[int, Mode], y: Array) -> Exit | None:
    """An exit to a neighbour whose controlled variables have passed their setpoints."""
    ways = sorted((way for way in mode.exits if not way.reached), key=lambda w: len(w.released))
    return next((way for way in ways if (way.weights @ every[way.to].c(y)[0] > 0).all()), None)
