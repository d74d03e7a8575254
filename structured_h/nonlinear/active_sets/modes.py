"""The modes of a switching controller: what its loops hold in each region, and when they switch.

The printed rules, the comparison at steady state and the simulation in time all use these modes.
Controlled variables `c` are a function of y, which returns their errors and the errors' Jacobian.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...core.manual_inputs import list_moved_inputs
from ...models.closed_loop import Controlled, select_inputs
from ...models.steady.newton import solve
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from .region_map import ActiveSet, CriticalRegion, RegionMap, describe_point


def loop_jacobian(point: Point, held: Sequence[int], c: Controlled) -> Array:
    """The derivative in z of the equations, the held constraints and the controlled variables.

    z has the inputs and then the states, and `held` the indices of the active constraints.
    """
    slopes = point.slopes
    _, H = c(point.y)
    return np.vstack([slopes.f, slopes.g[list(held)], H @ slopes.y])


def setpoint_gains(
    point: Point, held: Sequence[int], c: Controlled, manual: Sequence[int] = ()
) -> Array:
    """The steady-state gain from each loop's setpoint to z, with the constraints' loops first.

    z has the inputs and then the states, and `held` the indices of the active constraints. The
    inputs with the indices `manual` stay constant.
    """
    loop_rows = loop_jacobian(point, held, c)
    jacobian = np.vstack([loop_rows, select_inputs(manual, len(point.z))])
    equation_count = len(point.outputs.f)
    try:
        # The Jacobian's first rows are the model's equations, which have no setpoints.
        return solve(jacobian, np.eye(len(jacobian))[:, equation_count : len(loop_rows)])
    except np.linalg.LinAlgError:
        where = describe_point(point)
        raise StructuredHError(f"the inputs cannot move the variables at {where}") from None


@dataclass(frozen=True, eq=False)
class Transition:
    """The rule for switching from one mode to a neighbouring mode.

    Attributes
    ----------
    to
        The index of the neighbouring mode.
    reached
        The constraints that only the neighbour holds. Reaching one of them causes the switch.
    released
        The constraints that the neighbour no longer holds.
    weights
        The gain from the neighbour's variables c to the released constraints. If `reached` is
        empty, the switch comes when every element of weights · (c − setpoints) is positive. Each
        element tells how far the neighbour's loops would pull a constraint back from its limit.
    border
        An optimum just inside the neighbour's region, or its centre if no border was located.
    """

    to: int
    reached: tuple[int, ...]
    released: tuple[int, ...]
    weights: Array
    border: Optimum


@dataclass(frozen=True, eq=False)
class Mode:
    """Hold a region's active constraints, and keep the variables c at their setpoints.

    The inputs with the indices `manual` stay constant.
    """

    region: CriticalRegion
    c: Controlled
    transitions: tuple[Transition, ...]
    manual: tuple[int, ...] = ()

    @property
    def moved_inputs(self) -> list[int]:
        """The indices of the inputs that the loops move."""
        return list_moved_inputs(len(self.region.centre.model.inputs), self.manual)

    @property
    def held(self) -> ActiveSet:
        return self.region.held


def make_modes(region_map: RegionMap, variables: Sequence[Controlled | None]) -> dict[int, Mode]:
    """A mode for each region that has controlled variables, by the region's index.

    `variables` has those of each region, or None where no design was found.
    """
    usable = {}
    for index, (region, c) in enumerate(zip(region_map.regions, variables, strict=True)):
        if c is not None:
            usable[index] = (region, c)

    modes = {}
    for index, (region, c) in usable.items():
        transitions = []
        for to, (neighbour, neighbour_c) in usable.items():
            if _is_adjacent(region, neighbour, region_map):
                transitions.append(_make_transition(region, neighbour, to, neighbour_c))
        modes[index] = Mode(region, c, tuple(transitions))
    return modes


def find_activation(mode: Mode, point: Point, violated: Sequence[int]) -> Transition | None:
    """The transition that starts to hold one of the `violated` constraints, or None.

    The constraints are indices, and are tried in their order. Of several transitions for one
    constraint, the one that changes the fewest constraints wins, and then the one whose border is
    nearest to the point.
    """

    def measure_switch(transition: Transition) -> tuple[int, float]:
        changes = len(transition.reached) + len(transition.released)
        distance = np.abs((transition.border.z - point.z) / point.scale).max()
        return changes, float(distance)

    for j in violated:
        candidates = [transition for transition in mode.transitions if j in transition.reached]
        if candidates:
            return min(candidates, key=measure_switch)
    return None


def find_release(mode: Mode, modes: Mapping[int, Mode], y: Array) -> Transition | None:
    """A transition that only releases constraints, and is due at the readings y.

    It is due when the neighbour's controlled variables have passed their setpoints. Of several, the
    one that releases the fewest constraints wins.
    """
    releases = [transition for transition in mode.transitions if not transition.reached]
    releases.sort(key=lambda transition: len(transition.released))
    for transition in releases:
        errors, _ = modes[transition.to].c(y)
        if (transition.weights @ errors > 0).all():
            return transition
    return None


def _is_adjacent(region: CriticalRegion, neighbour: CriticalRegion, region_map: RegionMap) -> bool:
    """Whether the two regions share a border, or may share one that the samples missed."""
    if neighbour.held in region.borders:
        return True

    # Among three or more disturbances, the samples can miss the border for a single constraint.
    may_miss_borders = not region_map.is_exact and region_map.varying_count > 2
    differing = set(region.held) ^ set(neighbour.held)
    return may_miss_borders and len(differing) == 1


def _make_transition(
    region: CriticalRegion, neighbour: CriticalRegion, to: int, neighbour_c: Controlled
) -> Transition:
    """The rule for going from a region to its neighbour, whose index is `to`."""
    border = neighbour.borders.get(region.held, neighbour.centre)
    reached = tuple(j for j in neighbour.held if j not in region.held)
    released = tuple(j for j in region.held if j not in neighbour.held)
    # The first columns are for the held constraints' setpoints, and the rest for those of c.
    gains_from_c = setpoint_gains(border, neighbour.held, neighbour_c)[:, len(neighbour.held) :]
    weights = border.slopes.g[list(released)] @ gains_from_c
    return Transition(to, reached, released, weights, border)
