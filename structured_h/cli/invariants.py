"""`structured-h invariants`."""

from functools import partial
from typing import Annotated

import typer

from ..running.interrupts import keep_finished
from .shared.options import Json, ModelFile, Range, RangeScale, seconds_option
from .shared.outcome import Outcome
from .shared.values import parse_ranges


def command(
    file: ModelFile,
    ranges: Range = None,
    scale: RangeScale = 1.0,
    numeric: Annotated[
        bool, typer.Option("--numeric", help="Use the parameters' values, which is far quicker.")
    ] = False,
    time_limit: Annotated[float, seconds_option("For the elimination in each region.")] = 60.0,
    memory_limit: Annotated[
        float, typer.Option(metavar="MB", help="For the elimination in each region.")
    ] = 2000.0,
    as_json: Json = False,
) -> Outcome:
    """Find polynomial controlled variables with zero loss, for a polynomial or rational model.

    Without Wd, each disturbance spans 10% of its nominal value to either side, or 0.1 around 0. Wn
    is not needed. The exit status is 3 if no region gets an invariant that it needs. For the
    method, the messages and the fields of --json, see sh.nonlinear.invariants and
    sh.nonlinear.Invariants.
    """
    from ..nonlinear import Invariants, invariants, load_model

    work = partial(
        invariants,
        load_model(file),
        parse_ranges(ranges),
        scale=scale,
        numeric=numeric,
        time_limit=time_limit,
        memory_limit=memory_limit,
    )
    result, interrupted = keep_finished(work, Invariants)
    return Outcome(
        result.sections, result.to_dict, warnings=result.warnings, interrupted=interrupted
    )
