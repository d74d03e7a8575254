"""`structured-h regions`."""

from pathlib import Path
from typing import Annotated

import typer

from .shared.console import print_json, tell
from .shared.exits import NO_DESIGN
from .shared.options import (
    Json,
    ModelFile,
    OneSize,
    Range,
    RangeScale,
    TimeLimit,
    plot_option,
)
from .shared.outputs import check_plot, save_plot
from .shared.values import parse_ranges


def command(
    file: ModelFile,
    ranges: Range = None,
    scale: RangeScale = 1.0,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many points to optimize at first; by default 61, 441 or 512 for one, two or "
            "more disturbances.",
        ),
    ] = None,
    n: OneSize = None,
    time_limit: TimeLimit = 60.0,
    plot: Annotated[Path | None, plot_option("Draw the map of one or two disturbances")] = None,
    as_json: Json = False,
) -> None:
    """Map the active constraints, with a design for each region and the rules for switching.

    For the method, its limits and the fields of --json, see sh.nonlinear.regions and
    sh.nonlinear.Regions.
    """
    from ..display.style import offscreen
    from ..nonlinear import load_model, regions
    from ..nonlinear.active_sets.atlas import box
    from ..nonlinear.active_sets.map_plot import MAP_SIZE, drawn_axes
    from .shared.warnings_apart import WithoutWarnings

    check_plot(plot)
    model, given = load_model(file), parse_ranges(ranges)
    if plot:  # refuse before the work, not after it
        drawn_axes(list(model.disturbances), box(model, given, scale))
    found = regions(model, given, scale=scale, samples=samples, n=n, time_limit=time_limit)
    for warning in found.warnings:
        tell(f"warning: {warning}")
    if as_json:
        print_json(found.to_dict())
    else:
        print(WithoutWarnings(found))
    if plot:
        save_plot(found.plot(offscreen(MAP_SIZE)).figure, plot)
    if all(region.failure for region in found):
        raise typer.Exit(NO_DESIGN)
