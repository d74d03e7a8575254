"""The sections of an explanation that the control system needs.

They are the held constraints, the pairing, and the coefficients and setpoints to type in.
"""

from ...core.arrays import Array
from ...core.pairing import Pairing
from ...display.blocks import (
    Block,
    Caution,
    Cell,
    Number,
    Section,
    Table,
    format_count,
    format_loss_with_change,
    format_number,
)
from ...results.result import Result
from ...results.views import structure
from ...results.views.digits import format_setpoints
from ...results.views.robust_text import LOSS_NAMES, written_cell
from ...results.views.summaries import format_formulas, name_variables
from .answers import Answers

# This is the usual limit on a relative gain. Above it, the loops interact strongly.
MAX_RELATIVE_GAIN = 10


def describe_held_constraints(answers: Answers) -> Section | None:
    """The active constraints and what their back-offs cost. None if no constraint is held."""
    problem = answers.result.problem
    if not problem.held:
        return None
    words = (
        "These constraints are active at the optimum, and the loss assumes that each is held by a "
        "loop of its own. A back-off keeps the limit in spite of the sensor's error. It costs the "
        "multiplier times its size, all the time and whatever H is."
    )
    if any(entry.back_off for entry in problem.held):
        words += f" In all, that is {structure.back_off_cost(problem, answers.result.loss)}."
    table = structure.tabulate_back_offs(problem.held)
    return Section(
        "Held constraints", [words, table, *structure.warn_of_unmeasured_limits(problem)]
    )


def describe_pairing(answers: Answers) -> Section | None:
    """The conditioning of H Gy, the suggested pairs, and the whole plant's gain and RGA."""
    if answers.result.problem.loop_count == 0:
        return None
    loops = answers.loops
    whole = loops.whole
    words = f"The condition number of H Gy is {format_number(loops.condition_number)}"
    if loops.scaled_condition_number is not None:
        scaled = format_number(loops.scaled_condition_number)
        words += f", or {scaled} with inputs scaled by their cost and rows of unit length"
    words += (
        ". The suggested pairing has relative gains nearest to 1, and a Niederlinski index of "
        f"{format_number(loops.niederlinski_index)}. It rests on the steady state alone."
    )
    if answers.tolerated_gain_error is not None:
        tolerated = f"{100 * answers.tolerated_gain_error:.3g}%"
        words += f" H Gy stays invertible if every gain is off by less than {tolerated}."
    if answers.result.problem.held:
        words += " The gains have every loop open. A constraint's is toward breaking it."

    blocks: list[Block] = [
        words,
        f"Pair {structure.describe_pairing(whole)}.",
        _tabulate_by_loop_and_input("gain", whole.gain, whole),
        _tabulate_by_loop_and_input("RGA", whole.rga, whole),
    ]
    if whole.stable and max(whole.relative_gains) > MAX_RELATIVE_GAIN:
        blocks.append(
            Caution(
                f"A relative gain above {MAX_RELATIVE_GAIN} means that the loops interact "
                "strongly, and that a decoupler would be sensitive to errors in the model."
            )
        )
    return Section("Conditioning and pairing", blocks)


def _tabulate_by_loop_and_input(title: str, matrix: Array, pairing: Pairing) -> Table:
    """The matrix as a table, with a row for each loop and a column for each input."""
    rows = [(name, *row) for name, row in zip(pairing.loops, matrix, strict=True)]
    return Table((title, *pairing.inputs), rows, name=title.lower())


def describe_rounding(answers: Answers) -> Section | None:
    """The rounded formulas with their loss, and the setpoints for the rounded and the exact H."""
    result = answers.result
    if result.problem.loop_count == 0:
        return None
    rounding = answers.rounding
    words = f"With {format_count(rounding.digits, 'significant digit')} in each coefficient"
    if result.nominal_loss is not None:
        if rounding.loss is None:
            words += ", H Gy is singular"
        else:
            loss = format_loss_with_change(rounding.loss, result.nominal_loss, 6)
            words += f", the {LOSS_NAMES[result.problem.objective]} is {loss}"
    blocks: list[Block] = [f"{words}:", format_formulas(result, rounding.H, rounding.digits)]

    needed_digits = rounding.enough_digits
    if needed_digits is not None and needed_digits > rounding.digits:
        blocks.append(Caution(f"Keep {needed_digits} digits to stay within 1% of the loss."))

    if all(setpoint is None for setpoint in answers.setpoints):
        blocks.append(
            "For setpoints, give the measurements' values under the problem's key nominal."
        )
    else:
        blocks.append("A setpoint holds only for the coefficients that it was computed from.")
        blocks.append(_tabulate_setpoints(result, rounding.H))
    return Section("Rounding and setpoints", blocks)


def _tabulate_setpoints(result: Result, rounded_H: Array) -> Table:
    """Each variable's setpoint for the rounded H, beside that for the exact H."""
    assert result.H is not None
    for_rounded_H = format_setpoints(result.problem, rounded_H)
    for_exact_H = format_setpoints(result.problem, result.H)
    rows = []
    for name, *setpoints in zip(name_variables(result), for_rounded_H, for_exact_H, strict=True):
        cells: list[Cell] = [name]
        for setpoint in setpoints:
            cell = written_cell(setpoint)
            cells.append(Number(None, "no nominal value") if cell is None else cell)
        rows.append(tuple(cells))
    return Table(("setpoint", "for the rounded H", "for the exact H"), rows, name="setpoints")
