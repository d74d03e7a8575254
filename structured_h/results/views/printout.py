"""What `solve` and `evaluate` print."""

import re
import textwrap
from collections.abc import Sequence
from itertools import groupby

from ...core.design import Design
from ...core.errors import listing
from ...core.pairing import pairing
from ...core.problem import Problem
from ...core.status import Status
from ...display.blocks import Block, Section, change, count, figure
from ...display.render import text
from ...display.terminal import printable, table
from . import structure
from .robust_text import LOSS, beside_loss, loss_name, robust_tables
from .summaries import SCALINGS, control_structure, formulas, standing

MOST_FORMULAS = 12  # designs of a sweep to write out, unless all are asked for
MEANINGS = {
    Status.OPTIMAL: "optimal: proven",
    Status.FEASIBLE: "feasible: the method ended without a proof",
    Status.TIME_LIMIT: "time_limit: no proof yet; a larger --time-limit may give one",
    Status.INTERRUPTED: "interrupted: the best found so far",
}


def solved(results: Sequence[Design], full: Sequence[Design] = (), every: bool = False) -> str:
    """One design in full, or a table of several. `full` holds the best full H of their sizes."""
    problem, best_full = results[0].problem, {r.n: r for r in full if r.loss is not None}
    name = f"{problem.name}: " if problem.name else ""
    if len(results) == 1:
        result, size = results[0], count(problem.plant.ny, "measurement")
        title = f"{name}{result.n} of {size}" if result.n else f"{name}{size}"
        return _page(title, *_design(result, best_full.get(result.n)), *_around(problem))
    parts = [_table(results, best_full)]
    if any(result.status is not Status.OPTIMAL for result in best_full.values()):
        parts.append("* The best full H that was found; it is not proven optimal.")
    parts += _around(problem)
    if not problem.robustness.is_one_plant:
        more = "fallbacks" if problem.robustness.failures else "losses at each operating point"
        parts.insert(1, f"Solve one size alone, or save the results, to see the {more}.")
    if problem.left_out and len({result.n for result in results}) > 1:
        parts[-1] += "\nThat choice is for the middle size. Solve one size alone to choose for it."
    designs = [result for result in results if result.H is not None]
    shown = designs if every or len(designs) <= MOST_FORMULAS else designs[:3]
    ranked = any(result.rank > 1 for result in results)
    parts += [f"n = {r.n}{f', rank {r.rank}' * ranked}\n{_brief(r)}" for r in shown]
    if len(shown) < len(designs):
        parts.append(
            f"These are the formulas of {len(shown)} of the {len(designs)} designs. To see all,\n"
            "run the same `structured-h solve` command with --formulas at its end."
        )
    title = f"{name}designs" if name else "Designs"
    return _page(f"{title} of least {loss_name(problem)}", *parts)


def evaluated(given: Design, best: Design, more: Section | None = None) -> str:
    """A given design, with any `more` about it, beside the best of its size."""
    own = ["The loss is infinite."]
    if given.H is not None:
        both = {"average": given.average_loss, "worst": given.worst_loss}
        figures = {LOSS[objective]: figure(loss, 6) for objective, loss in both.items()}
        name = loss_name(given.problem)
        figures[name] = "infinite" if given.loss is None else figure(given.loss, 6)
        if best.loss and given.loss is not None:
            excess = change(given.loss, best.loss)
            figures[name] += f" ({excess} against the best)"
        own = [_formulas(given), _figures(figures | _beside(given)), *_robust(given)]
        own.append(_paragraphs([SCALINGS]))
    own += [text([more])] if more else []
    title = f"The best with {count(best.n or 0, 'measurement')}"
    return f"{_page('This design', *own)}\n\n{_page(title, *_design(best), *_around(best.problem))}"


def runs(names: Sequence[str]) -> list[str]:
    """The names, with each run of three or more written as a range: T10..T13."""

    def place(item: tuple[int, str]) -> object:
        match = re.fullmatch(r"(.*?)([1-9]\d{0,8})", item[1])
        return (match[1], int(match[2]) - item[0]) if match else item

    found = [[name for _, name in run] for _, run in groupby(enumerate(names), place)]
    return [word for run in found for word in ([f"{run[0]}..{run[-1]}"] if run[2:] else run)]


def _page(title: str, *parts: str) -> str:
    return "\n\n".join([printable(title), *parts])


def _design(result: Design, full: Design | None = None) -> list[str]:
    if result.H is None:
        return [f"{result.status}: {standing(result)}"]
    if result.loss is None:
        return [_formulas(result), standing(result)]
    figures = {loss_name(result.problem): figure(result.loss, 6)}
    if result.lower_bound is not None:
        figures["lower bound"] = f"{figure(result.lower_bound, 6)} (gap {_percent(result.gap)})"
    figures["status"] = MEANINGS[result.status]
    if full is not None:
        cause = "the structure" if result.status is Status.OPTIMAL else "this design"
        cost = f" ({cause} costs {change(result.loss, full.loss)})" if full.loss else ""
        unproven = "" if full.status is Status.OPTIMAL else ", not proven"
        figures["best full H"] = f"{figure(full.loss, 6)}{unproven}{cost}"
    return [_formulas(result), _figures(figures | _beside(result)), *_robust(result)]


def _robust(result: Design) -> list[str]:
    return [textwrap.indent(_paragraphs([block]), "  ") for block in robust_tables(result)]


def _around(problem: Problem) -> list[str]:
    """What is held beside the design, and how the structure was adapted to that."""
    held = [textwrap.indent(_paragraphs([structure.back_offs(problem)]), "  ")] * bool(problem.held)
    notes = structure.held_sensors(problem) + structure.unmeasured(problem)
    notes += structure.adaptation(problem)
    return [*held, *(_paragraphs([note]) for note in notes)]


def _beside(result: Design) -> dict[str, str]:
    """The figures that follow the loss."""
    cost = structure.back_off_cost(result.problem, result.loss)
    held = {"back-off cost": cost} if result.problem.held else {}
    return beside_loss(result) | held | _excursions(result)


def _excursions(result: Design) -> dict[str, str]:
    outputs = result.problem.output_limits
    if outputs is None or result.H is None:
        return {}
    moves = outputs.excursions(result.problem.plant, result.H)
    return {
        f"output {name}": f"moves by up to {figure(move)} (margin {figure(margin)})"
        for name, move, margin in zip(outputs.names, moves, outputs.margins, strict=True)
    }


def _figures(figures: dict[str, str]) -> str:
    width = max(map(len, figures))
    return "\n".join(printable(f"  {label:{width}}  {value}") for label, value in figures.items())


def _table(results: Sequence[Design], full: dict[int | None, Design]) -> str:
    columns: dict[str, list[object]] = {"n": [r.n or "free" for r in results]}
    if any(r.rank > 1 for r in results):
        columns["rank"] = [r.rank for r in results]
    columns["loss"] = [figure(r.loss, 6) for r in results]
    columns["bound"] = [figure(r.lower_bound, 6) for r in results]
    columns["gap"] = [_percent(r.gap) for r in results]
    columns["status"] = [r.status.value for r in results]
    if results[0].problem.robustness:
        columns["nominal"] = [figure(r.nominal_loss, 6) for r in results]
    if any(r.spread for r in results):
        columns["p95"] = [figure(r.spread.p95 if r.spread else None) for r in results]
    if full:
        peers = [full.get(r.n) for r in results]
        columns["full H"] = [
            figure(f.loss, 6) + "*" * (f.status is not Status.OPTIMAL) if f else "-" for f in peers
        ]
        columns["cost"] = [
            change(r.loss, f.loss if f else None) for r, f in zip(results, peers, strict=True)
        ]
    columns["measurements"] = [listing(runs(r.measurements), 12) for r in results]
    return table(list(columns), zip(*columns.values(), strict=True))


def _percent(gap: float | None) -> str:
    if gap is None:
        return "-"
    return f"{100 * gap:.2g}%" if 1e-6 <= gap < 0.1 else f"{gap:.0%}"


def _formulas(result: Design) -> str:
    """The formulas, and the table of loops."""
    written, loops, *warnings = control_structure(result)
    parts = _paragraphs([written]), textwrap.indent(_paragraphs([loops]), "  ")
    return "\n\n".join([*parts, *(_paragraphs([warning]) for warning in warnings)])


def _brief(result: Design) -> str:
    """The formulas, and the pairing on one line."""
    assert result.H is not None
    pairs = structure.pairs(pairing(result.problem, result.H))
    return f"{_paragraphs([formulas(result)])}\n  pair {printable(pairs)}"


def _paragraphs(blocks: Sequence[Block]) -> str:
    return text([Section("", blocks)])
