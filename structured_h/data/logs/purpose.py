"""What a caller needs of a log."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .settings import Log


class Purpose(NamedTuple):
    """What the caller needs of a log.

    Attributes
    ----------
    wanted
        The measurements. By default they are all the sound tags.
    needed
        The other columns that the log must have, such as the cost.
    disturbance_names
        For scenarios: the names of the disturbances. Those that the log has are the columns used.
    default_names
        For scenarios: the names that the columns take if the log has no header.
    seeks_constants
        Whether the method looks for what is constant. A tag with only noise then counts as flat.
    planned
        Whether the rows were planned, as step tests are. A flat tag or a far value is then meant.
    find_responsive
        Given the names of all the log's tags, it returns those known to respond to the inputs.
    inputs
        For step tests: the columns that were stepped.
    settings_from
        Another log of the same plant, whose settings apply to this one where they fit.
    option_prefix
        What the options for this log start with, such as "tests-" in --tests-header.
    """

    wanted: Sequence[str] = ()
    needed: Sequence[str] = ()
    disturbance_names: Sequence[str] = ()
    default_names: Sequence[str] = ()
    seeks_constants: bool = False
    planned: bool = False
    find_responsive: Callable[[Sequence[str]], set[str]] = lambda names: set()
    inputs: Sequence[str] = ()
    settings_from: Log | None = None
    option_prefix: str = ""

    @property
    def requested_names(self) -> list[str]:
        return [*self.wanted, *self.needed, *self.disturbance_names]
