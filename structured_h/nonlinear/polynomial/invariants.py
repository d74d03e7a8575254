"""`invariants`: polynomials in the measurements that vanish at every optimum of a region.

This module maps the regions, runs `elimination.py` for each in a child process, has `checks.py`
verify the printed result, and holds the classes that present it.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

from ...core.arrays import Array, read_finite_number
from ...core.errors import InputError, StructuredHError
from ...core.extras import import_optional
from ...core.features import refuse_manual_inputs
from ...core.names import Catalog, read_mapping
from ...display.blocks import Block, Caution, Section
from ...display.view import View
from ...models.equations.compiled import LOCK
from ...models.equations.model import Model
from ...models.language import parser
from ...models.steady.optimum import Optimum
from ...models.steady.point import check_model
from ...running.interrupts import Interrupted
from ...running.stages import counting
from ..active_sets.descriptions import Details, describe_map, describe_region
from ..active_sets.region_map import CriticalRegion, Ranges, RegionMap, make_disturbance_box
from ..active_sets.survey import map_regions
from .checks import check_optima_are_roots, list_root_warnings
from .limits import LimitError, run_with_limits

LIMIT_ADVICE = "Raise the limit, measure more of the states, or use the linear designs of `regions`"


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Expressions in a model's measurements and parameters, as controlled variables."""

    model: Model
    expressions: Sequence[str]

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """The expressions' values at y, and their Jacobian in y."""
        values, jacobian = self._function(y)
        return values.full().ravel(), jacobian.full()

    @cached_property
    def _function(self) -> Any:
        """The expressions, parsed and compiled with their Jacobian into a CasADi function of y."""
        casadi = import_optional("casadi")
        model = self.model
        with LOCK:
            y = casadi.SX.sym("y", len(model.measurements))
            values = {name: casadi.SX(value) for name, value in model.parameters.items()}
            values |= {name: y[j] for j, name in enumerate(model.measurements)}
            terms = [
                parser.parse_expression(text, values, ("invariants",)) for text in self.expressions
            ]

            # The empty column keeps c symbolic, even if there are no expressions.
            c = casadi.vertcat(casadi.SX(0, 1), *(term.to_casadi(values) for term in terms))
            return casadi.Function("c", [y], [c, casadi.jacobian(c, y)])


@dataclass(frozen=True, eq=False)
class RegionInvariants:
    """One region of `Invariants`: hold its active constraints, and keep its expressions at 0.

    Attributes
    ----------
    active : tuple of str
        The names of its active constraints.
    expressions : tuple of str
        Its invariants, in the syntax of a model file.
    checked : int
        At how many optima they were checked.
    error : float or None
        The largest relative change in the measurements that would make them vanish there.
    warnings : tuple of str
        Those about this region.
    failure : str or None
        Why it has no invariants, if it needs some.
    """

    active: tuple[str, ...]
    expressions: tuple[str, ...] = ()
    checked: int = 0
    error: float | None = None
    warnings: tuple[str, ...] = ()
    failure: str | None = None

    def describe(self) -> Details:
        lines = [("control", f"{text} = 0") for text in self.expressions]
        if self.expressions:
            check = f"at {self.checked} optima: a root is within {self.error:.0e}, relatively"
            lines.append(("checked", check))
        if self.failure:
            lines.append(("failed", self.failure))
        return lines


@dataclass(frozen=True, eq=False, repr=False)
class Invariants(View):
    """The invariants of each region, as `invariants` returns them. Printed, it lists them.

    Attributes
    ----------
    expressions : list of str
        Those of all the regions, in the syntax of a model file. Each is to be held at 0.
    regions : tuple of RegionInvariants
        The nominal region first.
    warnings : list of str
        Those of the map and of every region. They are not raised as Python's warnings.

    Methods
    -------
    to_dict
    """

    regions: tuple[RegionInvariants, ...]
    atlas: RegionMap  # This is the map of where each of the regions lies.

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        blocks: list[Block] = [describe_map(self.atlas)]
        for k, region in enumerate(self.regions, start=1):
            blocks.append(describe_region(self.atlas, k, region.describe()))
        blocks += map(Caution, self.warnings)
        return [Section("", blocks)]

    @property
    def expressions(self) -> list[str]:
        """Those of all regions, in the syntax of the model file."""
        return [text for region in self.regions for text in region.expressions]

    @property
    def warnings(self) -> list[str]:
        warnings = list(self.atlas.warnings)
        for k, region in enumerate(self.regions, start=1):
            prefix = f"Region {k}: " if len(self.regions) > 1 else ""
            if region.failure:
                warnings.append(f"{prefix}There are no invariants: {region.failure}.")
            warnings += [prefix + warning for warning in region.warnings]
        return warnings

    @property
    def variables(self) -> list[Polynomials | None]:
        """Each region's invariants as a function of the measurements."""
        model = cast(Model, self.atlas.model)
        return [
            None if region.failure else Polynomials(model, region.expressions)
            for region in self.regions
        ]

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h invariants --json``.

        Returns
        -------
        dict
            ``format``, ``ranges``, ``exact``, ``unsolved``
                As in `Regions.to_dict`.
            ``invariants``, ``warnings``
                The attributes `expressions` and `warnings`.
            ``regions``
                A list, with each one's ``invariants``, ``active``, ``checked``, ``error``,
                ``warnings`` and ``failure``. Its ``share``, ``extent``, ``inequalities``,
                ``optimum`` and ``cost`` are as in `Regions.to_dict`.
        """
        regions = []
        for region, critical_region in zip(self.regions, self.atlas.regions, strict=True):
            details = {
                "invariants": list(region.expressions),
                "checked": region.checked,
                "error": region.error,
                "warnings": list(region.warnings),
                "failure": region.failure,
            }
            regions.append(critical_region.to_dict() | details)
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
    """Find polynomials in the measurements that are 0 at the optimum, for every disturbance.

    Held at 0 beside the active constraints, they give zero loss however far the plant moves. There
    is one for each free input in each region. The method is that of Jäschke and Skogestad (2012).
    It assumes exact measurements, and can be very sensitive to noise: try `strategies` first.

    Parameters
    ----------
    model : Model
        A polynomial or rational model. It needs no Wn.
    ranges, scale : optional
        As for `regions`. Without Wd, a disturbance spans ±10% of its nominal value, or ±0.1 at 0.
    numeric : bool, default False
        Put in the parameters' values for their names. This is much quicker for a large model.
    time_limit : float, default 60
        Seconds for the elimination in each region.
    memory_limit : float, default 2000
        Megabytes for it. It runs in a process of its own, which is ended at either limit. A script
        needs no ``__main__`` guard for that.

    Returns
    -------
    Invariants
        Those of each region, with their checks and warnings.

    Raises
    ------
    InputError
        If the plant is a simulator, or is not rational in its variables.
    StructuredHError
        If invariants are needed, but no region gets any. The command then has exit status 3.

    Notes
    -----
    **What is known.** The parameters and the measurements are known; an input only if it is
    measured. ``select.exclude`` leaves measurements out, and the other rules and the structure do
    not apply. With more measurements than needed the invariants are not unique, and short ones are
    preferred; exclude some to get others. A parameter inside a function or an exponent, as in
    ``exp(-E/8.3)``, enters as a number. A variable there makes the model unfit, unless it is in a
    constraint that is never active.

    **The method.**

    1. Clear the denominators of the optimality conditions, with the active constraints as
       equations.
    2. Refine one optimum to 400 bits, at slightly and randomly moved disturbances and parameters. A
       polynomial that vanishes at such a point vanishes at all of the region's optima.
    3. Eliminate the multipliers, which leaves the reduced gradient, and then the states, inputs and
       disturbances. Each step is a resultant with the equation that promises the fewest terms, in
       exact arithmetic (FLINT).
    4. After each step, keep only the factor that vanishes at the point of step 2. That strips the
       spurious factors before they can grow.
    5. Parse the printed text again, and check it at every optimum of the map. Its error must be
       below 10⁻⁵, and at most optima it must also fix the inputs.
    6. At up to four optima, search for other roots by Newton's method from 40 starts, near and far.

    **The messages.** The first two are failures of a region, and the others are warnings.

    Too few measurements
        The named variables can move the plant off its optimum unseen, and no invariant can correct
        that. As many independent measurements as free inputs plus disturbances are enough.
    The limit on time or memory
        Elimination grows very quickly with the unmeasured variables and their degrees. Measure more
        states, or use `regions`.
    Not every root is an optimum
        The loops have another steady state that meets the constraints, and it is shown. The search
        is not exhaustive, so silence proves nothing.
    The gain changes sign
        Two roots cross within the region. A controller tuned on one side is unstable on the other.
    The parameters appear as numbers
        The attempt with their names failed, or took more than half the time.

    Examples
    --------
    >>> import structured_h as sh
    >>> model = sh.nonlinear.Model(
    ...     inputs={"u": 1},
    ...     disturbances={"d": 1},
    ...     cost="(u - d)^2/2",
    ...     measurements={"y1": "(d^2 + u)/d", "y2": "u*d"},
    ... )
    >>> sh.nonlinear.invariants(model, {"d": (0.5, 1.5)}).expressions
    ['1 - 2*y1 - y2 + y1^2']
    """
    check_model(model)
    refuse_manual_inputs(model.has_manual_inputs, "invariants")
    seconds = read_finite_number(time_limit, ("time_limit",), 0)
    megabytes = read_finite_number(memory_limit, ("memory_limit",), 0)
    region_map = map_regions(model, make_disturbance_box(model, ranges, scale))
    return find_invariants(region_map, numeric, seconds, megabytes)


def find_invariants(
    region_map: RegionMap, numeric: bool = False, seconds: float = 60.0, megabytes: float = 2000.0
) -> Invariants:
    """The invariants of each region of a map. It is an error if some are needed and none is found.

    With `numeric`, the parameters appear as numbers and not by name. The limits `seconds` and
    `megabytes` are for each region.
    """
    if not isinstance(region_map.model, Model):
        raise InputError("invariants need a model with equations; a simulator has none")
    regions = []
    # `locating` only labels an error with its place in the model's file.
    with region_map.model.locating(), counting("Invariants of regions", region_map.regions) as each:
        try:
            for region in each:
                regions.append(_find_region_invariants(region, numeric, seconds, megabytes))
        except KeyboardInterrupt:
            for region in region_map.regions[len(regions) :]:
                failure = "the run was interrupted" if region.degrees_of_freedom else None
                regions.append(RegionInvariants(region.centre.active, failure=failure))
            raise Interrupted(Invariants(tuple(regions), region_map)) from None
    failures = [region.failure for region in regions if region.failure]
    if failures and not any(region.expressions for region in regions):
        raise StructuredHError(failures[0])
    return Invariants(tuple(regions), region_map)


def _find_region_invariants(
    region: CriticalRegion, numeric: bool, seconds: float, megabytes: float
) -> RegionInvariants:
    """One region's invariants, or why it has none.

    Unless `numeric`, a first attempt keeps the parameters' names, and gets half of the time. If it
    fails, a second attempt puts in their values.
    """
    active = region.centre.active
    deadline = time.monotonic() + seconds
    if region.degrees_of_freedom == 0:
        return RegionInvariants(active)

    has_parameters = bool(cast(Model, region.centre.model).parameters)
    symbolic_attempts = [True, False] if has_parameters and not numeric else [False]
    warnings = []
    for symbolic in symbolic_attempts:
        seconds_allowed = deadline - time.monotonic()
        if symbolic:
            seconds_allowed /= 2
        try:
            c = _derive_polynomials(region.centre, symbolic, seconds_allowed, megabytes)
            distance = check_optima_are_roots(region, c)
        except InputError:
            raise
        except StructuredHError as error:
            last_error = error
            warnings.append(f"The parameters appear as numbers, because with their names {error}.")
            continue
        warnings += list_root_warnings(region, c)
        checked = len(region.optima)
        return RegionInvariants(active, tuple(c.expressions), checked, distance, tuple(warnings))

    failure = str(last_error)
    if isinstance(last_error, LimitError):
        failure += f" ({seconds:g} s, {megabytes:g} MB). {LIMIT_ADVICE}"
    return RegionInvariants(active, failure=failure)


def _derive_polynomials(
    optimum: Optimum, symbolic: bool, seconds: float, megabytes: float
) -> Polynomials:
    """The invariants of an optimum's region, in the measurements that `select` does not exclude.

    They come back from the child process as text, so it is the printed text that gets checked.

    The parameters keep their names if `symbolic`. `seconds` and `megabytes` limit the child.
    """
    model = cast(Model, optimum.model)
    excluded = read_mapping(model.select, ("select",)).get("exclude") or ()
    catalog = Catalog(model.measurement_names, model.groups)
    is_excluded = catalog.mask(excluded, ("select", "exclude"))
    work = partial(_eliminate_in_child, optimum, catalog.list_names(~is_excluded), symbolic)
    return Polynomials(model, run_with_limits(work, seconds, megabytes))


def _eliminate_in_child(optimum: Optimum, measured: Sequence[str], symbolic: bool) -> list[str]:
    """Call `eliminate`. Only the child process pays for importing the algebra."""
    import_optional("sympy")
    import_optional("flint")
    from .elimination import eliminate

    return eliminate(optimum, measured, symbolic)
