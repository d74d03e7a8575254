"""Output constraints: variables z that must stay within their margins while H y is constant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, Axis, matrix, numbers
from .errors import InputError
from .loss import closed_loop
from .names import Catalog, unique
from .plant import Plant, weights

WITHIN = 1e-7  # relative to a margin: what an optimizer's rounding may leave above it


@dataclass(frozen=True, eq=False)
class OutputConstraints:
    """With K = (H G̃)⁻¹ H, Δz = B [d′; n′], where B = [direct, 0] − gain K [moved, Wn].

    Over the box |d′|, |n′| ≤ 1, the largest |Δz| is the 1-norm of its row of B.
    """

    names: tuple[str, ...]
    gain: Array  # Gz R⁻¹
    direct: Array  # Gzd Wd
    moved: Array  # Gyd Wd
    margins: Array
    Gz: Array

    def excursions(self, plant: Plant, H: Array) -> Array:
        """How far each output can move."""
        W = closed_loop(plant, H)
        if W is None:
            return np.full(len(self.names), np.inf)
        T = self.gain @ W
        noise = plant.times_Y(T)[:, plant.nd :]
        return np.abs(self.direct - T @ self.moved).sum(axis=1) + np.abs(noise).sum(axis=1)

    def broken(self, plant: Plant, H: Array) -> list[str]:
        over = self.excursions(plant, H) > self.margins * (1 + WITHIN)
        return [f"the margin of {self.names[k]}" for k in np.flatnonzero(over)]


def read_outputs(
    given: dict[str, Any], plant: Plant, Gyd: Array | None, u: Axis, d: Axis
) -> tuple[dict[str, Any], OutputConstraints]:
    """The keys outputs, Gz, Gzd and margins in their checked form, and what follows from them."""
    for key in (key for key in ("Gz", "Gzd", "margins") if given[key] is None):
        raise InputError(f"{key} is missing: output constraints need Gz, Gzd and margins")
    if Gyd is None:
        raise InputError("output constraints need Gyd and Jud; F alone is not enough", ("Gz",))
    count = max(1, numbers(given["Gz"], "Gz").size // plant.nu)
    names = () if given["outputs"] is None else unique(given["outputs"], ("outputs",))
    z = Axis("outputs", names or tuple(f"z{k + 1}" for k in range(count)))
    Gz, Gzd = matrix(given["Gz"], "Gz", z, u), matrix(given["Gzd"], "Gzd", z, d)
    margins = weights(given["margins"], "margins", z, Catalog(z.names, kind="output"))
    if margins.ndim != 1 or not (margins > 0).all():
        raise InputError("margins needs one number above 0 for each output", ("margins",))
    Wd = np.diag(plant.Wd) if plant.Wd.ndim == 1 else plant.Wd
    outputs = OutputConstraints(
        z.names, Gz @ np.linalg.inv(plant.Juu_factor), Gzd @ Wd, Gyd @ Wd, margins, Gz
    )
    return {"outputs": z.names, "Gz": Gz, "Gzd": Gzd, "margins": margins}, outputs
