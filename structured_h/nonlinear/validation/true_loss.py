"""The true loss of designs on the nonlinear plant, over scenarios."""

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ...core.design import FORMAT
from ...core.errors import InputError
from ...core.problem import Problem
from ...core.status import Status
from ...display.terminal import indented, printable, table
from ...files.text import PathLike
from ...options import SolveOptions
from ...results.result import Result
from ...solving import interruptible, solve
from ..linearization import linearize
from ..models.optimum import Optimum
from ..models.point import check_model
from ..models.process import Process
from ..models.runs import Runs, counting
from .checkpoint import Checkpoint
from .loss_plot import Losses, plot_losses
from .policies import Hold, Policy, named_policies
from .scenarios import Scenario, sample
from .trials import Outcome, Progress, Trial, run_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Summary:
    """One policy over the scenarios in which it reached a steady state.

    The local figures are the linear model's, for the same scenarios. `violations` and `failures`
    count scenarios, and `violated` gives each constraint's count and its largest excess.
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


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The finished scenarios and their trials. `validation["name"]` is a policy's summary."""

    nominal: Optimum
    policies: Mapping[str, Policy]
    scenarios: Sequence[Scenario]
    trials: Sequence[Trial]
    requested: int
    setup: Runs = field(default_factory=Runs)

    def __getitem__(self, name: str) -> Summary:
        return {summary.name: summary for summary in self.summaries}[name]

    def __repr__(self) -> str:
        done, summaries = len(self.trials), self.summaries
        count = f"{done} of {self.requested}" if self.interrupted else done
        held = ", ".join(self.nominal.active) or "none"
        title = printable(f"{count} scenarios. Active at the nominal optimum: {held}.")
        parts = [title, _table(summaries), *filter(None, map(_details, summaries))]
        if any(summary.failures or summary.violations for summary in summaries):
            parts.append(
                "Losses leave out the failures. They include the violations, which can look cheap."
            )
        return "\n\n".join(parts)

    @property
    def interrupted(self) -> bool:
        return len(self.trials) < self.requested

    @property
    def runs(self) -> Runs:
        """A simulator's runs, and their failures."""
        return sum((trial.runs for trial in self.trials), self.setup)

    @cached_property
    def summaries(self) -> tuple[Summary, ...]:
        return tuple(self._summary(name) for name in self.policies)

    @property
    def warnings(self) -> tuple[str, ...]:
        notes, total = [], len(self.trials)
        if failed := [trial.failure for trial in self.trials if trial.failure]:
            notes.append(f"{len(failed)} of {total} scenarios have no optimum. First: {failed[0]}")
        moved = sum(not t.failure and tuple(t.active) != self.nominal.active for t in self.trials)
        if moved:
            notes.append(
                f"In {moved} of {total} scenarios other constraints are active at the optimum than "
                "at the nominal one. `regions` gives a design for each set."
            )
        return (*notes, *self.runs.warnings())

    def outcomes(self, name: str) -> list[tuple[Scenario, Outcome]]:
        """One policy's outcome in each finished scenario."""
        return [(s, t.outcomes[name]) for s, t in zip(self.scenarios, self.trials, strict=True)]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The distribution of each policy's loss, beside the local prediction."""
        return plot_losses([self._losses(name) for name in self.policies], ax)

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `validate`."""
        return {
            "format": FORMAT,
            "requested": self.requested,
            "finished": len(self.trials),
            "interrupted": self.interrupted,
            "active": list(self.nominal.active),
            "designs": [asdict(summary) for summary in self.summaries],
            "warnings": list(self.warnings),
            "scenarios": list(map(self._entry, self.scenarios, self.trials)),
        }

    def _entry(self, scenario: Scenario, trial: Trial) -> dict[str, Any]:
        keys = ("loss", "local_loss", "violations", "failure")
        names = self.nominal.model.disturbances
        return {
            "name": scenario.name,
            "probability": scenario.probability,
            "disturbances": dict(zip(names, scenario.d.tolist(), strict=True)),
            "optimal_cost": trial.optimal_cost,
            "active": list(trial.active),
            "designs": {n: {k: getattr(o, k) for k in keys} for n, o in trial.outcomes.items()},
        }

    def _losses(self, name: str) -> Losses:
        total = sum(scenario.probability for scenario in self.scenarios) or 1.0
        settled = [(s, o) for s, o in self.outcomes(name) if not o.failure]
        return Losses(
            name=name,
            shares=np.array([s.probability for s, _ in settled]) / total,
            true=np.array([o.loss for _, o in settled], dtype=float),
            local=np.array([o.local_loss for _, o in settled], dtype=float),
            violating=np.array([bool(o.violations) for _, o in settled], dtype=bool),
            failures=self[name].failures,
        )

    def _summary(self, name: str) -> Summary:
        pairs, policy = self.outcomes(name), self.policies[name]
        total = sum(s.probability for s, _ in pairs) or 1.0
        settled = [(s, o) for s, o in pairs if not o.failure]
        weights = [s.probability for s, _ in settled]
        mean, worst = _mean_and_worst([o.loss for _, o in settled], weights)
        local_mean, local_worst = _mean_and_worst([o.local_loss for _, o in settled], weights)
        excesses: dict[str, list[float]] = {}
        for _, outcome in settled:
            for constraint, excess in outcome.violations.items():
                excesses.setdefault(constraint, []).append(excess)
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
        )


def validate(
    model: Process,
    designs: Any = None,
    scenarios: Sequence[Scenario] | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
) -> Validation:
    """Close the loops in each scenario, and compare the cost with that scenario's optimum.

    `designs` is anything that `hold` takes, or a policy, or a list or a map by name of them; by
    default, the best local design. Ctrl-C returns the finished scenarios. They also go into the
    file `checkpoint` as they finish, and a second run takes them from there.
    """
    check_model(model)
    scenarios = sample(model) if scenarios is None else list(scenarios)
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must come from sample, corners or read_scenarios")
    if designs is None:
        designs = {"local": best_design(linearize(model).problem)}
    with counting() as setup:
        nominal, policies = model.optimum, named_policies(model, designs)
        kept = Checkpoint(checkpoint, nominal, policies, scenarios[0]) if checkpoint else None
    trials = kept.resume(scenarios) if kept else {}
    remaining = {i: scenario for i, scenario in enumerate(scenarios) if i not in trials}
    with interruptible() as interrupt:
        for i, trial in run_trials(nominal, policies, remaining, executor, interrupt):
            trials[i] = trial
            if kept:
                kept.keep(scenarios[i], trial)
            if progress:
                progress(len(trials), len(scenarios))
    order = sorted(trials)
    finished = [scenarios[i] for i in order], [trials[i] for i in order]
    return Validation(nominal, policies, *finished, len(scenarios), setup)


def best_design(problem: Problem, n: int | None = None, **options: Unpack[SolveOptions]) -> Result:
    """`solve` as one step of a longer run, which Ctrl-C must stop as a whole."""
    result = solve(problem, n, **options)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _mean_and_worst(losses: list[Any], weights: list[float]) -> tuple[float | None, float | None]:
    if not losses or None in losses:
        return None, None
    return float(np.average(losses, weights=weights)) if any(weights) else None, max(losses)


def _table(summaries: tuple[Summary, ...]) -> str:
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


def _details(summary: Summary) -> str:
    lines = [f"holds {variable}" for variable in summary.variables]
    lines += [
        f"violates {constraint} in {count} of the scenarios, by up to {excess:.4g}"
        for constraint, (count, excess) in summary.violated.items()
    ]
    lines += [f"fails in {n} of the scenarios: {why}" for why, n in summary.failure_reasons.items()]
    return "\n".join([f"{printable(summary.name)}:", *indented(lines)]) if lines else ""
