"""Which constraints are active where, over a box of disturbances."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, number
from ...core.design import FORMAT
from ...core.errors import InputError, suggestion
from ...models.process import Process
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from .borders import Border, border
from .polyhedra import Polyhedron

Held = tuple[int, ...]
Ranges = Mapping[str, Any]
"""For some disturbances, (least, most), or one value at which to fix it."""

JUMP = 1e-2  # relative to z: far more than the short step across a border can account for
UNWEIGHTED = 0.1  # without Wd, the range is this part of each nominal value


@dataclass(frozen=True, eq=False)
class Territory:
    """The part of the box in which one set of constraints is active.

    `optima` starts with the one to design at. `borders` has an optimum beside each neighbour.
    `samples` are the evenly spread ones that fell here, and `share` is their part of all.
    """

    optima: tuple[Optimum, ...]
    borders: dict[Held, Optimum]
    share: float
    polyhedron: Polyhedron | None
    samples: tuple[Optimum, ...] = ()

    @property
    def centre(self) -> Optimum:
        return self.optima[0]

    @property
    def held(self) -> Held:
        return self.centre.held

    @property
    def freedom(self) -> int:
        """How many inputs the active constraints leave."""
        return len(self.centre.model.inputs) - len(self.held)

    @property
    def extent(self) -> dict[str, list[float]]:
        """The least and the most of each disturbance."""
        d = np.array([optimum.d for optimum in self.optima])
        ends = self.polyhedron.extent() if self.polyhedron else np.array([d.min(0), d.max(0)])
        return dict(zip(self.centre.model.disturbances, ends.T.tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        return {
            "active": list(self.centre.active),
            "share": self.share,
            "extent": self.extent,
            "inequalities": self.polyhedron and self.polyhedron.to_dict(),
            "optimum": self.centre.values,
            "cost": self.centre.cost,
        }


@dataclass(frozen=True, eq=False)
class Atlas:
    """The territories, the nominal one first. `box` has the least and the most d as its rows."""

    model: Process
    box: Array
    territories: tuple[Territory, ...]
    unsolved: Array  # the disturbances at which no strict optimum was found, as rows

    @property
    def varying(self) -> int:
        """How many disturbances vary."""
        return int(np.count_nonzero(self.box[1] > self.box[0]))

    @property
    def exact(self) -> bool:
        return all(territory.polyhedron for territory in self.territories)

    @property
    def jumps(self) -> list[Optimum]:
        """The borders at which the optimum leaps, as it can if the cost is not strictly convex."""
        sides = {(t.held, other): at for t in self.territories for other, at in t.borders.items()}
        pairs = ((at, sides[b, a]) for (a, b), at in sides.items())
        return [at for at, beyond in pairs if (np.abs(at.z - beyond.z) > JUMP * at.scale).any()]

    @property
    def warnings(self) -> list[str]:
        missing = [
            f"No strict optimum was found at {len(self.unsolved)} points, such as "
            f"{spoken(self.model.guess.moved(d=d))}. There the constraints cannot be met, or the "
            "best is degenerate, as in a shutdown."
            for d in self.unsolved[:1]
        ]
        return missing + [
            f"The optimum jumps near {spoken(at)}. The rules for switching fail at such a border."
            for at in self.jumps[:1]
        ]

    def borders(self, here: Territory) -> dict[int, Border]:
        """The plane toward each neighbour, by its number, where ranges alone cannot show it."""
        if here.polyhedron or self.varying < 2:
            return {}
        planes = {
            number: border(here.samples or here.optima, there.samples or there.optima, at, self.box)
            for number, there in enumerate(self.territories, start=1)
            if (at := here.borders.get(there.held))
        }
        return {number: plane for number, plane in planes.items() if plane}

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "ranges": dict(zip(self.model.disturbances, self.box.T.tolist(), strict=True)),
            "exact": self.exact,
            "unsolved": self.unsolved.tolist(),
        }


def box(model: Process, ranges: Ranges | None = None, scale: float = 1.0) -> Array:
    """The least and the most d: as in `ranges`, and else nominal ± scale · Wd."""
    nominal, names = model.guess.d, list(model.disturbances)
    scale = number(scale, ("scale",), 0)
    if model.Wd is None or not names:
        reach = UNWEIGHTED * np.where(nominal != 0, np.abs(nominal), 1.0)
        ends: Array = nominal + np.outer([-1, 1], scale * reach)
        ends = np.clip(ends, *model.limits[:, len(model.unknowns) :])
    else:
        ends = model.span(scale)
    for name, given in (ranges or {}).items():
        if name not in names:
            raise InputError(f"no disturbance is named {name!r}; {suggestion(name, names)}")
        pair = [number(end, (name,)) for end in (given if np.iterable(given) else [given] * 2)]
        if len(pair) != 2 or pair[0] > pair[1]:
            raise InputError(f"the range of {name} must be its least and then its most value")
        ends[:, names.index(name)] = pair
    return ends


def spoken(point: Point, names: Iterable[str] | None = None) -> str:
    """Some of a point's values, by default the disturbances, for a message."""
    values = point.values
    names = point.model.disturbances if names is None else names
    return ", ".join(f"{name} = {values[name]:.6g}" for name in names) or "the nominal point"
