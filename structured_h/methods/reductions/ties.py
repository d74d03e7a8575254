"""Ties between coefficients, as a zero pattern that the search can take.

The ties confine each row of H to a subspace. Each basis vector of that subspace is a mixture of
measurements, and becomes a measurement of the reduced instance, which that row may use freely.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance, make_instance_for_pattern
from ...core.plant import Plant
from ...running.task import Proposal
from ..refine import remove_rounding_errors
from ..ruled_descent import row_basis
from .base import Reduction

# Two mixtures whose noises have a smaller correlation than this are taken as uncorrelated.
MAX_IGNORED_CORRELATION = 1e-12


class TiesAsMixtures(Reduction):
    """The designs within the elements that `allowed` marks, on the subset `chosen`.

    `bases[i]` has the mixtures of row i as its columns. The reduced instance leaves out any signs
    and margins, so its bounds hold for the original, but its designs may break those.
    """

    def __init__(self, original: Instance, allowed: Mask, chosen: Mask) -> None:
        self.original = original
        self.chosen = chosen
        # Rows with the same measurements and the same ties share one basis.
        first_rows = find_alike_rows(original, allowed)
        distinct = {i: row_basis(original, i, allowed[i]) for i in sorted(set(first_rows))}
        self.bases = [distinct[i] for i in first_rows]
        self.counts = [basis.shape[1] for basis in self.bases]

        # Rows that have the same mixture share one measurement of the reduced instance.
        columns = np.hstack(list(distinct.values()))
        # Most measurements are in no mixture, and would only slow the comparison down.
        is_used = allowed.any(axis=0)
        _, firsts, index = np.unique(
            columns[is_used].T, axis=0, return_index=True, return_inverse=True
        )
        self.mixtures = np.ascontiguousarray(columns.T[firsts])
        pattern = np.zeros((len(allowed), len(self.mixtures)), dtype=bool)
        owners = np.repeat(list(distinct), [self.counts[i] for i in distinct])
        pattern[owners, index.ravel()] = True
        pattern = pattern[first_rows]
        plant = _mix_measurements(original.plant, self.mixtures)
        self.reduced = make_instance_for_pattern(plant, pattern, original.objective)

    @property
    def has_designs(self) -> bool:
        """False if the ties leave a row nothing, or leave fewer mixtures than there are rows."""
        return min(self.counts) > 0 and len(self.mixtures) >= len(self.bases)

    def restore(self, proposal: Proposal) -> Proposal:
        if proposal.H is None:
            return proposal
        H = remove_rounding_errors(self.original, proposal.H @ self.mixtures)
        return replace(proposal, H=H, chosen=self.chosen)


def find_alike_rows(instance: Instance, allowed: Mask) -> list[int]:
    """For each row of H, the first row that has the same allowed elements and the same ties."""
    first_rows: dict[tuple[bytes, bytes], int] = {}
    return [
        first_rows.setdefault((row.tobytes(), instance.rules.stack_ties(i, row).tobytes()), i)
        for i, row in enumerate(allowed)
    ]


def mark_needed_terms(instance: Instance, H: Array) -> Mask:
    """The measurement of each row's largest term, and those without which a tie makes it 0."""
    terms = np.abs(H * instance.plant.span)
    needed = np.zeros(instance.plant.ny, dtype=bool)
    for i, may_use in enumerate(instance.pattern & instance.selection.candidates):
        in_row = np.arange(len(needed)) == terms[i].argmax()
        tied = [may_use & (tie.weights != 0) for tie in instance.rules.list_ties(i)]
        # One term alone cannot sum to 0. Each partner that is added may leave another tie so.
        while lone := [members for members in tied if (members & in_row).sum() == 1]:
            partners = np.flatnonzero(lone[0] & ~in_row)
            if not len(partners):
                break
            in_row[partners[terms[i, partners].argmax()]] = True
        needed |= in_row
    return needed


def _mix_measurements(plant: Plant, mixtures: Array) -> Plant:
    """The plant whose measurements are these mixtures of the real ones."""
    # The columns of Y after the first nd are those of the noise.
    noise = plant.times_Y(mixtures)[:, plant.nd :]
    sizes = np.linalg.norm(noise, axis=1)
    covariances = np.abs(noise @ noise.T - np.diag(sizes**2))
    Wn = sizes
    if (covariances > MAX_IGNORED_CORRELATION * np.outer(sizes, sizes)).any():
        # The rows of zeros make the factor square, however few sources of noise there are.
        padded = np.vstack([noise.T, np.zeros((len(sizes), len(sizes)))])
        Wn = np.ascontiguousarray(np.linalg.qr(padded).R.T)
    return replace(plant, Gy=mixtures @ plant.Gy, F=mixtures @ plant.F, Wn=Wn)
