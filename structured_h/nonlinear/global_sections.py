"""What there is to say about global designs: their losses, their setpoints and their tuning."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import join_names
from ..core.pairing import pair_design
from ..display.blocks import Block, Cell, Lines, Section, Table, make_number_cell
from ..display.view import View
from ..models.closed_loop import format_controlled_variables
from ..results.result import Result, Results
from ..results.views.structure import describe_held, describe_pairing
from .validation.true_loss import Validation

# A row of the table names no more sensors than this.
MAX_MEASUREMENTS_LISTED = 12


@dataclass(frozen=True, eq=False)
class GlobalDesigns(View):
    """Designs for a `global_problem`, and their ranking by `rank_designs` if they were tuned."""

    results: Results
    tuned: Validation | None = None

    def sections(self) -> list[Section]:
        """The table of all designs, the loops of each size's best, and then any tuned ranking."""
        blocks: list[Block] = [self._tabulate_designs()]
        for result in self.results:
            # `rank` is a design's place among those of its size, so 1 is the best.
            if result.H is not None and result.rank == 1:
                blocks.append(_describe_loops(result))
        if self.tuned is None:
            return [Section("", blocks)]
        blocks.append("With setpoints tuned on the model, the best first.")
        return [Section("", blocks), *self.tuned.sections()]

    def _tabulate_designs(self) -> Table:
        rows: list[list[Cell]] = []
        for result in self.results:
            loss = make_number_cell(result.loss, 6)
            bound = make_number_cell(result.lower_bound, 6)
            measurements = join_names(result.measurements, MAX_MEASUREMENTS_LISTED)
            rows.append([result.n, loss, bound, str(result.status), measurements])
        header = ["n", "predicted loss", "bound", "status", "measurements"]
        return Table(header, rows, name="designs")


def _describe_loops(result: Result) -> Lines:
    """Each variable with its setpoint, the held constraints, and the pairing."""
    assert result.H is not None
    problem = result.problem
    # A global problem's `nominal` is the mean of the optimal y, and H y gives the setpoints.
    y = np.array(list((problem.nominal or {}).values()))
    lines = format_controlled_variables(result.H, result.H @ y, y, problem.measurements)
    lines += [describe_held(entry) for entry in problem.held]
    lines.append(f"and pair {describe_pairing(pair_design(problem, result.H))}")
    return Lines(f"With n = {result.n}, hold", lines)
