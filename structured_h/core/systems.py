"""The matrices of a linear system from python-control or scipy.signal.

Only the classes named here are read. Neither library is imported, as both are slow to import.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, read_array
from .errors import InputError

Fraction = tuple[Any, Any]
"""A numerator's and a denominator's coefficients, with the highest power of s first."""

# These classes are understood, each by its package and its name.
STATE_SPACES = {"control.StateSpace", "scipy.StateSpace"}
TRANSFER_FUNCTIONS = {"control.TransferFunction", "scipy.TransferFunction", "scipy.ZerosPolesGain"}

# Any other class is refused. For these, the message has its own advice.
ADVICE_BY_CLASS = {
    "control.NonlinearIOSystem": "linearize it at its operating point, with control.linearize",
    "control.FrequencyResponseData": "fit transfer functions to its frequency response",
}
GENERAL_ADVICE = (
    "give a map with A, B, C and D, or a linear system of python-control or scipy.signal"
)


class System(NamedTuple):
    """A continuous system's matrices, and the labels of its signals if it has any."""

    A: Array
    B: Array
    C: Array
    D: Array
    input_labels: tuple[str, ...]
    output_labels: tuple[str, ...]


def read_system(system: Any) -> System:
    """The state-space form of a system object, which must be linear and continuous in time."""
    classes = _list_classes(system)
    if not classes & (STATE_SPACES | TRANSFER_FUNCTIONS):
        advice = [text for name, text in ADVICE_BY_CLASS.items() if name in classes]
        remedy = advice[0] if advice else GENERAL_ADVICE
        raise InputError(f"a {type(system).__name__} cannot be read as a linear plant; {remedy}")
    # A dt of None is continuous in scipy. In python-control it is unspecified, and that library
    # then computes the gain and the responses in continuous time.
    if system.dt:
        raise InputError(
            f"the model is discrete in time (dt = {system.dt}), and only a continuous one is "
            "analysed. Give a continuous model, or give its steady-state gain as Gy and Gyd"
        )

    if is_state_space(system):
        A = system.A
        B = system.B
        C = system.C
        D = system.D
    else:
        A, B, C, D = _realize_matrix(_list_fractions(system, classes))
    if not len(A):
        raise InputError("the system has no states; give its constant gain as Gy and Gyd")
    input_labels = tuple(getattr(system, "input_labels", ()))
    output_labels = tuple(getattr(system, "output_labels", ()))
    return System(A, B, C, D, input_labels, output_labels)


def is_state_space(system: Any) -> bool:
    """Whether the system has states of its own, which a transfer function has not."""
    return bool(_list_classes(system) & STATE_SPACES)


def _list_classes(system: Any) -> set[str]:
    """The system's class and its bases, each with its package, such as "control.StateSpace"."""
    return {f"{base.__module__.split('.')[0]}.{base.__name__}" for base in type(system).__mro__}


def _list_fractions(system: Any, classes: set[str]) -> list[list[Fraction]]:
    """The elements of a transfer matrix, with a row for each output. scipy's have one input."""
    if "control.TransferFunction" in classes:
        rows = zip(system.num, system.den, strict=True)
        return [
            list(zip(numerators, denominators, strict=True)) for numerators, denominators in rows
        ]
    if "scipy.TransferFunction" in classes:
        return [[(numerator, system.den)] for numerator in np.atleast_2d(system.num)]
    zeros_by_output = np.atleast_2d(system.zeros)
    gains = np.broadcast_to(system.gain, len(zeros_by_output))
    denominator = np.poly(system.poles)
    return [
        [(gain * np.poly(zeros), denominator)]
        for gain, zeros in zip(gains, zeros_by_output, strict=True)
    ]


def _realize_matrix(fractions: list[list[Fraction]]) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of a transfer matrix. Each element gets states of its own."""
    from scipy.linalg import block_diag

    elements = []
    for i, row in enumerate(fractions):
        for j, fraction in enumerate(row):
            place = f"the transfer function from input {j + 1} to output {i + 1}"
            elements.append(_realize_element(fraction, place))
    A, B, C, D = (block_diag(*matrices) for matrices in zip(*elements, strict=True))
    # Each input feeds the elements of its column, and each output sums those of its row.
    output_count = len(fractions)
    input_count = len(fractions[0])
    feed = np.tile(np.eye(input_count), (output_count, 1))
    gather = np.repeat(np.eye(output_count), input_count, axis=1)
    return A, B @ feed, gather @ C, gather @ D @ feed


def _realize_element(fraction: Fraction, place: str) -> tuple[Array, Array, Array, Array]:
    """The controllable canonical form of one transfer function, in any unit of time.

    The libraries' own conversion takes a coefficient below 1e-14 for 0, and so loses the zeros of a
    plant that is slow in its unit of time. `place` names the element, for messages.
    """
    numerator, denominator = (
        np.trim_zeros(read_array(coefficients, place).ravel(), "f") for coefficients in fraction
    )
    if len(numerator) > len(denominator):
        raise InputError(f"{place} has more zeros than poles; add the lags that it leaves out")
    if not numerator.size:
        numerator = np.zeros(1)
        denominator = np.ones(1)
    # A factor s in both is no integrator.
    while numerator[-1] == 0 and denominator[-1] == 0:
        numerator = numerator[:-1]
        denominator = denominator[:-1]
    order = len(denominator) - 1
    numerator = np.pad(numerator, (order + 1 - len(numerator), 0))

    # With s in units of the poles' geometric mean, all the states have about the same size.
    rate = 1.0
    if order and denominator[-1]:
        rate = abs(denominator[-1] / denominator[0]) ** (1 / order)
    scales = denominator[0] * rate ** np.arange(order + 1)
    numerator = numerator / scales
    denominator = denominator / scales

    feedthrough = numerator[0]
    A = np.eye(order, k=-1)
    A[:1] = -denominator[1:]
    B = np.eye(order, 1)
    C = numerator[1:] - feedthrough * denominator[1:]
    return rate * A, rate * B, C.reshape(1, order), np.array([[feedthrough]])
