"""The figures of a design's dynamics, as plain data."""

from dataclasses import dataclass

from ...core.arrays import Array
from .system import LoopPlant

INVERSE = 1e-3  # of the final change: a smaller dip the wrong way is lost in any noise


@dataclass(frozen=True)
class Loop:
    """One loop's variable against its own input, with the other loops open.

    Attributes
    ----------
    name, input : str
        The controlled variable or held constraint, and the input that it is paired with.
    gain, time_constant, effective_delay : float
        Those of the first-order lag with a delay that `~structured_h.controllability` fits.
    undershoot : float
        How far it moves the wrong way after a step, as a share of its final change.
    zeros : tuple of complex, or None
        Those in the right half plane, the slowest first. None without python-control.
    inverse_response : bool
        Whether the undershoot is above 0.1%, or one of the zeros is real.
    """

    name: str
    input: str
    gain: float
    time_constant: float
    effective_delay: float
    undershoot: float
    zeros: tuple[complex, ...] | None

    @property
    def inverse_response(self) -> bool:
        """A real zero in the right half plane always gives one, however slight."""
        return self.undershoot > INVERSE or any(not z.imag for z in self.zeros or ())


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Findings:
    """The data of a `Controllability`, which is all that its tables and plots need."""

    system: LoopPlant
    columns: tuple[int, ...]
    loops: tuple[Loop, ...]
    zeros: tuple[complex, ...] | None
    unstable_poles: tuple[complex, ...]
    frequencies: Array
    relative_gains: Array
    crossover: float | None

    @property
    def effective_delay(self) -> float | None:
        """The longest among the loops."""
        return max((loop.effective_delay for loop in self.loops), default=None)
