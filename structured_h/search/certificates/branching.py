"""Where to split a node that its certificate with counts has not closed."""

import numpy as np

from ..shared.limits import IN, OUT
from .block_nodes import BlockNodes
from .counted import Counted


def branch(counted: Counted, nodes: BlockNodes, top: int) -> None:
    """Divide a node's designs between it and its copy above, where the relaxation mixes most.

    A split is scored by the noise that the relaxed design has on each side of it.
    """
    best = -1.0, 0, 0, False
    for section in counted.sections:
        choices, noise = counted.mixture(section)
        sizes = np.array([size for _, size in choices])
        members = np.zeros((len(choices), len(section.sensors)), dtype=bool)
        for row, (subset, _) in zip(members, choices, strict=True):
            row[list(subset)] = True
        for sides, labels in (
            (sizes[:, None] > np.array(section.sizes[:-1]), section.sizes[:-1]),
            (members[:, section.fixed :], section.sensors[section.fixed :]),
        ):
            if len(labels):
                scores = (noise @ sides) * (noise @ ~sides) / noise.sum()
                k = int(scores.argmax())
                best = max(best, (scores[k], section.kind, labels[k], isinstance(labels, range)))
    _, kind, label, is_count = best
    if is_count:
        nodes.most[top + 1, kind], nodes.fewest[top, kind] = label, label + 1
    else:
        nodes.state[top, label], nodes.state[top + 1, label] = OUT, IN
