"""The picture of the regions of active constraints, over one or two disturbances."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, join_names
from ...display.style import GREY, format_plot_label, pick_color, prepare_axes
from ...models.steady.optimum import Optimum
from .polyhedra import linearize_region
from .region_map import RegionMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# This is the figure's width and height, in inches.
MAP_SIZE = (8.0, 4.4)

PIXELS_PER_AXIS = 500

# A region is drawn only around optima that are within this share of the range from one of its own.
MAX_NEIGHBOUR_DISTANCE = 0.15

REGION_OPACITY = 0.35
NO_OPTIMUM_OPACITY = 0.15
LINE_STYLES = ("-", "--", ":", "-.")

# A pixel in no region has this index, which picks the palette's last colour.
NO_REGION = -1


def find_map_axes(names: list[str], box: Array) -> list[int]:
    """The indices of the disturbances that vary. Raises InputError if no map can show them.

    `names` are those of all the disturbances, and the two rows of `box` their least and most
    values.
    """
    varying = np.flatnonzero(box[1] > box[0]).tolist()
    if len(varying) not in (1, 2):
        varying_names = join_names(names[i] for i in varying) or "none"
        raise InputError(
            f"a map shows one or two disturbances, but {varying_names} vary; "
            "fix the others, as in --range NAME=VALUE"
        )
    return varying


def plot_map(region_map: RegionMap, ax: "Axes | None") -> "Axes":
    """Colour the regions. Over one disturbance, also draw the optimal inputs."""
    from matplotlib.colors import to_rgba

    names = list(region_map.model.disturbances)
    shown = find_map_axes(names, region_map.box)
    ax = prepare_axes(ax, MAP_SIZE)
    colors = [to_rgba(pick_color(k), REGION_OPACITY) for k in range(len(region_map.regions))]
    palette = np.array([*colors, to_rgba(GREY, NO_OPTIMUM_OPACITY)])
    pixel_regions = _classify_pixels(region_map, shown)

    left, right = region_map.box[:, shown[0]]
    if len(shown) == 1:
        lines = _plot_optimal_inputs(region_map, shown[0], ax)
        bottom, top = ax.get_ylim()
        y_label = "optimal input / its largest"
    else:
        lines = []
        bottom, top = region_map.box[:, shown[1]]
        y_label = format_plot_label(names[shown[1]])
    image = palette[pixel_regions]
    ax.imshow(image, extent=(left, right, bottom, top), origin="lower", aspect="auto")

    # A region's number stands at its centre, or over one disturbance just below the top edge.
    for number, region in enumerate(region_map.regions, start=1):
        d = region.centre.d[shown]
        y = d[1] if len(shown) == 2 else top - 0.05 * (top - bottom)
        ax.text(d[0], y, str(number), ha="center", va="center", weight="bold")

    handles = [*_make_legend_patches(region_map, palette), *lines]
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set_xlabel(format_plot_label(names[shown[0]]))
    ax.set_ylabel(y_label)
    ax.set_title("Active constraints at the optimum", loc="left")
    ax.grid(False)
    return ax


def _make_legend_patches(region_map: RegionMap, palette: Array) -> list[Any]:
    """A patch of each region's colour, labelled with the region's active constraints.

    `palette` has a colour for each region, and then one for the points without an optimum.
    """
    from matplotlib.patches import Patch

    patches = []
    for k, region in enumerate(region_map.regions):
        constraints = "\n    ".join(map(format_plot_label, region.centre.active)) or "no constraint"
        patches.append(Patch(color=palette[k], label=f"{k + 1}: {constraints}"))
    if len(region_map.unsolved):
        patches.append(Patch(color=palette[NO_REGION], label="no optimum"))
    return patches


def _classify_pixels(region_map: RegionMap, shown: list[int]) -> Any:
    """An image that holds, for each pixel, the index of its region or NO_REGION.

    `shown` has the indices of the one or two disturbances on the axes.
    """
    ticks = [np.linspace(least, most, PIXELS_PER_AXIS) for least, most in region_map.box.T[shown]]
    grid = np.meshgrid(*ticks)

    # Each row of d is one pixel's disturbances. Those that are not shown keep their fixed values.
    d = np.tile(region_map.box[0], (grid[0].size, 1))
    d[:, shown] = np.column_stack([coordinates.ravel() for coordinates in grid])
    if region_map.is_exact:
        indices = _classify_by_polyhedra(region_map, d)
    else:
        indices = _classify_by_samples(region_map, d, shown)
    return indices.reshape(-1, PIXELS_PER_AXIS)


def _classify_by_polyhedra(region_map: RegionMap, d: Array) -> Any:
    """The index of the exact region that holds each row of d."""
    indices = np.full(len(d), NO_REGION)
    for k, region in enumerate(region_map.regions):
        if region.polyhedron:
            is_inside = (d @ region.polyhedron.A.T <= region.polyhedron.b).all(axis=1)
            indices[is_inside] = k
    return indices


def _classify_by_samples(region_map: RegionMap, d: Array, shown: list[int]) -> Any:
    """The index of the region of each row of d, as judged from the nearest optimum.

    A row that is nearer to a point without an optimum is in no region.
    `shown` has the indices of the disturbances that vary.
    """
    from scipy.spatial import KDTree

    optima = [optimum for region in region_map.regions for optimum in region.optima]
    widths = np.ptp(region_map.box, axis=0)

    # In the tree, the optima come first, and then the points without an optimum.
    tried = np.vstack([[optimum.d for optimum in optima], region_map.unsolved])
    tree = KDTree(tried[:, shown] / widths[shown])
    _, nearest = tree.query(d[:, shown] / widths[shown])

    index_by_active_set = {region.held: k for k, region in enumerate(region_map.regions)}
    indices = np.full(len(d), NO_REGION)
    for i, optimum in enumerate(optima):
        nearby_regions = {}
        for j in tree.query_ball_point(tree.data[i], MAX_NEIGHBOUR_DISTANCE):
            if j < len(optima):
                nearby_regions[frozenset(optima[j].held)] = index_by_active_set[optima[j].held]
        indices[nearest == i] = _classify_near_optimum(optimum, nearby_regions, d[nearest == i])
    return indices


def _classify_near_optimum(
    optimum: Optimum, nearby_regions: dict[frozenset[int], int], d: Array
) -> Any:
    """The index of the region of each row of d, from the borders as linearized at an optimum.

    This gives smoother borders than the samples alone. `nearby_regions` has the indices of the
    regions that may be chosen, by their active sets.
    """
    held = frozenset(optimum.held)
    # To first order, the optimum's region is A d ≤ b, with a row for each constraint.
    A, b = linearize_region(optimum)
    is_beyond_border = d @ A.T > b
    indices = np.full(len(d), nearby_regions[held])
    for j in range(len(b)):
        # Beyond the border of constraint j, that constraint joins or leaves the active set.
        held_beyond = held ^ {j}
        if held_beyond in nearby_regions:
            indices[is_beyond_border[:, j]] = nearby_regions[held_beyond]
    return indices


def _plot_optimal_inputs(region_map: RegionMap, disturbance: int, ax: "Axes") -> list[Any]:
    """Draw each optimal input against the disturbance with this index, and return the lines.

    Each input is divided by its own largest absolute value, so that all inputs fit on one axis.
    """
    optima = [optimum for region in region_map.regions for optimum in region.optima]
    optima.sort(key=lambda optimum: optimum.d[disturbance])
    d = [optimum.d[disturbance] for optimum in optima]
    lines = []
    for j, name in enumerate(region_map.model.inputs):
        # The inputs come first in z, before the states.
        u = np.array([optimum.z[j] for optimum in optima])
        largest = np.abs(u).max()
        if largest != 0:
            u = u / largest

        # Once the line styles are used up, they repeat in a paler shade.
        repeat, style = divmod(j, len(LINE_STYLES))
        lines += ax.plot(
            d,
            u,
            label=format_plot_label(name),
            color="black",
            linestyle=LINE_STYLES[style],
            alpha=0.5**repeat,
        )
    ax.margins(x=0, y=0.15)
    return lines
