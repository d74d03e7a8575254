"""A method's H in the form that a result shows, with the same loss and within the same rules."""

import numpy as np

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..core.loss import average_losses, bound_from_loss
from ..core.readable import mix_rows, normalize_rows
from ..core.rules import scale_to_whole_numbers
from ..core.tolerances import LOSS_ROUNDOFF, SINGULAR_TOLERANCE

# Rounding alone cannot raise a loss by more than this factor, even next to a singular H Gy.
MAX_ROUNDING_FACTOR = 1 + LOSS_ROUNDOFF / SINGULAR_TOLERANCE


def make_readable(instance: Instance, all_H: Array, allowed: Mask) -> Array:
    """Each of a stack of H, mixed toward the identity on the `allowed` elements, and scaled."""
    if instance.rows_mix:
        all_H = _mix_rows_safely(instance, all_H, allowed)
    if instance.rules.wholes:
        return np.array([scale_rows(instance, H) for H in all_H])
    return normalize_rows(all_H)


def scale_rows(instance: Instance, H: Array) -> Array:
    """Each row with a largest element of 1, or in whole numbers if the rules ask for those."""
    H = normalize_rows(H)
    if not instance.rules.wholes:
        return H
    whole_H = scale_to_whole_numbers(H, min(rule.largest for rule in instance.rules.wholes))
    return H if whole_H is None else whole_H


def _mix_rows_safely(instance: Instance, all_H: Array, allowed: Mask) -> Array:
    """Each H with its rows mixed, unless rounding then violates a tie or raises the loss."""
    plant = instance.plant
    ties = instance.rules.ties
    all_mixed = mix_rows(all_H, allowed, plant.span)
    # The losses of the original H come first, and then those of the mixed H.
    losses = average_losses(plant, np.vstack([all_H, all_mixed]))
    for k, H in enumerate(all_mixed):
        highest_loss = MAX_ROUNDING_FACTOR * losses[k]
        mixed_loss = losses[len(all_H) + k]
        # The mixed H is worse only if it stays so with its own rounding error taken off.
        is_worse = (
            mixed_loss > highest_loss and bound_from_loss(plant, H, mixed_loss) > highest_loss
        )
        if is_worse or (ties and not all(tie.holds(H) for tie in ties)):
            all_mixed[k] = all_H[k]
    return all_mixed
