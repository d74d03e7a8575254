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


def tabulate_loops(problem: Problem, H: Array, manual: Sequence[str]) -> list[Block]:
    """Each loop with its input, the inputs in manual, and a warning if single loops cannot work."""
    loop_pairing = pair_design(problem, H, manual)
    names = [
        *loop_pairing.loops[: len(H)],
        *(f"hold {describe_held(entry)}" for entry in problem.held),
    ]
    gains = [make_number_cell(gain, 3) for gain in loop_pairing.relative_gains]
    rows = list(zip(names, loop_pairing.paired, gains, strict=True))
    blocks: list[Block] = []
    if rows:
        blocks.append(Table(("loop", "input", "relative gain"), rows, name="loops", indented=True))
    if manual:
        blocks.append(describe_manual(problem, manual))
    if not loop_pairing.stable:
        blocks.append(Caution(NO_STABLE_PAIRING))
    return blocks


def describe_manual(problem: Problem, manual: Sequence[str]) -> str:
    """A sentence on the inputs that stay constant, with their values where those are known."""
    optimum = problem.optimum or {}
    words = []
    for name in manual:
        words.append(f"{name} at {format_number(optimum[name], 7)}" if name in optimum else name)
    return f"Keep {join_with_and(words)} constant, in manual."


def describe_loop_count(problem: Problem) -> list[str]:
    """A note on how many loops are closed, if those are fewer than the inputs."""
    if problem.instance.manual_inputs is None:
        return []
    loops = format_count(problem.loop_count, "loop")
    words = f"A design closes {loops} with the {format_count(problem.plant.nu, 'input')}"
    words += ", and keeps the rest in manual."
    if problem.manual:
        words += f" It always keeps {join_with_and(list(problem.manual))} in manual."
    return [words, *note_free_inputs(problem)]


def note_free_inputs(problem: Problem) -> list[str]:
    """A note that no input which a held constraint takes was tried in manual."""
    manual_inputs = problem.instance.manual_inputs
    if not problem.held or manual_inputs is None:
        return []
    if manual_inputs.count == len(manual_inputs.required):
        return []
    return [
        f"The inputs in manual are chosen among the free ones, {join_names(problem.inputs)}, and "
        "the bound is for those. To try another, name it under manual or free in the model."
    ]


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
        *note_free_inputs(problem),
    ]


def describe_pairing(loop_pairing: Pairing, manual: Sequence[str] = ()) -> str:
    """The pairing in a few words, with any inputs that stay in manual."""
    words = [
        f"{loop} with {u}" for loop, u in zip(loop_pairing.loops, loop_pairing.paired, strict=True)
    ]
    text = ", ".join(words) or "nothing"
    if not loop_pairing.stable:
        text += " (no stable pairing was found)"
    if manual:
        text += f"; keep {join_with_and(list(manual))} in manual"
    return text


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
    nu = problem.loop_count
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
