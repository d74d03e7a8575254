"""A map of the active constraints in words: what it covers, and where each region lies."""

from collections.abc import Mapping, Sequence

from ...core.formulas import format_formula
from ...display.blocks import Lines, format_count
from .region_map import CriticalRegion, RegionMap

# Samples that cover this share of a disturbance's range do not bound the region in it.
MIN_SPANNING_SHARE = 0.95

Details = list[tuple[str, str]]
"""Lines about a region: a keyword, and its text."""


def describe_map(region_map: RegionMap) -> str:
    """How many regions there are, over which ranges."""
    regions = format_count(len(region_map.regions), "region")
    ranges = dict(zip(region_map.model.disturbances, region_map.box.T.tolist(), strict=True))
    kind = "exact" if region_map.is_exact else "sampled"
    covered = _spell_ranges(ranges) or "no disturbance"
    return f"{regions} ({kind}) for {covered}."


def describe_region(region_map: RegionMap, number: int, details: Details) -> Lines:
    """Where a region lies and what is active in it, followed by the caller's details.

    The regions' numbers start at 1.
    """
    region = region_map.regions[number - 1]
    borders = _describe_borders(region_map, region)
    place = _spell_ranges(_find_narrow_ranges(region_map, region))
    if not place:
        place = "within the borders below" if borders else "across every range"

    rows = [("where", border) for border in borders]
    if region.centre.active:
        rows += [("hold", name) for name in region.centre.active]
    else:
        rows.append(("hold", "no constraint"))
    rows += details
    caption = f"Region {number}: {place} ({region.share:.0%} of the samples)"
    return Lines(caption, [text for _, text in rows], labels=[keyword for keyword, _ in rows])


def _describe_borders(region_map: RegionMap, region: CriticalRegion) -> list[str]:
    """The inequalities that bound a region, where its ranges alone do not show it."""
    lines = []
    polyhedron = region.polyhedron
    if polyhedron and region_map.varying_count > 1:
        names = tuple(region_map.model.disturbances)
        for row, limit in zip(polyhedron.A, polyhedron.b, strict=True):
            lines.append(f"{format_formula(row, names, 6)} <= {limit:.6g}")
    for neighbour, plane in region_map.fit_borders(region).items():
        remark = f"border with {neighbour}, as a plane: {plane.agreement:.0%} right"
        lines.append(f"{plane.describe()} ({remark})")
    return lines


def _find_narrow_ranges(region_map: RegionMap, region: CriticalRegion) -> dict[str, list[float]]:
    """The ranges of a region that are worth printing.

    Among many disturbances, a range that spans the box says nothing, and hides the narrow ranges.
    """
    if region_map.varying_count <= 2:
        return region.extent
    widths = region_map.box[1] - region_map.box[0]
    extent = {}
    for (name, (least, most)), width in zip(region.extent.items(), widths, strict=True):
        if most - least < MIN_SPANNING_SHARE * width:
            extent[name] = [least, most]
    return extent


def _spell_ranges(ranges: Mapping[str, Sequence[float]]) -> str:
    """A text such as "F = 1..2, z = 0.5", from the least and the most of each disturbance."""
    parts = []
    for name, (least, most) in ranges.items():
        if most > least:
            parts.append(f"{name} = {least:.5g}..{most:.5g}")
        else:
            parts.append(f"{name} = {least:.5g}")
    return ", ".join(parts)
