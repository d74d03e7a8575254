"""A map of the active constraints in words: what it covers, and where each region lies."""

from collections.abc import Mapping, Sequence

from ...core.formulas import formula
from ...display.blocks import Lines, count
from .atlas import Atlas, Territory

# Samples that cover this share of a disturbance's range do not bound the region in it.
MIN_SPANNING_SHARE = 0.95

Details = list[tuple[str, str]]
"""Lines about a region: a keyword, and its text."""


def describe_map(atlas: Atlas) -> str:
    """How many regions there are, over which ranges."""
    regions = count(len(atlas.territories), "region")
    ranges = dict(zip(atlas.model.disturbances, atlas.box.T.tolist(), strict=True))
    how = "exact" if atlas.exact else "sampled"
    return f"{regions} ({how}) for {_spell_ranges(ranges) or 'no disturbance'}."


def describe_region(atlas: Atlas, number: int, details: Details) -> Lines:
    """Where a region lies and what is active in it, followed by the caller's details."""
    territory = atlas.territories[number - 1]
    borders = _describe_borders(atlas, territory)
    place = _spell_ranges(_telling_extent(atlas, territory))
    if not place:
        place = "within the borders below" if borders else "across every range"

    rows = [("where", border) for border in borders]
    rows += [("hold", name) for name in territory.centre.active or ["no constraint"]]
    rows += details
    caption = f"Region {number}: {place} ({territory.share:.0%} of the samples)"
    return Lines(caption, [text for _, text in rows], labels=[keyword for keyword, _ in rows])


def _describe_borders(atlas: Atlas, territory: Territory) -> list[str]:
    """The inequalities that bound a region, where its ranges alone do not show it."""
    lines = []
    polyhedron = territory.polyhedron
    if polyhedron and atlas.varying > 1:
        names = tuple(atlas.model.disturbances)
        for row, limit in zip(polyhedron.A, polyhedron.b, strict=True):
            lines.append(f"{formula(row, names, 6)} <= {limit:.6g}")
    for neighbour, plane in atlas.borders(territory).items():
        remark = f"border with {neighbour}, as a plane: {plane.agreement:.0%} right"
        lines.append(f"{plane.text()} ({remark})")
    return lines


def _telling_extent(atlas: Atlas, territory: Territory) -> dict[str, list[float]]:
    """Among many disturbances, a range that spans the box says nothing and hides those that do."""
    if atlas.varying <= 2:
        return territory.extent
    widths = atlas.box[1] - atlas.box[0]
    extent = {}
    for (name, (least, most)), width in zip(territory.extent.items(), widths, strict=True):
        if most - least < MIN_SPANNING_SHARE * width:
            extent[name] = [least, most]
    return extent


def _spell_ranges(ranges: Mapping[str, Sequence[float]]) -> str:
    parts = []
    for name, (least, most) in ranges.items():
        if most > least:
            parts.append(f"{name} = {least:.5g}..{most:.5g}")
        else:
            parts.append(f"{name} = {least:.5g}")
    return ", ".join(parts)
