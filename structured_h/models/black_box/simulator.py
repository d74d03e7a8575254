"""A plant that is known only through a Python function."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, join_names
from ...core.names import read_unique_names
from ..errors import ModelError
from ..language.entries import Reader, has_loop
from ..process import Process
from ..steady.intervals import Limit, list_limits
from ..steady.optimum import Optimum, RoughOptimum, estimate_active_set
from ..steady.point import Parts, Point
from .calibration import FIRST_LEVEL, calibrate
from .differences import Stencil
from .progress import reporting
from .runs import Memory, record_run
from .slsqp import minimize_in_boxes
from .surrogate import Fitted, Quadratic, polish

# A step, a slack or a multiplier counts as 0 below this relative size. That holds whatever the
# noise, which is allowed for in each output's own units.
TOLERANCE = 1e-8

# A variable that is outside its bounds by less than this share of its size is moved onto them.
BOUND_TOLERANCE = 1e-9

# Until the steps are chosen, each is this share of its variable's size.
INITIAL_STEP = 1e-3

# The relative error of the slopes is taken to lie between these two, whatever was measured.
MIN_SLOPE_ERROR = 1e-7
MAX_SLOPE_ERROR = 1e-3

# For the forecast: a scenario's optimum usually takes this many Jacobians and Hessians.
USUAL_JACOBIANS = 3
USUAL_HESSIANS = 2

# For the forecast: a closed loop usually takes this many runs.
USUAL_CLOSED_LOOP_RUNS = 8

# A change below this multiple of an output's noise is none. A second difference triples the noise.
MIN_CHANGE_OVER_NOISE = 15.0

# Apart from the noise, a constraint with less relative slack than this is at its limit.
MAX_ACTIVE_SLACK = 1e-3

# The reason for a failed run is cut to this many characters.
MAX_REASON_LENGTH = 200

# If one of these keys changes, the runs so far are of another plant.
PLANT_KEYS = ("function", "inputs", "disturbances", "bounds", "measurements", "constraints")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulator(Process):
    """A plant that is known only through a Python function, such as a call to a flowsheet.

    It stands in for a `Model`, and needs no extra. :doc:`/how-to/simulator` has an example.

    Parameters
    ----------
    function : callable
        ``function(u, d)`` returns ``(cost, y, constraints)``, or ``(cost, y)``. u and d are vectors
        in the order of `inputs` and `disturbances`. Each constraint must be at most 0. For several
        processes it must pickle, and for threads it must be safe to call from several at once.
    name : str, optional
        A title for tables and reports.
    inputs, disturbances : dict
        The starting guess of each input, and the nominal value of each disturbance.
    bounds : dict, optional
        (least, most) for an input or a disturbance. The function is never run outside them, though
        it is run a little beyond its own constraints. A loop that needs more has no steady state.
    ranges, starts, free, Wd, Wn, groups, structure, select, rules, objective : optional
        As for `Model`.
    failures, gain_error, closed_loops, manual, back_off, units, source : optional
        Likewise.
    measurements, constraints : list of str, optional
        Only the names of the outputs; by default y1, y2, … and g1, g2, ….
    _memory : optional
        For `replace` alone.

    Attributes
    ----------
    optimum, optima, variables, measurement_names, constraint_names
        As for `Model`. The inputs' bounds are among the constraints.

    Methods
    -------
    replace
    expected_runs

    Raises
    ------
    ModelError
        If the function fails at the starting guess, where it is run at once.
    InputError
        If a key has a fault, or the names are not as many as the outputs.

    Notes
    -----
    **Noise.** A simulator may print few digits, or iterate to a tolerance. So each output's noise
    is measured at the optimum, as its scatter about a polynomial along a short line. Every test is
    made in units of that noise, and `Linearization.loss_error` says what it does to a loss.

    - A step is the longest at which the fourth-order differences still agree with those at twice
      the step. Slopes and curvatures have their own.
    - An optimum is returned only if a last run shows that it keeps its limits, within the noise.
    - A loop breaks a limit that it passes, or is within four standard deviations of. So heavy noise
      adds violations, and does not hide them.
    - An input that moves neither the cost nor an active limit beyond the noise is refused by name.
      So is a direction whose curvature the noise could explain.
    - If the slopes jump at the optimum, as where a variable is clipped, they are taken on the side
      that moves more, with a warning. Give that variable bounds.

    **Runs.** No point is run twice, also in threads, until the stored runs fill a gigabyte. Worker
    processes start with the runs of the nominal optimum, but do not see each other's.

    1. SLSQP finds the nominal optimum, in a moving box that limits each step. With the derivatives,
       that takes about 300 runs for two inputs and two disturbances, and 900 for four and three.
    2. Those derivatives make a quadratic model of every output. A scenario's optimum is sought on
       it, and runs only correct it: two for each input in a round, and more after a long move.
    3. A closed loop starts at that model's answer, and takes a run for each step of Broyden's
       method.

    A job of over 5,000 runs or 10 s prints its forecast and its progress on stderr. Every job sends
    these lines to the logger ``structured_h`` at the level INFO; if that is on, they go only there.
    A ``progress`` function of your own also keeps the scenarios' lines off stderr.

    **Failures.** A run fails if it raises an exception, or returns a number that is not finite. The
    optimizer then backs away, and the differences turn one-sided. Failures are counted by reason in
    the ``runs`` of `Linearization` and `Validation`, and are among their warnings. A scenario that
    cannot be finished is a failure in the validation.
    """

    function: Callable[[Array, Array], Any] = field(kw_only=False)
    measurements: Sequence[str] = ()
    constraints: Sequence[str] = ()

    _memory: Memory = field(default_factory=Memory)
    _stencil: Stencil = field(init=False)
    _surrogates: dict[bytes, Quadratic] = field(init=False, default_factory=dict)
    _added_noise: Callable[[Array], Array] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self._read_variables(Reader(has_loop(vars(self))), "inputs", "disturbances")
        outputs = self._memory.recall_or_run(self.guess.w, self._run_first)
        steps = INITIAL_STEP * self._estimate_sizes(self.guess)
        self._set(_stencil=Stencil.assume_smooth(steps, self.limits, len(outputs)))
        self._read_back_offs_and_units()

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed.

        Parameters
        ----------
        **changes
            Parameters of `Simulator`.

        Returns
        -------
        Simulator
            It shares the runs so far, unless the function, the variables, their bounds or the names
            of the outputs are changed.
        """
        changes_plant = any(key in changes for key in PLANT_KEYS)
        memory = Memory() if changes_plant else self._memory
        return super().replace(_memory=memory, **changes)

    @property
    def unknowns(self) -> Mapping[str, float]:
        return self.inputs

    @property
    def measurement_names(self) -> tuple[str, ...]:
        return tuple(self.measurements)

    @cached_property
    def constraint_names(self) -> tuple[str, ...]:
        return (*self.constraints, *(limit.text for limit in self._input_limits))

    @property
    def tolerance(self) -> float:
        return TOLERANCE

    @property
    def noise(self) -> Parts:
        return self.split(self._stencil.noise)

    @property
    def accuracy(self) -> float:
        return float(np.clip(self._stencil.accuracy, MIN_SLOPE_ERROR, MAX_SLOPE_ERROR))

    @property
    def kinks(self) -> dict[str, int]:
        """The variables in which the outputs have a kink at the optimum, and the side in use."""
        sides = zip(self.variables, self._stencil.sides.tolist(), strict=True)
        return {name: int(side) for name, side in sides if side != 0}

    def expected_runs(self, scenarios: int = 1000, designs: int = 1) -> int:
        """Forecast how often `validate` will run the function, beyond the nominal optimum.

        Parameters
        ----------
        scenarios : int, default 1000
            How many scenarios there are.
        designs : int, default 1
            How many designs are tried in each.

        Returns
        -------
        int
            About how many runs.
        """
        nu = len(self.inputs)
        # A rough Jacobian takes 2 nu + 1 runs, a rough Hessian nu (nu − 1) more, and the last check
        # one.
        runs_per_optimum = USUAL_JACOBIANS * (2 * nu + 1) + USUAL_HESSIANS * nu * (nu - 1) + 1
        return scenarios * (runs_per_optimum + USUAL_CLOSED_LOOP_RUNS * designs)

    def reporting(
        self, title: str, scenarios: int, designs: int = 0, quiet: bool = False
    ) -> AbstractContextManager[None]:
        expected_runs = self.expected_runs(scenarios, designs)
        return reporting(title, expected_runs, self._memory.seconds_per_run, scenarios, quiet)

    def evaluate(self, w: Array) -> Array:
        """The outputs, stacked; NaN if the run fails, or if w is outside its bounds."""
        clipped = np.clip(w, *self.limits)
        rounding = BOUND_TOLERANCE * (np.abs(w) + self._stencil.slope_steps)
        if not (np.abs(w - clipped) <= rounding).all():
            return self._make_undefined_outputs()
        outputs = self._memory.recall_or_run(clipped, self._run_and_record)
        if self._added_noise is not None:
            return outputs + self._added_noise(clipped)
        return outputs

    def jacobian(self, w: Array, n: int) -> Array:
        return self._stencil.jacobian(self.evaluate, w, n)

    def hessian(self, w: Array, multipliers: Array, n: int) -> Array:
        W = self._stencil.hessians(self.evaluate, w, n)
        # W has a Hessian for each output: the cost's first, and then the constraints'.
        return W[0] + W[1 : 1 + len(multipliers)].T @ multipliers

    def reach(self, point: Point) -> Array:
        """Each constraint's reach where the steps were chosen, so that no runs are needed."""
        return self.split(self._stencil.reach).g

    def coarser(self) -> "Simulator":
        stencil = replace(
            self._stencil,
            slope_steps=2 * self._stencil.slope_steps,
            curvature_steps=2 * self._stencil.curvature_steps,
        )
        twin = copy(self)
        twin._set(_stencil=stencil)
        return twin

    def with_added_noise(self, seed: int) -> "Simulator":
        deviations = self._stencil.noise
        rng = np.random.default_rng(seed)
        draws = Memory()

        def draw_noise(w: Array) -> Array:
            """Each point keeps its first draw, as it keeps its first run."""
            return draws.recall_or_run(w, lambda _: rng.normal(scale=deviations))

        twin = copy(self)
        twin._set(_added_noise=draw_noise)
        return twin

    def warm_start(self) -> Point | None:
        """The nominal optimum, if there is one."""
        try:
            return self.optimum
        except ModelError:
            return None

    def surrogate(self, point: Point) -> Quadratic:
        """A quadratic model around the point, in the inputs and the disturbances.

        Only an optimum gets a fit of its own, which is kept. For any other point, the nominal
        optimum's surrogate is moved to pass through that point.
        """
        # A surrogate that was fitted in the inputs only cannot follow the disturbances.
        if isinstance(point, Fitted) and point.surrogate.has_disturbances:
            return point.surrogate
        if not isinstance(point, Optimum):
            return self.surrogate(self.optimum).update_values(point.w)
        key = point.w.tobytes()
        if key not in self._surrogates:
            self._surrogates[key] = Quadratic.fit(self, self._stencil, point.w, len(point.w))
        return self._surrogates[key]

    def follow(self, point: Point, start: Optimum) -> Optimum | None:
        # The start must be an optimum of this very simulator. With None, the caller searches anew.
        if start.model is not self:
            return None
        if np.array_equal(point.d, start.d):
            return start
        surrogate = self.surrogate(start)
        optimum = polish(surrogate, start, point.d)
        if optimum is None:
            # The surrogate may be poor at the new disturbances, so it is refitted there first.
            optimum = polish(surrogate.refit(point.w), start, point.d)
        return optimum

    def minimize(self, start: Point) -> Point:
        """SLSQP, and then `polish`. At the nominal optimum, steps are chosen before and after."""
        # The property `optima` is cached only once the search for the nominal optimum has ended.
        is_nominal = "optima" not in vars(self)
        if is_nominal:
            self._calibrate(start)
        # `moved` drops the derivatives that a point has cached with the earlier steps.
        end = minimize_in_boxes(start.moved())
        if is_nominal:
            self._calibrate(end)
            self._check_inputs_have_effect(end)
        end = end.moved()

        held, lagrange = estimate_active_set(end)
        rough = RoughOptimum(self, end.w, held, lagrange)
        # This surrogate is fitted in the inputs only, as the disturbances stay where they are.
        surrogate = Quadratic.fit(self, self._stencil, end.w, len(end.z))
        polished = polish(surrogate, rough, end.d, precise=is_nominal)
        # If the polishing fails, SLSQP's own answer still serves.
        return rough if polished is None else polished

    def _find_optima(self) -> tuple[Optimum, ...]:
        """The nominal optima from all starts, with a forecast of the runs and their progress."""
        # A number of starts includes the plant's own guess, and a list of starts does not.
        start_count = self.starts if isinstance(self.starts, int) else 1 + len(self.starts)
        # This rule of thumb serves only for the forecast.
        runs_per_start = 100 + 30 * len(self.variables) + 40 * len(self.inputs)

        # The first run may have included a start-up. Time another, which the steps need anyway.
        # This move of the first input is the first that the search for steps will try.
        first_move = np.diag(self._estimate_sizes(self.guess))[0] * 2.0**-FIRST_LEVEL
        self.evaluate(self.guess.w + first_move)
        seconds_per_run = self._memory.seconds_per_run
        with reporting("Optimizing the simulator", start_count * runs_per_start, seconds_per_run):
            optima = super()._find_optima()

        # Every start has chosen steps of its own. Those of the best optimum are kept.
        best = optima[0]
        if isinstance(best, Fitted):
            self._set(_stencil=best.surrogate.stencil)
        return optima

    @cached_property
    def _input_limits(self) -> list[Limit]:
        """The inputs' bounds, which are constraints too, unless the function has them already."""
        limits = list_limits(self.bounds, self.inputs)
        return [limit for limit in limits if limit.text not in self.constraints]

    def _run_first(self, w: Array) -> Array:
        """The stacked outputs of the first run, which must succeed. It also names the outputs."""
        try:
            cost, y, g = self._call_function(w)
        except Exception as error:
            message = f"the simulator failed at the starting guess: {_describe_failure(error)}"
            raise ModelError(message) from error
        self._set(measurements=_name_outputs(self.measurements, "measurements", "y", len(y)))
        self._set(constraints=_name_outputs(self.constraints, "constraints", "g", len(g)))
        return self._stack_outputs(w, cost, y, g)

    def _run_and_record(self, w: Array) -> Array:
        """The stacked outputs of a later run, or NaN if it fails. Either way the run is counted."""
        failure = ""
        try:
            cost, y, g = self._call_function(w)
            if len(y) != len(self.measurements) or len(g) != len(self.constraints):
                raise ValueError("the number of outputs has changed")
            outputs = self._stack_outputs(w, cost, y, g)
        except Exception as error:
            outputs = self._make_undefined_outputs()
            failure = _describe_failure(error)
        record_run(failure)
        return outputs

    def _make_undefined_outputs(self) -> Array:
        return np.full(len(self._stencil.noise), np.nan)

    def _stack_outputs(self, w: Array, cost: Array, y: Array, g: Array) -> Array:
        """One vector of the cost, the constraints, the inputs' limits and the measurements.

        Each bound of an input counts as one more constraint, whose value comes from w.
        """
        limit_values = [
            limit.sign * (w[self.variables.index(limit.variable)] - limit.value)
            for limit in self._input_limits
        ]
        return np.concatenate([cost, g, limit_values, y])

    def _call_function(self, w: Array) -> tuple[Array, Array, Array]:
        """The user's cost, y and g at w, as checked vectors. Any fault raises an exception."""
        nu = len(self.inputs)
        # The function gets copies of u and d, so that it cannot change w.
        returned = self.function(w[:nu].copy(), w[nu:].copy())
        if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
            raise ValueError("it must return (cost, y) or (cost, y, constraints)")

        # A part that is None or left out has no values.
        parts = [() if part is None else part for part in returned]
        if len(parts) == 2:
            parts.append(())
        if any(np.iscomplexobj(part) for part in parts):
            raise ValueError("it returned a complex number")
        cost, y, g = (np.array(part, dtype=float).ravel() for part in parts)
        if len(cost) != 1:
            raise ValueError("the cost must be one number")
        if not np.isfinite(np.concatenate([cost, y, g])).all():
            raise ValueError("it returned a number that is not finite")
        return cost, y, g

    def _estimate_sizes(self, point: Point) -> Array:
        """How far each variable may be expected to move, which its value alone may not show."""
        nu = len(self.inputs)
        # A simulator has no states, so w is the nu inputs and then the disturbances.
        sizes = np.maximum(np.abs(point.w), np.abs(self.guess.w))

        # An input that is guessed to be 0 has a size of at least 1. A disturbance has at least its
        # size in Wd, if that is given.
        sizes[:nu] = np.maximum(sizes[:nu], np.where(self.guess.z == 0, 1.0, 0.0))
        with suppress(InputError):
            sizes[nu:] = np.maximum(sizes[nu:], np.abs(self.factor("Wd")).sum(axis=1))

        sizes = np.where(sizes > 0, sizes, 1.0)
        # No size exceeds half the distance between the variable's bounds.
        half_widths = np.ptp(self.limits, axis=0) / 2
        return np.minimum(sizes, half_widths)

    def _calibrate(self, point: Point) -> None:
        """Measure the noise at the point, and choose the steps of all later differences."""
        if not np.isfinite(self.evaluate(point.w)).all():
            raise ModelError("the optimization failed: the simulator does not run at the start")
        stencil = calibrate(
            self.evaluate,
            point.w,
            self._estimate_sizes(point),
            self.limits,
            input_count=len(self.inputs),
            # The cost and the constraints need second derivatives, and the measurements do not.
            curved_count=1 + len(self.constraint_names),
        )
        self._set(_stencil=stencil)

    def _check_inputs_have_effect(self, point: Point) -> None:
        """Refuse an input that moves neither the cost nor a constraint at its limit."""
        stencil = self._stencil
        max_slack = MIN_CHANGE_OVER_NOISE * self.noise.g + MAX_ACTIVE_SLACK * self.reach(point)
        is_at_limit = point.moved().g > -max_slack
        # The cost is the first output, and the constraints follow it.
        relevant_rows = np.flatnonzero(np.r_[True, is_at_limit])

        idle_inputs = []
        for i, name in enumerate(self.inputs):
            move = np.diag(stencil.curvature_steps)[i]
            derivatives = stencil.differentiate(self.evaluate, point.w, move)
            changes = np.abs([derivatives.first, derivatives.second])
            is_noise = changes <= MIN_CHANGE_OVER_NOISE * stencil.noise
            if is_noise[:, relevant_rows].all():
                idle_inputs.append(name)
        if idle_inputs:
            raise ModelError(
                f"the cost is flat along {join_names(idle_inputs)}: that changes it by no more "
                f"than its rounding or noise, {self.noise.cost:.2g}. Fix such an input inside the "
                "function",
                ("cost",),
            )


def _name_outputs(names: Sequence[str], kind: str, letter: str, count: int) -> Sequence[str]:
    """The checked names of `count` outputs of one kind; by default the letter with a number."""
    names = read_unique_names(names, (kind,))
    if not names:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    if len(names) != count:
        raise InputError(f"the simulator returns {count} {kind}, not {len(names)}")
    return names


def _describe_failure(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:MAX_REASON_LENGTH]
