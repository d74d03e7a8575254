"""The closed loop in time, as the disturbances move from value to value."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...adapting import adapted
from ...core.arrays import number, whole
from ...core.errors import InputError, suggestion
from ...core.problem import Problem
from ..active_sets.atlas import Atlas, Ranges, Territory, box
from ..active_sets.designs import regions_over
from ..active_sets.modes import Mode
from ..active_sets.survey import survey
from ..models.dynamics import Dynamics
from ..models.errors import NoSteadyState
from ..models.model import Model
from ..models.optimum import Optimum, optimize
from ..models.point import Point, check_model
from ..validation.policies import Hold, hold
from ..validation.true_loss import best_design
from .controllers import Settings, SwitchedLoops
from .linear_model import linear_model
from .run import Simulation, stage
from .strategies import linear_modes, polynomial_modes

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

    Parameters
    ----------
    model : Model or Problem
        It must have `dynamics`.
    steps : sequence of mapping, optional
        Each gives the disturbances that differ from nominal. By default they visit every region
        and return; for one design, each disturbance goes to the top of its range in turn.
    ranges, scale
        The range of the disturbances, as in `regions`.
    invariants : bool
        Control each region's invariants, and not its linear design.
    n : int, optional
        The size of the designs, or which of several saved ones.
    tuning : (float, float), optional
        The gain and the integral time of decoupled loops.
    duration : float, optional
        The length of a step; by default long enough to settle.
    design : optional
        Anything that `hold` takes. It runs beside the nominally active constraints, with no
        switching. A problem's default is its best design.
    loops : {"decoupled", "single"}
        Behind a steady-state decoupler, or one for each pair of the pairing, tuned by SIMC.
    closed_loop_time : float, optional
        SIMC's τc for single loops. By default it is each loop's effective delay, or as much longer
        as the loops need to be stable together.
    interval : float, optional
        The time between samples.
    ramp : float
        The share of a step in which the disturbances move. With 0 they jump.
    noise, seed
        Add a normal error of the size Wn to each reading, from this seed.
    back_off : bool
        Keep each held constraint inside its limit by its back-off.

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        If there are no dynamics, or an option has a bad value.
    StructuredHError
        If the plant is unstable, or has no stable pairing or tuning.
    """
    _check(loops, tuning, closed_loop_time, duration, interval, ramp)
    if invariants and (design is not None or isinstance(model, Problem)):
        raise InputError("invariants need a model, and take the place of a given design")
    if isinstance(model, Problem) and model.dynamics is not None:
        design = best_design(adapted(model, n), n) if design is None else design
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
        modes = polynomial_modes(atlas) if invariants else linear_modes(regions_over(atlas, n))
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
