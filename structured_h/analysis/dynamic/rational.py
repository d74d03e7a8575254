"""A plant's delays as Padé approximations, by python-control.

Finding zeros, and handing a model to python-control, both need a system with no exact delays.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError

NEEDS_PYTHON_CONTROL = (
    'needs python-control, which is not installed: pip install "structured-h[control]"'
)


def import_python_control(purpose: str) -> Any:
    """Import python-control. If it is missing, the error's message starts with `purpose`."""
    try:
        import control
    except ImportError:
        raise InputError(f"{purpose} {NEEDS_PYTHON_CONTROL}") from None
    return control


def approximate_delays(
    control: Any, matrices: tuple[Array, ...], mixture: Array, delays: Array, order: int
) -> Any:
    """A state-space system that approximates mixture · ((C (sI − A)⁻¹ B + D) ∘ exp(−s · delays)).

    `control` is the python-control module, and `matrices` are A, B, C and D. `delays` has a row for
    each output and a column for each input. Each delay becomes a Padé approximation of this
    `order`. `mixture` has a row for each loop, which combines the outputs into its variable.
    """
    A, B, C, D = matrices
    if not delays.any():
        return control.ss(A, B, mixture @ C, mixture @ D)
    unit_delay = control.ss(control.tf(*control.pade(1.0, order)), method="scipy")

    # Each input's least delay goes before the plant, and what is left of the delays after it.
    # Inputs that leave the same delays on the outputs form a group, with one copy of the states.
    input_delays = delays.min(axis=0)
    delays_by_group, groups = np.unique((delays - input_delays).T, axis=0, return_inverse=True)
    total = None
    for group, output_delays in enumerate(delays_by_group):
        in_group = groups.ravel() == group
        path_loops, path_delays, path_mixture = _split_by_delay(mixture, output_delays)

        # The signals pass through these five systems in this order.
        pick_inputs = _make_static_gain(control, np.eye(len(input_delays))[in_group])
        delay_inputs = _make_delays(control, unit_delay, input_delays[in_group])
        plant = control.ss(A, B[:, in_group], path_mixture @ C, path_mixture @ D[:, in_group])
        delay_paths = _make_delays(control, unit_delay, path_delays)
        sum_paths = _make_static_gain(control, np.eye(len(mixture))[:, path_loops])

        # In a product of systems, the signal passes through the last factor first.
        branch = sum_paths * delay_paths * plant * delay_inputs * pick_inputs
        total = branch if total is None else total + branch
    return total


def _split_by_delay(mixture: Array, output_delays: Array) -> tuple[list[int], list[float], Array]:
    """Split each row of the mixture into paths, one for each distinct delay among its outputs.

    Returns for each path the index of its row, its delay, and its coefficients on the outputs.
    """
    rows = []
    delays = []
    coefficients = []
    for i, row in enumerate(mixture):
        for delay in np.unique(output_delays[row != 0]):
            has_this_delay = output_delays == delay
            rows.append(i)
            delays.append(delay)
            coefficients.append(row * has_this_delay)
    return rows, delays, np.array(coefficients)


def _make_delays(control: Any, unit_delay: Any, delays: Iterable[float]) -> Any:
    """A diagonal system that delays each signal by its own time.

    Each delay is `unit_delay`, the Padé approximation of a delay of 1, scaled in time. A very short
    or long delay is then as well conditioned as that one. `control` is the python-control module.
    """
    A, B, C, D = control.ssdata(unit_delay)
    systems = []
    for delay in delays:
        if delay:
            systems.append(control.ss(A / delay, B / delay, C, D))
        else:
            systems.append(_make_static_gain(control, [[1.0]]))
    return control.append(*systems)


def _make_static_gain(control: Any, matrix: Any) -> Any:
    return control.ss([], [], [], matrix)
