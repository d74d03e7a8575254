"""What a local problem must carry of the whole plant: the held constraints, and the dynamics."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..core.arrays import Array
from ..core.dynamics import LinearPlant
from ..core.held import HeldConstraint
from ..models.equations.dynamics import Dynamics
from ..models.process import Process
from ..models.steady.matrices import dense, independent, stack
from ..models.steady.newton import refined
from ..models.steady.optimum import Optimum


def held_constraints(
    model: Process, optimum: Optimum, free: Sequence[str]
) -> tuple[HeldConstraint, ...]:
    """Each active constraint, with the gains that a pairing over all the inputs needs."""
    held, slopes = list(optimum.held), optimum.rows
    if not held:
        return ()
    following = [i for i, name in enumerate(model.unknowns) if name not in free]
    A = stack(slopes.f, slopes.g[held])[:, following]
    moves = refined(A, np.eye(len(following), len(held), -len(optimum.outputs.f)))
    effects, gains = (slopes.y[:, following] @ moves).T, _open_gains(optimum)
    back_offs, entries = model.back_offs(optimum), []
    for k, (i, taken) in enumerate(zip(held, _taken(optimum, free, moves), strict=True)):
        off = back_offs[i]
        sensed = None if off.sensor is None else float(optimum.y[off.sensor])
        entries.append(
            HeldConstraint(
                constraint=model.constraint_names[i],
                multiplier=max(float(optimum.multipliers[i]), 0.0),
                back_off=off.size,
                takes=taken,
                variable=off.variable,
                limit=optimum.values.get(off.variable or "") if sensed is None else sensed,
                slope=off.slope,
                gains={} if gains is None else _named(list(model.inputs), gains[k]),
                effects=_named(model.measurement_names, effects[k]),
            )
        )
    return tuple(entries)


def linear_plant(optimum: Optimum, inputs: Sequence[str]) -> LinearPlant:
    """The model's `dynamics` near the optimum, with the inputs in this order."""
    model = optimum.model
    A, B, C, D = Dynamics(optimum).state_space(optimum)
    ng, nu = len(model.constraint_names), len(inputs)
    rows = [*range(ng, len(C)), *optimum.held]
    columns = [*map(list(model.inputs).index, inputs), *range(nu, B.shape[1])]
    D = D[rows][:, columns]
    return LinearPlant(A, B[:, columns], C[rows], D, np.zeros_like(D))


def _open_gains(optimum: Optimum) -> Array | None:
    """From the inputs to the held constraints; None if only holding them fixes the states."""
    nu, f, g = len(optimum.model.inputs), optimum.rows.f, dense(optimum.rows.g[list(optimum.held)])
    if not f.shape[0]:
        return g
    if independent(f[:, nu:], least=None):
        with suppress(np.linalg.LinAlgError):
            return g[:, :nu] + g[:, nu:] @ refined(f[:, nu:], -dense(f[:, :nu]))
    return None


def _taken(optimum: Optimum, free: Sequence[str], moves: Array) -> list[str]:
    """For each held constraint one of the inputs that are not free: one that it moves much."""
    from scipy.optimize import linear_sum_assignment

    names = [name for name in optimum.model.inputs if name not in free]
    shares = moves[: len(names)] * np.linalg.pinv(moves[: len(names)]).T
    return [names[j] for j in linear_sum_assignment(shares.T, maximize=True)[1]]


def _named(names: Sequence[str], values: Array) -> dict[str, float]:
    return {name: value for name, value in zip(names, values.tolist(), strict=True) if value}
