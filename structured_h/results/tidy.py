"""A method's H in the form that a result shows, with the same loss and within the same rules."""

import numpy as np

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..core.loss import as_bound, average_losses
from ..core.readable import mixed, normalized
from ..core.rules import in_whole_numbers
from ..core.tolerances import EPSILON, SINGULAR

SPOILT = 1 + EPSILON / SINGULAR  # a loss that rises by more than this factor is no rounding error


def tidied(instance: Instance, H: Array, allowed: Mask) -> Array:
    """Each of a stack of H, mixed toward the identity on the `allowed` elements, and scaled."""
    if instance.rows_mix:
        H = _safely_mixed(instance, H, allowed)
    return np.array([readable(instance, h) for h in H]) if instance.rules.wholes else normalized(H)


def readable(instance: Instance, H: Array) -> Array:
    """Each row with a largest element of 1, or in whole numbers if the rules ask for those."""
    H = normalized(H)
    wholes = instance.rules.wholes
    scaled = in_whole_numbers(H, min(rule.largest for rule in wholes)) if wholes else None
    return H if scaled is None else scaled


def _safely_mixed(instance: Instance, given: Array, allowed: Mask) -> Array:
    """Rounding can break a tie or lose a faint term. Such an H stays as it was given."""
    plant, ties = instance.plant, instance.rules.ties
    H = mixed(given, allowed, plant.span)
    losses = average_losses(plant, np.vstack([given, H]))
    for k, (before, after) in enumerate(zip(losses[: len(H)], losses[len(H) :], strict=True)):
        worse = after > SPOILT * before and as_bound(plant, H[k], after) > SPOILT * before
        if worse or (ties and not all(tie.holds(H[k]) for tie in ties)):
            H[k] = given[k]
    return H
