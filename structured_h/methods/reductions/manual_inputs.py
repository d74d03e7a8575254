"""One choice of the manual inputs, as an ordinary plant with fewer inputs.

With that choice, M has the rows of the loops, and below them the rows [K, 0] of the manual inputs.
K is the same for every H. docs/method/proofs.md has the bounds.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.instance import Instance
from ...core.manual_inputs import Choice
from ...running.task import Proposal
from .base import Reduction


class ManualInputsRemoved(Reduction):
    """The designs that keep the inputs `manual` constant.

    Their average loss is that on the reduced plant, plus ½‖K‖²_F.

    The worst case is no such sum. But it is below a `level` just when it is so on a reduced plant
    with larger disturbances, Wd (I − KᵀK / (2 level))^-½. The level must be above ½σ̄(K)².
    """

    def __init__(self, original: Instance, manual: Choice, level: float = math.inf) -> None:
        self.original = original
        self.level = level
        self.with_manual = original.with_manual(manual)
        plant = self.with_manual.plant
        assert plant.manual_error is not None
        self.K: Array = plant.manual_error @ plant.Wd_matrix

        reduced_plant = replace(plant, manual_error=None)
        if original.objective == "worst" and level < math.inf:
            _, sigma, Vt = np.linalg.svd(self.K, full_matrices=False)
            growth = 1 / np.sqrt(1 - sigma**2 / (2 * level)) - 1
            Wd = plant.Wd_matrix @ (np.eye(plant.nd) + Vt.T * growth @ Vt)
            reduced_plant = replace(reduced_plant, Wd=Wd)
        self.reduced = self.with_manual.with_plant(reduced_plant)
        if original.loop_count == 1:
            # With one row in M, the two losses are equal, and the average has stronger methods.
            self.reduced = replace(self.reduced, objective="average")

    @property
    def least_loss(self) -> float:
        """What the manual inputs lose even if the loops are perfect."""
        return _measure_loss(self.K, self.original.objective)

    def restore(self, proposal: Proposal) -> Proposal:
        """The same H, with a bound on the loss that includes the manual inputs' part."""
        bound = proposal.lower_bound or 0.0
        if self.original.objective == "worst":
            return replace(proposal, lower_bound=max(min(bound, self.level), self.least_loss))
        return replace(proposal, lower_bound=bound + self.least_loss)


def compute_least_loss(original: Instance, manual: Choice) -> float:
    """`ManualInputsRemoved.least_loss`, without the time that it takes to make the plant."""
    assert original.manual_inputs is not None
    plant = original.plant
    K = original.manual_inputs.compute_manual_error(plant, manual) @ plant.Wd_matrix
    return _measure_loss(K, original.objective)


def _measure_loss(K: Array, objective: str) -> float:
    if objective == "worst":
        return float(np.linalg.norm(K, 2)) ** 2 / 2
    return float(np.sum(K**2)) / 2
