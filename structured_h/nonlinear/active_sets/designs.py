"""`regions`: map the active constraints, design H in each region, and state the switching rules."""

from dataclasses import replace
from numbers import Real
from typing import Any, Unpack, cast

import numpy as np

from ...core.errors import InputError
from ...core.features import refuse_manual_inputs
from ...core.names import read_mapping
from ...core.status import Status
from ...models.closed_loop import Linear
from ...models.process import Process
from ...models.steady.point import check_model
from ...results.result import Result
from ...running.interrupts import Interrupted, interruptible
from ...running.options import SolveOptions
from ...running.stages import counting, show_search
from ...running.task import Options
from ...solving.adapting import list_entry_choices
from ...solving.solve import solve
from ..linearization import choose_free_inputs, collect_optimum_keys, compute_local_matrices
from .descriptors import Descriptor, find_descriptors
from .modes import Mode, Transition, make_modes
from .region import Region, Regions, Switch, describe_switch
from .region_map import CriticalRegion, Ranges, RegionMap, make_disturbance_box
from .survey import map_regions

Outcome = Result | InputError | None
"""A region's design; or why its problem was refused; or None if it has no free input to design."""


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
    refuse_manual_inputs(model.has_manual_inputs, "a design in each region")
    region_map = map_regions(model, make_disturbance_box(model, ranges, scale), samples)
    return design_regions(region_map, n, **options)


def design_regions(
    region_map: RegionMap, n: int | None = None, **options: Unpack[SolveOptions]
) -> Regions:
    """A design with n measurements for each region of a map, and the rules for switching."""
    options.setdefault("progress", show_search)
    # After Ctrl-C, each search that is left returns at once with the status "interrupted".
    with interruptible() as interrupt:
        outcomes = _design_all(region_map, n, options)
    variables = [
        _make_controlled_variables(region, outcome)
        for region, outcome in zip(region_map.regions, outcomes, strict=True)
    ]
    descriptors, descriptor_warnings = find_descriptors(region_map)
    modes = make_modes(region_map, variables)

    designed = []
    for k, (outcome, c) in enumerate(zip(outcomes, variables, strict=True)):
        switches = []
        if c is not None:
            for transition in modes[k].transitions:
                to = transition.to
                switches.append(_make_switch(transition, modes[k], modes[to], descriptors[to]))
        region = Region(
            number=k + 1,
            critical_region=region_map.regions[k],
            design=outcome if isinstance(outcome, Result) else None,
            setpoints=c.setpoints if c else np.zeros(0),
            switches=tuple(switches),
            descriptor=descriptors[k],
            failure=None if c else _explain_failure(outcome),
            region_map=region_map,
            controlled=c,
        )
        designed.append(region)

    result = Regions(designed)
    result.atlas = region_map
    result.variables = variables
    result.warnings = (*region_map.warnings, *descriptor_warnings)
    if interrupt.is_set():
        raise Interrupted(result)
    return result


def _design_all(region_map: RegionMap, n: int | None, options: SolveOptions) -> list[Outcome]:
    """The outcome in each region, for designs with n measurements (None: as the model says).

    A refusal is raised if it is that of the first region, or if no region has a result.
    """
    model = region_map.model
    outcomes: list[Outcome] = []
    # `locating` only labels an error with its place in the model's file.
    with model.locating(), counting("Designs for regions", region_map.regions) as each_region:
        for region in each_region:
            if region.degrees_of_freedom == 0:
                outcomes.append(None)
            else:
                outcomes.append(_design_region(model, region, n, options))

        refusals = [outcome for outcome in outcomes if isinstance(outcome, InputError)]
        has_result = any(isinstance(outcome, Result) for outcome in outcomes)
        if refusals and (refusals[0] is outcomes[0] or not has_result):
            raise refusals[0]
    return outcomes


def _design_region(
    model: Process, region: CriticalRegion, n: int | None, options: SolveOptions
) -> Result | InputError:
    """The best design over the structures that fit this region, or why there is none.

    `n` is the number of measurements, or None to leave that to the model's `select`.
    """
    optimum = region.centre
    select, structures = _adapt_rules(model, region.degrees_of_freedom, n)
    results = []
    # This refusal stands only if there is no structure to try.
    last_refusal = InputError("structure is empty", ("structure",))
    time_limit = options.get("time_limit", Options.time_limit)
    if isinstance(time_limit, Real) and time_limit > 0 and structures:
        # The limit is for the region, so its structures share it.
        options = {**options, "time_limit": time_limit / len(structures)}
    for structure, left_out in structures:
        try:
            free = choose_free_inputs(optimum)
            matrices = compute_local_matrices(optimum, free)
            keys = matrices | collect_optimum_keys(model, optimum, free)
            problem = model.problem(**keys, structure=structure, left_out=left_out, select=select)
            results.append(solve(problem, **options))
        except InputError as refusal:
            last_refusal = refusal
    if not results:
        return last_refusal
    return _choose_best(results)


def _choose_best(results: list[Result]) -> Result:
    """The result with the least loss. It takes the status of a stopped rival that may be better."""
    best = min(results, key=lambda result: np.inf if result.loss is None else result.loss)
    for rival in results:
        # A rival without a lower bound may have any loss down to 0.
        may_be_better = best.loss is None or (rival.lower_bound or 0.0) < best.loss
        if rival.status in (Status.TIME_LIMIT, Status.INTERRUPTED) and may_be_better:
            # With more time, another choice of the structure's entries might have won.
            return replace(best, status=rival.status)
    return best


def _adapt_rules(model: Process, nu: int, n: int | None) -> tuple[dict[str, Any], list[Any]]:
    """The model's `select` for a region with nu free inputs, and the structures to try there.

    Each structure is a pair: the nu entries that are kept, and those that are left out. `n`, if
    given, replaces the model's number of measurements.
    """
    select = dict(read_mapping(model.select, ("select",)))
    if n is not None:
        select["n"] = n

    # A design needs at least one measurement for each free input.
    if isinstance(select.get("n"), int) and 0 < select["n"] < nu:
        select["n"] = nu

    entries = model.structure
    if not isinstance(entries, list | tuple) or len(entries) == nu:
        # The structure needs no adapting, so it is the only one to try, with nothing left out.
        return select, [(entries, None)]
    select.pop("balance", None)
    return select, list(list_entry_choices(entries, nu))


def _make_controlled_variables(region: CriticalRegion, outcome: Outcome) -> Linear | None:
    """c = H y with its setpoints at the region's centre, or None if the design failed.

    Where the constraints use every input, c has no rows.
    """
    y = region.centre.y
    if outcome is None:
        return Linear(np.zeros((0, len(y))), np.zeros(0))
    if isinstance(outcome, InputError) or outcome.H is None:
        return None
    return Linear(outcome.H, outcome.H @ y)


def _explain_failure(outcome: Outcome) -> str:
    if isinstance(outcome, Result):
        return " ".join([f"the status is {outcome.status}.", *outcome.warnings])
    return str(outcome)


def _make_switch(
    transition: Transition, mode: Mode, neighbour: Mode, neighbour_descriptor: Descriptor | None
) -> Switch:
    """The `Switch` that shows a transition to the user, with names and in words."""
    centre = mode.region.centre
    model = centre.model
    reached = tuple(model.constraint_names[j] for j in transition.reached)
    released = tuple(model.constraint_names[j] for j in transition.released)
    signals = _make_release_signals(transition, cast(Linear, neighbour.c))

    border = None
    if neighbour.held in mode.region.borders:
        values = mode.region.borders[neighbour.held].values
        border = {name: values[name] for name in model.disturbances}

    sign = None
    if neighbour_descriptor is not None:
        sign = int(np.sign(neighbour_descriptor(centre)))

    return Switch(
        # The user's numbers for the regions start at 1.
        to=transition.to + 1,
        when=describe_switch(reached, released, signals, neighbour.region.centre),
        reached=reached,
        released=released,
        signals=signals.H,
        thresholds=signals.setpoints,
        border=border,
        sign=sign,
    )


def _make_release_signals(transition: Transition, neighbour_c: Linear) -> Linear:
    """The signals in y that release the constraints, with their thresholds as the setpoints.

    `neighbour_c` has the controlled variables of the mode that takes over. Each signal is scaled so
    that its largest coefficient is 1 in size.
    """
    weights = transition.weights
    if transition.reached:
        # Reaching a constraint causes this switch, so there is no signal to watch.
        weights = weights[:0]
    weights = weights / np.abs(weights @ neighbour_c.H).max(axis=1, keepdims=True)
    return Linear(weights @ neighbour_c.H, weights @ neighbour_c.setpoints)
