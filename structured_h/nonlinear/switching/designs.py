"""A design for each region, and the rules for switching between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.names import mapping
from ...results.result import Result
from ...solving import solve
from ..linearization import derivatives, free_inputs
from ..loops import Linear
from ..process import Process, check_model
from .atlas import Atlas, Ranges, Territory, box
from .descriptors import Descriptor, descriptors
from .modes import Exit, Mode, modes
from .survey import survey
from .text import regions_text, switch_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Switch:
    """Go to the region with the number `to` when a constraint in `reached` is reached.

    If there is none, go when `signals · y` has risen past `thresholds` in every row, and let the
    constraints in `released` go. `sign` is that of the neighbour's descriptor on this side,
    and `border` gives the disturbances at one place where the regions meet.
    """

    to: int
    when: str
    reached: tuple[str, ...]
    released: tuple[str, ...]
    signals: Array
    thresholds: Array
    border: Mapping[str, float] | None
    sign: int | None

    def to_dict(self) -> dict[str, Any]:
        arrays = {"signals": self.signals.tolist(), "thresholds": self.thresholds.tolist()}
        return vars(self) | arrays


@dataclass(frozen=True, eq=False)
class Region:
    """Hold the constraints `active`, and `design.H · y` at `setpoints`.

    There is no design where the constraints use up every input, or where there is a `failure`.
    """

    number: int
    territory: Territory
    design: Result | None
    setpoints: Array
    switches: tuple[Switch, ...]
    descriptor: Descriptor | None
    failure: str | None

    @property
    def active(self) -> tuple[str, ...]:
        return self.territory.centre.active

    @property
    def extent(self) -> dict[str, list[float]]:
        """The least and the most of each disturbance in the region."""
        return self.territory.extent

    def to_dict(self) -> dict[str, Any]:
        return {
            "number": self.number,
            **self.territory.to_dict(),
            "design": self.design and self.design.to_dict(),
            "setpoints": self.setpoints.tolist(),
            "switches": [switch.to_dict() for switch in self.switches],
            "descriptor": self.descriptor and self.descriptor.to_dict(),
            "failure": self.failure,
        }


class Regions(tuple[Region, ...]):
    """The regions, numbered from 1: the nominal one comes first."""

    atlas: Atlas
    variables: Sequence[Linear | None]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return regions_text(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The map, if one or two disturbances vary."""
        from .map_plot import plot_map

        return plot_map(self.atlas, ax)

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `regions`."""
        return self.atlas.to_dict() | {
            "measurements": list(self.atlas.model.measurement_names),
            "regions": [region.to_dict() for region in self],
            "warnings": list(self.warnings),
        }


def regions(
    model: Process,
    ranges: Ranges | None = None,
    *,
    scale: float = 1.0,
    samples: int | None = None,
    n: int | None = None,
    **options: Any,
) -> Regions:
    """Map the active constraints, design H in each region, and say when to switch.

    `ranges` gives (least, most), or one value, for some disturbances. The others range over
    nominal ± scale · Wd. `n` and the options are those of `solve`.
    """
    check_model(model)
    return regions_over(survey(model, box(model, ranges, scale), samples), n, **options)


def regions_over(atlas: Atlas, n: int | None = None, **options: Any) -> Regions:
    """The designs and the rules for mapped regions."""
    with atlas.model.locating():
        designs = [_design(t, n, options) if t.freedom else None for t in atlas.territories]
        errors = [design for design in designs if isinstance(design, InputError)]
        if errors and (errors[0] is designs[0] or not any(isinstance(d, Result) for d in designs)):
            raise errors[0]
    variables = [_variables(*pair) for pair in zip(atlas.territories, designs, strict=True)]
    scalars, warnings = descriptors(atlas)
    every = modes(atlas, variables)
    switches = {
        k: tuple(_switch(way, mode.territory, every[way.to], scalars[way.to]) for way in mode.exits)
        for k, mode in every.items()
    }
    found = [
        Region(
            number=k + 1,
            territory=here,
            design=design if isinstance(design, Result) else None,
            setpoints=c.setpoints if c else np.zeros(0),
            switches=switches.get(k, ()),
            descriptor=scalars[k],
            failure=None if c else _failure(design),
        )
        for k, (here, design, c) in enumerate(
            zip(atlas.territories, designs, variables, strict=True)
        )
    ]
    result = Regions(found)
    result.atlas, result.variables = atlas, variables
    result.warnings = (*atlas.warnings, *warnings)
    return result


def _design(territory: Territory, n: int | None, options: dict[str, Any]) -> Result | InputError:
    """The best design over the structures that fit this region, or why there is none."""
    optimum, model = territory.centre, territory.centre.model
    select, structures = _rules(model, territory.freedom, n)
    nominal = dict(zip(model.measurement_names, optimum.y.tolist(), strict=True))
    results, error = [], InputError("structure is empty", ("structure",))
    for structure in structures:
        try:
            free = free_inputs(optimum)
            keys = derivatives(optimum, free) | {"structure": structure, "select": select}
            results.append(solve(model.problem(inputs=free, nominal=nominal, **keys), **options))
        except InputError as refusal:
            error = refusal
    if any(result.status == "interrupted" for result in results):
        raise KeyboardInterrupt
    return min(results, key=lambda r: np.inf if r.loss is None else r.loss, default=error)


def _rules(model: Process, rows: int, n: int | None) -> tuple[dict[str, Any], list[Any]]:
    """`select`, and each way to give the model's `structure` this many rows."""
    select = mapping(model.select, ("select",)) | ({} if n is None else {"n": n})
    if isinstance(select.get("n"), int) and 0 < select["n"] < rows:
        select["n"] = rows
    entries = model.structure
    if not isinstance(entries, list | tuple) or len(entries) == rows:
        return select, [entries]
    select.pop("balance", None)
    padded = [*entries, *["all"] * (rows - len(entries))]
    return select, list({repr(kept): kept for kept in combinations(padded, rows)}.values())


def _variables(territory: Territory, design: Result | InputError | None) -> Linear | None:
    y = territory.centre.y
    if design is None:
        return Linear(np.zeros((0, len(y))), np.zeros(0))
    if isinstance(design, InputError) or design.H is None:
        return None
    return Linear(design.H, design.H @ y)


def _failure(design: Result | InputError | None) -> str:
    if isinstance(design, Result):
        return " ".join([f"the status is {design.status}.", *design.warnings])
    return str(design)


def _switch(way: Exit, here: Territory, there: Mode, scalar: Descriptor | None) -> Switch:
    model, c = here.centre.model, cast(Linear, there.c)
    weights = way.weights[:0] if way.reached else way.weights
    weights = weights / np.abs(weights @ c.H).max(axis=1, keepdims=True)
    signal = Linear(weights @ c.H, weights @ c.setpoints)
    reached, released = (
        tuple(model.constraint_names[j] for j in held) for held in (way.reached, way.released)
    )
    border = here.borders.get(there.held)
    return Switch(
        to=way.to + 1,
        when=switch_text(reached, released, signal, there.territory.centre),
        reached=reached,
        released=released,
        signals=signal.H,
        thresholds=signal.setpoints,
        border={name: border.values[name] for name in model.disturbances} if border else None,
        sign=None if scalar is None else int(np.sign(scalar(here.centre))),
    )
