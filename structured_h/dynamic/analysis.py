"""From a design on a dynamic plant to what limits its loops."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.design import Design
from ..core.errors import InputError
from ..display import render
from ..results.pairing import pairing, relative_gains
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
class Controllability(Findings):
    """What the plant's dynamics allow a design's loops to do.

    Attributes
    ----------
    loops
        Each controlled variable and held constraint against its own input: its `effective_delay`,
        `zeros` and `inverse_response`. It is empty if the plant is unstable.
    zeros
        The right-half-plane zeros of all the loops together, the slowest first. They do not depend
        on the pairing. None without python-control.
    unstable_poles
        Those of the plant that do not die out.
    frequencies, relative_gains
        The size of each loop's relative gain at each frequency, from 0 up.
    crossover
        The frequency up to which the loop with the longest delay can act: half of one over that.
    """

    @property
    def warnings(self) -> list[str]:
        """Of an unstable plant, and of each inverse response."""
        return sections.warnings(self)

    def to_dict(self) -> dict[str, Any]:
        """The entry `dynamics` in the JSON output. A complex number is [real, imaginary]."""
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
        """Each loop's step response, and the relative gains against frequency."""
        from .plots import plot

        return plot(self, figure)

    def __repr__(self) -> str:
        return render.text([sections.section(self)])

    def _repr_html_(self) -> str:
        return render.fragment([sections.section(self)])


def controllability(result: Design) -> Controllability:
    """The zeros, the effective delays and the relative gains over frequency of one design.

    Parameters
    ----------
    result : Result
        A design for a problem that has `dynamics`. Its loops are paired as in `explain`.

    Returns
    -------
    Controllability

    Raises
    ------
    InputError
        If the result has no design, or its problem no dynamics.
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
