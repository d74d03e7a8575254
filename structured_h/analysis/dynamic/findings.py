"""The figures of a design's dynamics, as plain data."""

from dataclasses import dataclass

from ...core.arrays import Array
from .system import LoopPlant

# A dip the wrong way of up to this share of the final change is lost in any noise.
MAX_NEGLIGIBLE_UNDERSHOOT = 1e-3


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
        """Whether the variable first moves the wrong way after a step."""
        if self.undershoot > MAX_NEGLIGIBLE_UNDERSHOOT:
            return True
        # A real zero in the right half plane always gives an inverse response, however slight.
        return any(zero.imag == 0 for zero in self.zeros or ())


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Findings:
    """The data of a `Controllability`, which is all that its tables and plots need.

    `columns` has the index of each loop's input in `system`. `Controllability` describes the rest.
    """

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
        """The longest effective delay among the loops."""
        return max((loop.effective_delay for loop in self.loops), default=None)
