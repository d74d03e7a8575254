"""A linearization, a validation and a retrofit, as text for a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from ..core.errors import listing
from ..core.formulas import formula
from ..display.terminal import figure, printable, table
from ..files.document import dump
from ..results.result import Results

if TYPE_CHECKING:
    from .linearization import Linearization
    from .retrofitting import Retrofit
    from .validation import Summary, Validation

DIGITS = 5


def problem_file(local: "Linearization") -> str:
    """The problem as YAML, below comments on the optimum."""
    optimum = local.optimum
    lines = [f"The local problem at the optimum, where the cost is {optimum.cost:.9g}."]
    for name, i in zip(optimum.active, optimum.held, strict=True):
        lines.append(f"Held: {name}, with the multiplier {optimum.multipliers[i]:.6g}")
    lines += [f"  {name} = {value:.9g}" for name, value in optimum.values.items()]
    return "".join(f"# {printable(line)}\n" for line in lines) + dump(local.problem.to_dict())


def global_text(results: Results) -> str:
    """A table of global designs, and each one's variables with their setpoints."""
    problem = results[0].problem
    y = np.array(list((problem.nominal or {}).values()))
    rows = [[r.n, r.loss, r.lower_bound, r.status, listing(r.measurements, 12)] for r in results]
    parts = [table(["n", "predicted loss", "bound", "status", "measurements"], rows)]
    for result in results:
        if result.H is not None:
            lines = held_lines(result.H, result.H @ y, y, problem.measurements)
            parts.append("\n".join([f"With n = {result.n}, hold", *_indented(lines)]))
    return "\n\n".join(parts)


def validation_text(validation: "Validation") -> str:
    done, summaries = len(validation.trials), validation.summaries
    count = f"{done} of {validation.requested}" if validation.interrupted else done
    held = ", ".join(validation.nominal.active) or "none"
    title = printable(f"{count} scenarios. Active at the nominal optimum: {held}.")
    parts = [title, _summaries(summaries), *filter(None, map(_details, summaries))]
    if any(summary.failures or summary.violations for summary in summaries):
        parts.append(
            "Losses leave out the failures. They include the violations, which can look cheap."
        )
    return "\n\n".join(parts)


def retrofit_text(retrofit: "Retrofit") -> str:
    from .retrofitting import linear

    validation, names = retrofit.validation, retrofit.new.local.measurements
    old, gain, decoupled = validation["existing"], retrofit.gain, retrofit.decoupled
    loops = [formula(row, names) for row in linear(retrofit.existing).H]
    variables = held_lines(decoupled.H, decoupled.setpoints, retrofit.new.optimum.y, names)
    moves = zip(loops, retrofit.setpoint_ranges.tolist(), variables, strict=True)
    rows = [[loop, *ends, variable] for loop, ends, variable in moves]
    share = f" ({gain / old.mean_loss:.0%} of the loss)" if gain and old.mean_loss else ""
    lines = [
        f"1. The existing loops lose {figure(old.mean_loss)} on average:",
        *_indented(old.variables),
        f"2. The new variables are predicted to lose {figure(retrofit.design.loss)}"
        f" ({retrofit.design.status}):",
        *_indented(retrofit.new.variables),
        "3. Decoupled, each moves one existing setpoint, with a gain of 1:",
        *_indented(table(["setpoint of", "from", "to", "to hold"], rows).split("\n")),
        f"4. The validated gain is {figure(gain)}{share}:",
        *_indented(validation_text(validation).split("\n")),
    ]
    return "\n".join(lines)


def held_lines(H: Array, setpoints: Array, y: Array, names: Sequence[str]) -> list[str]:
    """Each variable and its setpoint. The setpoint suits the coefficients as they are printed."""
    printed = np.array([[float(f"{h:.{DIGITS}g}") for h in row] for row in H])
    pairs = zip(printed, setpoints + (printed - H) @ y, strict=True)
    return [f"{formula(row, names, DIGITS)} = {setpoint:.7g}" for row, setpoint in pairs]


def _summaries(summaries: tuple["Summary", ...]) -> str:
    header = ["design", "mean loss", "local mean", "worst loss", "local worst"]
    rows = [
        [
            s.name,
            s.mean_loss,
            s.local_mean_loss,
            s.worst_loss,
            s.local_worst_loss,
            s.violations,
            s.failures,
        ]
        for s in summaries
    ]
    return table([*header, "violations", "failures"], rows)


def _details(summary: "Summary") -> str:
    lines = [f"holds {variable}" for variable in summary.variables]
    lines += [
        f"violates {constraint} in {count} of the scenarios, by up to {excess:.4g}"
        for constraint, (count, excess) in summary.violated.items()
    ]
    lines += [f"fails in {n} of the scenarios: {why}" for why, n in summary.failure_reasons.items()]
    return "\n".join([f"{printable(summary.name)}:", *_indented(lines)]) if lines else ""


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"   {printable(line)}".rstrip() for line in lines]
