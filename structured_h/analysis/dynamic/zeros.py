"""Right-half-plane zeros: candidates from python-control, checked on the exact transfer matrix."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .rational import rational
from .system import LoopPlant

ORDER = 8  # of a Padé approximation: it places the zeros with |z| · delay up to about 10
FASTEST = 1e4  # times the fastest mode: beyond, a zero is rounding error, or harmless
ON_AXIS = 1e-8  # a real or imaginary part this small, beside the zero's size, is 0
AROUND, DIP = 0.02, 0.01  # a true zero has a value this far below those this near to it
STRAY, STEPS = 0.25, 30  # how far Newton's method may move a candidate, relatively, and how often


def right_half_plane(
    control: Any, system: LoopPlant, loops: Sequence[int], columns: Sequence[int]
) -> tuple[complex, ...]:
    """The zeros from some inputs to as many loops, the slowest first.

    Zeros at infinity come out of the eigenvalue problem as large finite ones, and a Padé
    approximation brings its own. Neither is a zero of the determinant itself, so they are dropped.
    """
    mixture, C, D, delays = system.parts
    used = mixture[list(loops)].any(axis=0)
    mixture, delays = mixture[list(loops)][:, used], delays[used][:, columns]
    common = delays.min(axis=0)  # an input's own delay moves no zero
    B, C, D = system.plant.B[:, columns], C[used], D[used][:, columns]

    # The eigenvalue problem is not balanced for us, so time and the signals lose their units.
    rate, gain = np.abs(system.plant.poles).max(), system.gain[np.ix_(loops, columns)]
    rows = np.abs(gain).max(axis=1, keepdims=True)
    size = np.abs(gain / rows).max(axis=0)
    matrices = system.plant.A / rate, B / size / rate, C, D / size
    candidates = rational(
        control, matrices, mixture / rows, (delays - common) * rate, ORDER
    ).zeros()

    def determinant(s: complex) -> complex:
        states = np.linalg.solve(s * np.eye(len(B)) - system.plant.A, B)
        return np.linalg.det(mixture @ ((C @ states + D) * np.exp(-s * (delays - common))) / rows)

    found = []
    with np.errstate(all="ignore"):
        for z in rate * candidates[(candidates.real > 0) & (np.abs(candidates) < FASTEST)]:
            zero = _confirmed(determinant, z, polish=bool((delays - common).any()))
            if zero is not None and zero.real > ON_AXIS * abs(zero):
                found.append(complex(zero.real, zero.imag * (abs(zero.imag) > ON_AXIS * abs(zero))))
    return tuple(sorted(found, key=lambda z: (float(f"{abs(z):.9g}"), -z.imag)))


def _confirmed(f: Callable[[complex], complex], start: complex, polish: bool) -> complex | None:
    try:
        z, value = start, f(start)
        for _ in range(STEPS * polish):
            better = z - value * 2e-6 * z / (f(z * (1 + 1e-6)) - f(z * (1 - 1e-6)))
            if not abs(better - start) < STRAY * abs(start) or not abs(f(better)) < abs(value):
                break
            z, value = better, f(better)
        nearby = min(abs(f(z * (1 + AROUND * way))) for way in (1, -1, 1j, -1j))
    except np.linalg.LinAlgError:  # it is a pole too: a mode that these loops cannot see
        return None
    return z if abs(value) < DIP * nearby else None
