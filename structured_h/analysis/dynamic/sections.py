"""A design's dynamics in words and tables: one design in full, or a line for each of several."""

from collections.abc import Sequence

import numpy as np

from ...core.errors import join_names
from ...display.blocks import (
    Block,
    Caution,
    Cell,
    Number,
    Section,
    Table,
    format_number,
    make_number_cell,
)
from .findings import Findings, Loop
from .rational import NEEDS_PYTHON_CONTROL

TITLE = "Dynamics"
ZEROS_UNAVAILABLE = f"Finding the zeros {NEEDS_PYTHON_CONTROL}"

# A complex zero beyond this multiple of the crossover costs the loops little phase.
MAX_ZERO_OVER_CROSSOVER = 5

# The table of relative gains has at most this many frequencies: 0, and then powers of ten.
MAX_TABULATED_FREQUENCIES = 6

# A text lists at most this many poles or zeros.
MAX_ROOTS_LISTED = 3


def list_warnings(findings: Findings) -> list[str]:
    """Warnings of an unstable plant, or else of each inverse response and of a limiting zero."""
    if findings.unstable_poles:
        return [describe_unstable_plant(findings.unstable_poles)]
    notes = []
    for loop in findings.loops:
        if loop.inverse_response:
            notes.append(
                f"{loop.name} has an inverse response to {loop.input}: it first moves the wrong "
                f"way, by {_format_undershoot(loop)} of its final change. Its loop cannot be fast."
            )

    zero = _find_limiting_zero(findings)
    # For a single loop, the warning of its inverse response already covers the zero.
    if zero is not None and (len(findings.loops) > 1 or not notes):
        words = f"The loops have a right-half-plane zero at {_format_roots([zero])}. "
        if zero.imag == 0:
            words += "With the others closed, one has an inverse response. "
        # A zero z limits the loops to a frequency of about |z| / 2, whose inverse is this lag.
        words += f"No controller can make them all faster than a lag of about {2 / abs(zero):.3g}."
        notes.append(words)
    return notes


def _find_limiting_zero(findings: Findings) -> complex | None:
    """The slowest right-half-plane zero that is real, or is near enough to the crossover."""
    max_size = MAX_ZERO_OVER_CROSSOVER * (findings.crossover or 0)
    for zero in findings.zeros or ():
        if zero.imag == 0 or abs(zero) < max_size:
            return zero
    return None


def describe_unstable_plant(poles: Sequence[complex]) -> str:
    """The message for a plant with these unstable poles."""
    return (
        f"The plant is unstable, with poles at {_format_roots(poles)}. It does not stay at the "
        "steady state that the loss assumes. Stabilize it first, and design on the stabilized "
        "plant."
    )


def _format_roots(roots: Sequence[complex] | None) -> str:
    """Poles or zeros as text, with each conjugate pair written once. None means unknown."""
    if roots is None:
        return "-"
    texts = []
    for root in roots:
        if root.imag > 0:
            texts.append(f"{root.real:.3g} ± {root.imag:.3g}j")
        elif root.imag == 0:
            texts.append(f"{root.real:.3g}")
    if not texts:
        return "none"
    return join_names(texts, MAX_ROOTS_LISTED)


def describe_dynamics(findings: Findings, with_warnings: bool = True) -> Section:
    """One design in full: each loop alone, and then the loops together."""
    cautions: list[Block] = []
    if with_warnings:
        cautions = [Caution(warning) for warning in list_warnings(findings)]
    if findings.unstable_poles:
        if with_warnings:
            return Section(TITLE, cautions)
        return Section(TITLE, ["The plant is unstable, so it has no step response."])

    header = ("loop", "input", "time constant", "effective delay", "RHP zeros", "inverse response")
    rows = [_format_loop_row(loop) for loop in findings.loops]
    blocks: list[Block] = [
        "Each loop alone, as a lag with a delay, in the model's unit of time.",
        Table(header, rows, name="dynamics"),
    ]
    if findings.zeros is None:
        blocks.append(ZEROS_UNAVAILABLE)
    if len(findings.loops) > 1:
        blocks.append(_describe_interaction(findings))
        blocks.append(_tabulate_relative_gains(findings))
    return Section(TITLE, [*blocks, *cautions])


def _describe_interaction(findings: Findings) -> str:
    words = (
        "The relative gains change with frequency, and matter most near the crossover, at about "
        f"{format_number(findings.crossover, 2)}."
    )
    if findings.zeros is None:
        return words
    return f"Right-half-plane zeros of the loops together: {_format_roots(findings.zeros)}. {words}"


def compare_dynamics(
    labels: Sequence[Sequence[Cell]], label_header: Sequence[str], designs: Sequence[Findings]
) -> Section:
    """A line for each of several designs on one plant. Each line starts with its `labels`."""
    # The designs share their plant, so the first tells whether that plant is unstable.
    if designs[0].unstable_poles:
        return describe_dynamics(designs[0], with_warnings=False)
    rows = []
    for label, findings in zip(labels, designs, strict=True):
        inverse_loops = [loop.name for loop in findings.loops if loop.inverse_response]
        row = (
            *label,
            make_number_cell(findings.effective_delay, 3),
            _format_roots(findings.zeros),
            join_names(inverse_loops) if inverse_loops else "no",
            _find_worst_relative_gain(findings, 0.0),
            _find_worst_relative_gain(findings, findings.crossover or 0.0),
        )
        rows.append(row)
    columns = ("effective delay", "RHP zeros", "inverse response", "relative gain", "at crossover")
    words = (
        "For each design: the longest delay of a loop, the right-half-plane zeros of the loops "
        "together, and the size of the relative gain that is farthest from 1."
    )
    blocks: list[Block] = [words, Table((*label_header, *columns), rows, name="dynamics")]
    if designs[0].zeros is None:
        blocks.append(ZEROS_UNAVAILABLE)
    return Section(TITLE, blocks)


def _format_loop_row(loop: Loop) -> list[Cell]:
    inverse_response = Number(0.0, "no")
    if loop.inverse_response:
        inverse_response = Number(loop.undershoot, _format_undershoot(loop))
    lag = [make_number_cell(loop.time_constant, 3), make_number_cell(loop.effective_delay, 3)]
    return [loop.name, loop.input, *lag, _format_roots(loop.zeros), inverse_response]


def _format_undershoot(loop: Loop) -> str:
    """The undershoot in per cent, to two significant digits."""
    per_cent = float(f"{100 * loop.undershoot:.2g}")
    return f"{format_number(per_cent)}%"


def _interpolate_relative_gains(findings: Findings, frequency: float) -> list[float]:
    """The size of each pair's relative gain at this frequency."""
    frequencies = findings.frequencies
    return [float(np.interp(frequency, frequencies, gains)) for gains in findings.relative_gains]


def _find_worst_relative_gain(findings: Findings, frequency: float) -> Number:
    """A cell with the size of the relative gain that is farthest from 1 at this frequency."""
    gains = _interpolate_relative_gains(findings, frequency)
    return make_number_cell(max(gains, key=lambda gain: abs(gain - 1)), 3)


def _tabulate_relative_gains(findings: Findings) -> Table:
    """Each loop's relative gain at steady state, and at the highest powers of ten in the range."""
    # The first frequency is 0, for the steady state.
    lowest_frequency = findings.frequencies[1]
    last_exponent = int(np.floor(np.log10(findings.frequencies[-1])))
    decade_count = MAX_TABULATED_FREQUENCIES - 1
    shown = [0.0]
    for exponent in range(last_exponent - decade_count + 1, last_exponent + 1):
        if 10.0**exponent >= lowest_frequency:
            shown.append(10.0**exponent)

    columns = [_interpolate_relative_gains(findings, frequency) for frequency in shown]
    rows: list[tuple[Cell, ...]] = []
    for i, loop in enumerate(findings.loops):
        cells = [make_number_cell(column[i], 3) for column in columns]
        rows.append((loop.name, *cells))
    header = ("|relative gain|", *(f"at {frequency:g}" for frequency in shown))
    return Table(header, rows, name="relative_gains")
