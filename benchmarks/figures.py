"""Yelchuru and Skogestad's figures of the loss and the time against n, with the proven optimum."""

from pathlib import Path

from structured_h.display.style import COLORS, MARKERS, make_offscreen_axes

from .records import Records

# These are the cases that are drawn, with their labels.
CURVES = {
    "column | miqp": "full H, big-M MIQP",
    "column, disjoint | match": "disjoint H, the MIQP match",
    "column | exact": "full H, proven by the search",
    "column, disjoint | exact": "disjoint H, proven by the search",
}
# Our curves are lines with small markers, which show inside the large, open markers of the peers.
OUR_STYLE = {"markersize": 2.5}
PEER_STYLE = {"linestyle": "", "markersize": 6, "fillstyle": "none"}


def draw_figures(records: Records, folder: Path) -> list[Path]:
    """Save both figures and return their paths. There are none unless every curve has a record."""
    if not all(name in records for name in CURVES):
        return []
    return [
        _draw_figure(records, folder, "loss", "average loss", "linear"),
        _draw_figure(records, folder, "seconds", "seconds", "log"),
    ]


def _draw_figure(records: Records, folder: Path, key: str, ylabel: str, yscale: str) -> Path:
    """Save the figure of one `key` of the answers against n, and return its path."""
    ax = make_offscreen_axes()
    for (name, label), color, marker in zip(CURVES.items(), COLORS, MARKERS, strict=False):
        answers = records[name]["answers"]
        sizes = [answer["n"] for answer in answers]
        values = [answer[key] for answer in answers]
        style = OUR_STYLE if name.endswith("exact") else PEER_STYLE
        ax.plot(sizes, values, color=color, marker=marker, label=label, **style)
    ax.set(xlabel="measurements, n", ylabel=ylabel, yscale=yscale)
    ax.figure.legend(loc="outside upper center", ncols=2, frameon=False)
    path = folder / f"column-{key}.png"
    ax.figure.savefig(path, dpi=110)
    return path
