"""From a design on a dynamic plant to what limits its loops.

`controllability` pairs the loops, and gathers their lags, zeros and relative gains.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from ...core.design import Design
from ...core.errors import InputError
from ...core.pairing import Pairing, pair_design, relative_gains
from ...display.blocks import Section
from ...display.view import View
from .findings import Findings, Loop
from .lags import fit_lag
from .rational import import_python_control
from .sections import describe_dynamics, list_warnings
from .system import FREQUENCIES_PER_DECADE, LoopPlant, build_loop_plant
from .zeros import find_right_half_plane_zeros

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# No loop acts at frequencies above this multiple of the crossover.
MAX_FREQUENCY_OVER_CROSSOVER = 10

# The relative gains are reported at this many frequencies in each decade.
REPORTED_FREQUENCIES_PER_DECADE = 10


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Controllability(Findings, View):
    """What the plant's dynamics allow a design's loops to do, from `controllability`.

    Times are in the plant's own unit, and frequencies in radians per that unit. ``print`` and
    notebooks show the figures as tables.

    Attributes
    ----------
    loops : tuple of `Loop`
        Each controlled variable, and then each held constraint, against its own input. It is empty
        if the plant is unstable.
    zeros : tuple of complex, or None
        The right-half-plane zeros of all the loops together, the slowest first. No pairing,
        controller or mixing of H's rows removes one. A real zero z limits the loops to a frequency
        of about z/2. None without python-control.
    effective_delay : float or None
        The longest among the loops, θ. None if the plant is unstable.
    crossover : float or None
        1/(2θ): the frequency up to which that loop can act. With no delay, the plant's fastest pole
        stands in.
    frequencies : ndarray
        From 0 up to ten times the crossover.
    relative_gains : ndarray
        The size of each pair's relative gain: a row for each loop, and a column for each frequency.
    unstable_poles : tuple of complex
        Those of the plant that do not die out.
    warnings : list of str
        Of an unstable plant, of each inverse response, and of the slowest of `zeros` that is real
        or within five times the crossover.
    tables : dict of Table
        ``dynamics``, and ``relative_gains`` if there are several loops. An unstable plant has
        neither.

    Methods
    -------
    to_dict
    plot
    """

    @property
    def warnings(self) -> list[str]:
        """Of an unstable plant, of each inverse response, and of a zero that limits the loops."""
        return list_warnings(self)

    def to_dict(self) -> dict[str, Any]:
        """The entry ``dynamics`` in the JSON output.

        Returns
        -------
        dict
            The attributes, and under ``loops`` those of each loop. A complex number is
            ``[real, imaginary]``.
        """
        loops = []
        for loop in self.loops:
            entry = asdict(loop)
            entry["zeros"] = _encode_complex(loop.zeros)
            entry["inverse_response"] = loop.inverse_response
            loops.append(entry)
        return {
            "loops": loops,
            "zeros": _encode_complex(self.zeros),
            "unstable_poles": _encode_complex(self.unstable_poles),
            "effective_delay": self.effective_delay,
            "crossover": self.crossover,
            "frequencies": self.frequencies.tolist(),
            "relative_gains": self.relative_gains.tolist(),
            "warnings": self.warnings,
        }

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each loop's step response and, for several, the relative gains against frequency.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            Where to draw; by default a new one.

        Returns
        -------
        matplotlib.figure.Figure
            With the plots side by side, or one above the other if it is tall.

        Raises
        ------
        InputError
            If the plant is unstable.
        """
        from .plots import plot_dynamics

        return plot_dynamics(self, figure)

    def sections(self) -> list[Section]:
        return [describe_dynamics(self)]

    def __repr__(self) -> str:
        return str(self)


def controllability(result: Design) -> Controllability:
    """The zeros, the effective delays and the relative gains over frequency of one design.

    Parameters
    ----------
    result : Result
        A design for a problem that has ``dynamics``. Its loops are paired as in `explain`, held
        constraints included. Inputs in manual stay constant.

    Returns
    -------
    Controllability
        For an unstable plant it has the zeros, but no delays or step responses.

    Raises
    ------
    InputError
        If the result has no design, or no loop, or its problem no dynamics.

    See Also
    --------
    Problem.from_dynamics : A problem from state-space matrices or a python-control system.
    structured_h.nonlinear.simulate : Tune the loops, and run them.

    Notes
    -----
    **The effective delay** is θ in the model k exp(−θs) / (τs + 1). That has the loop's own gain at
    steady state, and its own gain and phase where it lags by 120°, which is where a loop tuned by
    Skogestad's SIMC rule crosses over. A true lag with a delay is recovered exactly. A second, much
    shorter lag or a fast right-half-plane zero at 1/T adds about 0.9 of its time, where Skogestad's
    half rule adds half of the lag and all of T. A loop that never lags by 120° has no delay.

    **The zeros** need python-control, which is the extra ``control``. Everything else works without
    it. They are found with each delay as a Padé approximation of order 8. Each is then refined and
    checked on the exact transfer matrix, which drops those that only the approximation or rounding
    has. A sum of unequally delayed sensors can have infinitely many: a zero is not found if its
    size times the delay is beyond about 10.

    Examples
    --------
    A slow sensor less a fast one first moves the wrong way. The system's inputs are u1 and d1.

    >>> import control
    >>> import structured_h as sh
    >>> slow, fast = control.tf(1, [10, 1]), control.tf(1, [1, 1])
    >>> system = control.combine_tf([[2 * slow, slow], [fast, fast]])
    >>> keys = {"measurements": ["slow", "fast"], "Juu": 2, "Jud": 0.2, "Wd": 1, "Wn": 0.05}
    >>> problem = sh.Problem.from_dynamics({"system": system, "input_delays": {"u1": 0.5}}, **keys)
    >>> found = sh.controllability(sh.evaluate(problem, ["slow - fast"]))
    >>> found.loops[0].inverse_response, round(found.zeros[0].real, 6)
    (True, 0.125)
    """
    if not isinstance(result, Design) or result.H is None:
        raise InputError("controllability takes one Result that has a design")
    if result.problem.dynamics is None:
        raise InputError("the problem has no dynamics: give that key in its problem or model file")
    if not has_dynamic_loops(result):
        raise InputError("the design closes no loop, so it has no dynamics to analyze")
    system = build_loop_plant(result.problem, result.H, result.manual)
    pairs = pair_design(result.problem, result.H, result.manual)
    unstable_poles = tuple(complex(pole) for pole in system.unstable_poles)

    # An unstable plant has no step responses, so its loops are not analyzed one by one.
    loops = []
    if not unstable_poles:
        loops = [_analyze_loop(system, pairs, i) for i in range(len(pairs.columns))]
    # The zeros of a single loop are those of all the loops together, and are known already.
    if len(loops) == 1:
        zeros = loops[0].zeros
    else:
        all_indices = range(len(pairs.loops))
        zeros = _find_zeros(system, loops=all_indices, columns=all_indices)

    crossover = _estimate_crossover(system, loops)
    frequencies, gains = _sweep_relative_gains(system, pairs, crossover)
    return Controllability(
        system=system,
        columns=pairs.columns,
        loops=tuple(loops),
        zeros=zeros,
        unstable_poles=unstable_poles,
        frequencies=frequencies,
        relative_gains=gains,
        crossover=crossover,
    )


def has_dynamic_loops(result: Design) -> bool:
    """Whether a result has a design with some loop, on a plant that has dynamics."""
    problem = result.problem
    has_loops = problem.loop_count > 0 or bool(problem.held)
    return result.H is not None and problem.dynamics is not None and has_loops


def _analyze_loop(system: LoopPlant, pairs: Pairing, index: int) -> Loop:
    """The lag, the undershoot and the zeros of one loop's response to its own input.

    `index` is the loop's row in `system`, and `pairs.columns` has the column of each loop's input.
    """
    column = pairs.columns[index]
    zeros = _find_zeros(system, loops=[index], columns=[column])
    lag = fit_lag(system, index, column)
    _, step_response = system.compute_step_response(index, column)
    # Divided by its final value, the response is negative only where it moves the wrong way.
    lowest_share = float((step_response / lag.gain).min())
    return Loop(
        name=pairs.loops[index],
        input=pairs.inputs[column],
        gain=lag.gain,
        time_constant=lag.time_constant,
        effective_delay=lag.delay,
        undershoot=max(0.0, -lowest_share),
        zeros=zeros,
    )


def _find_zeros(
    system: LoopPlant, loops: Iterable[int], columns: Iterable[int]
) -> tuple[complex, ...] | None:
    """The right-half-plane zeros from the inputs in `columns` to the `loops`, both by index.

    The result is None without python-control.
    """
    try:
        control = import_python_control("Finding the zeros")
    except InputError:
        return None
    return find_right_half_plane_zeros(control, system, list(loops), list(columns))


def _estimate_crossover(system: LoopPlant, loops: list[Loop]) -> float | None:
    """The frequency 1/(2θ), for the longest effective delay θ. None if there are no loops."""
    if not loops:
        return None
    delay = max(loop.effective_delay for loop in loops)
    if delay == 0:
        # Nothing limits the loops, so the plant's fastest mode stands in.
        return float(np.abs(system.plant.poles).max())
    return 0.5 / delay


def _sweep_relative_gains(
    system: LoopPlant, pairs: Pairing, crossover: float | None
) -> tuple[Array, Array]:
    """Frequencies from 0 to beyond the crossover, and the size of each pair's relative gain there.

    The gains have a row for each loop. With no crossover there is only the steady state.
    """
    frequencies = [0.0]
    transfer_matrices = [system.gain]
    if crossover:
        all_frequencies, all_matrices = system.frequency_response
        stride = FREQUENCIES_PER_DECADE // REPORTED_FREQUENCIES_PER_DECADE
        for k in range(0, len(all_frequencies), stride):
            if all_frequencies[k] <= MAX_FREQUENCY_OVER_CROSSOVER * crossover:
                frequencies.append(all_frequencies[k])
                transfer_matrices.append(all_matrices[k])
    rows = range(len(pairs.loops))
    # Each loop's row of the relative gain array is read at the column of its own input.
    paired_gains = [relative_gains(matrix)[rows, pairs.columns] for matrix in transfer_matrices]
    return np.array(frequencies), np.abs(paired_gains).T


def _encode_complex(values: tuple[complex, ...] | None) -> list[list[float]] | None:
    """Each number as [real, imaginary], for JSON."""
    if values is None:
        return None
    return [[value.real, value.imag] for value in values]
