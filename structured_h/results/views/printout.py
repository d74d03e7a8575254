"""The sections of several designs together: a ranking, or a given design beside the best."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from ...core.design import Design
from ...core.errors import join_names
from ...core.features import UPPER_BOUND_METHODS
from ...core.pairing import pair_design
from ...core.problem import Problem
from ...core.status import Status
from ...display.blocks import (
    Block,
    Caution,
    Cell,
    Formulas,
    Heading,
    Number,
    Section,
    Table,
    format_count,
    format_number,
    make_change_cell,
    make_number_cell,
)
from . import structure
from .robust_text import LOSS_DIGITS, loss_name
from .summaries import design_blocks, formulas, gap_cell

# A ranking with more designs than this writes out the formulas of only the first few.
MAX_FORMULAS = 12
FIRST_FORMULAS = 3

# A cell lists at most this many names or ranges of names.
MAX_NAMES = 12

ALL_IN_PYTHON = "To see another, print that result alone."
ALL_IN_COMMAND = "To see all, run the same `structured-h solve` command with --formulas at its end."


def sweep_sections(results: Sequence[Design]) -> list[Section]:
    """All about a sweep: its ranking, its formulas and its warnings."""
    blocks = [*ranking_blocks(results), *_formula_blocks(results, ALL_IN_PYTHON)]
    return [Section("", [*blocks, *collect_cautions(results)])]


def solve_sections(
    results: Sequence[Design], full: Sequence[Design] = (), every_formula: bool = False
) -> list[Section]:
    """What `solve` prints, which leaves the warnings for stderr.

    `full` holds the best full H of each size.
    """
    if len(results) > 1:
        blocks = ranking_blocks(results, full)
        blocks += _formula_blocks(results, ALL_IN_COMMAND, every_formula)
        return [Section("", blocks)]

    result = results[0]
    problem = result.problem
    title = format_count(problem.plant.ny, "measurement")
    if result.n is not None:
        title = f"{result.n} of {title}"
    if problem.name:
        title = f"{problem.name}: {title}"
    blocks = design_blocks(result, full=full_of_size(full, result.n))
    return [Section("", [Heading(title), *blocks, *structure.describe_surroundings(problem)])]


def evaluate_sections(given: Design, best: Design, more: Sequence[Section] = ()) -> list[Section]:
    """What `evaluate` prints: a given design, any `more` about it, and the best of its size."""
    best_title = Heading(f"The best with {format_count(best.n or 0, 'measurement')}")
    return [
        Section("", [Heading("This design"), *design_blocks(given, best=best)]),
        *more,
        Section(
            "", [best_title, *design_blocks(best), *structure.describe_surroundings(best.problem)]
        ),
    ]


def full_of_size(full: Sequence[Design], n: int | None) -> Design | None:
    """Among the best designs with a full H, the one of this size, if it has a loss."""
    for design in full:
        if design.n == n and design.loss is not None:
            return design
    return None


def ranking_blocks(results: Sequence[Design], full: Sequence[Design] = ()) -> list[Block]:
    """The ranking below its title, and what all its designs have in common.

    `full` holds the best full H of each size, if the designs are to be compared with those.
    """
    table = ranking_table(results, full)
    # The results of `solve_many` can be of different problems, which no one title describes.
    if len({_list_title_facts(result.problem) for result in results}) != 1:
        return [table]

    problem = results[0].problem
    subject = f"{problem.name}: designs" if problem.name else "Designs"
    if any(result.method in UPPER_BOUND_METHODS for result in results):
        methods = join_names(dict.fromkeys(result.method for result in results))
        subject += f" by {methods}, as upper bounds on the {loss_name(problem)}"
    elif all(result.method != "given" for result in results):
        subject += f" of least {loss_name(problem)}"
    blocks: list[Block] = [Heading(subject), table]
    if not problem.instance.is_one_plant:
        details = "fallbacks" if problem.robustness.failures else "losses at each operating point"
        blocks.append(f"Solve one size alone, or save the results, to see the {details}.")
    blocks += unproven_note(full)
    blocks += structure.describe_surroundings(problem)
    if problem.left_out and len({result.n for result in results}) > 1:
        blocks.append("That choice is for the middle size. Solve one size alone to choose for it.")
    return blocks


def ranking_table(
    results: Sequence[Design], full: Sequence[Design] = (), with_measurements: bool = True
) -> Table:
    """A row for each result, with the best full H of its size if `full` has any."""
    columns: dict[str, list[Cell]] = {}
    columns["n"] = [size_cell(result) for result in results]
    if _has_lower_ranks(results):
        columns["rank"] = [result.rank for result in results]
    columns["loss"] = [make_number_cell(result.loss, LOSS_DIGITS) for result in results]
    if any(result.miqp for result in results):
        columns["MIQP objective"] = [_miqp_objective_cell(result) for result in results]
    columns["bound"] = [make_number_cell(result.lower_bound, LOSS_DIGITS) for result in results]
    columns["gap"] = [gap_cell(result) for result in results]
    columns["status"] = [result.status.value for result in results]
    columns |= _list_robust_columns(results)
    columns |= _list_full_H_columns(results, full)
    if any(result.manual for result in results):
        columns["manual"] = [list_briefly(result.manual) for result in results]
    if with_measurements:
        columns["measurements"] = [list_briefly(result.measurements) for result in results]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), name="ranking")


def _list_robust_columns(results: Sequence[Design]) -> dict[str, list[Cell]]:
    """The ranking's columns for the nominal loss and the spread, where the results have those."""
    columns: dict[str, list[Cell]] = {}
    if any(result.problem.robustness for result in results):
        columns["nominal"] = [
            make_number_cell(result.nominal_loss, LOSS_DIGITS) for result in results
        ]
    if any(result.spread for result in results):
        columns["p95"] = [result.spread.p95 if result.spread else None for result in results]
    return columns


def _list_full_H_columns(
    results: Sequence[Design], full: Sequence[Design]
) -> dict[str, list[Cell]]:
    """The columns for each size's best loss with a full H, and each result's excess over it."""
    if all(design.loss is None for design in full):
        return {}
    full_losses = [_full_loss_cell(full_of_size(full, result.n)) for result in results]
    costs: list[Cell] = [
        make_change_cell(result.loss, full_loss.value)
        for result, full_loss in zip(results, full_losses, strict=True)
    ]
    return {"full H": list(full_losses), "cost": costs}


def unproven_note(full: Sequence[Design]) -> list[Block]:
    """The footnote for a star in the ranking, if there is one."""
    if any(design.loss is not None and design.status is not Status.OPTIMAL for design in full):
        return ["* The best full H that was found; it is not proven optimal."]
    return []


def size_cell(result: Design) -> Cell:
    return Number(None, "free") if result.n is None else result.n


def collect_cautions(results: Sequence[Design]) -> list[Caution]:
    """Each warning once, with the sizes that it is about."""
    sizes_by_warning: dict[str, list[str]] = {}
    for result in results:
        size = str(size_cell(result))
        for warning in result.warnings:
            sizes = sizes_by_warning.setdefault(warning, [])
            if size not in sizes:
                sizes.append(size)
    return [Caution(f"n = {join_names(sizes)}: {text}") for text, sizes in sizes_by_warning.items()]


def list_briefly(names: Sequence[str]) -> str:
    """Names for one cell or one line, as ranges, and cut short if there are many."""
    return join_names(compress_names(names), MAX_NAMES)


def compress_names(names: Sequence[str]) -> list[str]:
    """The names, with each run of three or more written as a range: T10..T13."""

    def identify_run(item: tuple[int, str]) -> object:
        # Along a run, the number in the name and its position rise together.
        position, name = item
        match = re.fullmatch(r"(.*?)([1-9]\d{0,8})", name)
        return (match[1], int(match[2]) - position) if match else item

    words = []
    for _, items in groupby(enumerate(names), identify_run):
        run = [name for _, name in items]
        if len(run) >= 3:
            words.append(f"{run[0]}..{run[-1]}")
        else:
            words += run
    return words


def _list_title_facts(problem: Problem) -> tuple[object, ...]:
    """All of a problem that a ranking's title and notes depend on."""
    held = tuple((entry.constraint, entry.multiplier, entry.back_off) for entry in problem.held)
    return problem.name, loss_name(problem), held, structure.describe_left_out(problem)


def _has_lower_ranks(results: Sequence[Design]) -> bool:
    return any(result.rank > 1 for result in results)


def _miqp_objective_cell(result: Design) -> Number:
    objective = None if result.miqp is None else result.miqp.objective
    return make_number_cell(objective, LOSS_DIGITS)


def _full_loss_cell(full: Design | None) -> Number:
    if full is None:
        return Number(None, "-")
    star = "" if full.status is Status.OPTIMAL else "*"
    return Number(full.loss, format_number(full.loss, LOSS_DIGITS) + star)


def _formula_blocks(results: Sequence[Design], advice: str, every: bool = False) -> list[Block]:
    """The designs' formulas. If some are left out, `advice` says how to see them.

    With `every`, none is left out, however many there are.
    """
    designs = [result for result in results if result.H is not None]
    shown = designs
    if len(designs) > MAX_FORMULAS and not every:
        shown = designs[:FIRST_FORMULAS]
    with_rank = _has_lower_ranks(results)
    blocks: list[Block] = [_captioned_formulas(design, with_rank) for design in shown]
    if len(shown) < len(designs):
        blocks.append(f"These are the formulas of {len(shown)} of the {len(designs)} designs.")
        blocks.append(advice)
    return blocks


def _captioned_formulas(design: Design, with_rank: bool) -> Formulas:
    """The formulas below their size, with the pairing on one line."""
    assert design.H is not None
    caption = f"n = {design.n}"
    if with_rank:
        caption += f", rank {design.rank}"
    pairing = pair_design(design.problem, design.H, design.manual)
    pairs = structure.describe_pairing(pairing, design.manual)
    return replace(formulas(design), caption=caption, footer=f"pair {pairs}")
