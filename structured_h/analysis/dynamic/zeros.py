"""Right-half-plane zeros: candidates from python-control, checked on the exact transfer matrix.

Zeros at infinity come out of the eigenvalue problem as large finite ones, and a Padé approximation
brings its own. Neither is a zero of the exact determinant, so the check drops them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from .rational import approximate_delays
from .system import LoopPlant, balance

# A Padé approximation of this order places the zeros with |z| · delay up to about 10.
PADE_ORDER = 8

# A zero beyond this multiple of the fastest mode is rounding error, or harmless.
MAX_ZERO_OVER_FASTEST_MODE = 1e4

# A real or imaginary part below this share of the zero's size counts as 0.
AXIS_TOLERANCE = 1e-8

# The determinant at a candidate is compared with its values at this relative distance.
NEIGHBOUR_DISTANCE = 0.02

# At a true zero, the determinant is below this share of each of those values.
MAX_VALUE_OVER_NEIGHBOURS = 0.01

# Newton's method may move a candidate by this share of its size.
MAX_RELATIVE_MOVE = 0.25

# Newton's method takes at most this many steps.
MAX_NEWTON_STEPS = 30

# The determinant's slope is a central difference with this relative step.
DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class _Subsystem:
    """The transfer matrix mixture · ((C (sI − A)⁻¹ B + D) ∘ exp(−s · delays)) of some loops.

    `gain` is its value at steady state. `row_sizes` is a column with each row's largest gain.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    mixture: Array
    delays: Array
    gain: Array
    row_sizes: Array

    def determinant(self, s: complex) -> complex:
        """The exact determinant at s, with each row divided by its size."""
        states = np.linalg.solve(s * np.eye(len(self.B)) - self.A, self.B)
        delayed_outputs = (self.C @ states + self.D) * np.exp(-s * self.delays)
        return np.linalg.det(self.mixture @ delayed_outputs / self.row_sizes)


def find_right_half_plane_zeros(
    control: Any, system: LoopPlant, loops: Sequence[int], columns: Sequence[int]
) -> tuple[complex, ...]:
    """The zeros from the inputs in `columns` to as many `loops`, the slowest first.

    `control` is the python-control module.
    """
    subsystem = _select_subsystem(system, loops, columns)
    fastest_rate = np.abs(system.plant.poles).max()
    candidates = _find_candidates(control, subsystem, fastest_rate)

    zeros = []
    with np.errstate(all="ignore"):
        for candidate in candidates:
            # Without delays nothing was approximated, so the candidate needs no refining.
            zero = _confirm_zero(subsystem.determinant, candidate, bool(subsystem.delays.any()))
            if zero is not None and zero.real > AXIS_TOLERANCE * abs(zero):
                is_complex = abs(zero.imag) > AXIS_TOLERANCE * abs(zero)
                # A real zero's imaginary part becomes 0, and keeps its sign.
                imaginary_part = zero.imag if is_complex else np.copysign(0.0, zero.imag)
                zeros.append(complex(zero.real, imaginary_part))
    # Sizes are rounded so that a conjugate pair ties, and its upper zero comes first.
    return tuple(sorted(zeros, key=lambda zero: (float(f"{abs(zero):.9g}"), -zero.imag)))


def _select_subsystem(
    system: LoopPlant, loops: Sequence[int], columns: Sequence[int]
) -> _Subsystem:
    """The part of the system from the inputs in `columns` to the `loops`, with the same zeros."""
    mixture, C, D, delays = system.parts
    used_outputs = mixture[list(loops)].any(axis=0)
    delays = delays[used_outputs][:, columns]
    gain = system.gain[np.ix_(loops, columns)]
    return _Subsystem(
        A=system.plant.A,
        B=system.plant.B[:, columns],
        C=C[used_outputs],
        D=D[used_outputs][:, columns],
        mixture=mixture[list(loops)][:, used_outputs],
        # A delay that all outputs have from one input moves no zero, so it is taken out.
        delays=delays - delays.min(axis=0),
        gain=gain,
        row_sizes=np.abs(gain).max(axis=1, keepdims=True),
    )


def _find_candidates(control: Any, subsystem: _Subsystem, fastest_rate: float) -> Any:
    """The right-half-plane zeros that python-control finds, with Padé approximations as delays.

    `control` is the python-control module. `fastest_rate` is the size of the plant's fastest pole,
    and is taken as the unit of frequency.
    """
    # python-control does not balance the eigenvalue problem, so time and the signals are scaled.
    column_sizes = np.abs(subsystem.gain / subsystem.row_sizes).max(axis=0)
    A = subsystem.A / fastest_rate
    B = subsystem.B / column_sizes / fastest_rate
    D = subsystem.D / column_sizes
    mixture = subsystem.mixture / subsystem.row_sizes
    delays = subsystem.delays * fastest_rate

    rational = approximate_delays(control, (A, B, subsystem.C, D), mixture, delays, PADE_ORDER)
    # Balancing the whole system matrix scales the states too, and moves no zero.
    matrix, _ = balance(np.block([[rational.A, rational.B], [rational.C, rational.D]]))
    n = rational.nstates
    scaled_zeros = control.ss(
        matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]
    ).zeros()
    with np.errstate(all="ignore"):
        is_relevant = (scaled_zeros.real > 0) & (np.abs(scaled_zeros) < MAX_ZERO_OVER_FASTEST_MODE)
        return fastest_rate * scaled_zeros[is_relevant]


def _confirm_zero(
    determinant: Callable[[complex], complex], candidate: complex, refine: bool
) -> complex | None:
    """The zero at the candidate, if the determinant dips to 0 there, and else None.

    With `refine`, Newton's method first moves the candidate onto the exact determinant's zero.
    """
    try:
        zero = _refine_zero(determinant, candidate) if refine else candidate
        value = abs(determinant(zero))
        neighbours = [zero * (1 + NEIGHBOUR_DISTANCE * way) for way in (1, -1, 1j, -1j)]
        least_nearby = min(abs(determinant(neighbour)) for neighbour in neighbours)
    except np.linalg.LinAlgError:
        # The candidate is a pole too: a mode that these loops cannot see.
        return None
    if value < MAX_VALUE_OVER_NEIGHBOURS * least_nearby:
        return zero
    return None


def _refine_zero(determinant: Callable[[complex], complex], start: complex) -> complex:
    """Take Newton steps from the start, while they stay near it and lower the determinant."""
    z = start
    value = determinant(z)
    for _ in range(MAX_NEWTON_STEPS):
        rise = determinant(z * (1 + DIFFERENCE_STEP)) - determinant(z * (1 - DIFFERENCE_STEP))
        # The determinant's slope is the rise over the distance 2 · DIFFERENCE_STEP · z.
        next_z = z - value * (2 * DIFFERENCE_STEP) * z / rise
        # Both tests are negated so that NaN fails them.
        if not abs(next_z - start) < MAX_RELATIVE_MOVE * abs(start):
            break
        next_value = determinant(next_z)
        if not abs(next_value) < abs(value):
            break
        z = next_z
        value = next_value
    return z
