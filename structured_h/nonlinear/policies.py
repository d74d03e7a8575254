"""Ways to operate a plant, which `validate` compares."""

from typing import Protocol

from .process import Point
from .scenarios import Scenario


class Policy(Protocol):
    """Anything that gives the closed loop's steady state. It must pickle, for other processes."""

    @property
    def name(self) -> str: ...

    def steady_state(self, scenario: Scenario) -> Point:
        """Where the plant settles, or NoSteadyState."""
