"""From rough guesses of the states to a steady state, or at least to a point with finite slopes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..steady.matrices import dense, row_norms
from ..steady.newton import newton
from ..steady.point import Point

SWEEPS = 8  # through the explicit equations: each reaches one level further down a chain of them
NUDGES = (0.01, 0.1, 0.5)  # of a variable's size, to leave a point such as sqrt(0)
NUDGED = 12  # variables to try, one at a time


class Explicit(NamedTuple):
    """An equation whose residual is sign · (a state − an expression without that state)."""

    row: int
    state: int
    sign: int


def steady(guess: Point, explicit: Sequence[Explicit]) -> tuple[Point, Point]:
    """The guess, mended if it has to be; and its states solved for its inputs, if that works."""
    usable = []
    for start in _mended(guess, explicit):
        if not undefined(start):
            usable.append(start)
            if (solved := _solved(start)) and not undefined(solved):
                return start, solved
    return (usable[0],) * 2 if usable else (guess, guess)


def undefined(point: Point) -> list[int]:
    """The rows of (cost, f, g) that have no finite value; or else, those with no finite slope."""
    values = np.hstack(point.outputs[:3])
    if np.isfinite(values).all():
        with np.errstate(all="ignore"):
            values = np.hstack([point.rows.cost.sum(), *map(row_norms, point.rows[1:3])])
    return np.flatnonzero(~np.isfinite(values)).tolist()


def _mended(guess: Point, explicit: Sequence[Explicit]) -> Iterator[Point]:
    """The guess, and then with the explicit states worked out, each moved off any singularity."""
    point = guess
    for _ in range(SWEEPS + 1):
        yield point
        z = point.z.copy()
        for row, state, sign in explicit:
            if np.isfinite(residual := point.outputs.f[row]):
                z[state] -= sign * residual
        if np.array_equal(z, point.z):
            break
        point = point.moved(z)
    yield from map(_nudged, dict.fromkeys((guess, point)))


def _nudged(point: Point) -> Point:
    """Move the variables that make a row undefined, for as long as that mends some row."""
    while rows := undefined(point):
        slopes = dense(point.model.first(point.w, len(point.z))[rows])
        suspects = np.flatnonzero(~np.isfinite(slopes).all(axis=0))[::-1]
        suspects = suspects if len(suspects) else np.flatnonzero(slopes.any(axis=0))[::-1]
        sets = [suspects.tolist(), *([i] for i in suspects[:NUDGED].tolist())]
        tried = (_moved(point, s, sign * part) for part in NUDGES for s in sets for sign in (1, -1))
        if not (better := next((p for p in tried if _faults(p) < _faults(point)), None)):
            break
        point = better
    return point


def _moved(point: Point, which: list[int], part: float) -> Point:
    z = point.z.copy()
    z[which] += part * point.units()[0][which]
    return point.moved(z)


def _faults(point: Point) -> tuple[int, int]:
    return int((~np.isfinite(np.hstack(point.outputs[:3]))).sum()), len(undefined(point))


def _solved(start: Point) -> Point | None:
    nu = len(start.model.inputs)

    def at(x: Array) -> Point:
        return start.moved(np.concatenate([start.z[:nu], x]))

    if len(start.z) == nu:
        return start
    system = (lambda x: at(x).outputs.f), (lambda x: at(x).rows.f[:, nu:])
    x = newton(*system, start.z[nu:], start.scale[nu:], start.model.tolerance)
    return None if x is None else at(x)
