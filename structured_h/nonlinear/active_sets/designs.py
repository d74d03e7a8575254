"""A design for each region, and the rules for switching between them."""

from typing import Any, Unpack, cast

import numpy as np

from ...adapting import choices
from ...core.errors import InputError
from ...core.names import mapping
from ...options import SolveOptions
from ...results.result import Result
from ...solving import solve
from ..linearization import derivatives, free_inputs, surroundings
from ..models.closed_loop import Linear
from ..models.point import check_model
from ..models.process import Process
from .atlas import Atlas, Ranges, Territory, box
from .descriptors import Descriptor, descriptors
from .modes import Exit, Mode, modes
from .region import Region, Regions, Switch, switch_text
from .survey import survey


def regions(
    model: Process,
    ranges: Ranges | None = None,
    *,
    scale: float = 1.0,
    samples: int | None = None,
    n: int | None = None,
    **options: Unpack[SolveOptions],
) -> Regions:
    """Map the active constraints, design H in each region, and say when to switch.

    `ranges` gives (least, most), or one value, for some disturbances. The others range over
    nominal ± scale · Wd. `n` and the options are those of `solve`.
    """
    check_model(model)
    return regions_over(survey(model, box(model, ranges, scale), samples), n, **options)


def regions_over(atlas: Atlas, n: int | None = None, **options: Unpack[SolveOptions]) -> Regions:
    """The designs and the rules for mapped regions."""
    with atlas.model.locating():
        designs = [
            _design(atlas.model, t, n, options) if t.freedom else None for t in atlas.territories
        ]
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


def _design(
    model: Process, territory: Territory, n: int | None, options: SolveOptions
) -> Result | InputError:
    """The best design over the structures that fit this region, or why there is none."""
    optimum = territory.centre
    select, structures = _rules(model, territory.freedom, n)
    results, error = [], InputError("structure is empty", ("structure",))
    for structure, left_out in structures:
        try:
            free = free_inputs(optimum)
            keys = derivatives(optimum, free) | surroundings(model, optimum, free)
            problem = model.problem(**keys, structure=structure, left_out=left_out, select=select)
            results.append(solve(problem, **options))
        except InputError as refusal:
            error = refusal
    if any(result.status == "interrupted" for result in results):
        raise KeyboardInterrupt
    return min(results, key=lambda r: np.inf if r.loss is None else r.loss, default=error)


def _rules(model: Process, rows: int, n: int | None) -> tuple[dict[str, Any], list[Any]]:
    """`select`, and each way to give the model's `structure` this many rows, and what is left."""
    select = mapping(model.select, ("select",)) | ({} if n is None else {"n": n})
    if isinstance(select.get("n"), int) and 0 < select["n"] < rows:
        select["n"] = rows
    entries = model.structure
    if not isinstance(entries, list | tuple) or len(entries) == rows:
        return select, [(entries, None)]
    select.pop("balance", None)
    return select, list(choices(entries, rows))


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
