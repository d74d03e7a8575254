"""What every reduction offers."""

from abc import ABC, abstractmethod

from ...core.instance import Instance
from ...running.task import Proposal


class Reduction(ABC):
    """The constructor is the way forth, from `original` to `reduced`. `restore` is the way back."""

    original: Instance
    reduced: Instance

    @abstractmethod
    def restore(self, proposal: Proposal) -> Proposal:
        """A proposal for the reduced instance, as one for the original with the same loss."""
