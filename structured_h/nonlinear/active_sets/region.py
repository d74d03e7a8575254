"""A region with its design and its rules for switching, as data and in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.formulas import formula
from ...core.held import HeldConstraint
from ...core.pairing import Pairing, constraint_pairing, pairing
from ...display.terminal import figure
from ...models.closed_loop import Linear, held_lines
from ...models.process import Process
from ...models.steady.point import Point
from ...results.result import Result
from ...results.views.structure import holding, left_out, pairs
from ..surroundings import held_constraints
from .atlas import Atlas, Description, Details, Territory, spoken
from .descriptors import Descriptor
from .map_plot import plot_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Switch:
    """Go to the region with the number `to` when a constraint in `reached` is reached.

    If there is none, go when `signals · y` has risen past `thresholds` in every row, and let the
    constraints in `released` go. `sign` is that of the neighbour's descriptor on this side,
    and `border` gives the disturbances at one place where the regions meet.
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
class Region:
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
    held : tuple of structured_h.core.held.HeldConstraint
        The active constraints, with their multipliers and back-offs.
    pairing : Pairing or None
        The input for each loop: see `~structured_h.core.pairing.Pairing`.
    switches : tuple
        The rule for each neighbour. Go to the region numbered ``to`` when a constraint in
        ``reached`` is reached. If there is none, go when ``signals`` · y has risen past
        ``thresholds`` in every row. Then let the constraints in ``released`` go. ``when`` says this
        in words. ``border`` has the disturbances at one place where the two meet, and ``sign`` is
        that of the neighbour's descriptor on this side.
    descriptor : object or None
        In an exact region, the function f = ``measurements`` · y + ``constraints`` · g +
        ``constant``, with each constraint as g ≤ 0.
    failure : str or None
        Why no design was found, if one is needed.
    """

    number: int
    territory: Territory
    design: Result | None
    setpoints: Array
    switches: tuple[Switch, ...]
    descriptor: Descriptor | None
    failure: str | None

    @property
    def active(self) -> tuple[str, ...]:
        return self.territory.centre.active

    @cached_property
    def held(self) -> tuple[HeldConstraint, ...]:
        """The active constraints, with their multipliers and back-offs."""
        if self.design or self.failure:
            return self.design.problem.held if self.design else ()
        centre = self.territory.centre
        return held_constraints(cast(Process, centre.model), centre, ())

    @cached_property
    def pairing(self) -> Pairing | None:
        """The input for each loop, unless there is a failure."""
        if self.design and self.design.H is not None:
            return pairing(self.design.problem, self.design.H)
        return None if self.failure else constraint_pairing(self.held)

    @property
    def extent(self) -> dict[str, list[float]]:
        """The least and the most of each disturbance in the region."""
        return self.territory.extent

    def to_dict(self) -> dict[str, Any]:
        return {
            "number": self.number,
            **self.territory.to_dict(),
            "design": self.design and self.design.to_dict(),
            "setpoints": self.setpoints.tolist(),
            "held": [entry.summary() for entry in self.held],
            "pairing": self.pairing
            and dict(zip(self.pairing.loops, self.pairing.paired, strict=True)),
            "switches": [switch.to_dict() for switch in self.switches],
            "descriptor": self.descriptor and self.descriptor.to_dict(),
            "failure": self.failure,
        }


class Regions(tuple[Region, ...]):
    """What `regions` returns: a tuple of `~structured_h.nonlinear.active_sets.region.Region`.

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

    atlas: Atlas
    variables: Sequence[Linear | None]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return self.atlas.text(map(_details, self, self.variables))

    def described(self) -> list[Description]:
        """Each region in words."""
        return self.atlas.described(map(_details, self, self.variables))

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
        return self.atlas.to_dict() | {
            "measurements": list(self.atlas.model.measurement_names),
            "regions": [region.to_dict() | {"borders": self._borders(region)} for region in self],
            "warnings": list(self.warnings),
        }

    def _borders(self, region: Region) -> list[dict[str, Any]]:
        planes = self.atlas.borders(region.territory).items()
        return [{"to": number, **plane.to_dict()} for number, plane in planes]


def switch_text(reached: Sequence[str], released: Sequence[str], signal: Linear, at: Point) -> str:
    """When to switch, in words. Rounded coefficients get thresholds that suit them `at` a point."""
    ending = f"; release {', '.join(released)}" if released else ""
    if reached:
        return f"{' or '.join(reached)} is reached{ending}"
    signs = np.sign([row[np.abs(row).argmax()] for row in signal.H])
    names = at.model.measurement_names
    lines = held_lines(signal.H * signs[:, None], signal.setpoints * signs, at.y, names)
    events = [
        (" rises to " if sign > 0 else " falls to ").join(line.rsplit(" = ", 1))
        for line, sign in zip(lines, signs, strict=True)
    ]
    return " and ".join(events) + ending


def _details(region: Region, c: Linear | None) -> Details:
    design, centre, lines = region.design, region.territory.centre, []
    model = centre.model
    if design and c:
        variables = held_lines(c.H, c.setpoints, centre.y, model.measurement_names)
        lines += [("control", line) for line in variables]
        lines.append(("loss", f"{figure(design.loss)} ({design.status}) at {spoken(centre)}"))
    if design and design.problem.left_out:
        lines.append(("structure", f"leaves out {left_out(design.problem)}"))
    if region.pairing:
        lines.append(("pair", pairs(region.pairing)))
    lines += [
        ("back-off", f"{holding(entry)}, costs {figure(entry.back_off_cost)}")
        for entry in region.held
        if entry.back_off
    ]
    if region.failure:
        lines.append(("no design", region.failure))
    if f := region.descriptor:
        names = (*model.measurement_names, *(f"excess of {n}" for n in model.constraint_names))
        terms = formula(np.r_[f.measurements, f.constraints], names, 6)
        constant = f" {'-+'[f.constant > 0]} {abs(f.constant):.6g}" * (abs(f.constant) > 1e-12)
        lines.append(("descriptor", f"f{region.number} = {terms}{constant}"))
    for switch in region.switches:
        line = f"when {switch.when}"
        if switch.sign:
            line += f" (f{switch.to} {'falls' if switch.sign > 0 else 'rises'} to 0)"
        lines.append((f"go to {switch.to}", line))
    return lines
