"""A design and what is known about it, as plain data. `Result` adds the tables and plots."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from .arrays import Array
from .features import MIQP_METHODS
from .miqp_solution import MiqpSolution
from .plant import Plant
from .problem import Problem
from .status import Status

# Saved results and the JSON output carry this version of their format.
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Fallback:
    """The design to switch to when one sensor has failed.

    It keeps the structure, but may pair its loops with other inputs.

    Attributes
    ----------
    H : ndarray, shape (nu, ny)
        The coefficients, on the other chosen sensors.
    setpoints : tuple of float or None
        One for each row of this H; None where a nominal value is missing.
    loss : float
        Its loss, by the problem's objective.
    """

    H: Array
    setpoints: tuple[float | None, ...]
    loss: float

    def to_dict(self) -> dict[str, Any]:
        return {"H": self.H.tolist(), "setpoints": list(self.setpoints), "loss": self.loss}


@dataclass(frozen=True)
class Spread:
    """The exact average loss of a design on random plants with errors in their gains.

    Between 200 and 4,000 plants are drawn, with a fixed seed. Every sensor works.

    Attributes
    ----------
    median : float
        Half of the plants lose less.
    p95 : float
        The 95th percentile.
    """

    median: float
    p95: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Design:
    """The data of a `Result`, which is all that its tables and plots need."""

    problem: Problem
    n: int | None
    rank: int = 1
    status: Status
    method: str
    lower_bound: float | None = None
    average_loss: float | None = None
    worst_loss: float | None = None
    measurements: tuple[str, ...] = ()
    manual: tuple[str, ...] = ()
    H: Array | None = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    miqp: MiqpSolution | None = None

    # These are set only if the problem has `failures`, `gain_error` or `operating_points`.
    # A fallback is listed under the name of the sensor that has failed.
    robust_loss: float | None = None
    fallbacks: Mapping[str, Fallback] | None = None
    spread: Spread | None = None
    point_losses: Mapping[str, float] | None = None

    @cached_property
    def plant(self) -> Plant:
        """The nominal plant as the loops see it, without any inputs in manual."""
        return self.problem.keep_manual(self.manual).plant

    @property
    def loss(self) -> float | None:
        """What the problem minimizes, recomputed from H."""
        return self.robust_loss if self.problem.robustness else self.nominal_loss

    @property
    def nominal_loss(self) -> float | None:
        """The objective on the nominal plant, with every sensor working."""
        return self.worst_loss if self.problem.objective == "worst" else self.average_loss

    @property
    def gap(self) -> float | None:
        """The share of the loss by which a better design could at most lower it."""
        if self.loss is None or self.lower_bound is None:
            return None
        return 1 - self.lower_bound / self.loss if self.loss > 0 else 0.0

    @property
    def setpoints(self) -> tuple[float | None, ...] | None:
        """H y at the nominal point, with None for a row that lacks a nominal value."""
        return None if self.H is None else self.problem.setpoints(self.H)

    @property
    def point_setpoints(self) -> dict[str, tuple[float | None, ...]] | None:
        """The setpoints at each operating point, by its name; None without H or several points.

        A setpoint is None if its row uses a measurement that has no nominal value at that point.
        """
        if self.H is None or not self.problem.instance.has_points:
            return None
        return {
            point.name: self.problem.setpoints(self.H, k)
            for k, point in enumerate(self.problem.robustness.points)
        }

    def to_dict(self) -> dict[str, Any]:
        """This result's entry in the JSON output of ``solve``.

        Returns
        -------
        dict
            Plain data, with the fields of :doc:`/reference/results`.
        """
        fields = {
            "n": self.n,
            "rank": self.rank,
            "status": self.status.value,
            "method": self.method,
            "objective": self.problem.objective,
            "loss": self.loss,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "average_loss": self.average_loss,
            "worst_loss": self.worst_loss,
            "measurements": list(self.measurements),
            "manual": list(self.manual),
            "H": None if self.H is None else self.H.tolist(),
            "setpoints": None if self.setpoints is None else list(self.setpoints),
            "seconds": self.seconds,
            "warnings": list(self.warnings),
        }
        if self.method in MIQP_METHODS:
            fields["miqp"] = None if self.miqp is None else self.miqp.to_dict()
        return fields | self._describe_robustness()

    def _describe_robustness(self) -> dict[str, Any]:
        """The JSON fields that only failures, gain errors or operating points bring."""
        robustness = self.problem.robustness
        fields: dict[str, Any] = {}
        if robustness.failures:
            fallbacks = self.fallbacks or {}
            fields["fallbacks"] = {sensor: design.to_dict() for sensor, design in fallbacks.items()}
        if robustness.errors is not None:
            fields["spread"] = None if self.spread is None else asdict(self.spread)
        if self.problem.instance.has_points:
            setpoints = self.point_setpoints or {}
            fields["point_losses"] = dict(self.point_losses or {})
            fields["point_setpoints"] = {point: list(values) for point, values in setpoints.items()}
        return fields
