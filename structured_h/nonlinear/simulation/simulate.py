"""`simulate`: run the closed loop in time, as the disturbances move from value to value.

This module checks the options, chooses what the loops hold and where the disturbances go, and
collects the run. `controllers.py` closes the loops, and `run.py` presents the result.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, read_finite_number, read_whole_number
from ...core.errors import InputError, suggest_name
from ...core.features import refuse_manual_inputs
from ...core.problem import Problem
from ...models.equations.dynamics import Dynamics
from ...models.equations.model import Model
from ...models.errors import NoSteadyState
from ...models.steady.optimum import Optimum, optimize
from ...models.steady.point import check_model
from ...running.interrupts import Interrupted, interruptible
from ...running.options import WORK_LIMIT_ONLY
from ...running.stages import stage
from ...solving.adapting import choose_entries
from ..active_sets.designs import design_regions
from ..active_sets.modes import Mode
from ..active_sets.region_map import CriticalRegion, Ranges, RegionMap, make_disturbance_box
from ..active_sets.survey import map_regions
from ..linearization import linearize
from ..switching.strategies import make_linear_modes, make_polynomial_modes
from ..validation.policies import Hold, hold
from ..validation.true_loss import solve_or_interrupt
from .controllers import Settings, SwitchedLoops
from .linear_model import make_linear_model
from .run import Simulation, summarize_stage

LOOP_KINDS = ("decoupled", "single")


def simulate(
    model: Model | Problem,
    steps: Sequence[Mapping[str, float]] | None = None,
    *,
    ranges: Ranges | None = None,
    scale: float = 1.0,
    invariants: bool = False,
    n: int | None = None,
    tuning: tuple[float, float] | None = None,
    duration: float | None = None,
    design: Any = None,
    loops: str = "decoupled",
    closed_loop_time: float | None = None,
    interval: float | None = None,
    ramp: float = 0.3,
    noise: bool = False,
    seed: int = 0,
    back_off: bool = False,
) -> Simulation:
    """Run PI loops in time: on one design, or on each region's, switching by the rules.

    This checks the structure. It is no finished controller design: there are no valve dynamics and
    no filters.

    Parameters
    ----------
    model : Model or structured_h.Problem
        It must have ``dynamics``, whose unit all times have. A problem also needs Juu, and the
        disturbances in its dynamics.
    steps : list of dict, optional
        Where the disturbances go in turn; those not named go to nominal. By default they visit the
        centre of every region and return. For one design, each goes to the top of its range.
    ranges, scale : optional
        The range of the disturbances, as for `regions`. The steps widen it.
    invariants : bool, default False
        Control each region's `invariants`, and not its linear design.
    n : int, optional
        How many measurements the designs use, or which of several saved sizes to take.
    tuning : (float, float), optional
        Your own gain and integral time, for decoupled loops.
    duration : float, optional
        The length of a step. By default it is 20 time constants of the slowest closed loop, but
        from 400 to 20,000 samples.
    design : optional
        Anything that `hold` takes. It runs beside the nominally active constraints, and takes up no
        other; the result names those that it breaks. A problem's default is its best design, and so
        is that of a model with ``closed_loops`` or ``manual``.
    loops : {"decoupled", "single"}, default "decoupled"
        Behind a steady-state decoupler, or one for each pair of the pairing.
    closed_loop_time : float, optional
        Your own τc, for single loops.
    interval : float, optional
        The time between samples. By default there are 20 in the plant's slowest time constant.
        Single loops get up to 100 times as many, to have four in their shortest effective delay.
    ramp : float, default 0.3
        The share of a step in which the disturbances move. With 0 they jump.
    noise : bool, default False
        Add a fresh normal error to every reading, with Wn as its standard deviation.
    seed : int, default 0
        The seed of that noise.
    back_off : bool, default False
        Keep each held constraint inside its limit by its back-off.

    Returns
    -------
    Simulation
        The run. If the loops run away, it ends there with a ``failure``.

    Raises
    ------
    InputError
        If there are no dynamics, they disagree with the equations, or an option has a bad value.
    StructuredHError
        If the plant is unstable, or has no stable pairing or tuning. The message says which.

    Warns
    -----
    UserWarning
        If the loops are stable at a region's centre but not at every border, or your τc is too
        short.

    Notes
    -----
    There is one PI loop for each held constraint and each controlled variable. They work in
    velocity form, so a switch causes no bump.

    **Decoupled loops** pass through the inverse of the region's steady-state gain, so they need no
    pairing, and their gain has no unit. The tuning comes from a grid. It must be stable at twice
    its gain on the linearized plant, at the region's centre and at up to four borders. Among those
    that settle nearly as quickly as the best, the highest gain is taken.

    **Single loops** are tuned by Skogestad's SIMC rule. Each is fitted as
    k exp(−θs)/(τs + 1). Its gain is τ / (k (τc + θ)), and its integral time min(τ, 4 (τc + θ)). τc
    is θ, or two samples if that is longer. The rule knows nothing of interaction, so every τc is
    then lengthened by steps of √2, until the loops together are stable at twice their gain. A loop
    with no lag has integral action only.

    The fit is to the loop with half a sample of delay added, at the frequency where that lags by
    120°. So τ can be far from the one of `~structured_h.implement`, which knows no sampling. The τ
    that was used is the printed gain times k (τc + θ).

    **Constraints.** A linear constraint on the inputs alone is never broken: the inputs stop at it,
    and do not wind up. Any other is taken up once it is crossed, so it is exceeded briefly. None is
    released for 40 samples after a switch, which stops chatter.

    **The plant.** Each of a model's time derivatives must be 0 at the steady states of its
    equations, and replaces the equation that is most like it. The others hold at every instant. The
    integrators are CVODES and IDAS, from SUNDIALS. A problem's linear plant has its local loss as
    the cost, and a variable with no nominal value is a deviation from 0. Its delays become Padé
    approximations of order 6, which needs the extra ``control``.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> model = sh.nonlinear.load_model(example_path("cstr1"))
    >>> run = sh.nonlinear.simulate(model, [{"k1": 1.3}], design=["cA"], loops="single")
    >>> run.stages[0].settled, run.single_loops[1][0].input
    (True, 'F')
    """
    _check_loop_kind(loops, tuning, closed_loop_time)
    _check_numbers([*(tuning or ()), closed_loop_time, duration, interval], ramp)
    if invariants and (design is not None or isinstance(model, Problem)):
        raise InputError("invariants need a model, and take the place of a given design")

    # A linear problem becomes a model, so that the same loops can run on it.
    if isinstance(model, Problem) and model.dynamics is not None:
        if design is None:
            design = solve_or_interrupt(choose_entries(model, n), n, **WORK_LIMIT_ONLY)
        model = make_linear_model(model)
    check_model(model)
    assert not isinstance(model, Problem)
    if model.has_manual_inputs and design is None:
        refuse_manual_inputs(invariants, "invariants")
        design = solve_or_interrupt(linearize(model).problem, n, **WORK_LIMIT_ONLY)
    # `locating` only labels an error with its place in the model's file.
    with model.locating():
        plant = Dynamics(model.optimum)

    # Each step is represented by the optimum at its disturbances, from which its loss is measured.
    step_optima = _optimize_steps(model, steps or ())
    disturbance_box = make_disturbance_box(model, ranges, scale)
    if design is None:
        region_map = map_regions(model, _widen_box(disturbance_box, step_optima))
        modes = _make_switching_modes(region_map, invariants, n)
        if not step_optima:
            step_optima = _plan_tour(region_map)
    else:
        modes = {0: _make_fixed_mode(model, design, n)}
        if not step_optima:
            step_optima = _optimize_steps(model, _plan_single_steps(model, disturbance_box))

    settings = Settings(
        single_loops=loops == "single",
        tuning=tuning,
        closed_loop_time=closed_loop_time,
        interval=interval,
        ramp=ramp,
        noise=noise,
        seed=read_whole_number(seed, ("seed",)),
        back_off=back_off,
    )
    return _run_steps(SwitchedLoops(plant, modes, settings), step_optima, duration)


def _check_loop_kind(
    loops: str, tuning: tuple[float, float] | None, closed_loop_time: float | None
) -> None:
    """Refuse an unknown kind of loops, and a tuning that is meant for the other kind."""
    if loops not in LOOP_KINDS:
        raise InputError(f"unknown kind of loops {loops!r}; {suggest_name(loops, LOOP_KINDS)}")
    if tuning and loops == "single":
        raise InputError(
            "a gain and an integral time are for decoupled loops; give --tau-c instead"
        )
    if closed_loop_time is not None and loops != "single":
        raise InputError("a closed-loop time is for single loops; add --loops single")


def _check_numbers(gain_and_times: Sequence[float | None], ramp: float) -> None:
    """Refuse a gain or a time that is given but not above 0, and a ramp outside 0 to 1."""
    for value in gain_and_times:
        if value is not None and not read_finite_number(value, ("a gain or a time",)) > 0:
            raise InputError("the gain, the duration and every other time must be above 0")
    if read_finite_number(ramp, ("ramp",), least=0) > 1:
        raise InputError(f"ramp is a share of a step, from 0 to 1, not {ramp!r}")


def _optimize_steps(model: Model, steps: Sequence[Mapping[str, float]]) -> list[Optimum]:
    return [optimize(model, step, model.optimum) for step in steps]


def _widen_box(disturbance_box: Array, optima: Sequence[Optimum]) -> Array:
    """The smallest box that holds the given box and the disturbances of these optima."""
    d = np.vstack([disturbance_box, *(optimum.d for optimum in optima)])
    return np.array([d.min(axis=0), d.max(axis=0)])


def _make_switching_modes(
    region_map: RegionMap, use_invariants: bool, n: int | None
) -> dict[int, Mode]:
    """A mode for each region, with its invariants or with its linear design of n measurements."""
    if use_invariants:
        return make_polynomial_modes(region_map)
    return make_linear_modes(design_regions(region_map, n, **WORK_LIMIT_ONLY))


def _make_fixed_mode(model: Model, design: Any, n: int | None) -> Mode:
    """The mode that holds one design beside its active constraints, and never switches.

    If the design has several sizes, `n` says which to take.
    """
    policy = design if isinstance(design, Hold) else hold(model, design, n=n)
    region = CriticalRegion(optima=(policy.optimum,), borders={}, share=1.0, polyhedron=None)
    return Mode(region, policy.controlled, transitions=(), manual=policy.manual_indices)


def _plan_single_steps(model: Model, disturbance_box: Array) -> list[dict[str, float]]:
    """Steps that take each disturbance alone to the top of its range, and then all to nominal."""
    tops = zip(model.disturbances, disturbance_box[1], strict=True)
    steps = [{name: top} for name, top in tops]
    # A step that names no disturbance takes them all to nominal.
    steps.append({})
    return steps


def _plan_tour(region_map: RegionMap) -> list[Optimum]:
    """The optima to visit: the centres of the other regions, and at last that of the first.

    The tour always goes on to the nearest centre. If there is only one region, the tour visits its
    optima with the lowest and the highest disturbances instead.
    """
    least, most = region_map.box
    widths = np.where(most > least, most - least, 1)
    first_region, *other_regions = region_map.regions
    if other_regions:
        unvisited = [region.centre for region in other_regions]
    else:
        ascending = sorted(first_region.optima, key=lambda optimum: sum(optimum.d / widths))
        unvisited = [ascending[0], ascending[-1]]

    tour = [first_region.centre]
    while unvisited:
        unvisited.sort(key=lambda optimum: math.dist(optimum.d / widths, tour[-1].d / widths))
        tour.append(unvisited.pop(0))

    # The plant starts at the first centre, so that is not a step until the return.
    return [*tour[1:], first_region.centre]


def _run_steps(
    loops: SwitchedLoops, step_optima: Sequence[Optimum], duration: float | None
) -> Simulation:
    """Move the disturbances to those of each optimum in turn, and record the closed loop.

    `duration` is the length of one step, or None for long enough to settle.
    """
    samples_per_step = loops.count_samples(duration)
    targets = [optimum.d for optimum in step_optima]
    points = []
    mode_indices = []
    failure = None
    sample_count = 1 + len(targets) * samples_per_step
    with interruptible() as interrupt, stage(forecast=True) as counted:
        try:
            for point, mode_index in loops.run(targets, samples_per_step):
                points.append(point)
                mode_indices.append(mode_index)
                counted.count("Samples in time", len(points), sample_count)
                if interrupt.is_set():
                    failure = f"it was interrupted at time {len(points) * loops.interval:.6g}"
                    break
        except NoSteadyState as error:
            failure = f"{error} at time {len(points) * loops.interval:.6g}"
    time = loops.interval * np.arange(len(points))

    # After a failure, only the steps that were completed get a stage.
    step_ends = range(samples_per_step, len(points), samples_per_step)
    stages = []
    for end, optimum in zip(step_ends, step_optima, strict=False):
        step_points = points[end - samples_per_step : end + 1]
        stages.append(summarize_stage(step_points, loops, mode_indices[end], optimum, time[end]))
    region_numbers = [index + 1 for index in mode_indices]
    run = Simulation(time, tuple(points), region_numbers, stages, loops, failure)
    if interrupt.is_set():
        raise Interrupted(run)
    return run
