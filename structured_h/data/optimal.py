"""The optimal-data method: what stays constant while the plant is run optimally."""

from typing import Any

import numpy as np

from ..core.arrays import Array, whole
from ..core.errors import InputError, listing
from ..core.loss import best_full_H, independence
from ..core.problem import Problem
from ..core.readable import mixed, normalized
from ..core.tolerances import SINGULAR
from .fit import COLLINEAR, Fit, Monomials
from .samples import gains, measured, noise, square
from .variation import optimal_variation, spread_factor

DISTINCT = 2.0  # the next direction must vary this much more for the quietest to stand out
CANCELS = 0.7  # of its terms' own variation: a combination that keeps more is no relation
IDLE = (
    "A variable here is no relation between the measurements: its terms do not cancel, but only "
    "move little in their units. Give Wn or Gy, or --ignore tags that the inputs do not move."
)
AMBIGUOUS = (
    "More combinations are about as constant as these. Some of them may not respond to the inputs "
    "at all, or the data lacks a disturbance. Give Gy to choose among them."
)


def optimal(
    data: Any,
    nu: int | None = None,
    *,
    measurements: Any = None,
    Gy: Any = None,
    Juu: Any = None,
    Wn: Any = None,
) -> Fit:
    """The nu combinations that vary least in samples of optimal operation.

    Without Gy they are the last singular vectors of the data, each measurement in units of its
    Wn if that is given. With Gy they vary least for a given gain, and there is a `problem()`.
    """
    table = measured(data, measurements, Gy=Gy, flat=True)
    names, scaled = table.measurements, Wn is not None or table.noise
    y, Wn = table.columns(names), noise(Wn, table)
    table.need(2, "the method")
    if Gy is None:
        if nu is None:
            raise InputError("say how many variables to find (nu), or give Gy")
        if (nu := whole(nu, ("nu",), least=1)) > len(names):
            raise table.error(f"{nu} variables need as many measurements, not {len(names)}")
        if nu == len(names) < len(table.candidates):
            raise table.error(
                f"only {listing(names)} passed the screening, so nothing can be combined"
            )
        H, notes = _quietest(y, nu, Wn if scaled else np.eye(len(names)))
        keys = None
    else:
        Gy, inputs = gains(Gy, table)
        if nu not in (None, len(inputs)):
            raise InputError(f"Gy has {len(inputs)} columns, but nu is {nu}")
        keys = {"inputs": inputs, "Gy": Gy, "Juu": square(Juu, "Juu"), "Wn": Wn}
        keys |= optimal_variation(y, names)
        plant = Problem(measurements=names, **keys).plant
        H, notes = best_full_H(plant, np.ones(len(names), dtype=bool)), ()
        if not independence(plant, H) > SINGULAR:
            raise InputError("the columns of Gy are not independent, so no H can hold every input")
    H = normalized(mixed(H, np.ones(H.shape, dtype=bool), np.ones(len(names))))
    return Fit("optimal", Monomials(names), H, H @ y.mean(axis=0), None, notes, keys, table)


def _quietest(y: Array, nu: int, Wn: Array) -> tuple[Array, tuple[str, ...]]:
    try:
        whiten = np.linalg.inv(Wn)
    except np.linalg.LinAlgError:
        raise InputError("Wn scales the measurements here, so none of it may be 0") from None
    spread = spread_factor(y, y.mean(axis=0))
    scaled = spread @ whiten.T
    _, values, directions = np.linalg.svd(np.vstack([scaled, np.zeros_like(Wn)]), False)
    quiet = values <= max(DISTINCT * values[-nu], COLLINEAR * values[0])
    H = directions[-nu:] @ whiten
    apart = np.linalg.norm(H * np.linalg.norm(spread, axis=0), axis=1)
    idle = np.any(np.linalg.norm(spread @ H.T, axis=0) > CANCELS * apart)
    return H, (AMBIGUOUS,) * bool(quiet.sum() > nu) + (IDLE,) * bool(idle)
