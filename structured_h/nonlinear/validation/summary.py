"""One policy's figures over the scenarios of a validation, and their table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from ...display.blocks import Cell, Lines, Section, Table, make_number_cell
from ...display.view import View
from .policies import Hold, Policy
from .scenarios import Scenario
from .trials import Outcome

# A case is a scenario, with one policy's outcome in it.
Case = tuple[Scenario, Outcome]


@dataclass(frozen=True)
class Summary(View):
    """One design's figures over the scenarios of a `~structured_h.nonlinear.Validation`.

    A figure that does not exist is None, as a loss is if no scenario has a steady state.

    Attributes
    ----------
    name : str
        The design's name.
    variables : tuple of str
        What a fixed design holds, with the setpoints.
    mean_loss, worst_loss : float
        Over the scenarios with a steady state; the mean is weighted by probability. They include
        the violations, whose losses can be negative.
    worst_scenario : str
        The name of the one with the worst loss.
    common_mean_loss : float
        The mean over the scenarios that every design survives, with no violation and no failure. A
        design can look cheap by breaking a limit, so compare designs by this.
    local_mean_loss, local_worst_loss : float
        What the linear model predicts for a fixed design, in the same scenarios and noise.
    violations : int
        How many steady states break a constraint.
    violated : dict
        For each broken constraint: in how many scenarios, and its largest excess.
    failures : int
        In how many scenarios the loops have no steady state, or the model no optimum.
    failure_reasons : dict
        Their number for each reason.
    violation_probability, failure_probability : float
        The share of the probability that those scenarios have.
    pairing : dict
        For a fixed design, the input of each variable and each held constraint.
    manual : tuple of str
        For a fixed design, the inputs that stay constant.
    tables : dict of Table
        Its row of the validation's table, as "losses".
    """

    name: str
    variables: tuple[str, ...]
    mean_loss: float | None
    worst_loss: float | None
    worst_scenario: str | None
    local_mean_loss: float | None
    local_worst_loss: float | None
    violations: int
    violation_probability: float
    violated: Mapping[str, tuple[int, float]]
    failures: int
    failure_probability: float
    failure_reasons: Mapping[str, int]
    common_mean_loss: float | None = None
    pairing: Mapping[str, str] = field(default_factory=dict)
    manual: tuple[str, ...] = ()

    def sections(self) -> list[Section]:
        return [Section("", [tabulate_summaries([self]), *describe_design(self)])]


def summarize(name: str, policy: Policy, cases: Sequence[Case], common: Sequence[bool]) -> Summary:
    """Sum up one policy's outcomes. `common` says of each case whether every policy survives it."""
    failed = [(scenario, outcome) for scenario, outcome in cases if outcome.failure]
    settled = [(scenario, outcome) for scenario, outcome in cases if not outcome.failure]
    violating = [(scenario, outcome) for scenario, outcome in cases if outcome.violations]
    survived_by_all = list(compress(cases, common))

    mean_loss, worst_loss = _find_mean_and_worst(settled, "loss")
    local_mean_loss, local_worst_loss = _find_mean_and_worst(settled, "local_loss")
    common_mean_loss, _ = _find_mean_and_worst(survived_by_all, "loss")

    # Only a fixed design has variables and a pairing to show.
    variables: tuple[str, ...] = ()
    manual: tuple[str, ...] = ()
    input_by_loop = {}
    if isinstance(policy, Hold):
        variables = policy.variables
        manual = policy.manual
        pairing = policy.pairing
        input_by_loop = dict(zip(pairing.loops, pairing.paired, strict=True))

    return Summary(
        name=name,
        variables=variables,
        mean_loss=mean_loss,
        worst_loss=worst_loss,
        worst_scenario=_find_scenario_name(settled, worst_loss),
        local_mean_loss=local_mean_loss,
        local_worst_loss=local_worst_loss,
        violations=len(violating),
        violation_probability=_compute_probability_share(violating, cases),
        violated=_tally_violations(settled),
        failures=len(failed),
        failure_probability=_compute_probability_share(failed, cases),
        failure_reasons=dict(Counter(outcome.failure for _, outcome in failed)),
        common_mean_loss=common_mean_loss,
        pairing=input_by_loop,
        manual=manual,
    )


def _find_mean_and_worst(cases: Sequence[Case], kind: str) -> tuple[float | None, float | None]:
    """The weighted mean and the largest of the outcomes' "loss" or "local_loss", as `kind` says.

    Both are None if there are no cases or a loss is unknown. The mean is also None if every
    case has the probability 0.
    """
    losses: list[Any] = [getattr(outcome, kind) for _, outcome in cases]
    if not losses or None in losses:
        return None, None
    probabilities = [scenario.probability for scenario, _ in cases]
    if not any(probabilities):
        return None, max(losses)
    return float(np.average(losses, weights=probabilities)), max(losses)


def _find_scenario_name(cases: Sequence[Case], loss: float | None) -> str | None:
    """The name of the first scenario with exactly this loss."""
    for scenario, outcome in cases:
        if outcome.loss == loss:
            return scenario.name
    return None


def _compute_probability_share(part: Sequence[Case], whole: Sequence[Case]) -> float:
    """The probability of the cases in `part`, over that of the `whole`, which need not be 1."""
    total = sum(scenario.probability for scenario, _ in whole)
    if total == 0:
        total = 1.0
    return sum(scenario.probability for scenario, _ in part) / total


def _tally_violations(cases: Sequence[Case]) -> dict[str, tuple[int, float]]:
    """For each violated constraint, the number of cases that violate it and its largest excess."""
    excesses_by_constraint: dict[str, list[float]] = {}
    for _, outcome in cases:
        for constraint, excess in outcome.violations.items():
            excesses_by_constraint.setdefault(constraint, []).append(excess)
    return {
        constraint: (len(excesses), max(excesses))
        for constraint, excesses in excesses_by_constraint.items()
    }


def tabulate_summaries(summaries: Sequence[Summary], common_count: int | None = None) -> Table:
    """A row of losses for each policy.

    `common_count` is how many scenarios every policy survives. If it is given and not 0, the mean
    over those gets a column.
    """
    attribute_by_title = {"mean loss": "mean_loss"}
    if common_count:
        attribute_by_title[f"mean on {common_count}"] = "common_mean_loss"
    attribute_by_title["local mean"] = "local_mean_loss"
    attribute_by_title["worst loss"] = "worst_loss"
    attribute_by_title["local worst"] = "local_worst_loss"

    rows: list[list[Cell]] = []
    for summary in summaries:
        losses = [make_number_cell(getattr(summary, key), 6) for key in attribute_by_title.values()]
        rows.append([summary.name, *losses, summary.violations, summary.failures])
    return Table(["design", *attribute_by_title, "violations", "failures"], rows, name="losses")


def describe_design(summary: Summary) -> list[Lines]:
    """What a policy holds, and what goes wrong with it. There may be nothing to say."""
    lines = [f"holds {variable}" for variable in summary.variables]
    if summary.pairing:
        pairs = [f"{loop} with {name}" for loop, name in summary.pairing.items()]
        lines.append(f"pairs {', '.join(pairs)}")
    if summary.manual:
        lines.append(f"keeps {', '.join(summary.manual)} in manual")
    for constraint, (count, excess) in summary.violated.items():
        lines.append(f"violates {constraint} in {count} of the scenarios, by up to {excess:.4g}")
    for reason, count in summary.failure_reasons.items():
        lines.append(f"fails in {count} of the scenarios: {reason}")
    if not lines:
        return []
    return [Lines(f"{summary.name}:", lines)]
