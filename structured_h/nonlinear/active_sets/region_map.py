"""The map of which constraints are active where, over a box of disturbances.

A *box* is an array of two rows: the least and the most of each disturbance. `survey.py` makes the
map. The linear designs and the polynomial invariants are then found for each of its regions.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, read_finite_number
from ...core.design import FORMAT_VERSION
from ...core.errors import InputError, suggest_name
from ...models.process import Process
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from .borders import Border, fit_border
from .polyhedra import Polyhedron

ActiveSet = tuple[int, ...]
"""The indices of the constraints that are held at their limits."""

Ranges = Mapping[str, Any]
"""For some disturbances, (least, most), or one value at which to fix that disturbance."""

# The optimum jumps at a border if a variable changes there by more than this share of its size.
# That is far more than the short step across the border can account for.
MIN_RELATIVE_JUMP = 1e-2

# Without Wd, a disturbance varies by this share of its nominal value, to either side.
DEFAULT_RELATIVE_RANGE = 0.1


@dataclass(frozen=True, eq=False)
class CriticalRegion:
    """The part of the box in which one set of constraints is active.

    Attributes
    ----------
    optima
        Every optimum that was found in the region. The first is the one to design at.
    borders
        For each neighbour's active set, an optimum just on this side of the common border.
    share
        The share of all the evenly spread samples that fell in the region.
    polyhedron
        The region's exact shape, if the plant is a quadratic program.
    samples
        The optima at those evenly spread samples.
    """

    optima: tuple[Optimum, ...]
    borders: dict[ActiveSet, Optimum]
    share: float
    polyhedron: Polyhedron | None
    samples: tuple[Optimum, ...] = ()

    @property
    def centre(self) -> Optimum:
        """The optimum to design at: the nominal one, or else one in the middle of the region."""
        return self.optima[0]

    @property
    def held(self) -> ActiveSet:
        return self.centre.held

    @property
    def degrees_of_freedom(self) -> int:
        """How many inputs the active constraints leave."""
        return len(self.centre.model.inputs) - len(self.held)

    @property
    def extent(self) -> dict[str, list[float]]:
        """The least and the most of each disturbance in the region."""
        if self.polyhedron:
            ends = self.polyhedron.find_extent()
        else:
            d = np.array([optimum.d for optimum in self.optima])
            ends = np.array([d.min(axis=0), d.max(axis=0)])
        return dict(zip(self.centre.model.disturbances, ends.T.tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        return {
            "active": list(self.centre.active),
            "share": self.share,
            "extent": self.extent,
            "inequalities": self.polyhedron.to_dict() if self.polyhedron else None,
            "optimum": self.centre.values,
            "cost": self.centre.cost,
        }


@dataclass(frozen=True, eq=False)
class RegionMap:
    """The regions into which the active constraints divide a box, the nominal region first.

    Each row of `unsolved` is a d at which no strict optimum was found.
    """

    model: Process
    box: Array
    regions: tuple[CriticalRegion, ...]
    unsolved: Array

    @property
    def varying_count(self) -> int:
        """How many disturbances vary."""
        return int(np.count_nonzero(self.box[1] > self.box[0]))

    @property
    def is_exact(self) -> bool:
        """Whether every region is known as a polyhedron, and not only by its samples."""
        return all(region.polyhedron for region in self.regions)

    @property
    def jumps(self) -> list[Optimum]:
        """The optima beside the borders at which the optimum jumps.

        The optimum can jump if the cost is not strictly convex.
        """
        regions_by_active_set = {region.held: region for region in self.regions}
        jumps = []
        for region in self.regions:
            for neighbour_held, inside in region.borders.items():
                outside = regions_by_active_set[neighbour_held].borders[region.held]
                if (np.abs(inside.z - outside.z) > MIN_RELATIVE_JUMP * inside.scale).any():
                    jumps.append(inside)
        return jumps

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if len(self.unsolved):
            example = describe_point(self.model.guess.moved(d=self.unsolved[0]))
            warnings.append(
                f"No strict optimum was found at {len(self.unsolved)} points, such as {example}. "
                "There the constraints cannot be met, or the best is degenerate, as in a shutdown."
            )
        jumps = self.jumps
        if jumps:
            warnings.append(
                f"The optimum jumps near {describe_point(jumps[0])}. "
                "The rules for switching fail at such a border."
            )
        return warnings

    def fit_borders(self, region: CriticalRegion) -> dict[int, Border]:
        """The plane between a region and each neighbour, by the neighbour's number from 1.

        An exact region needs no such planes. Nor does a map over one disturbance, where a range
        says it all.
        """
        if region.polyhedron or self.varying_count < 2:
            return {}
        planes = {}
        for neighbour_number, neighbour in enumerate(self.regions, start=1):
            if neighbour.held not in region.borders:
                continue
            # A thin region may have no samples, but only the optima from the bisection.
            near_side = region.samples or region.optima
            far_side = neighbour.samples or neighbour.optima
            plane = fit_border(near_side, far_side, region.borders[neighbour.held], self.box)
            if plane:
                planes[neighbour_number] = plane
        return planes

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT_VERSION,
            "ranges": dict(zip(self.model.disturbances, self.box.T.tolist(), strict=True)),
            "exact": self.is_exact,
            "unsolved": self.unsolved.tolist(),
        }


def make_disturbance_box(model: Process, ranges: Ranges | None = None, scale: float = 1.0) -> Array:
    """The least and the most d, as two rows: as in `ranges`, and else nominal ± scale · Wd."""
    names = list(model.disturbances)
    ends = _make_default_box(model, read_finite_number(scale, ("scale",), 0))
    for name, value in (ranges or {}).items():
        if name not in names:
            raise InputError(f"no disturbance is named {name!r}; {suggest_name(name, names)}")
        ends[:, names.index(name)] = _read_range(name, value)
    return ends


def describe_point(point: Point, names: Iterable[str] | None = None) -> str:
    """The values of the named variables at a point, for a message; by default the disturbances."""
    if names is None:
        names = point.model.disturbances
    values = point.values
    text = ", ".join(f"{name} = {values[name]:.6g}" for name in names)
    return text or "the nominal point"


def _make_default_box(model: Process, scale: float) -> Array:
    """The model's own span of the disturbances, or without Wd a share of the nominal values.

    `scale` is a factor on the distance from the nominal point to each end.
    """
    if model.Wd is not None and model.disturbances:
        return model.span(scale)
    nominal = model.guess.d
    half_width = DEFAULT_RELATIVE_RANGE * np.where(nominal != 0, np.abs(nominal), 1.0)
    ends = nominal + np.outer([-1, 1], scale * half_width)
    # The limits have a column for each unknown (input or state), and then for each disturbance.
    lower_bounds, upper_bounds = model.limits[:, len(model.unknowns) :]
    return np.clip(ends, lower_bounds, upper_bounds)


def _read_range(name: str, value: Any) -> list[float]:
    """[least, most] of a disturbance, from such a pair or from one value that fixes it."""
    if not np.iterable(value):
        value = [value, value]
    ends = [read_finite_number(end, (name,)) for end in value]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"the range of {name} must be its least and then its most value")
    return ends
