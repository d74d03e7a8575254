"""What the classic methods share: a problem reduced to its plant, and a result on that problem."""

from typing import Any

from ..core.arrays import Array, Mask
from ..core.errors import InputError
from ..core.features import refuse_manual_inputs
from ..core.problem import Problem
from ..results.result import Result
from ..running.task import Options, Proposal
from ..solving.evaluation import remove_structure
from ..solving.verdict import judge_proposal


def read_measurements(problem: Problem, measurements: Any) -> Mask:
    """The mask of the measurements that the user names, or for None that of all the candidates."""
    _check_every_loop_is_closed(problem)
    if measurements is None:
        return problem.selection.candidates
    chosen = problem.catalog.mask(measurements, ("measurements",))
    if chosen.sum() < problem.plant.nu:
        raise InputError(f"{problem.plant.nu} inputs need as many measurements, not {chosen.sum()}")
    return chosen


def strip_to_plant(problem: Problem) -> Problem:
    """The plant alone. The classic methods know nothing of structure, rules or robustness."""
    _check_every_loop_is_closed(problem)
    return remove_structure(problem.usual).replace(select=None)


def _check_every_loop_is_closed(problem: Problem) -> None:
    refuse_manual_inputs(problem.instance.manual_inputs is not None, "the classic methods")


def judge_design(
    problem: Problem, method: str, H: Array, chosen: Mask, warnings: tuple[str, ...] = ()
) -> Result:
    """The result of a method's H on the `chosen` measurements: its exact loss, and no bound."""
    proposal = Proposal(H, chosen, warnings=warnings)
    n = int(chosen.sum())
    return judge_proposal(strip_to_plant(problem), n, Options(method=method), proposal)
