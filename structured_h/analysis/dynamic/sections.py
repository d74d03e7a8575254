"""A design's dynamics in words and tables."""

from collections.abc import Sequence

import numpy as np

from ...core.errors import listing
from ...display.blocks import Block, Caution, Cell, Number, Section, Table, figure, rounded
from .findings import Findings, Loop
from .rational import MISSING

TITLE = "Dynamics"
NEAR = 5  # times the crossover: a complex zero beyond this costs the loops little phase
DECADES = 6  # of the relative gains in a table


def warnings(found: Findings) -> list[str]:
    if found.unstable_poles:
        return [unstable(found.unstable_poles)]
    notes = [
        f"{loop.name} has an inverse response to {loop.input}: it first moves the wrong way, by "
        f"{_undershoot(loop)} of its final change. Its loop cannot be fast."
        for loop in found.loops
        if loop.inverse_response
    ]
    near = NEAR * (found.crossover or 0)
    limiting = [z for z in found.zeros or () if not z.imag or abs(z) < near][:1]
    if limiting and (len(found.loops) > 1 or not notes):
        inverse = "With the others closed, one has an inverse response. " * (not limiting[0].imag)
        notes.append(
            f"The loops have a right-half-plane zero at {numbers(limiting)}. {inverse}No "
            f"controller can make them all faster than a lag of about {2 / abs(limiting[0]):.3g}."
        )
    return notes


def unstable(poles: Sequence[complex]) -> str:
    return (
        f"The plant is unstable, with poles at {numbers(poles)}. It does not stay at the steady "
        "state that the loss assumes. Stabilize it first, and design on the stabilized plant."
    )


def numbers(values: Sequence[complex] | None) -> str:
    """Complex numbers, with each conjugate pair written once."""
    if values is None:
        return "-"
    upper = (z for z in values if z.imag >= 0)
    return (
        listing((f"{z.real:.3g}" + f" ± {z.imag:.3g}j" * bool(z.imag) for z in upper), 3) or "none"
    )


def section(found: Findings, cautions: bool = True) -> Section:
    """One design in full."""
    notes: list[Block] = [*map(Caution, warnings(found))] if cautions else []
    if found.unstable_poles:
        return Section(TITLE, notes or ["The plant is unstable, so it has no step response."])
    header = ("loop", "input", "time constant", "effective delay", "RHP zeros", "inverse response")
    rows = [_loop_cells(loop) for loop in found.loops]
    words = "Each loop alone, as a lag with a delay, in the model's unit of time."
    blocks: list[Block] = [words, Table(header, rows, name="dynamics"), *_missing([found])]
    if len(found.loops) > 1:
        together = f"Right-half-plane zeros of the loops together: {numbers(found.zeros)}. "
        blocks.append(
            together * (found.zeros is not None) + "The relative gains change with frequency, and "
            f"matter most near the crossover, at about {figure(found.crossover, 2)}."
        )
        blocks.append(_over_frequency(found))
    return Section(TITLE, [*blocks, *notes])


def ranking(
    labels: Sequence[Sequence[Cell]], header: Sequence[str], each: Sequence[Findings]
) -> Section:
    """A line for each of several designs."""
    if each[0].unstable_poles:
        return section(each[0], cautions=False)
    rows = [
        (
            *label,
            rounded(found.effective_delay, 3),
            numbers(found.zeros),
            listing(loop.name for loop in found.loops if loop.inverse_response) or "no",
            *(_farthest(found, frequency) for frequency in (0.0, found.crossover or 0.0)),
        )
        for label, found in zip(labels, each, strict=True)
    ]
    columns = ("effective delay", "RHP zeros", "inverse response", "relative gain", "at crossover")
    words = (
        "For each design: the longest delay of a loop, the right-half-plane zeros of the loops "
        "together, and the size of the relative gain that is farthest from 1."
    )
    table = Table((*header, *columns), rows, name="dynamics")
    return Section(TITLE, [words, table, *_missing(each)])


def _missing(each: Sequence[Findings]) -> list[str]:
    return [f"Finding the zeros {MISSING}"] if each[0].zeros is None else []


def _loop_cells(loop: Loop) -> list[Cell]:
    inverse_response = Number(0.0, "no")
    if loop.inverse_response:
        inverse_response = Number(loop.undershoot, _undershoot(loop))
    lag = [rounded(loop.time_constant, 3), rounded(loop.effective_delay, 3)]
    return [loop.name, loop.input, *lag, numbers(loop.zeros), inverse_response]


def _undershoot(loop: Loop) -> str:
    return f"{figure(float(f'{100 * loop.undershoot:.2g}'))}%"


def _at(found: Findings, frequency: float) -> list[float]:
    return [float(np.interp(frequency, found.frequencies, row)) for row in found.relative_gains]


def _farthest(found: Findings, frequency: float) -> Number:
    return rounded(max(_at(found, frequency), key=lambda gain: abs(gain - 1)), 3)


def _over_frequency(found: Findings) -> Table:
    last = int(np.floor(np.log10(found.frequencies[-1])))
    shown = [0.0, *(10.0**k for k in range(last - DECADES + 2, last + 1))]
    shown = [w for w in shown if not w or w >= found.frequencies[1]]
    rows = zip(found.loops, zip(*(_at(found, w) for w in shown), strict=True), strict=True)
    return Table(
        ("|relative gain|", *(f"at {w:g}" for w in shown)),
        [(loop.name, *(rounded(gain, 3) for gain in gains)) for loop, gains in rows],
        name="relative_gains",
    )
