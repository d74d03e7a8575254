"""From a design on a dynamic plant to what limits its loops."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.design import Design
from ...core.errors import InputError
from ...core.pairing import pairing, relative_gains
from ...display.blocks import Section
from ...display.view import View
from . import sections
from .findings import Findings, Loop
from .lags import fitted
from .rational import python_control
from .system import PER_DECADE, LoopPlant, loop_plant
from .zeros import right_half_plane

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEYOND = 10  # times the crossover: no loop acts at higher frequencies
KEPT = PER_DECADE // 10  # of the frequencies, every such one is reported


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
        """Of an unstable plant, and of each inverse response."""
        return sections.warnings(self)

    def to_dict(self) -> dict[str, Any]:
        """The entry ``dynamics`` in the JSON output.

        Returns
        -------
        dict
            The attributes, and under ``loops`` those of each loop. A complex number is
            ``[real, imaginary]``.
        """
        loops = [
            asdict(loop) | {"zeros": _pairs(loop.zeros), "inverse_response": loop.inverse_response}
            for loop in self.loops
        ]
        return {
            "loops": loops,
            "zeros": _pairs(self.zeros),
            "unstable_poles": _pairs(self.unstable_poles),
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
        from .plots import plot

        return plot(self, figure)

    def sections(self) -> list[Section]:
        return [sections.section(self)]

    def __repr__(self) -> str:
        return str(self)


def controllability(result: Design) -> Controllability:
    """The zeros, the effective delays and the relative gains over frequency of one design.

    Parameters
    ----------
    result : Result
        A design for a problem that has ``dynamics``. Its loops are paired as in `explain`, held
        constraints included.

    Returns
    -------
    Controllability
        For an unstable plant it has the zeros, but no delays or step responses.

    Raises
    ------
    InputError
        If the result has no design, or its problem no dynamics.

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
    system, paired = loop_plant(result.problem, result.H), pairing(result.problem, result.H)
    control, every = None, range(len(paired.loops))
    with suppress(InputError):
        control = python_control("Finding the zeros")

    def zeros(loops: Any, columns: Any) -> tuple[complex, ...] | None:
        return control and right_half_plane(control, system, list(loops), list(columns))

    loops = [
        _loop(system, i, j, paired.loops[i], paired.inputs[j], zeros([i], [j]))
        for i, j in enumerate(paired.columns)
        if not len(system.unstable)
    ]
    crossover = _crossover(system, loops)
    kept = [(0.0, system.gain)]
    if crossover:
        spectrum = list(zip(*system.spectrum, strict=True))[::KEPT]
        kept += [(w, G) for w, G in spectrum if w <= BEYOND * crossover]
    return Controllability(
        system=system,
        columns=paired.columns,
        loops=tuple(loops),
        zeros=loops[0].zeros if len(loops) == 1 else zeros(every, every),
        unstable_poles=tuple(map(complex, system.unstable)),
        frequencies=np.array([w for w, _ in kept]),
        relative_gains=np.abs([relative_gains(G)[every, paired.columns] for _, G in kept]).T,
        crossover=crossover,
    )


def _loop(system: LoopPlant, i: int, j: int, name: str, moved: str, zeros: Any) -> Loop:
    lag = fitted(system, i, j)
    undershoot = max(0.0, -float((system.step(i, j)[1] / lag.gain).min()))
    return Loop(name, moved, lag.gain, lag.time_constant, lag.delay, undershoot, zeros)


def _crossover(system: LoopPlant, loops: list[Loop]) -> float | None:
    """With no delay nothing limits it, and the plant's fastest mode stands in."""
    if not loops:
        return None
    delay = max(loop.effective_delay for loop in loops)
    return 0.5 / delay if delay else float(np.abs(system.plant.poles).max())


def _pairs(values: tuple[complex, ...] | None) -> list[list[float]] | None:
    return None if values is None else [[z.real, z.imag] for z in values]
