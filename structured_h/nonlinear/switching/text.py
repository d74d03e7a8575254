"""Regions, invariants and simulations, as text for a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...core.formulas import formula
from ...display.blocks import count
from ...display.terminal import figure, printable, table
from ..loops import Linear
from ..process import Point
from ..text import held_lines
from .atlas import Atlas, Territory, spoken

if TYPE_CHECKING:
    from ..polynomial.invariants import Invariants
    from .designs import Region, Regions
    from .simulation import Simulation


def regions_text(regions: "Regions") -> str:
    pairs = zip(regions, regions.variables, strict=True)
    blocks = [_block(r.number, r.territory, regions.atlas, _design(r, c)) for r, c in pairs]
    return "\n\n".join([_title(regions.atlas), *blocks])


def invariants_text(found: "Invariants") -> str:
    blocks = [_title(found.atlas)]
    for k, (region, here) in enumerate(zip(found.regions, found.atlas.territories, strict=True)):
        lines = [("control", f"{text} = 0") for text in region.expressions]
        if region.expressions:
            check = f"at {region.checked} optima: a root is within {region.error:.0e}, relatively"
            lines.append(("checked", check))
        lines += [("failed", region.failure)] if region.failure else []
        blocks.append(_block(k + 1, here, found.atlas, lines))
    return "\n\n".join(blocks)


def simulation_text(run: "Simulation") -> str:
    header = ["time", *run.points[0].model.disturbances, "region", "settled", "cost", "loss"]
    rows = [
        [s.time, *s.disturbances.values(), s.region, "yes" if s.settled else "no", s.cost, s.loss]
        for s in run.stages
    ]
    lines = [
        f"At time {stage.time:.6g}, {name} is violated by {excess:.4g}."
        for stage in run.stages
        for name, excess in stage.violations.items()
    ]
    lines.append(f"Switches: {np.count_nonzero(np.diff(run.regions))}.")
    lines += [
        f"PI in region {k}: gain {gain:g}, integral time {time:.4g}."
        for k, (gain, time) in run.tunings.items()
    ]
    if len(run.loops.plant.replaced) < len(run.points[0].outputs.f):
        lines += [f"The dynamics replace {equation}." for equation in run.loops.plant.replaced]
    return "\n".join([table(header, rows), "", *map(printable, lines)])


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


def _title(atlas: Atlas) -> str:
    regions, how = count(len(atlas.territories), "region"), "exact" if atlas.exact else "sampled"
    ranges = _ranges(dict(zip(atlas.model.disturbances, atlas.box.T.tolist(), strict=True)))
    return printable(f"{regions} ({how}) for {ranges or 'no disturbance'}.")


def _ranges(extent: Mapping[str, Sequence[float]]) -> str:
    return ", ".join(
        f"{name} = {a:.5g}" + f"..{b:.5g}" * (b > a) for name, (a, b) in extent.items()
    )


def _block(number: int, here: Territory, atlas: Atlas, lines: Iterable[tuple[str, str]]) -> str:
    names, shape = tuple(atlas.model.disturbances), here.polyhedron
    where = []
    if shape and atlas.varying > 1:
        rows = zip(shape.A, shape.b, strict=True)
        where = [("where", f"{formula(row, names, 6)} <= {limit:.6g}") for row, limit in rows]
    held = [("hold", name) for name in here.centre.active] or [("hold", "no constraint")]
    head = f"Region {number}: {_ranges(here.extent)} ({here.share:.0%} of the samples)"
    body = [f"  {word:10} {text}" for word, text in (*where, *held, *lines)]
    return "\n".join(map(printable, [head, *body]))


def _design(region: "Region", c: Linear | None) -> list[tuple[str, str]]:
    design, centre, lines = region.design, region.territory.centre, []
    model = centre.model
    if design and c:
        variables = held_lines(c.H, c.setpoints, centre.y, model.measurement_names)
        lines += [("control", line) for line in variables]
        lines.append(("loss", f"{figure(design.loss)} ({design.status}) at {spoken(centre)}"))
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
