"""The closed loop in time, as the disturbances move from value to value."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import number, whole
from ...core.errors import InputError, suggestion
from ...core.problem import Problem
from ...models.equations.dynamics import Dynamics
from ...models.equations.model import Model
from ...models.errors import NoSteadyState
from ...models.steady.optimum import Optimum, optimize
from ...models.steady.point import Point, check_model
from ...running.options import WORK_LIMIT_ONLY
from ...solving.adapting import adapted
from ..active_sets.atlas import Atlas, Ranges, Territory, box
from ..active_sets.designs import regions_over
from ..active_sets.modes import Mode
from ..active_sets.survey import survey
from ..switching.strategies import linear_modes, polynomial_modes
from ..validation.policies import Hold, hold
from ..validation.true_loss import best_design
from .controllers import Settings, SwitchedLoops
from .linear_model import linear_model
from .run import Simulation, stage

LOOPS = ("decoupled", "single")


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
        other; the result names those that it breaks. A problem's default is its best design.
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
    _check(loops, tuning, closed_loop_time, duration, interval, ramp)
    if invariants and (design is not None or isinstance(model, Problem)):
        raise InputError("invariants need a model, and take the place of a given design")
    if isinstance(model, Problem) and model.dynamics is not None:
        if design is None:
            design = best_design(adapted(model, n), n, **WORK_LIMIT_ONLY)
        model = linear_model(model)
    check_model(model)
    assert not isinstance(model, Problem)
    with model.locating():
        plant = Dynamics(model.optimum)
    optima, ends = (
        [optimize(model, s, model.optimum) for s in steps or ()],
        box(model, ranges, scale),
    )
    if design is None:
        d = np.vstack([ends, *(optimum.d for optimum in optima)])
        atlas = survey(model, np.array([d.min(axis=0), d.max(axis=0)]))
        if invariants:
            modes = polynomial_modes(atlas)
        else:
            modes = linear_modes(regions_over(atlas, n, **WORK_LIMIT_ONLY))
        optima = optima or _tour(atlas)
    else:
        policy = design if isinstance(design, Hold) else hold(model, design, n=n)
        modes = {0: Mode(Territory((policy.optimum,), {}, 1.0, None), policy.controlled, ())}
        tops = [{name: top} for name, top in zip(model.disturbances, ends[1], strict=True)]
        optima = optima or [optimize(model, step, model.optimum) for step in (*tops, {})]
    settings = Settings(
        single=loops == "single",
        tuning=tuning,
        closed_loop_time=closed_loop_time,
        interval=interval,
        ramp=ramp,
        noise=noise,
        seed=whole(seed, ("seed",)),
        back_off=back_off,
    )
    return _run(SwitchedLoops(plant, modes, settings), optima, duration)


def _check(
    loops: str,
    tuning: tuple[float, float] | None,
    closed_loop_time: float | None,
    duration: float | None,
    interval: float | None,
    ramp: float,
) -> None:
    if loops not in LOOPS:
        raise InputError(f"unknown kind of loops {loops!r}; {suggestion(loops, LOOPS)}")
    if tuning and loops == "single":
        raise InputError(
            "a gain and an integral time are for decoupled loops; give --tau-c instead"
        )
    if closed_loop_time is not None and loops != "single":
        raise InputError("a closed-loop time is for single loops; add --loops single")
    for value in (*(tuning or ()), closed_loop_time, duration, interval):
        if value is not None and not number(value, ("a gain or a time",)) > 0:
            raise InputError("the gain, the duration and every other time must be above 0")
    if number(ramp, ("ramp",), least=0) > 1:
        raise InputError(f"ramp is a share of a step, from 0 to 1, not {ramp!r}")


def _run(loops: SwitchedLoops, optima: Sequence[Optimum], duration: float | None) -> Simulation:
    length, failure = loops.samples(duration), None
    history: list[tuple[Point, int]] = []
    try:
        history.extend(loops.run([optimum.d for optimum in optima], length))
    except NoSteadyState as error:
        failure = f"{error} at time {len(history) * loops.interval:.6g}"
    points, indices = zip(*history, strict=True)
    time, stages = loops.interval * np.arange(len(points)), []
    for end, optimum in zip(range(length, len(points), length), optima, strict=False):
        k, part = indices[end], points[end - length : end + 1]
        stages.append(stage(part, k, loops.modes[k], optimum, time[end], loops.settings.noise))
    return Simulation(time, points, [k + 1 for k in indices], stages, loops, failure)


def _tour(atlas: Atlas) -> list[Optimum]:
    """Each region's centre, the nearest next, and home. One region alone gets its two ends."""
    width = np.where(atlas.box[1] > atlas.box[0], np.ptp(atlas.box, axis=0), 1)
    home, *others = (territory.centre for territory in atlas.territories)
    ends = sorted(atlas.territories[0].optima, key=lambda optimum: sum(optimum.d / width))
    tour, others = [home], others or [ends[0], ends[-1]]
    while others:
        others.sort(key=lambda optimum: math.dist(optimum.d / width, tour[-1].d / width))
        tour.append(others.pop(0))
    return [*tour[1:], home]
