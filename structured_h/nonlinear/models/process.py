"""What a model and a black box have in common."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core.arrays import Array, Axis, number
from ...core.errors import InputError
from ...core.names import Catalog, expand, mapping
from ...core.plant import weights
from ...core.problem import Problem
from ...core.units import read_units
from .back_off import BackOff, back_offs, read_back_offs
from .optimum import Optimum, optimize
from .point import Point, System


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Process(System):
    """A nonlinear plant, with the weights and the rules of its design problem."""

    name: str = ""
    inputs: Mapping[str, float]
    disturbances: Mapping[str, float] = field(default_factory=dict)
    free: Sequence[str] | None = None
    Wd: Any = None
    Wn: Any = None
    groups: Mapping[str, Any] | None = None
    structure: Sequence[Any] | None = None
    select: Mapping[str, Any] | None = None
    rules: Sequence[Mapping[str, Any]] | None = None
    objective: str = "average"
    back_off: Mapping[str, float] | None = None
    units: Mapping[str, str] | None = None
    source: Any = None  # the file's document, if there is one

    def __repr__(self) -> str:
        sizes = f"nu={len(self.inputs)}, nd={len(self.disturbances)}"
        return f"<{type(self).__name__} {self.name!r}: {sizes}, ny={len(self.measurement_names)}>"

    def locating(self) -> AbstractContextManager[None]:
        """Give each error raised inside its place in the model's file."""
        return self.source.locating() if self.source else nullcontext()

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed."""
        return replace(self, **changes)

    @cached_property
    def optimum(self) -> Optimum:
        """The optimum at the nominal disturbances."""
        with self.locating():
            return optimize(self)

    def factor(self, name: str) -> Array:
        """Wd or Wn, as a square matrix."""
        if name == "Wd":
            axis = Axis("disturbances", tuple(self.disturbances))
            catalog = Catalog(axis.names, kind="disturbance")
        else:
            axis = Axis("measurements", self.measurement_names)
            catalog = Catalog(axis.names, self.groups)
        with self.locating():
            W = weights(getattr(self, name), name, axis, catalog)
        return np.diag(W) if W.ndim == 1 else W

    def back_offs(self, point: Point) -> list[BackOff]:
        """For each constraint, what it limits near a point, and how far inside to keep it."""
        noise = np.zeros(len(self.measurement_names))
        if self.Wn is not None and self.constraint_names:
            noise = np.linalg.norm(self.factor("Wn"), axis=1)
        return back_offs(point, dict(self.back_off or {}), noise)

    def problem(self, **matrices: Any) -> Problem:
        """A problem with this plant's names, weights and rules, and the given keys."""
        carried = ("name", "Wd", "Wn", "groups", "structure", "select", "rules", "objective")
        keys = {key: getattr(self, key) for key in carried}
        keys |= {"disturbances": tuple(self.disturbances), "measurements": self.measurement_names}
        return Problem(**(keys | matrices))

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _read_labels(self) -> None:
        """Check the keys that refer to the constraints and the variables by name."""
        self._set(back_off=read_back_offs(self.back_off, self.constraint_names) or None)
        if self.units is not None:
            catalog = Catalog(self.measurement_names, self.groups)
            self._set(units=read_units(self.units, catalog, self.variables))

    def _read_variables(self, *kinds: str) -> dict[str, str]:
        """Check the maps of name: number, and say of which kind each name is."""
        seen: dict[str, str] = {}
        for kind in kinds:
            values = {}
            for entry, value in mapping(getattr(self, kind), (kind,)).items():
                for name in expand(entry, (kind, entry)):
                    if name in seen:
                        message = f"{name!r} is already among the {seen[name]}"
                        raise InputError(message, (kind, entry))
                    seen[name], values[name] = kind, number(value, (kind, entry))
            self._set(**{kind: values})
        if not self.inputs:
            raise InputError("inputs is empty: give each a starting guess", ("inputs",))
        return seen
