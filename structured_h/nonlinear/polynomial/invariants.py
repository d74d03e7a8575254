"""Polynomials in the measurements that vanish at every optimum of a region, and their checks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

from ...core.arrays import Array, number
from ...core.errors import InputError, StructuredHError
from ...core.names import Catalog, mapping
from ..active_sets.atlas import Atlas, Details, Ranges, Territory, box
from ..active_sets.survey import survey
from ..models import parser
from ..models.compiled import LOCK
from ..models.extras import require
from ..models.model import Model
from ..models.point import check_model
from .checks import distance_to_root, other_roots
from .limits import LimitError, limited

RUNAWAY = "Raise the limit, measure more of the states, or use the linear designs of `regions`"


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Expressions in a model's measurements and parameters, as controlled variables."""

    model: Model
    expressions: Sequence[str]

    def __call__(self, y: Array) -> tuple[Array, Array]:
        values, slopes = self._function(y)
        return values.full().ravel(), slopes.full()

    @cached_property
    def _function(self) -> Any:
        casadi, model = require("casadi"), self.model
        with LOCK:
            y = casadi.SX.sym("y", len(model.measurements))
            values = {name: casadi.SX(value) for name, value in model.parameters.items()}
            values |= {name: y[j] for j, name in enumerate(model.measurements)}
            terms = [parser.expression(text, values, ("invariants",)) for text in self.expressions]
            c = casadi.vertcat(casadi.SX(0, 1), *(term.to_casadi(values) for term in terms))
            return casadi.Function("c", [y], [c, casadi.jacobian(c, y)])


@dataclass(frozen=True, eq=False)
class RegionInvariants:
    """Hold the constraints `active` and keep `expressions` at 0. With a `failure` there are none.

    `error` is the largest relative distance, over `checked` optima, from the optimum to the root.
    """

    active: tuple[str, ...]
    expressions: tuple[str, ...] = ()
    checked: int = 0
    error: float | None = None
    warnings: tuple[str, ...] = ()
    failure: str | None = None

    @property
    def details(self) -> Details:
        lines = [("control", f"{text} = 0") for text in self.expressions]
        if self.expressions:
            check = f"at {self.checked} optima: a root is within {self.error:.0e}, relatively"
            lines.append(("checked", check))
        return lines + ([("failed", self.failure)] if self.failure else [])


@dataclass(frozen=True, eq=False)
class Invariants:
    """The invariants of each region, in the order of `regions`: the nominal one comes first."""

    regions: tuple[RegionInvariants, ...]
    atlas: Atlas

    def __repr__(self) -> str:
        return self.atlas.text(region.details for region in self.regions)

    @property
    def expressions(self) -> list[str]:
        """Those of all regions, in the syntax of the model file."""
        return [text for region in self.regions for text in region.expressions]

    @property
    def warnings(self) -> list[str]:
        notes = list(self.atlas.warnings)
        for k, region in enumerate(self.regions, start=1):
            failure = [f"There are no invariants: {region.failure}."] if region.failure else []
            prefix = f"Region {k}: " if len(self.regions) > 1 else ""
            notes += [prefix + note for note in (*failure, *region.warnings)]
        return notes

    @property
    def variables(self) -> list[Polynomials | None]:
        """Each region's invariants as a function of the measurements."""
        model = cast(Model, self.atlas.model)
        return [None if r.failure else Polynomials(model, r.expressions) for r in self.regions]

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `invariants`."""
        regions = [
            territory.to_dict()
            | {"invariants": list(region.expressions), "checked": region.checked}
            | {"error": region.error, "warnings": list(region.warnings), "failure": region.failure}
            for region, territory in zip(self.regions, self.atlas.territories, strict=True)
        ]
        return self.atlas.to_dict() | {
            "invariants": self.expressions,
            "regions": regions,
            "warnings": self.warnings,
        }


def invariants(
    model: Model,
    ranges: Ranges | None = None,
    *,
    scale: float = 1.0,
    numeric: bool = False,
    time_limit: float = 60.0,
    memory_limit: float = 2000.0,
) -> Invariants:
    """One polynomial for each free input, in each region of active constraints.

    `ranges` and `scale` are those of `regions`. With `numeric`, the parameters' values replace
    their names. The elimination in each region may take `time_limit` s and `memory_limit` MB.
    """
    check_model(model)
    limits = number(time_limit, ("time_limit",), 0), number(memory_limit, ("memory_limit",), 0)
    return invariants_over(survey(model, box(model, ranges, scale)), numeric, *limits)


def invariants_over(
    found: Atlas, numeric: bool = False, seconds: float = 60.0, megabytes: float = 2000.0
) -> Invariants:
    """The invariants of mapped regions. It is an error if some are needed and none is found."""
    if not isinstance(found.model, Model):
        raise InputError("invariants need a model with equations; a simulator has none")
    with found.model.locating():
        regions = [_region(t, numeric, seconds, megabytes) for t in found.territories]
    failures = [region.failure for region in regions if region.failure]
    if failures and not any(region.expressions for region in regions):
        raise StructuredHError(failures[0])
    return Invariants(tuple(regions), found)


def _region(
    territory: Territory, numeric: bool, seconds: float, megabytes: float
) -> RegionInvariants:
    """With names for the parameters if that takes under half the time, and else with numbers."""
    active, deadline, notes = territory.centre.active, time.monotonic() + seconds, []
    if not territory.freedom:
        return RegionInvariants(active)
    named = bool(cast(Model, territory.centre.model).parameters) and not numeric
    for symbolic in (True, False) if named else (False,):
        try:
            allowed = (deadline - time.monotonic()) / (2 if symbolic else 1)
            c, distance = _verified(territory, symbolic, allowed, megabytes)
        except InputError:
            raise
        except StructuredHError as error:
            failure = error
            notes.append(f"The parameters appear as numbers, because with their names {error}.")
        else:
            warnings = (*notes, *other_roots(territory, c))
            checked = len(territory.optima)
            return RegionInvariants(active, tuple(c.expressions), checked, distance, warnings)
    advice = f" ({seconds:g} s, {megabytes:g} MB). {RUNAWAY}" * isinstance(failure, LimitError)
    return RegionInvariants(active, failure=f"{failure}{advice}")


def _eliminate(*arguments: Any) -> list[str]:
    """Runs in the child process, which alone pays for importing the algebra."""
    require("sympy")
    require("flint")
    from .elimination import eliminate

    return eliminate(*arguments)


def _verified(
    territory: Territory, symbolic: bool, seconds: float, megabytes: float
) -> tuple[Polynomials, float]:
    """The invariants, and how far their root is from the optima, judged from the printed text."""
    model = cast(Model, territory.centre.model)
    excluded = mapping(model.select, ("select",)).get("exclude") or ()
    catalog = Catalog(model.measurement_names, model.groups)
    measured = catalog.of(~catalog.mask(excluded, ("select", "exclude")))
    work = partial(_eliminate, territory.centre, measured, symbolic)
    c = Polynomials(model, limited(work, seconds, megabytes))
    return c, distance_to_root(territory, c)
