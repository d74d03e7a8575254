"""What a `Model` and a `Simulator` have in common: the keys that describe the design problem.

This base class reads those keys, keeps the nominal optimum, and hands the keys on to a `Problem`.
"""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.arrays import Array, Axis, read_whole_number
from ..core.errors import InputError
from ..core.manual_inputs import read_manual_names
from ..core.names import Catalog, expand_names
from ..core.plant import read_magnitudes
from ..core.problem import Problem
from ..core.units import read_units
from .language.entries import Reader
from .steady.back_off import BackOff, find_back_offs, read_back_offs
from .steady.intervals import check_inside, read_intervals
from .steady.optimum import Optimum
from .steady.point import Point, System
from .steady.starts import describe_rival_optima, find_local_optima, read_starts

# These keys mean the same for a linear problem, and are handed on to it unchanged.
PROBLEM_KEYS = (
    "name",
    "Wd",
    "Wn",
    "groups",
    "closed_loops",
    "manual",
    "structure",
    "select",
    "rules",
    "objective",
    "failures",
    "gain_error",
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Process(System):
    """A nonlinear plant, with the weights and the rules of its design problem."""

    name: str = ""
    inputs: Mapping[str, float]
    disturbances: Mapping[str, float] = field(default_factory=dict)
    bounds: Any = None
    ranges: Any = None
    starts: Any = 1
    free: Sequence[str] | None = None
    Wd: Any = None
    Wn: Any = None
    groups: Mapping[str, Any] | None = None
    structure: Sequence[Any] | None = None
    select: Mapping[str, Any] | None = None
    rules: Sequence[Mapping[str, Any]] | None = None
    objective: str = "average"
    failures: int | None = None
    gain_error: Any = None
    closed_loops: int | None = None
    manual: Sequence[str] | None = None
    back_off: Mapping[str, float] | None = None
    units: Mapping[str, str] | None = None
    source: Any = None  # the file's document, if there is one

    def __repr__(self) -> str:
        sizes = f"nu={len(self.inputs)}, nd={len(self.disturbances)}"
        return f"<{type(self).__name__} {self.name!r}: {sizes}, ny={len(self.measurement_names)}>"

    @property
    def has_manual_inputs(self) -> bool:
        """Whether the keys may leave some input without a loop."""
        return bool(self.manual) or self.closed_loops not in (None, len(self.inputs))

    def locating(self) -> AbstractContextManager[None]:
        """Give each error raised inside its place in the model's file."""
        return self.source.locate_errors() if self.source else nullcontext()

    def expected_runs(self, scenarios: int = 1000, designs: int = 1) -> int:
        """About how often a validation will run the simulator, beyond the nominal optimum."""
        return 0

    def reporting(
        self, title: str, scenarios: int, designs: int = 0, quiet: bool = False
    ) -> AbstractContextManager[None]:
        """A context that reports the forecast and the progress of a job. Only a simulator does."""
        return nullcontext()

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed."""
        return replace(self, **changes)

    @cached_property
    def optimum(self) -> Optimum:
        """The optimum at the nominal disturbances: the best, if the starts lead to several."""
        for note in describe_rival_optima(self.optima):
            warnings.warn(note, stacklevel=3)
        return self.optima[0]

    @cached_property
    def optima(self) -> tuple[Optimum, ...]:
        """The different optima that the starts lead to, the best first."""
        with self.locating():
            return self._find_optima()

    @cached_property
    def limits(self) -> Array:
        """The key `bounds` as two rows, the least and the most, with a column for each of w."""
        unbounded = (-np.inf, np.inf)
        return np.array([self.bounds.get(name, unbounded) for name in self.variables]).T

    def warm_start(self) -> Point | None:
        """With several starts, the best nominal optimum, which the guess may not lead to."""
        return None if self.starts == 1 else self.optimum

    def span(self, scale: float = 1.0) -> Array:
        """The least and the most of each disturbance, as two rows.

        That is its interval under `ranges`, or else nominal ± Wd. The distances from the nominal
        value are multiplied by `scale`, and the ends are then cut at the disturbance's `bounds`.
        """
        nominal = self.guess.d
        # Wd is a square matrix here, and d = nominal + Wd d′. While each element of d′ is within
        # ±1, a disturbance moves by at most the sum of the magnitudes in its row.
        sizes = np.abs(self.factor("Wd")).sum(axis=1)
        deviations = np.outer([-1, 1], sizes)
        for j, name in enumerate(self.disturbances):
            if name in self.ranges:
                deviations[:, j] = self.ranges[name] - nominal[j]
        # `limits` has the bounds of w = (z, d), so the disturbances are its last columns.
        least, most = self.limits[:, len(self.unknowns) :]
        return np.clip(nominal + scale * deviations, least, most)

    def factor(self, name: str) -> Array:
        """The weight "Wd" or "Wn" as a square matrix, which is diagonal if given as sizes."""
        if name == "Wd":
            axis = Axis("disturbances", tuple(self.disturbances))
            catalog = Catalog(axis.names, kind="disturbance")
        else:
            axis = Axis("measurements", self.measurement_names)
            catalog = Catalog(axis.names, self.groups)
        with self.locating():
            W = read_magnitudes(getattr(self, name), name, axis, catalog)
        return np.diag(W) if W.ndim == 1 else W

    def back_offs(self, point: Point) -> list[BackOff]:
        """For each constraint, what it limits near a point, and how far inside to keep it."""
        noise = np.zeros(len(self.measurement_names))
        if self.Wn is not None and self.constraint_names:
            # The norm of a row of Wn is the size of that measurement's error.
            noise = np.linalg.norm(self.factor("Wn"), axis=1)
        return find_back_offs(point, dict(self.back_off or {}), noise)

    def problem(self, **matrices: Any) -> Problem:
        """A problem with this plant's names, weights and rules, and the given keys."""
        keys = {key: getattr(self, key) for key in PROBLEM_KEYS}
        keys["disturbances"] = tuple(self.disturbances)
        keys["measurements"] = self.measurement_names
        return Problem(**(keys | matrices))

    def _find_optima(self) -> tuple[Optimum, ...]:
        return tuple(find_local_optima(self, self.starts))

    def _set(self, **values: Any) -> None:
        """Set fields of this frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _read_back_offs_and_units(self) -> None:
        """Read the keys that refer to the outputs, whose names must be known by now."""
        sizes = read_back_offs(self.back_off, self.constraint_names)
        self._set(back_off=sizes if sizes else None)
        if self.units is not None:
            catalog = Catalog(self.measurement_names, self.groups)
            self._set(units=read_units(self.units, catalog, self.variables))

    def _read_variables(self, reader: Reader, *kinds: str) -> None:
        """Read the variables of these kinds, such as "inputs", and the keys that refer to them.

        Each key is replaced by its checked form, with all loops and arithmetic written out.
        """
        self._set(**{kind: reader.read_variables(getattr(self, kind), kind) for kind in kinds})
        if not self.inputs:
            raise InputError("inputs is empty: give each a starting guess", ("inputs",))

        for key in ("Wd", "Wn", "bounds", "ranges", "starts", "back_off"):
            self._set(**{key: reader.read_nested_numbers(getattr(self, key), (key,))})
        if isinstance(self.groups, Mapping):
            groups = {}
            for entry in reader.read_entries(self.groups, ("groups",)):
                groups[entry.name] = reader.read_members(entry.value, entry.key, entry.scope)
            self._set(groups=groups)
        self._set(
            structure=reader.read_members(self.structure, ("structure",)),
            free=reader.read_members(self.free, ("free",)),
            bounds=read_intervals(self.bounds, "bounds", {**self.unknowns, **self.disturbances}),
            ranges=read_intervals(self.ranges, "ranges", self.disturbances),
            starts=read_starts(self.starts, self.unknowns),
        )
        manual = read_manual_names(reader.read_members(self.manual, ("manual",)), self.inputs)
        self._set(manual=manual or None)
        if self.closed_loops is not None:
            self._set(closed_loops=read_whole_number(self.closed_loops, ("closed_loops",)))
        check_inside(self.inputs, self.bounds, ("inputs",))
        check_inside(self.disturbances, self.bounds, ("disturbances",))
        if self.ranges and (self.Wd is None or isinstance(self.Wd, Mapping)):
            self._complete_Wd_from_ranges()

    def _complete_Wd_from_ranges(self) -> None:
        """Add each disturbance that Wd lacks, sized by the farther end of its range."""
        Wd = {} if self.Wd is None else dict(self.Wd)
        names_in_Wd = expand_names(list(Wd), ("Wd",))
        if "all" not in names_in_Wd:
            for name, ends in self.ranges.items():
                if name not in names_in_Wd:
                    distances = np.abs(np.subtract(ends, self.disturbances[name]))
                    Wd[name] = float(distances.max())
        self._set(Wd=Wd)
