"""A design for each region, and the rules for switching between them."""

from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np

from ...core.errors import InputError
from ...core.names import mapping
from ...core.status import Status
from ...models.closed_loop import Linear
from ...models.process import Process
from ...models.steady.point import check_model
from ...results.result import Result
from ...running.options import SolveOptions
from ...solving.adapting import choices
from ...solving.solve import solve
from ..linearization import derivatives, free_inputs, surroundings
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
    """Map the regions of active constraints, design H in each, and say when to switch.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    ranges : dict, optional
        For some disturbances, (least, most), or one value at which to fix it. The others span the
        model's ``ranges``, or else nominal ± Wd.
    scale : float, default 1
        Widens the span of those others. The designs still use Wd itself.
    samples : int, optional
        At how many points to optimize before bisection, up to 20,000. By default there are 61, 441
        or 512, as one, two or more disturbances vary.
    n : int, optional
        How many measurements each design uses; by default as the model's ``select`` says.
    **options
        Those of `~structured_h.solve`, such as ``time_limit``, for each region.

    Returns
    -------
    Regions
        Each region with its design and its rules, the nominal one first.

    Raises
    ------
    InputError
        If a range has a fault, or the first region's design problem is refused. Another region
        without a design only has a ``failure``.
    ModelError
        If there is no nominal optimum, or no strict one within the ranges.

    See Also
    --------
    strategies : Find what switching gains.
    simulate : Run it in time.

    Notes
    -----
    **The map.** The plant is optimized on a grid, or with three or more disturbances on evenly
    spread (Halton) points and the corners. Where neighbouring samples differ, bisection locates the
    border to 10⁻⁷ of the range at one place, and finds any thin region in between.

    - A region that lies between no two differing samples is missed. Raise `samples`.
    - Each optimum is local, and is followed from the nominal one.
    - Points with no strict optimum belong to no region, and are counted in the warnings. The
      constraints cannot be met there, or the plant is best shut down.
    - With several disturbances, a region's extent is that of its samples. Among three or more, a
      range that spans the box is not printed. Each border at which one constraint changes is given
      as a plane, which touches it where it is nearest to the middle of the box.

    **The designs.** A region is linearized at the nominal point if it holds that, and else at its
    own centre. The loss is the local one there. The model's rules are adapted to its free inputs:

    - With fewer of them than the structure has entries, every choice of entries is solved, and the
      best is kept. With more, the extra variables may use every measurement. Either way,
      ``balance`` is dropped.
    - With more of them than n, n rises to their number.
    - With none, holding the constraints is the whole design.

    **The rules.** A constraint is taken up when it is reached, so it must be measurable. It is
    released when the neighbour's controlled variable reaches its setpoint. If the neighbour has
    several variables, :doc:`one signal </method/nonlinear>` stands for them all.

    The rules assume that the disturbances drift, and that the optimum moves without jumps; the
    warnings name a border where it does jump. Linear designs on a curved plant switch near the
    border, and not on it.

    **Quadratic programs.** If a model's cost is quadratic and convex, and its equations and
    constraints are linear, each region is an exact polyhedron. This is detected, and a step across
    every facet finds all the regions, whatever the samples.

    Each then also gets a *descriptor function*, as in section 5.1 of Jäschke, Cao and Kariwala
    (2017): fᵢ = v·(u − uᵢ(d)), where uᵢ(d) is the optimal law in region i.
    Of 200 seeded vectors v, the one whose weakest crossing is strongest is used. Descriptors
    assume no noise, and need enough linear measurements to tell uᵢ(d). If those are not enough, the
    held constraints' own values join in.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> found = sh.nonlinear.regions(sh.nonlinear.load_model(example_path("cstr2")), n=2)
    >>> [region.active for region in found]
    [('q <= qmax',), ('F <= Fmax',), ('F <= Fmax', 'q <= qmax')]
    >>> [(switch.to, switch.when) for switch in found[0].switches]
    [(3, 'F <= Fmax is reached')]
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
            atlas=atlas,
            controlled=c,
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
    if not results:
        return error
    best = min(results, key=lambda result: np.inf if result.loss is None else result.loss)
    for rival in results:
        may_be_better = best.loss is None or (rival.lower_bound or 0.0) < best.loss
        if rival.status is Status.TIME_LIMIT and may_be_better:
            # With more time, another choice of the structure's entries might have won.
            return replace(best, status=Status.TIME_LIMIT)
    return best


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
