"""A region with its design and its rules for switching, as data and in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.formulas import format_formula
from ...core.held import HeldConstraint
from ...core.pairing import Pairing, pair_constraints, pair_design
from ...display.blocks import Block, Caution, Section, format_number
from ...display.view import View
from ...models.closed_loop import Linear, format_controlled_variables
from ...models.process import Process
from ...models.steady.point import Point
from ...results.result import Result
from ...results.views.structure import describe_held, describe_left_out, describe_pairing
from ..whole_plant import build_held_constraints
from .descriptions import Details, describe_map, describe_region
from .descriptors import Descriptor
from .map_plot import plot_map
from .region_map import CriticalRegion, RegionMap, describe_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A descriptor's constant is not printed if it is smaller than this, as it is only rounding error.
MIN_CONSTANT_SHOWN = 1e-12


@dataclass(frozen=True, eq=False)
class Switch:
    """The rule for leaving a `Region` for one of its neighbours.

    Attributes
    ----------
    to : int
        The neighbour's number.
    when : str
        The rule in words.
    reached : tuple of str
        Go when one of these constraints is reached.
    signals, thresholds : array
        If there is no such constraint, go when ``signals`` · y has risen past ``thresholds`` in
        every row.
    released : tuple of str
        The constraints to let go then.
    border : dict or None
        The disturbances at one place where the two regions meet.
    sign : int or None
        That of the neighbour's descriptor on this side.
    """

    to: int
    when: str
    reached: tuple[str, ...]
    released: tuple[str, ...]
    signals: Array
    thresholds: Array
    border: Mapping[str, float] | None
    sign: int | None

    def to_dict(self) -> dict[str, Any]:
        arrays = {"signals": self.signals.tolist(), "thresholds": self.thresholds.tolist()}
        return vars(self) | arrays


@dataclass(frozen=True, eq=False)
class Region(View):
    """One region: hold the constraints `active`, and H y at `setpoints`.

    Attributes
    ----------
    number : int
        Its number, from 1.
    active : tuple of str
        The names of its active constraints.
    extent : dict
        The least and the most of each disturbance in it.
    design : structured_h.Result or None
        Its design. There is none where the constraints use every input.
    setpoints : array
        One for each row of the design's H.
    held : tuple of structured_h.HeldConstraint
        The active constraints, with their multipliers and back-offs.
    pairing : Pairing or None
        The input for each loop: see `~structured_h.Pairing`.
    switches : tuple of Switch
        The rule for each neighbour.
    descriptor : object or None
        In an exact region, the function f = ``measurements`` · y + ``constraints`` · g +
        ``constant``, with each constraint as g ≤ 0.
    failure : str or None
        Why no design was found, if one is needed.
    """

    number: int
    critical_region: CriticalRegion
    design: Result | None
    setpoints: Array
    switches: tuple[Switch, ...]
    descriptor: Descriptor | None
    failure: str | None
    region_map: RegionMap = field(repr=False)
    controlled: Linear | None = field(repr=False)

    @property
    def active(self) -> tuple[str, ...]:
        return self.critical_region.centre.active

    @cached_property
    def held(self) -> tuple[HeldConstraint, ...]:
        """The active constraints, with their multipliers and back-offs."""
        if self.design:
            return self.design.problem.held
        if self.failure:
            return ()

        # The constraints use every input, so there is no problem to take them from.
        centre = self.critical_region.centre
        return build_held_constraints(cast(Process, centre.model), centre, ())

    @cached_property
    def pairing(self) -> Pairing | None:
        """The input for each loop, unless there is a failure."""
        if self.design and self.design.H is not None:
            return pair_design(self.design.problem, self.design.H)
        if self.failure:
            return None
        return pair_constraints(self.held)

    @property
    def extent(self) -> dict[str, list[float]]:
        """The least and the most of each disturbance in the region."""
        return self.critical_region.extent

    def sections(self) -> list[Section]:
        lines = describe_region(self.region_map, self.number, _describe_loops(self))
        return [Section("", [lines])]

    def to_dict(self) -> dict[str, Any]:
        inputs_by_loop = None
        if self.pairing:
            inputs_by_loop = dict(zip(self.pairing.loops, self.pairing.paired, strict=True))
        return {
            "number": self.number,
            **self.critical_region.to_dict(),
            "design": self.design.to_dict() if self.design else None,
            "setpoints": self.setpoints.tolist(),
            "held": [entry.summary() for entry in self.held],
            "pairing": inputs_by_loop,
            "switches": [switch.to_dict() for switch in self.switches],
            "descriptor": self.descriptor.to_dict() if self.descriptor else None,
            "failure": self.failure,
        }


class Regions(View, tuple[Region, ...]):
    """What `regions` returns: a tuple of `Region`.

    The nominal region comes first. The numbers start at 1, so ``found[0]`` is region 1. Printed, it
    gives each region in words.

    Attributes
    ----------
    warnings : tuple of str
        Of points with no strict optimum, of a jump of the optimum, and of missing descriptors.

    Methods
    -------
    plot
    to_dict
    """

    # The atlas is the map of where each of these regions lies.
    atlas: RegionMap
    variables: Sequence[Linear | None]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        blocks: list[Block] = [describe_map(self.atlas)]
        for region in self:
            blocks += region.sections()[0].blocks
        blocks += map(Caution, self.warnings)
        return [Section("", blocks)]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map. Over one disturbance, it also shows the optimal inputs.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.

        Raises
        ------
        InputError
            Unless one or two disturbances vary.
        """
        return plot_map(self.atlas, ax)

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h regions --json``.

        Returns
        -------
        dict
            ``format``, ``measurements``, ``warnings``
                The version of this layout, the names of y, and the attribute.
            ``ranges``, ``exact``, ``unsolved``
                [least, most] of each disturbance; whether the regions are exact polyhedra; and the
                disturbances at which no strict optimum was found, as rows.
            ``regions``
                A list, with the attributes of each region as keys. Its ``design`` is a
                :doc:`result </reference/results>`, and its ``pairing`` a map of loop: input. Each
                of ``held`` has ``constraint``, ``multiplier``, ``back_off``, ``back_off_cost``,
                ``variable`` and ``setpoint``. A region also has these keys:

                ``share``
                    Its part of the samples.
                ``optimum``, ``cost``
                    The variables and the cost at the point of its design.
                ``inequalities``
                    ``A`` and ``b`` of A d ≤ b if it is exact, and else null.
                ``borders``
                    With several disturbances, the plane toward the region numbered ``to``. This
                    side is ``normal`` · d ≤ ``limit``, and it touches the border ``at`` a point.
                    ``agreement`` is the share of the two regions' samples on their right sides.
        """
        regions = [region.to_dict() | {"borders": self._list_borders(region)} for region in self]
        return self.atlas.to_dict() | {
            "measurements": list(self.atlas.model.measurement_names),
            "regions": regions,
            "warnings": list(self.warnings),
        }

    def _list_borders(self, region: Region) -> list[dict[str, Any]]:
        planes = self.atlas.fit_borders(region.critical_region)
        return [{"to": number, **plane.to_dict()} for number, plane in planes.items()]


def describe_switch(
    reached: Sequence[str], released: Sequence[str], signals: Linear, point: Point
) -> str:
    """When to switch, in words: when a constraint is reached, or else when the signals say so.

    The signals' coefficients are rounded, so their thresholds are adjusted to be exact at `point`.
    """
    if reached:
        text = f"{' or '.join(reached)} is reached"
    else:
        text = " and ".join(_describe_crossings(signals, point))
    if released:
        text += f"; release {', '.join(released)}"
    return text


def _describe_crossings(signals: Linear, point: Point) -> list[str]:
    """For each signal, a text such as "T - 2 F rises to 5".

    The thresholds make up for the rounding of the coefficients, so as to be exact at `point`.
    """
    # Each signal is printed with its largest coefficient positive. If that negates it, it falls.
    signs = np.sign([row[np.abs(row).argmax()] for row in signals.H])
    names = point.model.measurement_names
    equations = format_controlled_variables(
        signals.H * signs[:, None], signals.setpoints * signs, point.y, names
    )
    crossings = []
    for equation, sign in zip(equations, signs, strict=True):
        signal, threshold = equation.rsplit(" = ", 1)
        direction = "rises" if sign > 0 else "falls"
        crossings.append(f"{signal} {direction} to {threshold}")
    return crossings


def _describe_loops(region: Region) -> Details:
    """What the region's loops hold, how they are paired, and when they switch."""
    design = region.design
    centre = region.critical_region.centre
    lines = []
    if design and region.controlled:
        c = region.controlled
        names = centre.model.measurement_names
        for variable in format_controlled_variables(c.H, c.setpoints, centre.y, names):
            lines.append(("control", variable))
        where = describe_point(centre)
        lines.append(("loss", f"{format_number(design.loss, 6)} ({design.status}) at {where}"))
    if design and design.problem.left_out:
        lines.append(("structure", f"leaves out {describe_left_out(design.problem)}"))
    if region.pairing:
        lines.append(("pair", describe_pairing(region.pairing)))
    for entry in region.held:
        if entry.back_off:
            cost = format_number(entry.back_off_cost, 6)
            lines.append(("back-off", f"{describe_held(entry)}, costs {cost}"))
    if region.failure:
        lines.append(("no design", region.failure))
    if region.descriptor:
        function = _spell_descriptor(region.descriptor, region.region_map.model)
        lines.append(("descriptor", f"f{region.number} = {function}"))
    for switch in region.switches:
        lines.append((f"go to {switch.to}", _spell_rule(switch)))
    return lines


def _spell_rule(switch: Switch) -> str:
    """The rule for a switch, and the same event in terms of the neighbour's descriptor, if any."""
    rule = f"when {switch.when}"
    if switch.sign:
        direction = "falls" if switch.sign > 0 else "rises"
        rule += f" (f{switch.to} {direction} to 0)"
    return rule


def _spell_descriptor(descriptor: Descriptor, model: Process) -> str:
    """The descriptor as a formula in the measurements and the constraints' excesses g."""
    excesses = [f"excess of {name}" for name in model.constraint_names]
    coefficients = np.r_[descriptor.measurements, descriptor.constraints]
    text = format_formula(coefficients, [*model.measurement_names, *excesses], 6)
    if abs(descriptor.constant) > MIN_CONSTANT_SHOWN:
        sign = "+" if descriptor.constant > 0 else "-"
        text += f" {sign} {abs(descriptor.constant):.6g}"
    return text
