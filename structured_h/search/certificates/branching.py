"""Where to split a node that its certificate with counts has not closed.

The relaxed design is a mixture: each block spreads its noise over several of its subsets. A split
that leaves much of that noise on both of its sides rules out the mixture best.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ..shared.limits import IN, OUT
from .block_nodes import BlockNodes
from .counted_program import CountedProgram
from .sections import Section
from .semidefinite import MATRIX_START, ORDER


class Split(NamedTuple):
    """A way to split a node. Splits compare by their scores first."""

    score: float
    kind: int
    at: int  # This is a measurement, or the largest count on the lower side of a split on a count.
    is_on_count: bool


def branch(counted: CountedProgram, nodes: BlockNodes, top: int) -> None:
    """Divide the designs of the node `top` between it and its copy above, by the best split."""
    best = Split(-1.0, 0, 0, False)  # Any real split beats this score.
    for section in counted.sections:
        for split in _find_best_splits(counted, section):
            best = max(best, split)
    if best.is_on_count:
        nodes.most[top + 1, best.kind] = best.at
        nodes.fewest[top, best.kind] = best.at + 1
    else:
        nodes.state[top, best.at] = OUT
        nodes.state[top + 1, best.at] = IN


def _find_best_splits(counted: CountedProgram, section: Section) -> list[Split]:
    """A section's best split on its count and its best split on a measurement, if they exist."""
    choices = list(section.cones)
    noise = _noise_by_choice(counted, section)
    splits = []

    # A split at the largest size would leave nothing on its upper side.
    thresholds = section.sizes[:-1]
    if len(thresholds):
        sizes = np.array([choice.size for choice in choices])
        score, best = _score_splits(noise, sizes[:, None] > np.array(thresholds))
        splits.append(Split(score, section.kind, thresholds[best], is_on_count=True))

    # The section lists the measurements that are IN first, and then the FREE ones.
    free_sensors = section.sensors[section.fixed_count :]
    if len(free_sensors):
        holds_sensor = np.zeros((len(choices), len(section.sensors)), dtype=bool)
        for row, choice in enumerate(choices):
            holds_sensor[row, list(choice.positions)] = True
        score, best = _score_splits(noise, holds_sensor[:, section.fixed_count :])
        splits.append(Split(score, section.kind, free_sensors[best], is_on_count=False))
    return splits


def _noise_by_choice(counted: CountedProgram, section: Section) -> Array:
    """The noise that the relaxed design puts on each subset in `section.cones`.

    That is the trace of the upper block of the cone's X, which is all but its last nu rows.
    """
    program = counted.program
    noise = []
    for cone in section.cones.values():
        order = program.cones[cone, ORDER]
        start = program.cones[cone, MATRIX_START]
        # X is stored flat, so its diagonal elements lie order + 1 apart.
        diagonal = program.X[start : start + order**2 : order + 1]
        noise.append(diagonal[: -counted.nu].sum())
    return np.array(noise)


def _score_splits(noise: Array, sides: Mask) -> tuple[float, int]:
    """The best score of several splits, and the index of the split that has it.

    `noise` has an entry for each subset, and sides[subset, split] says on which side of a split a
    subset lies. The score is the product of the noise on the two sides, divided by all the noise.
    """
    scores = (noise @ sides) * (noise @ ~sides) / noise.sum()
    best = int(scores.argmax())
    return scores[best], best
