"""What a local problem must carry of the whole plant: the held constraints, and the dynamics.

The local problem has only the free inputs. Pairing and tuning also need the other inputs, which
hold the active constraints. Below, f = 0 are the model's equations and g ≤ 0 its constraints.
"""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.dynamics import LinearPlant
from ..core.held import HeldConstraint
from ..models.equations.dynamics import Dynamics
from ..models.process import Process
from ..models.steady.back_off import BackOff
from ..models.steady.matrices import has_independent_rows, stack, to_dense
from ..models.steady.newton import solve_refined
from ..models.steady.optimum import Optimum


def build_held_constraints(
    model: Process, optimum: Optimum, free: Sequence[str]
) -> tuple[HeldConstraint, ...]:
    """Each active constraint, with the gains that a pairing over all the inputs needs.

    `free` names the inputs that do not hold a constraint.
    """
    held = list(optimum.held)
    slopes = optimum.rows
    if not held:
        return ()

    # Column k of `moves` is the change in the other inputs and in the states that raises the k-th
    # held constraint by 1. The free inputs, the equations and the other held constraints stay.
    dependent = [i for i, name in enumerate(model.unknowns) if name not in free]
    jacobian = stack(slopes.f, slopes.g[held])[:, dependent]
    # The Jacobian's first rows are the equations, so the identity starts below those.
    unit_rises = np.eye(len(dependent), len(held), k=-len(optimum.outputs.f))
    moves = solve_refined(jacobian, unit_rises)
    effects_on_y = (slopes.y[:, dependent] @ moves).T

    open_loop_gains = _compute_open_loop_gains(optimum)
    back_offs = model.back_offs(optimum)
    paired_inputs = _pair_inputs_with_constraints(optimum, free, moves)
    entries = []
    for k, (constraint, paired_input) in enumerate(zip(held, paired_inputs, strict=True)):
        back_off = back_offs[constraint]
        gains = {}
        if open_loop_gains is not None:
            gains = _name_nonzeros(list(model.inputs), open_loop_gains[k])
        entries.append(
            HeldConstraint(
                constraint=model.constraint_names[constraint],
                multiplier=max(float(optimum.multipliers[constraint]), 0.0),
                back_off=back_off.size,
                takes=paired_input,
                variable=back_off.variable,
                limit=_get_limit(optimum, back_off),
                slope=back_off.slope,
                gains=gains,
                effects=_name_nonzeros(model.measurement_names, effects_on_y[k]),
            )
        )
    return tuple(entries)


def linearize_dynamics(optimum: Optimum, inputs: Sequence[str]) -> LinearPlant:
    """The model's `dynamics` near the optimum, as state-space matrices with no delays.

    The plant's inputs are `inputs`, in this order, and then the disturbances. Its outputs are the
    measurements, and then the held constraints.
    """
    model = optimum.model
    A, B, C, D = Dynamics(optimum).state_space(optimum)

    # C and D come with a row for every constraint first, and then one for each measurement.
    measurement_rows = range(len(model.constraint_names), len(C))
    rows = [*measurement_rows, *optimum.held]
    input_columns = [list(model.inputs).index(name) for name in inputs]
    disturbance_columns = range(len(inputs), B.shape[1])
    columns = [*input_columns, *disturbance_columns]

    D = D[rows][:, columns]
    no_delays = np.zeros_like(D)
    return LinearPlant(A, B[:, columns], C[rows], D, no_delays)


def _get_limit(optimum: Optimum, back_off: BackOff) -> float | None:
    """The optimal value of the variable that an active constraint limits, if it limits one."""
    if back_off.sensor is not None:
        return float(optimum.y[back_off.sensor])
    if back_off.variable is None:
        return None
    return optimum.values.get(back_off.variable)


def _compute_open_loop_gains(optimum: Optimum) -> Array | None:
    """The gains from all the inputs to the held constraints, with every loop open.

    Returns None if the equations alone do not fix the states for given inputs.
    """
    input_count = len(optimum.model.inputs)
    # The columns of both Jacobians are the inputs u, and then the states x.
    df = optimum.rows.f
    dg = to_dense(optimum.rows.g[list(optimum.held)])
    if df.shape[0] == 0:
        return dg
    if not has_independent_rows(df[:, input_count:], least=None):
        return None
    try:
        dx_du = solve_refined(df[:, input_count:], -to_dense(df[:, :input_count]))
    except np.linalg.LinAlgError:
        return None
    return dg[:, :input_count] + dg[:, input_count:] @ dx_du


def _pair_inputs_with_constraints(optimum: Optimum, free: Sequence[str], moves: Array) -> list[str]:
    """The name of the input that holds each active constraint, from the inputs not in `free`.

    The pairing has the largest sum of relative gains. `moves` has a column for each held
    constraint. Its first rows say how far each of these inputs must move to raise that constraint
    by 1.
    """
    from scipy.optimize import linear_sum_assignment

    names = [name for name in optimum.model.inputs if name not in free]
    input_moves = moves[: len(names)]
    relative_gains = input_moves * np.linalg.pinv(input_moves).T
    _, paired = linear_sum_assignment(relative_gains.T, maximize=True)
    return [names[j] for j in paired]


def _name_nonzeros(names: Sequence[str], values: Array) -> dict[str, float]:
    return {name: value for name, value in zip(names, values.tolist(), strict=True) if value}
