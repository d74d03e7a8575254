"""Errors in the gains as more noise, so that no method needs to know of them."""

from dataclasses import replace

from ...core.instance import Instance
from ...running.task import Proposal
from .base import Reduction


class GainErrorsAsNoise(Reduction):
    """To first order, the expected loss is the usual loss of a plant with noisier sensors."""

    def __init__(self, original: Instance) -> None:
        self.original = original
        self.reduced = original
        if original.gain_errors is not None:
            self.reduced = replace(original, plants=original.expected_plants, gain_errors=None)

    def restore(self, proposal: Proposal) -> Proposal:
        """The measurements are the same, so H and its bound stand as they are."""
        return proposal
