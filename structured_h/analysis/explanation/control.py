"""The parts of an explanation that the control system needs: the pairing, and what to type in."""

from ...core.arrays import Array
from ...display.blocks import Block, Caution, Number, Section, Table, beside, count, figure
from ...results.views import structure
from ...results.views.digits import written_setpoints
from ...results.views.robust_text import LOSS, written_cell
from ...results.views.summaries import spelled, variables
from .answers import Answers

INTERACTING = 10  # the usual limit on a relative gain


def held(why: Answers) -> Section | None:
    problem = why.result.problem
    if not problem.held:
        return None
    words = (
        "These constraints are active at the optimum, and the loss assumes that each is held by a "
        "loop of its own. A back-off keeps the limit in spite of the sensor's error. It costs the "
        "multiplier times its size, all the time and whatever H is."
    )
    if any(entry.back_off for entry in problem.held):
        words += f" In all, that is {structure.back_off_cost(problem, why.result.loss)}."
    table = structure.back_offs(problem.held)
    return Section("Held constraints", [words, table, *structure.unmeasured(problem)])


def pairing(why: Answers) -> Section:
    loops, whole = why.loops, why.loops.whole

    def matrix(title: str, values: Array) -> Table:
        rows = [(name, *row) for name, row in zip(whole.loops, values, strict=True)]
        return Table((title, *whole.inputs), rows, name=title.lower())

    words = f"The condition number of H Gy is {figure(loops.condition_number)}"
    if loops.scaled_condition_number is not None:
        scaled = figure(loops.scaled_condition_number)
        words += f", or {scaled} with inputs scaled by their cost and rows of unit length"
    words += (
        ". The suggested pairing has relative gains nearest to 1, and a Niederlinski index of "
        f"{figure(loops.niederlinski_index)}. It rests on the steady state alone."
    )
    if why.tolerated_gain_error is not None:
        tolerated = f"{100 * why.tolerated_gain_error:.3g}%"
        words += f" H Gy stays invertible if every gain is off by less than {tolerated}."
    if why.result.problem.held:
        words += " The gains have every loop open. A constraint's is toward breaking it."
    blocks: list[Block] = [
        words,
        f"Pair {structure.pairs(whole)}.",
        matrix("gain", whole.gain),
        matrix("RGA", whole.rga),
    ]
    if whole.stable and max(whole.relative_gains) > INTERACTING:
        blocks.append(
            Caution(
                f"A relative gain above {INTERACTING} means that the loops interact strongly, and "
                "that a decoupler would be sensitive to errors in the model."
            )
        )
    return Section("Conditioning and pairing", blocks)


def rounding(why: Answers) -> Section:
    result, rounded = why.result, why.rounding
    words = f"With {count(rounded.digits, 'significant digit')} in each coefficient"
    if result.nominal_loss is not None:
        words += (
            ", H Gy is singular"
            if rounded.loss is None
            else f", the {LOSS[result.problem.objective]} is "
            + beside(rounded.loss, result.nominal_loss, 6)
        )
    blocks: list[Block] = [f"{words}:", spelled(result, rounded.H, rounded.digits)]
    if (rounded.enough_digits or 0) > rounded.digits:
        blocks.append(
            Caution(f"Keep {rounded.enough_digits} digits to stay within 1% of the loss.")
        )
    if all(value is None for value in why.setpoints):
        blocks.append(
            "For setpoints, give the measurements' values under the problem's key nominal."
        )
    else:
        assert result.H is not None
        both = (written_setpoints(result.problem, H) for H in (rounded.H, result.H))
        unknown = Number(None, "no nominal value")
        rows = [
            (c, *(written_cell(value) or unknown for value in values))
            for c, *values in zip(variables(result), *both, strict=True)
        ]
        blocks += [
            "A setpoint holds only for the coefficients that it was computed from.",
            Table(("setpoint", "for the rounded H", "for the exact H"), rows, name="setpoints"),
        ]
    return Section("Rounding and setpoints", blocks)
