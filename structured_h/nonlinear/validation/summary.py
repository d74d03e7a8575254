"""One policy's figures over the scenarios, and their table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from ...display.blocks import Cell, Lines, Section, Table, rounded
from ...display.view import View
from .policies import Hold, Policy
from .scenarios import Scenario
from .trials import Outcome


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

    def sections(self) -> list[Section]:
        return [Section("", [comparison([self]), *describe_design(self)])]


def summarized(
    name: str, policy: Policy, pairs: Sequence[tuple[Scenario, Outcome]], common: Sequence[bool]
) -> Summary:
    """`common` says of each scenario whether every policy survives it."""
    shared = list(compress(pairs, common))
    total = sum(s.probability for s, _ in pairs) or 1.0
    settled = [(s, o) for s, o in pairs if not o.failure]
    weights = [s.probability for s, _ in settled]
    mean, worst = _mean_and_worst([o.loss for _, o in settled], weights)
    local_mean, local_worst = _mean_and_worst([o.local_loss for _, o in settled], weights)
    excesses: dict[str, list[float]] = {}
    for _, outcome in settled:
        for constraint, excess in outcome.violations.items():
            excesses.setdefault(constraint, []).append(excess)
    found = policy.pairing if isinstance(policy, Hold) else None
    return Summary(
        name=name,
        variables=policy.variables if isinstance(policy, Hold) else (),
        mean_loss=mean,
        worst_loss=worst,
        worst_scenario=next((s.name for s, o in settled if o.loss == worst), None),
        local_mean_loss=local_mean,
        local_worst_loss=local_worst,
        violations=sum(bool(o.violations) for _, o in pairs),
        violation_probability=sum(s.probability for s, o in pairs if o.violations) / total,
        violated={constraint: (len(by), max(by)) for constraint, by in excesses.items()},
        failures=len(pairs) - len(settled),
        failure_probability=sum(s.probability for s, o in pairs if o.failure) / total,
        failure_reasons=dict(Counter(o.failure for _, o in pairs if o.failure)),
        common_mean_loss=_mean_and_worst(
            [o.loss for _, o in shared], [s.probability for s, _ in shared]
        )[0],
        pairing=dict(zip(found.loops, found.paired, strict=True)) if found else {},
    )


def _mean_and_worst(losses: list[Any], weights: list[float]) -> tuple[float | None, float | None]:
    if not losses or None in losses:
        return None, None
    return float(np.average(losses, weights=weights)) if any(weights) else None, max(losses)


def comparison(summaries: Sequence[Summary], common: int | None = None) -> Table:
    """`common` is how many scenarios every policy survives, if that is worth a column."""
    attribute_by_title = {"mean loss": "mean_loss"}
    if common:
        attribute_by_title[f"mean on {common}"] = "common_mean_loss"
    attribute_by_title["local mean"] = "local_mean_loss"
    attribute_by_title["worst loss"] = "worst_loss"
    attribute_by_title["local worst"] = "local_worst_loss"

    rows: list[list[Cell]] = []
    for summary in summaries:
        losses = [rounded(getattr(summary, key), 6) for key in attribute_by_title.values()]
        rows.append([summary.name, *losses, summary.violations, summary.failures])
    return Table(["design", *attribute_by_title, "violations", "failures"], rows, name="losses")


def describe_design(summary: Summary) -> list[Lines]:
    """What a policy holds, and what goes wrong with it. There may be nothing to say."""
    lines = [f"holds {variable}" for variable in summary.variables]
    if summary.pairing:
        pairs = [f"{loop} with {name}" for loop, name in summary.pairing.items()]
        lines.append(f"pairs {', '.join(pairs)}")
    for constraint, (count, excess) in summary.violated.items():
        lines.append(f"violates {constraint} in {count} of the scenarios, by up to {excess:.4g}")
    for reason, count in summary.failure_reasons.items():
        lines.append(f"fails in {count} of the scenarios: {reason}")
    if not lines:
        return []
    return [Lines(f"{summary.name}:", lines)]
