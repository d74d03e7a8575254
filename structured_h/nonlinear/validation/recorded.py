"""The loss of the existing loops, from the costs that the plant recorded.

This is the first step of a retrofit, for a plant whose loops have no model.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.design import FORMAT_VERSION
from ...data.logs.screening import Screening
from ...display.blocks import Caution, Section, Table, format_count, format_number, make_number_cell
from ...display.view import View
from ...models.errors import ModelError
from ...models.process import Process
from ...models.steady.point import check_model
from .from_logs import read_disturbances
from .scenarios import Scenario
from .trials import Progress
from .true_loss import validate

# Of more records than this, those with the largest share of the loss are shown.
MAX_RECORDS_SHOWN = 12

# A recorded cost may be below the optimum by this share of itself without a warning.
COST_TOLERANCE = 1e-4

COSTS_BELOW_OPTIMUM = (
    "{} of {} recorded costs are below the model's optimum. Noise, a violated constraint or an "
    "error in the model would do that; the losses are only as good as the model's cost."
)


@dataclass(frozen=True, eq=False, repr=False)
class RecordedLoss(View):
    """Each record's cost beside the model's optimum, as `recorded_loss` returns them.

    Attributes
    ----------
    mean_loss : float
        The weighted mean of the losses: the most that any retrofit could gain.
    scenarios : list of Scenario
        The records that have an optimum, with probabilities that sum to 1.
    costs, optimal_costs, losses : array
        For each of them the recorded cost, the optimal one, and the difference.
    screening : structured_h.data.Screening
        What was used of the log.
    warnings : tuple of str
        Of costs below the optimum, and those of a `Validation`.
    tables : dict of Table
        "records" has every record, although at most twelve are printed.

    Methods
    -------
    to_dict
    """

    scenarios: list[Scenario]
    costs: Array
    optimal_costs: Array
    screening: Screening
    warnings: tuple[str, ...] = ()

    @property
    def losses(self) -> Array:
        return self.costs - self.optimal_costs

    @property
    def mean_loss(self) -> float:
        """The most that any retrofit could gain, on average."""
        return float(self.losses @ [scenario.probability for scenario in self.scenarios])

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h retrofit --cost --json``.

        With ``--existing`` too, this is under the key ``recorded``.

        Returns
        -------
        dict
            ``format`` (the version of this layout), ``mean_loss``, ``warnings`` and ``screening``.
            ``records`` lists each one's ``name``, ``probability``, ``cost``, ``optimal_cost`` and
            ``loss``.
        """
        keys = ("name", "probability", "cost", "optimal_cost", "loss")
        return {
            "format": FORMAT_VERSION,
            "mean_loss": self.mean_loss,
            "records": [dict(zip(keys, row, strict=True)) for row in self._list_records()],
            "warnings": list(self.warnings),
            "screening": self.screening.to_dict(),
        }

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        rows = self._list_records()
        records = format_count(len(rows), "record")
        loss = format_number(self.mean_loss, 6)
        title = f"By {records} of the cost, the existing loops lose {loss} on average"
        if len(rows) <= MAX_RECORDS_SHOWN:
            title += ":"
        else:
            title += ". The costliest are:"
            shares = self.losses * [scenario.probability for scenario in self.scenarios]
            costliest = np.argsort(-shares, kind="stable")[:MAX_RECORDS_SHOWN]
            rows = [rows[i] for i in costliest]
        return [Section("", [title, _tabulate_records(rows), *map(Caution, self.warnings)])]

    @property
    def tables(self) -> dict[str, Table]:
        # A frame with only the costliest records would give a wrong mean.
        return {"records": _tabulate_records(self._list_records())}

    def _list_records(self) -> list[list[Any]]:
        """A row for each record: its name, probability, cost, optimal cost and loss."""
        figures = np.column_stack([self.costs, self.optimal_costs, self.losses]).tolist()
        pairs = zip(self.scenarios, figures, strict=True)
        return [[scenario.name, scenario.probability, *row] for scenario, row in pairs]


def _tabulate_records(rows: list[list[Any]]) -> Table:
    header = ["record", "probability", "cost", "optimal cost", "loss"]
    cells = []
    for name, *values in rows:
        cells.append([name, *(make_number_cell(value, 6) for value in values)])
    return Table(header, cells, name="records", indented=True)


def recorded_loss(
    model: Process,
    records: Any,
    cost: str,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> RecordedLoss:
    """Find what the plant loses as it is run today, from the costs that it recorded.

    A record's loss is its cost less the model's optimum at its disturbances, so no model of the
    existing loops is needed. This is section II-A of Ye, Cao, Yuan and Song (2017). Any error in
    the model's cost goes straight into the losses.

    Parameters
    ----------
    model : Model or Simulator
        The plant, which gives the optimal cost.
    records : path, data frame, dict or structured_h.data.Log
        A table or a log, as `read_scenarios` takes and weights it, with a column for the cost.
    cost : str
        That column's name.
    executor, progress : optional
        As for `validate`.

    Returns
    -------
    RecordedLoss
        The loss in each record, and their mean. Its warnings count the costs below the optimum.

    Raises
    ------
    InputError
        If the records cannot be read, or lack that column.
    ModelError
        If no record has an optimum.
    KeyboardInterrupt
        After Ctrl-C; there is no partial result.

    See Also
    --------
    retrofit : Design variables that regain the loss.
    """
    check_model(model)
    d, weights, screening = read_disturbances(model, records, needed=[cost])
    all_optimal_costs, notes = _find_optimal_costs(model, d, executor, progress)

    # Only the records that have an optimum count.
    rows = np.flatnonzero(np.isfinite(all_optimal_costs))
    total_weight = weights[rows].sum()
    if not total_weight:
        raise ModelError("no record has an optimum, so there is nothing to compare the costs with")
    costs = screening.columns([cost])[rows, 0]
    optimal_costs = all_optimal_costs[rows]

    below_count = int(np.sum(costs < optimal_costs - COST_TOLERANCE * np.abs(costs)))
    if below_count:
        notes.append(COSTS_BELOW_OPTIMUM.format(below_count, len(rows)))

    labels = screening.labels
    no_noise = np.zeros(len(model.measurement_names))
    scenarios = []
    for row in rows:
        probability = float(weights[row] / total_weight)
        scenarios.append(Scenario(labels[row], d[row], no_noise, probability))
    return RecordedLoss(scenarios, costs, optimal_costs, screening, tuple(notes))


def _find_optimal_costs(
    model: Process, d: Array, executor: Executor | None, progress: Progress | None
) -> tuple[Array, list[str]]:
    """The optimal cost for each row of d, or NaN for a row with no optimum; and any warnings."""
    # Equal rows are optimized only once.
    distinct_d, distinct_index = np.unique(d, axis=0, return_inverse=True)
    no_noise = np.zeros(len(model.measurement_names))
    scenarios = []
    for number, row in enumerate(distinct_d, start=1):
        scenarios.append(Scenario(str(number), row, no_noise, 1 / len(distinct_d)))

    # A validation with no designs only finds the optimum of each scenario.
    optima = validate(model, {}, scenarios, executor=executor, progress=progress)
    if optima.interrupted:
        raise KeyboardInterrupt
    distinct_costs = np.array([trial.optimal_cost for trial in optima.trials], dtype=float)
    return distinct_costs[distinct_index.ravel()], list(optima.warnings)
