"""A design as it will be typed in. Every figure here comes from the coefficients as written."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...analysis.dynamic.analysis import controllability, has_dynamic_loops
from ...analysis.dynamic.findings import Loop
from ...analysis.dynamic.lags import Lag
from ...core.arrays import Array, read_whole_number
from ...core.design import FORMAT_VERSION, Design
from ...core.errors import InputError
from ...core.formulas import format_formula
from ...core.pairing import Pairing, pair_design
from ...core.problem import Problem
from ...display.blocks import (
    Block,
    Cell,
    Number,
    Section,
    Table,
    format_count,
    format_loss_with_change,
)
from ...display.view import View
from ...results.sheets import make_robust_sheets
from ...results.views import structure
from ...results.views.digits import (
    ALL_DIGITS,
    count_needed_digits,
    format_setpoints,
    nominal_loss_of,
    round_to_digits,
)
from ...results.views.robust_text import LOSS_DIGITS, LOSS_NAMES, MAX_ROUNDING_COST

# By default, a coefficient has at least this many significant digits.
MIN_DIGITS = 3
# It has at least this many if the loss is unknown or 0, and so cannot show the harm of rounding.
MIN_DIGITS_WITHOUT_LOSS = 6
# A warning is given if rounding raises the loss by more than this share.
MAX_HARMLESS_LOSS_RISE = 0.01
# The setpoint of a held constraint is written with this many significant digits.
HELD_SETPOINT_DIGITS = 9


class _Target(NamedTuple):
    """What a loop holds: a variable at a setpoint, if that is known."""

    variable: str
    setpoint: float | None
    unit: str


@dataclass(frozen=True)
class Line:
    """One loop. `gain` is from its input to `variable`, with the other loops open."""

    loop: str
    variable: str
    setpoint: float | None
    unit: str
    input: str
    gain: float
    relative_gain: float
    lag: Lag | None

    @property
    def action(self) -> str:
        """A reverse-acting controller lowers its output as the variable rises."""
        return "reverse" if self.gain > 0 else "direct"


@dataclass(frozen=True, eq=False)
class Sheet(View):
    """A rounded design, with all that the control room needs to build it.

    `H` has a column for each of `tags`, which are the measurements in use. `lines` has a loop for
    each row of H, and then one for each held constraint. `gains` has a row for each line, and a
    column for each of the `moved_inputs`. The other inputs are in `manual`, each with its value if
    that is known. `exact_loss` is that before rounding.
    `robust` holds further sheets for a workbook: the fallbacks, or the operating points.
    """

    problem: Problem
    digits: int
    tags: tuple[str, ...]
    H: Array
    lines: tuple[Line, ...]
    gains: Array
    manual: dict[str, float | None]
    loss: float | None
    exact_loss: float | None
    warnings: tuple[str, ...]
    robust: dict[str, list[list[Any]]]

    @property
    def title(self) -> str:
        return self.problem.name or "Controlled variables"

    @property
    def moved_inputs(self) -> list[str]:
        """The inputs that run a loop, held or free."""
        return [name for name in self.problem.all_inputs if name not in self.manual]

    def get_unit(self, name: str) -> str:
        return (self.problem.units or {}).get(name, "")

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of ``implement``."""
        return {
            "format": FORMAT_VERSION,
            "loops": [asdict(line) | {"action": line.action} for line in self.lines],
            "manual": list(self.manual),
            "digits": self.digits,
            "tags": self.tags,
            "H": self.H,
            "loss": self.loss,
            "exact_loss": self.exact_loss,
            "warnings": self.warnings,
        }

    def sections(self) -> list[Section]:
        header = ("loop", "input", "gain", "action", "setpoint", "variable")
        rows = [_make_table_row(line) for line in self.lines]
        blocks: list[Block] = [Table(header, rows, name="loops")] if rows else []
        if self.manual:
            blocks.append(structure.describe_manual(self.problem, list(self.manual)))
        if self.loss is not None:
            digits = format_count(self.digits, "significant digit")
            loss = format_loss_with_change(self.loss, self.exact_loss, LOSS_DIGITS)
            blocks.append(f"With {digits}, the {LOSS_NAMES[self.problem.objective]} is {loss}.")
        return [Section("", blocks)]


def _make_table_row(line: Line) -> list[Cell]:
    value = "-" if line.setpoint is None else line.setpoint
    setpoint = Number(line.setpoint, f"{value} {line.unit}".strip())
    return [line.loop, line.input, line.gain, line.action, setpoint, line.variable]


def make_sheet(result: Design, digits: int | None) -> Sheet:
    """The sheet with H rounded to `digits` significant digits.

    None stands for the fewest digits that keep the loss and break no rule.
    """
    assert result.H is not None
    problem = result.problem
    if digits is None:
        digits = _choose_digits(result)
    else:
        digits = read_whole_number(digits, ("digits",), least=1)
    effective_digits = min(digits, ALL_DIGITS)
    H = round_to_digits(result.H, effective_digits)
    loss = nominal_loss_of(problem, H, result.manual)
    has_lost_rank = len(H) > 0 and np.linalg.matrix_rank(H @ result.plant.G) < len(H)
    if has_lost_rank or (result.nominal_loss and loss is None):
        raise InputError(f"with {digits} digits, H Gy is singular; keep more of them")

    # A constraint's loop acts on the variable that it limits, whichever way the limit faces.
    # So its gains are divided by the constraint's slope in that variable.
    paired = pair_design(problem, H, result.manual)
    slopes = np.array([1.0] * len(H) + [constraint.slope for constraint in problem.held])
    gains = paired.gain / slopes[:, None] + 0.0  # Adding 0 turns −0 into 0.

    dynamic_loops: tuple[Loop, ...] = ()
    dynamic_warnings: tuple[str, ...] = ()
    if has_dynamic_loops(result):
        dynamics = controllability(replace(result, H=H))
        dynamic_loops = dynamics.loops
        dynamic_warnings = tuple(dynamics.warnings)
    targets = _list_design_targets(problem, H, digits) + _list_held_targets(problem)
    is_used = np.count_nonzero(H, axis=0) > 0
    return Sheet(
        problem=problem,
        digits=digits,
        tags=problem.catalog.list_names(is_used),
        H=H[:, is_used],
        lines=_make_lines(targets, paired, gains, dynamic_loops),
        gains=gains,
        manual={name: (problem.optimum or {}).get(name) for name in result.manual},
        loss=loss,
        exact_loss=result.nominal_loss,
        warnings=(*result.warnings, *_list_warnings(result, H, loss, paired), *dynamic_warnings),
        robust=make_robust_sheets([result], effective_digits),
    )


def _choose_digits(result: Design) -> int:
    """The fewest significant digits at which H keeps its loss and breaks no further rule."""
    assert result.H is not None
    fewest = count_needed_digits(result, MIN_DIGITS, MAX_ROUNDING_COST)
    if fewest is None:
        fewest = MIN_DIGITS_WITHOUT_LOSS
    for digits in range(fewest, ALL_DIGITS):
        if not _find_rules_broken_by_rounding(result, round_to_digits(result.H, digits)):
            return digits
    return ALL_DIGITS


def _find_rules_broken_by_rounding(result: Design, rounded_H: Array) -> list[str]:
    """The rules that `rounded_H` breaks, and that the result's own H does not."""
    assert result.H is not None
    problem = result.problem
    instance = problem.keep_manual(result.manual)
    chosen = problem.catalog.mask(result.measurements, ())
    # None leaves out the check of the subset's size, which rounding does not change.
    broken_before = instance.find_violations(result.H, chosen, None)
    broken_after = instance.find_violations(rounded_H, chosen, None)
    return [rule for rule in broken_after if rule not in broken_before]


def _list_design_targets(problem: Problem, H: Array, digits: int) -> list[_Target]:
    """The formula, the setpoint and the unit of each row of H."""
    units = problem.units or {}
    targets = []
    for row, setpoint in zip(H, format_setpoints(problem, H), strict=True):
        # Each row's largest coefficient is 1, so the variable is in that measurement's unit.
        main_measurement = problem.measurements[int(np.abs(row).argmax())]
        variable = format_formula(row, problem.measurements, digits)
        value = None if setpoint is None else float(setpoint)
        targets.append(_Target(variable, value, units.get(main_measurement, "")))
    return targets


def _list_held_targets(problem: Problem) -> list[_Target]:
    """What each held constraint's loop holds: the limited variable, or else the excess.

    The excess is how far the constraint is beyond its limit, so its setpoint is minus the back-off.
    """
    units = problem.units or {}
    targets = []
    for held in problem.held:
        if held.variable is None or held.setpoint is None:
            # Subtracting from 0.0 avoids −0 where there is no back-off. The excess has no known
            # unit.
            targets.append(_Target(f"the excess of {held.constraint}", 0.0 - held.back_off, ""))
        else:
            setpoint = float(f"{held.setpoint:.{HELD_SETPOINT_DIGITS}g}")
            targets.append(_Target(held.variable, setpoint, units.get(held.variable, "")))
    return targets


def _make_lines(
    targets: list[_Target], paired: Pairing, gains: Array, dynamic_loops: tuple[Loop, ...]
) -> tuple[Line, ...]:
    """A line for each target, with the input that it is paired with.

    `gains` has a row for each target and a column for each input. `dynamic_loops` has a loop for
    each target, or is empty if there are no dynamics to take a lag from.
    """
    lines = []
    # Loop i is paired with input j.
    for i, j in enumerate(paired.columns):
        lag = None
        if dynamic_loops:
            loop = dynamic_loops[i]
            lag = Lag(loop.gain, loop.time_constant, loop.effective_delay)
        line = Line(
            loop=paired.loops[i],
            variable=targets[i].variable,
            setpoint=targets[i].setpoint,
            unit=targets[i].unit,
            input=paired.inputs[j],
            gain=float(gains[i, j]),
            relative_gain=paired.relative_gains[i],
            lag=lag,
        )
        lines.append(line)
    return tuple(lines)


def _list_warnings(result: Design, H: Array, loss: float | None, paired: Pairing) -> list[str]:
    """The warnings about the design as it is written. `H`, `loss` and `paired` are as rounded."""
    problem = result.problem
    notes = []
    if not paired.stable:
        notes.append(structure.NO_STABLE_PAIRING)
    notes += structure.warn_of_unmeasured_limits(problem)
    exact_loss = result.nominal_loss
    if loss and exact_loss and loss > (1 + MAX_HARMLESS_LOSS_RISE) * exact_loss:
        notes.append(f"Rounding raises the loss by {loss / exact_loss - 1:.0%}: keep more digits.")
    if broken := _find_rules_broken_by_rounding(result, H):
        notes.append(f"As rounded, the design breaks {', '.join(broken)}: keep more digits.")
    if None in problem.setpoints(H):
        notes.append("A setpoint is missing: give the measurements' values under the key nominal.")
    return notes
