"""A plant's delays as Padé approximations, by python-control."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError

MISSING = 'needs python-control, which is not installed: pip install "structured-h[control]"'


def python_control(purpose: str) -> Any:
    try:
        import control
    except ImportError:
        raise InputError(f"{purpose} {MISSING}") from None
    return control


def rational(
    control: Any, matrices: tuple[Array, ...], mixture: Array, delays: Array, order: int
) -> Any:
    """The state-space system of mixture · ((C (sI − A)⁻¹ B + D) ∘ exp(−s · delays)).

    Inputs whose delays differ by a constant share one copy of the states.
    """
    A, B, C, D = matrices
    if not delays.any():
        return control.ss(A, B, mixture @ C, mixture @ D)
    unit = control.ss(control.tf(*control.pade(1.0, order)), method="scipy")

    def lines(times: Any) -> Any:
        """One delay for each signal. The unit one is scaled, which keeps its conditioning."""
        through = control.ss([], [], [], [[1.0]])
        scaled = (
            control.ss(unit.A / t, unit.B / t, unit.C, unit.D) if t else through for t in times
        )
        return control.append(*scaled)

    first, total = delays.min(axis=0), None
    patterns, groups = np.unique((delays - first).T, axis=0, return_inverse=True)
    for group, pattern in enumerate(patterns):
        columns = groups.ravel() == group
        paths = [(i, t) for i, row in enumerate(mixture) for t in np.unique(pattern[row != 0])]
        mixed = np.array([mixture[i] * (pattern == t) for i, t in paths])
        core = control.ss(A, B[:, columns], mixed @ C, mixed @ D[:, columns])
        gather = control.ss([], [], [], np.eye(len(mixture))[:, [i for i, _ in paths]])
        pick = control.ss([], [], [], np.eye(len(first))[columns])
        part = gather * lines(t for _, t in paths) * core * lines(first[columns]) * pick
        total = part if total is None else total + part
    return total
