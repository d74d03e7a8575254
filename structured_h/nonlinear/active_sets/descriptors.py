"""One scalar function for each exact region, whose sign tells when a neighbour takes over.

The descriptor of region i is fᵢ = v·(u − uᵢ(d)). Here uᵢ(d) is the region's affine law for the
optimal inputs, and the weights v are the same in all regions. The optimum is continuous, so fᵢ − fⱼ
changes sign on the border of i and j, wherever the inputs are.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY
from ...models.equations.model import Model
from ...models.steady.newton import solve
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from .polyhedra import differentiate_optimum, is_linear
from .region_map import RegionMap

# So many random weights v are tried. Almost any one serves, and the best is robust to noise.
WEIGHT_TRIALS = 200

# Rounding can leave this share of a descriptor outside the span of the measurements.
SPAN_TOLERANCE = 1e-8

# A coefficient below this share of the largest is rounding error, and is set to 0.
MIN_RELATIVE_COEFFICIENT = 1e-12


NO_DESCRIPTORS = (
    "There are no descriptor functions: they need an optimum without jumps, and enough linear "
    "measurements to tell the optimal inputs in each region."
)


@dataclass(frozen=True, eq=False)
class Descriptor:
    """f = measurements · y + constraints · g + constant, with each constraint as g ≤ 0."""

    measurements: Array
    constraints: Array
    constant: float

    def __call__(self, point: Point) -> float:
        return float(self.measurements @ point.y + self.constraints @ point.g + self.constant)

    def to_dict(self) -> dict[str, Any]:
        return {
            "measurements": self.measurements.tolist(),
            "constraints": self.constraints.tolist(),
            "constant": self.constant,
        }


def find_descriptors(region_map: RegionMap) -> tuple[list[Descriptor | None], list[str]]:
    """Each region's descriptor, and any warnings. Either all regions have one, or none does.

    Only a map of several exact regions can have descriptors, so only such a map draws a warning.
    """
    no_descriptors: list[Descriptor | None] = [None] * len(region_map.regions)
    if not region_map.is_exact or len(region_map.regions) == 1:
        return no_descriptors, []
    model = cast(Model, region_map.model)
    if not is_linear(model, list(model.measurements.values())) or region_map.jumps:
        return no_descriptors, [NO_DESCRIPTORS]
    descriptors = _fit_descriptors(region_map)
    if not all(descriptors):
        return no_descriptors, [NO_DESCRIPTORS]
    return descriptors, []


def _fit_descriptors(region_map: RegionMap) -> list[Descriptor | None]:
    """The descriptor of each exact region, or None where the measurements cannot express it."""
    regions = region_map.regions
    nu = len(region_map.model.inputs)
    widths = np.ptp(region_map.box, axis=0)

    # A region's law is the slope of uᵢ(d). A disturbance that is fixed plays no part in it.
    laws = {}
    for region in regions:
        # The variables w = (u, x, d) begin with the nu inputs.
        w_slopes, _ = differentiate_optimum(region.centre)
        laws[region.held] = w_slopes[:nu] * (widths > 0)

    slope_changes = []
    for region in regions:
        for neighbour_held in region.borders:
            slope_changes.append((laws[region.held] - laws[neighbour_held]) * widths)
    v = _choose_weights(slope_changes, regions[0].centre.scale[:nu])

    descriptors = []
    for region in regions:
        # This is the gradient of fᵢ = v·(u − uᵢ(d)), in u and then in d.
        gradient = np.concatenate([v, -v @ laws[region.held]])
        descriptors.append(_express_in_measurements(region.centre, gradient, widths))
    return descriptors


def _choose_weights(slope_changes: list[Array], input_scale: Array) -> Array:
    """Of some random weights v, those that show the least visible border most clearly.

    `slope_changes` has, for each border, the change in the slope of the optimal inputs across it.

    `input_scale` has each input's typical size. The largest weight in the result is 1.
    """
    trials = np.random.default_rng(0).standard_normal((WEIGHT_TRIALS, len(input_scale)))
    trials /= np.linalg.norm(trials, axis=1, keepdims=True)

    # A trial's strength at a border is the share of that border's change which it shows.
    # No share is above 1, so the search for each trial's weakest starts there.
    weakest = np.ones(WEIGHT_TRIALS)
    for change in slope_changes:
        scaled_change = change / input_scale[:, None]
        size = np.linalg.norm(scaled_change)
        strengths = np.linalg.norm(trials @ scaled_change, axis=1)
        if size != 0:
            strengths = strengths / size
        weakest = np.minimum(weakest, strengths)

    v = trials[weakest.argmax()] / input_scale
    return v / v[np.abs(v).argmax()]


def _express_in_measurements(optimum: Optimum, gradient: Array, widths: Array) -> Descriptor | None:
    """The descriptor that has this gradient in (u, d), and is 0 at the optimum.

    `widths` has the length of each disturbance's range. The result is None if the measurements and
    the held constraints cannot make up the gradient.
    """
    held = list(optimum.held)
    nu = len(optimum.model.inputs)
    ny = len(optimum.y)
    sizes = np.r_[optimum.scale[:nu], widths]
    gains = _find_output_gains(optimum) * sizes
    scaled_gradient = gradient * sizes

    # The first ny rows of the gains are the measurements'. The rest are the held constraints',
    # which join in only if the measurements are not enough.
    on_constraints = np.zeros(len(optimum.g))
    coefficients = _combine_rows(gains[:ny], scaled_gradient)
    if coefficients is None:
        coefficients = _combine_rows(gains, scaled_gradient)
        if coefficients is None:
            return None
        on_constraints[held] = coefficients[ny:]
    on_measurements = coefficients[:ny]
    # The constant makes the descriptor 0 at the optimum, where the held constraints are 0 already.
    return Descriptor(on_measurements, on_constraints, -float(on_measurements @ optimum.y))


def _find_output_gains(optimum: Optimum) -> Array:
    """The steady-state gains from (u, d) to the measurements, and then to the held constraints."""
    model = optimum.model
    nu = len(model.inputs)
    nz = len(optimum.z)
    nw = len(optimum.w)
    slopes = model.split(model.jacobian(optimum.w, nw))

    # T is the derivative of all the variables w = (u, x, d) in (u, d), while the equations hold.
    T = np.eye(nw)[:, np.r_[:nu, nz:nw]]
    # These rows are for the states x, which move so that the equations f stay 0.
    T[nu:nz] = -solve(slopes.f[:, nu:nz], slopes.f @ T)
    return np.vstack([slopes.y, slopes.g[list(optimum.held)]]) @ T


def _combine_rows(rows: Array, target: Array) -> Array | None:
    """Coefficients with coefficients @ rows = target, or None if there are none."""
    lengths = np.linalg.norm(rows, axis=1) + TINY
    unit_rows = rows / lengths[:, None]
    solution = np.linalg.lstsq(unit_rows.T, target, rcond=SPAN_TOLERANCE)[0]
    is_significant = np.abs(solution) > MIN_RELATIVE_COEFFICIENT * np.abs(solution).max()
    coefficients = np.where(is_significant, solution, 0.0) / lengths
    if np.linalg.norm(coefficients @ rows - target) <= SPAN_TOLERANCE * np.linalg.norm(target):
        return coefficients
    return None
