"""Output constraints: variables z that must stay within their margins while H y is constant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Array, Axis, read_array, read_sized_matrix
from .errors import InputError
from .loss import closed_loop
from .names import Catalog, make_default_names, read_optional_names
from .plant import Plant, read_magnitudes

KEYS = ("outputs", "Gz", "Gzd", "margins")
# An optimizer's rounding may leave an output this share of its margin above the margin.
MARGIN_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class OutputConstraints:
    """The outputs' names, gains and margins.

    Let d′ and n′ be the scaled disturbances and measurement errors, and W = (H G̃)⁻¹ H. Then

        Δz = B [d′; n′],    B = [direct, 0] − gain W [moved, Wn],

    where `gain` is Gz R⁻¹, `direct` is Gzd Wd, and `moved` is Gyd Wd. Over the box |d′|, |n′| ≤ 1,
    the largest |Δz| of an output is the 1-norm of its row of B.
    """

    names: tuple[str, ...]
    gain: Array
    direct: Array
    moved: Array
    margins: Array
    Gz: Array

    def excursions(self, plant: Plant, H: Array) -> Array:
        """How far each output can move while H y is constant; infinite if H Gy is singular."""
        W = closed_loop(plant, H)
        if W is None:
            return np.full(len(self.names), np.inf)
        y_to_z = self.gain @ W
        from_disturbances = self.direct - y_to_z @ self.moved
        # The columns of Y after the first nd are those of the noise.
        from_noise = plant.times_Y(y_to_z)[:, plant.nd :]
        return np.abs(from_disturbances).sum(axis=1) + np.abs(from_noise).sum(axis=1)

    def on_inputs(self, moved: list[int], plant: Plant) -> "OutputConstraints":
        """The same margins for a plant that has only the inputs with the indices `moved`."""
        Gz = self.Gz[:, moved]
        return replace(self, Gz=Gz, gain=Gz @ np.linalg.inv(plant.Juu_factor))

    def find_broken(self, plant: Plant, H: Array) -> list[str]:
        """A label for each margin that an output can exceed under H."""
        is_exceeded = self.excursions(plant, H) > self.margins * (1 + MARGIN_TOLERANCE)
        return [f"the margin of {self.names[k]}" for k in np.flatnonzero(is_exceeded)]


def read_outputs(
    keys: Mapping[str, Any], plant: Plant, inputs: Axis, disturbances: Axis
) -> dict[str, Any]:
    """The changes to a problem's keys that check its output constraints, if it has any.

    The changes are outputs, Gz, Gzd and margins in their checked form, and `output_limits`, which
    is None without constraints.
    """
    if all(keys[key] is None for key in KEYS):
        return {"output_limits": None}
    for key in ("Gz", "Gzd", "margins"):
        if keys[key] is None:
            raise InputError(f"{key} is missing: output constraints need Gz, Gzd and margins")
    if keys["Gyd"] is None:
        raise InputError("output constraints need Gyd and Jud; F alone is not enough", ("Gz",))

    count = max(1, read_array(keys["Gz"], "Gz").size // plant.nu)
    names = read_optional_names(keys["outputs"], "outputs") or make_default_names("z", count)
    outputs = Axis("outputs", names)
    Gz = read_sized_matrix(keys["Gz"], "Gz", outputs, inputs)
    Gzd = read_sized_matrix(keys["Gzd"], "Gzd", outputs, disturbances)
    margins = read_magnitudes(keys["margins"], "margins", outputs, Catalog(names, kind="output"))
    if margins.ndim != 1 or not (margins > 0).all():
        raise InputError("margins needs one number above 0 for each output", ("margins",))

    limits = OutputConstraints(
        names=names,
        gain=Gz @ np.linalg.inv(plant.Juu_factor),
        direct=Gzd @ plant.Wd_matrix,
        moved=keys["Gyd"] @ plant.Wd_matrix,
        margins=margins,
        Gz=Gz,
    )
    return {"outputs": names, "Gz": Gz, "Gzd": Gzd, "margins": margins, "output_limits": limits}
