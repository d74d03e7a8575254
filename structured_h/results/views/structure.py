"""The control structure around a design, in words and tables: its loops, and what is held."""

from collections.abc import Sequence
from typing import Any

from ...core.arrays import Array
from ...core.errors import join_names
from ...core.held import HeldConstraint
from ...core.pairing import Pairing, pair_design
from ...core.problem import Problem
from ...display.blocks import (
    Block,
    Caution,
    Remarked,
    Table,
    format_count,
    format_number,
    join_with_and,
    make_number_cell,
)

NO_STABLE_PAIRING = (
    "No stable pairing was found: a relative gain or the Niederlinski index is not positive. "
    "Single loops with integral action would be unstable together, or when one is opened. Use a "
    "multivariable controller, or other variables."
)


def tabulate_loops(problem: Problem, H: Array) -> list[Block]:
    """Each loop with its input, and a warning if single loops cannot work."""
    loop_pairing = pair_design(problem, H)
    names = [
        *loop_pairing.loops[: len(H)],
        *(f"hold {describe_held(entry)}" for entry in problem.held),
    ]
    gains = [make_number_cell(gain, 3) for gain in loop_pairing.relative_gains]
    rows = list(zip(names, loop_pairing.paired, gains, strict=True))
    table = Table(("loop", "input", "relative gain"), rows, name="loops", indented=True)
    return [table] if loop_pairing.stable else [table, Caution(NO_STABLE_PAIRING)]


def describe_surroundings(problem: Problem) -> list[Block]:
    """What is held beside the design, and how the structure was adapted to that."""
    blocks: list[Block] = []
    if problem.held:
        blocks.append(tabulate_back_offs(problem.held, indented=True))
    return [
        *blocks,
        *note_held_sensors(problem),
        *warn_of_unmeasured_limits(problem),
        *describe_adaptation(problem),
    ]


def describe_pairing(loop_pairing: Pairing) -> str:
    """The pairing in a few words."""
    words = [
        f"{loop} with {u}" for loop, u in zip(loop_pairing.loops, loop_pairing.paired, strict=True)
    ]
    return ", ".join(words) + ("" if loop_pairing.stable else " (no stable pairing was found)")


def describe_held(entry: HeldConstraint) -> str:
    """A constraint, and where it is kept if that is not at its limit."""
    if not entry.back_off:
        return entry.constraint
    if entry.setpoint is None:
        return f"{entry.constraint}, {format_number(entry.back_off)} inside"
    return f"{entry.constraint}, at {entry.variable} = {format_number(entry.setpoint, 7)}"


def back_off_cost(problem: Problem, loss: float | None = None) -> Remarked:
    """What all the back-offs cost, beside a loss."""
    cost = sum(entry.back_off_cost for entry in problem.held)
    if not cost or not loss:
        return Remarked(format_number(cost), "")
    share = (
        f"{format_number(cost / loss, 3)} times" if cost >= loss else f"{100 * cost / loss:.2g}% of"
    )
    return Remarked(format_number(cost), f" ({share} the loss)")


def tabulate_back_offs(held: Sequence[HeldConstraint], indented: bool = False) -> Table:
    return Table(
        ("held constraint", "multiplier", "back-off", "its cost"),
        [
            (entry.constraint, entry.multiplier, entry.back_off, entry.back_off_cost)
            for entry in held
        ],
        name="held",
        indented=indented,
    )


def warn_of_unmeasured_limits(problem: Problem) -> list[str]:
    """A warning for held limits on variables that no sensor reads, and that have no back-off.

    A back-off of 0 makes such a limit look cheaper to hold than it is.
    """
    # None stands for a constraint that limits no single variable, and needs no warning.
    readable = {None, *problem.measurements, *problem.all_inputs}
    names = []
    for entry in problem.held:
        if entry.variable not in readable and not entry.back_off:
            names.append(str(entry.variable))
    words = (
        f"No measurement reads {join_with_and(names)}. Holding a limit on it needs a sensor or an "
        "estimate, whose error belongs under back_off."
    )
    return [words] if names else []


def note_held_sensors(problem: Problem) -> list[str]:
    """A note on the measurements that hold the constraints, and so are needed beside any design."""
    sensors = set(problem.measurements) - set(problem.all_inputs)
    names = [str(entry.variable) for entry in problem.held if entry.variable in sensors]
    words = (
        f"The held constraints also need {join_with_and(names)}, which neither n nor the failures "
        "count. If such a sensor fails, its loop is lost."
    )
    return [words] if names else []


def describe_adaptation(problem: Problem) -> list[str]:
    """How a structure with too many entries was made to fit, if it was."""
    if not problem.left_out:
        return []
    nu = problem.plant.nu
    return [
        f"The structure has {nu + len(problem.left_out)} entries, but the held constraints leave "
        f"{format_count(nu, 'input')} free. So it is adapted: of all the ways to keep {nu}, the "
        f"best one found leaves out {describe_left_out(problem)}."
    ]


def describe_left_out(problem: Problem) -> str:
    """The entries of the structure that are not kept, for a sentence."""
    words = []
    for entry in problem.left_out or ():
        words.append(f"[{join_names(map(str, entry))}]" if isinstance(entry, list) else str(entry))
    return join_with_and(words)


def held_entries(problem: Problem) -> dict[str, Any]:
    """The top-level `held` of a JSON document, for a problem that comes from a model."""
    if not problem.held and not problem.optimum:
        return {}
    return {"held": [entry.summary() for entry in problem.held]}
