"""`structured-h regions`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..display.style import draw_offscreen
from ..running.interrupts import keep_finished
from .shared.options import Json, ModelFile, OneSize, Range, RangeScale, plot_option, seconds_option
from .shared.outcome import Outcome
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
    time_limit: Annotated[float, seconds_option("The time for the design in each region.")] = 60.0,
    plot: Annotated[Path | None, plot_option("Draw the map of one or two disturbances")] = None,
    as_json: Json = False,
) -> Outcome:
    """Map the active constraints, with a design for each region and the rules for switching.

    For the method, its limits and the fields of --json, see sh.nonlinear.regions and
    sh.nonlinear.Regions.
    """
    from ..nonlinear import Regions, load_model, regions
    from ..nonlinear.active_sets.map_plot import MAP_SIZE, find_map_axes
    from ..nonlinear.active_sets.region_map import make_disturbance_box

    model = load_model(file)
    given_ranges = parse_ranges(ranges)
    if plot:
        # A map that cannot be drawn is refused before the work.
        find_map_axes(list(model.disturbances), make_disturbance_box(model, given_ranges, scale))
    work = partial(
        regions, model, given_ranges, scale=scale, samples=samples, n=n, time_limit=time_limit
    )
    result, interrupted = keep_finished(work, Regions)
    return Outcome(
        text=result.sections,
        document=result.to_dict,
        warnings=result.warnings,
        draw=lambda: draw_offscreen(result.plot, MAP_SIZE),
        interrupted=interrupted,
        failed=all(region.failure for region in result),
    )
