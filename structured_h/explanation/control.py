"""The parts of an explanation that the control system needs: the pairing, and what to type in."""

from ..core.arrays import Array
from ..display.blocks import Block, Caution, Section, Table, beside, count, figure
from ..results.summaries import LOSS, spelled, variables
from .answers import Answers

INTERACTING = 10  # the usual limit on a relative gain


def pairing(why: Answers) -> Section:
    loops, inputs, names = why.loops, why.result.problem.inputs, variables(why.result)
    paired = paired_gains(why)

    def matrix(title: str, values: Array) -> Table:
        return Table((title, *inputs), [(c, *row) for c, row in zip(names, values, strict=True)])

    words = f"The condition number of H Gy is {figure(loops.condition_number)}"
    if loops.scaled_condition_number is not None:
        scaled = figure(loops.scaled_condition_number)
        words += f", or {scaled} with inputs scaled by their cost and rows of unit length"
    blocks: list[Block] = [
        f"{words}. The suggested pairing has relative gains nearest to 1, and a Niederlinski index "
        f"of {figure(loops.niederlinski_index)}. It rests on the steady state alone.",
        Table(
            ("variable", "input", "relative gain"),
            [*zip(names, loops.pairing, paired, strict=True)],
        ),
        matrix("gain H Gy", loops.gain),
        matrix("RGA", loops.rga),
    ]
    if min(*paired, loops.niederlinski_index) <= 0:
        blocks.append(
            Caution(
                "A relative gain or the index is not positive. Single loops with integral action "
                "would be unstable together, or when one is opened: use a multivariable controller."
            )
        )
    elif max(paired) > INTERACTING:
        blocks.append(
            Caution(
                f"A relative gain above {INTERACTING} means that the loops interact strongly, and "
                "that a decoupler would be sensitive to errors in the model."
            )
        )
    return Section("Conditioning and pairing", blocks)


def paired_gains(why: Answers) -> list[float]:
    pairs = zip(why.loops.rga, why.loops.pairing, strict=True)
    return [row[why.result.problem.inputs.index(u)] for row, u in pairs]


def rounding(why: Answers) -> Section:
    result, rounded = why.result, why.rounding
    words = f"With {count(rounded.digits, 'significant digit')} in each coefficient"
    if result.loss is not None:
        words += (
            ", H Gy is singular"
            if rounded.loss is None
            else (
                f", the {LOSS[result.problem.objective]} is {beside(rounded.loss, result.loss, 6)}"
            )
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
        rows = [
            (c, *("no nominal value" if v is None else figure(v, 7) for v in values))
            for c, *values in zip(variables(result), rounded.setpoints, why.setpoints, strict=True)
        ]
        blocks += [
            "A setpoint holds only for the coefficients that it was computed from.",
            Table(("setpoint", "for the rounded H", "for the exact H"), rows),
        ]
    return Section("Rounding and setpoints", blocks)
