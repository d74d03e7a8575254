"""A plant that is known only through a Python function."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...core.names import unique
from ..errors import ModelError
from ..language.entries import Reader, has_loop
from ..process import Process
from ..steady.intervals import Limit, limits_of
from ..steady.optimum import Optimum, RoughOptimum, estimate
from ..steady.point import Parts, Point
from .calibration import FIRST, calibrate
from .differences import Stencil
from .progress import reporting
from .runs import Memory, record
from .slsqp import slsqp
from .surrogate import Fitted, Quadratic, polish

AT_BOUND = 1e-9  # relative to a variable's size: this far outside its bounds is rounding
SLOPES, CURVATURES = 3, 2  # that a scenario's optimum usually takes
SECANTS = 8  # runs that a closed loop usually takes
IDLE = 15.0  # times an output's noise, which a second difference triples: less is no change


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
    failures, gain_error, back_off, units, source : optional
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
    _shake: Callable[[Array], Array] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self._read_variables(Reader(has_loop(vars(self))), "inputs", "disturbances")
        outputs = self._memory.recall(self.guess.w, self._first_run)
        self._set(_stencil=Stencil.plain(1e-3 * self._sizes(self.guess), self.limits, len(outputs)))
        self._read_labels()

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
        plant = ("function", "inputs", "disturbances", "bounds", "measurements", "constraints")
        return super().replace(
            _memory=Memory() if changes.keys() & plant else self._memory, **changes
        )

    @property
    def unknowns(self) -> Mapping[str, float]:
        return self.inputs

    @property
    def measurement_names(self) -> tuple[str, ...]:
        return tuple(self.measurements)

    @cached_property
    def constraint_names(self) -> tuple[str, ...]:
        return (*self.constraints, *(limit.text for limit in self._ends))

    @property
    def tolerance(self) -> float:
        return 1e-8  # whatever the noise, which is allowed for in each output's own units

    @property
    def noise(self) -> Parts:
        return self.split(self._stencil.noise)

    @property
    def accuracy(self) -> float:
        return float(np.clip(self._stencil.accuracy, 1e-7, 1e-3))

    @property
    def kinks(self) -> dict[str, int]:
        """The variables in which the outputs have a kink at the optimum, and the side in use."""
        sides = zip(self.variables, self._stencil.sides.tolist(), strict=True)
        return {name: int(side) for name, side in sides if side}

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
        optimum = SLOPES * (2 * nu + 1) + CURVATURES * nu * (nu - 1) + 1
        return scenarios * (optimum + SECANTS * designs)

    def reporting(
        self, title: str, scenarios: int, designs: int = 0, quiet: bool = False
    ) -> AbstractContextManager[None]:
        expected = self.expected_runs(scenarios, designs)
        return reporting(title, expected, self._memory.seconds, scenarios, quiet)

    def evaluate(self, w: Array) -> Array:
        inside = np.clip(w, *self.limits)
        if not (np.abs(w - inside) <= AT_BOUND * (np.abs(w) + self._stencil.steps)).all():
            return np.full(len(self._stencil.noise), np.nan)
        outputs = self._memory.recall(inside, self._outputs)
        return outputs + self._shake(inside) if self._shake else outputs

    def jacobian(self, w: Array, n: int) -> Array:
        return self._stencil.jacobian(self.evaluate, w, n)

    def hessian(self, w: Array, multipliers: Array, n: int) -> Array:
        W = self._stencil.hessians(self.evaluate, w, n)
        return W[0] + W[1 : 1 + len(multipliers)].T @ multipliers

    def reach(self, point: Point) -> Array:
        """As it was where the steps were chosen, which takes no runs."""
        return self.split(self._stencil.reach).g

    def coarser(self) -> "Simulator":
        twin = copy(self)
        steps, strides = 2 * self._stencil.steps, 2 * self._stencil.strides
        twin._set(_stencil=replace(self._stencil, steps=steps, strides=strides))
        return twin

    def shaken(self, seed: int) -> "Simulator":
        twin, noise, rng, drawn = (
            copy(self),
            self._stencil.noise,
            np.random.default_rng(seed),
            Memory(),
        )
        twin._set(_shake=lambda w: drawn.recall(w, lambda _: rng.normal(scale=noise)))
        return twin

    def warm_start(self) -> Point | None:
        with suppress(ModelError):
            return self.optimum
        return None

    def surrogate(self, point: Point) -> Quadratic:
        if isinstance(point, Fitted) and point.local.complete:
            return point.local
        if not isinstance(point, Optimum):
            return self.surrogate(self.optimum).through(point.w)
        if (key := point.w.tobytes()) not in self._surrogates:
            self._surrogates[key] = Quadratic.fit(self, self._stencil, point.w, len(point.w))
        return self._surrogates[key]

    def follow(self, point: Point, start: Optimum) -> Optimum | None:
        if start.model is not self:
            return None
        if np.array_equal(point.d, start.d):
            return start
        local = self.surrogate(start)
        return polish(local, start, point.d) or polish(local.refitted(point.w), start, point.d)

    def minimize(self, start: Point) -> Point:
        """SLSQP, and then `polish`. At the nominal optimum, steps are chosen before and after."""
        if nominal := "optima" not in vars(self):
            self._calibrate(start)
        end = slsqp(start.moved())
        if nominal:
            self._calibrate(end)
            self._check_felt(end)
        end = end.moved()
        rough = RoughOptimum(self, end.w, *estimate(end))
        local = Quadratic.fit(self, self._stencil, end.w, len(end.z))
        return polish(local, rough, end.d, sharp=nominal) or rough

    def _search(self) -> tuple[Optimum, ...]:
        starts = self.starts if isinstance(self.starts, int) else 1 + len(self.starts)
        expected = starts * (100 + 30 * len(self.variables) + 40 * len(self.inputs))
        # The first run may have included a start-up. Time another, which the steps need anyway.
        self.evaluate(self.guess.w + np.diag(self._sizes(self.guess))[0] * 2.0**-FIRST)
        with reporting("Optimizing the simulator", expected, self._memory.seconds):
            optima = super()._search()
        if isinstance(optima[0], Fitted):
            self._set(_stencil=optima[0].local.stencil)
        return optima

    @cached_property
    def _ends(self) -> list[Limit]:
        """The inputs' bounds, which are constraints too."""
        limits = limits_of(self.bounds, self.inputs)
        return [limit for limit in limits if limit.text not in self.constraints]

    def _first_run(self, w: Array) -> Array:
        """It must succeed, and tells how many outputs there are to name."""
        try:
            cost, y, g = self._run(w)
        except Exception as error:
            message = f"the simulator failed at the starting guess: {_reason(error)}"
            raise ModelError(message) from error
        for kind, letter, values in (("measurements", "y", y), ("constraints", "g", g)):
            names = unique(getattr(self, kind), (kind,))
            if names and len(names) != len(values):
                raise InputError(f"the simulator returns {len(values)} {kind}, not {len(names)}")
            self._set(**{kind: names or tuple(f"{letter}{i + 1}" for i in range(len(values)))})
        return self._stacked(w, cost, y, g)

    def _outputs(self, w: Array) -> Array:
        try:
            cost, y, g = self._run(w)
            if (len(y), len(g)) != (len(self.measurements), len(self.constraints)):
                raise ValueError("the number of outputs has changed")
            stacked, failure = self._stacked(w, cost, y, g), ""
        except Exception as error:
            stacked, failure = np.full(len(self._stencil.noise), np.nan), _reason(error)
        record(failure)
        return stacked

    def _stacked(self, w: Array, cost: Array, y: Array, g: Array) -> Array:
        ends = [sign * (w[self.variables.index(name)] - end) for name, sign, end in self._ends]
        return np.concatenate([cost, g, ends, y])

    def _run(self, w: Array) -> tuple[Array, Array, Array]:
        returned = self.function(w[: len(self.inputs)].copy(), w[len(self.inputs) :].copy())
        if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
            raise ValueError("it must return (cost, y) or (cost, y, constraints)")
        parts = [() if part is None else part for part in (*returned, None)[:3]]
        if any(np.iscomplexobj(part) for part in parts):
            raise ValueError("it returned a complex number")
        cost, y, g = (np.array(part, dtype=float).ravel() for part in parts)
        if len(cost) != 1:
            raise ValueError("the cost must be one number")
        if not np.isfinite(np.concatenate([cost, y, g])).all():
            raise ValueError("it returned a number that is not finite")
        return cost, y, g

    def _sizes(self, point: Point) -> Array:
        """How far each variable may be expected to move, which its value alone may not show."""
        sizes, nu = np.maximum(np.abs(point.w), np.abs(self.guess.w)), len(self.inputs)
        sizes[:nu] = np.maximum(sizes[:nu], self.guess.z == 0)
        with suppress(InputError):
            sizes[nu:] = np.maximum(sizes[nu:], np.abs(self.factor("Wd")).sum(axis=1))
        return np.minimum(np.where(sizes > 0, sizes, 1.0), np.ptp(self.limits, axis=0) / 2)

    def _calibrate(self, point: Point) -> None:
        if not np.isfinite(self.evaluate(point.w)).all():
            raise ModelError("the optimization failed: the simulator does not run at the start")
        counts = len(self.inputs), 1 + len(self.constraint_names)
        self._set(
            _stencil=calibrate(self.evaluate, point.w, self._sizes(point), self.limits, *counts)
        )

    def _check_felt(self, point: Point) -> None:
        """Refuse an input that moves neither the cost nor a constraint at its limit."""
        near = point.moved().g > -IDLE * self.noise.g - 1e-3 * self.reach(point)
        rows = np.flatnonzero(np.r_[True, near])
        moves = np.diag(self._stencil.strides)[: len(self.inputs)]
        changes = np.abs([self._stencil.along(self.evaluate, point.w, move)[:2] for move in moves])
        still = (changes <= IDLE * self._stencil.noise)[:, :, rows].all(axis=(1, 2))
        idle = [self.variables[i] for i in np.flatnonzero(still)]
        if idle:
            raise ModelError(
                f"the cost is flat along {listing(idle)}: that changes it by no more than its "
                f"rounding or noise, {self.noise.cost:.2g}. Fix such an input inside the function",
                ("cost",),
            )


def _reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:200]
