"""A design as it will be typed in. Every figure here comes from the coefficients as written."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...analysis.dynamic.analysis import controllability
from ...analysis.dynamic.findings import Loop
from ...analysis.dynamic.lags import Lag
from ...core.arrays import Array, whole
from ...core.design import FORMAT, Design
from ...core.errors import InputError
from ...core.formulas import formula
from ...core.pairing import Pairing, pairing
from ...core.problem import Problem
from ...display.blocks import Block, Cell, Number, Section, Table, beside, count
from ...display.view import View
from ...results.sheets import robust_sheets
from ...results.views import structure
from ...results.views.digits import ALL_DIGITS, enough_digits, loss_of, to_digits, written_setpoints
from ...results.views.robust_text import FAITHFUL, LOSS, LOSS_DIGITS

FEWEST, USUAL = 3, 6  # digits: the least to write, and those where the loss cannot tell
HARMFUL = 0.01  # a relative rise in the loss, from rounding, that is worth a warning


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
    """`H` has a column for each of `tags`. The held constraints follow its rows in `lines`.

    `gains` has a row for each line, and a column for each of the problem's inputs, held or free.
    """

    problem: Problem
    digits: int
    tags: tuple[str, ...]
    H: Array
    lines: tuple[Line, ...]
    gains: Array
    loss: float | None
    exact_loss: float | None
    warnings: tuple[str, ...]
    robust: dict[str, list[list[Any]]]  # further sheets: the fallbacks, or the operating points

    @property
    def title(self) -> str:
        return self.problem.name or "Controlled variables"

    def unit(self, name: str) -> str:
        return (self.problem.units or {}).get(name, "")

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of ``implement``."""
        return {
            "format": FORMAT,
            "loops": [asdict(line) | {"action": line.action} for line in self.lines],
            "digits": self.digits,
            "tags": self.tags,
            "H": self.H,
            "loss": self.loss,
            "exact_loss": self.exact_loss,
            "warnings": self.warnings,
        }

    def sections(self) -> list[Section]:
        header = ("loop", "input", "gain", "action", "setpoint", "variable")
        blocks: list[Block] = [Table(header, [_cells(line) for line in self.lines], name="loops")]
        if self.loss is not None:
            digits = count(self.digits, "significant digit")
            loss = beside(self.loss, self.exact_loss, LOSS_DIGITS)
            blocks.append(f"With {digits}, the {LOSS[self.problem.objective]} is {loss}.")
        return [Section("", blocks)]


def _cells(line: Line) -> list[Cell]:
    value = "-" if line.setpoint is None else line.setpoint
    setpoint = Number(line.setpoint, f"{value} {line.unit}".strip())
    return [line.loop, line.input, line.gain, line.action, setpoint, line.variable]


def sheet(result: Design, digits: int | None) -> Sheet:
    """By default, with the fewest digits that keep the loss and every rule."""
    assert result.H is not None
    problem = result.problem
    digits = _enough(result) if digits is None else whole(digits, ("digits",), least=1)
    H = to_digits(result.H, min(digits, ALL_DIGITS))
    loss, used = loss_of(problem, H), np.count_nonzero(H, axis=0) > 0
    if np.linalg.matrix_rank(H @ problem.plant.G) < len(H) or (
        result.nominal_loss and loss is None
    ):
        raise InputError(f"with {digits} digits, H Gy is singular; keep more of them")
    paired = pairing(problem, H)
    # A constraint's loop acts on the variable that it limits, whichever way the limit faces.
    gains = paired.gain / np.array([1.0] * len(H) + [e.slope for e in problem.held])[:, None] + 0.0
    dynamics = None if problem.dynamics is None else controllability(replace(result, H=H))
    lines = _lines(problem, H, digits, paired, gains, dynamics.loops if dynamics else ())
    notes = (*result.warnings, *_warnings(result, H, loss, paired))
    notes += tuple(dynamics.warnings) if dynamics else ()
    tags, robust = problem.catalog.of(used), robust_sheets([result], min(digits, ALL_DIGITS))
    return Sheet(
        problem, digits, tags, H[:, used], lines, gains, loss, result.nominal_loss, notes, robust
    )


def _enough(result: Design) -> int:
    assert result.H is not None
    least, H = enough_digits(result, FEWEST, FAITHFUL) or USUAL, result.H
    sound = (k for k in range(least, ALL_DIGITS) if not _newly_broken(result, to_digits(H, k)))
    return next(sound, ALL_DIGITS)


def _newly_broken(result: Design, H: Array) -> list[str]:
    assert result.H is not None
    problem, chosen = result.problem, result.problem.catalog.mask(result.measurements, ())
    before = problem.violations(result.H, chosen, None)
    return [rule for rule in problem.violations(H, chosen, None) if rule not in before]


def _lines(
    problem: Problem, H: Array, digits: int, paired: Pairing, gains: Array, loops: tuple[Loop, ...]
) -> tuple[Line, ...]:
    units = problem.units or {}
    held: list[tuple[str, float | None, str]] = []
    for row, setpoint in zip(H, written_setpoints(problem, H), strict=True):
        # Each row has a coefficient of 1, so the variable is in that measurement's unit.
        unit = units.get(problem.measurements[int(np.abs(row).argmax())], "")
        text = formula(row, problem.measurements, digits)
        held.append((text, None if setpoint is None else float(setpoint), unit))
    for entry in problem.held:
        if entry.variable is None or entry.setpoint is None:
            held.append((f"the excess of {entry.constraint}", 0.0 - entry.back_off, ""))
        else:
            setpoint_ = float(f"{entry.setpoint:.9g}")
            held.append((entry.variable, setpoint_, units.get(entry.variable, "")))
    lags = [Lag(loop.gain, loop.time_constant, loop.effective_delay) for loop in loops]
    return tuple(
        Line(
            paired.loops[i],
            *held[i],
            paired.inputs[j],
            float(gains[i, j]),
            paired.relative_gains[i],
            lags[i] if lags else None,
        )
        for i, j in enumerate(paired.columns)
    )


def _warnings(result: Design, H: Array, loss: float | None, paired: Pairing) -> list[str]:
    problem = result.problem
    notes = [structure.NO_STABLE_PAIRING] * (not paired.stable) + structure.unmeasured(problem)
    if loss and (exact := result.nominal_loss) and loss > (1 + HARMFUL) * exact:
        notes.append(f"Rounding raises the loss by {loss / exact - 1:.0%}: keep more digits.")
    if broken := _newly_broken(result, H):
        notes.append(f"As rounded, the design breaks {', '.join(broken)}: keep more digits.")
    if None in problem.setpoints(H):
        notes.append("A setpoint is missing: give the measurements' values under the key nominal.")
    return notes
