"""The map of the regions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...display.style import GREY, axes, color, label
from ...models.steady.optimum import Optimum
from .atlas import Atlas
from .polyhedra import margins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAP_SIZE = (8.0, 4.4)  # inches
PIXELS = 500
NEAR = 0.15  # of the range: how far a region may be drawn from its nearest sample
SHADE = 0.35


def drawn_axes(names: list[str], box: Array) -> list[int]:
    """Which disturbances vary, if a map can show them."""
    varying = np.flatnonzero(box[1] > box[0]).tolist()
    if len(varying) not in (1, 2):
        these = listing(names[i] for i in varying) or "none"
        raise InputError(
            f"a map shows one or two disturbances, but {these} vary; "
            "fix the others, as in --range NAME=VALUE"
        )
    return varying


def plot_map(atlas: Atlas, ax: "Axes | None") -> "Axes":
    """Colour the regions. Over one disturbance, also draw the optimal inputs."""
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    names = list(atlas.model.disturbances)
    shown, ax = drawn_axes(names, atlas.box), axes(ax, MAP_SIZE)
    colors = [to_rgba(color(k), SHADE) for k in range(len(atlas.territories))]
    owners = _owners(atlas, shown)
    palette, extent = np.array([*colors, to_rgba(GREY, 0.15)]), atlas.box[:, shown].T.ravel()
    lines = _optimal_inputs(atlas, shown[0], ax) if len(shown) == 1 else []
    left, right, bottom, top = (*extent, *ax.get_ylim())[:4]
    ax.imshow(palette[owners], extent=(left, right, bottom, top), origin="lower", aspect="auto")
    for k, here in enumerate(atlas.territories):
        x, y = (*here.centre.d[shown], top - 0.05 * (top - bottom))[:2]
        ax.text(x, y, str(k + 1), ha="center", va="center", weight="bold")
    entries = [
        f"{k + 1}: " + ("\n    ".join(map(label, here.centre.active)) or "no constraint")
        for k, here in enumerate(atlas.territories)
    ] + ["no optimum"] * bool(len(atlas.unsolved))
    patches = [Patch(color=c, label=text) for c, text in zip(palette, entries, strict=False)]
    ax.legend(handles=[*patches, *lines], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set_xlabel(label(names[shown[0]]))
    ax.set_ylabel(label(names[shown[1]]) if len(shown) == 2 else "optimal input / its largest")
    ax.set_title("Active constraints at the optimum", loc="left")
    ax.grid(False)
    return ax


def _owners(atlas: Atlas, shown: list[int]) -> Any:
    """Each pixel's region, or −1 if it has none."""
    from scipy.spatial import KDTree

    grid = np.meshgrid(*(np.linspace(a, b, PIXELS) for a, b in atlas.box.T[shown]))
    d = np.tile(atlas.box[0], (grid[0].size, 1))
    d[:, shown] = np.column_stack([part.ravel() for part in grid])
    owners = np.full(len(d), -1)
    if atlas.exact:
        for k, shape in enumerate(t.polyhedron for t in atlas.territories):
            owners[(d @ shape.A.T <= shape.b).all(axis=1) if shape else []] = k
        return owners.reshape(-1, PIXELS)
    optima, width = [o for t in atlas.territories for o in t.optima], np.ptp(atlas.box, axis=0)
    places = np.vstack([[optimum.d for optimum in optima], atlas.unsolved])
    tree = KDTree(places[:, shown] / width[shown])
    nearest = tree.query(d[:, shown] / width[shown])[1]
    index = {t.held: k for k, t in enumerate(atlas.territories)}
    for i, optimum in enumerate(optima):
        close = (optima[j] for j in tree.query_ball_point(tree.data[i], NEAR) if j < len(optima))
        nearby = {frozenset(other.held): index[other.held] for other in close}
        owners[nearest == i] = _around(optimum, nearby, d[nearest == i])
    return owners.reshape(-1, PIXELS)


def _around(optimum: Optimum, nearby: dict[frozenset[int], int], d: Array) -> Any:
    """The regions of points near an optimum, from its margins: smoother than the samples alone."""
    held, (A, b) = frozenset(optimum.held), margins(optimum)
    owners = np.full(len(d), nearby[held])
    for j, crossed in enumerate((d @ A.T > b).T):
        owners[crossed] = nearby.get(held ^ {j}, owners[crossed])
    return owners


def _optimal_inputs(atlas: Atlas, i: int, ax: "Axes") -> list[Any]:
    optima = sorted((o for t in atlas.territories for o in t.optima), key=lambda o: o.d[i])
    lines = []
    for j, name in enumerate(atlas.model.inputs):
        u = np.array([optimum.z[j] for optimum in optima])
        style: dict[str, Any] = {
            "color": "black",
            "linestyle": ("-", "--", ":", "-.")[j % 4],
            "alpha": 0.5 ** (j // 4),
        }
        lines += ax.plot(
            [o.d[i] for o in optima], u / (np.abs(u).max() or 1), label=label(name), **style
        )
    ax.margins(x=0, y=0.15)
    return lines
