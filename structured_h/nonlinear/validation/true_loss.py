"""The true loss of designs on the nonlinear plant, over scenarios."""

import math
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
from ...display.blocks import Section, Table
from ...display.render import text
from ...display.terminal import indented, printable, table
from ...files.text import PathLike
from ...options import SolveOptions
from ...results.result import Result
from ...solving import interruptible, solve
from ..linearization import linearize
from ..models.optimum import Optimum
from ..models.point import check_model
from ..models.process import Process
from ..models.progress import advance
from ..models.runs import Runs, counting
from .checkpoint import Checkpoint
from .loss_plot import Losses, plot_losses
from .policies import Policy, named_policies
from .scenarios import DISTRIBUTIONS, Scenario, backed_off, sample
from .summary import Summary, comparison, details, summarized
from .trials import Outcome, Progress, Trial, run_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        found = self.table
        parts = [printable(self.title), table(found.header, found.rows)]
        parts += [
            "\n".join([f"{printable(summary.name)}:", *indented(lines)])
            for summary in self.summaries
            if (lines := details(summary))
        ]
        return "\n\n".join([*parts, text([Section("", self.notes)])]).rstrip()

    @property
    def title(self) -> str:
        done = len(self.trials)
        count = f"{done} of {self.requested}" if self.interrupted else done
        held = ", ".join(self.nominal.active) or "none"
        return f"{count} scenarios. Active at the nominal optimum: {held}."

    @property
    def table(self) -> Table:
        """The policies side by side."""
        return comparison(self.summaries, None if all(self.common) else sum(self.common))

    @property
    def notes(self) -> list[str]:
        """What a reader must know to compare the figures with each other, and with `solve`'s."""
        notes, survived = [], sum(self.common)
        if not all(self.common):
            notes.append(
                "Losses leave out the failures. They include the violations, which can look cheap."
            )
            notes[-1] += (
                f' "Mean on {survived}" compares like with like: it is over the scenarios that '
                "every design survives, with no violation and no failure."
                if survived
                else " There is no scenario that every design survives, to compare them on."
            )
        if self.backed_off:
            notes.append(
                "Each held constraint is read with its sensor's error and kept inside its limit by "
                "its back-off. The losses include what that costs."
            )
        if any(math.isclose(s.deviation, DISTRIBUTIONS["uniform"]) for s in self.scenarios[:1]):
            notes.append(
                "Uniform draws within ±Wd and ±Wn have a third of the variance that solve assumes, "
                "so its average loss is about three times the local mean. With --distribution "
                "normal, they agree."
            )
        return notes

    @cached_property
    def common(self) -> list[bool]:
        """For each scenario, whether every policy gets through with no violation or failure."""
        outcomes = (trial.outcomes.values() for trial in self.trials)
        return [not any(o.failure or o.violations for o in each) for each in outcomes]

    @property
    def backed_off(self) -> bool:
        return any(s.targets is not None and s.targets.any() for s in self.scenarios)

    @property
    def interrupted(self) -> bool:
        return len(self.trials) < self.requested

    @property
    def runs(self) -> Runs:
        """A simulator's runs, and their failures."""
        return sum((trial.runs for trial in self.trials), self.setup)

    @cached_property
    def summaries(self) -> tuple[Summary, ...]:
        return tuple(
            summarized(name, policy, self.outcomes(name), self.common)
            for name, policy in self.policies.items()
        )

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
            "back_off": self.backed_off,
            "common_scenarios": sum(self.common),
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


def validate(
    model: Process,
    designs: Any = None,
    scenarios: Sequence[Scenario] | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
    back_off: bool = False,
) -> Validation:
    """Close the loops in each scenario, and compare the cost with that scenario's optimum.

    `designs` is anything that `hold` takes, or a policy, or a list or a map by name of them; by
    default, the best local design. Ctrl-C returns the finished scenarios. They also go into the
    file `checkpoint` as they finish, and a second run takes them from there. With `back_off`, a
    held constraint is read with its sensor's error, and kept inside its limit by its back-off.
    """
    check_model(model)
    scenarios = sample(model) if scenarios is None else list(scenarios)
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must come from sample, corners or read_scenarios")
    if designs is None:
        designs = {"local": best_design(linearize(model).problem)}
    with counting() as setup:
        nominal, policies = model.optimum, named_policies(model, designs)
        model.surrogate(nominal)  # once, and not in every worker
        scenarios = backed_off(model, scenarios) if back_off else scenarios
        kept = Checkpoint(checkpoint, nominal, policies, scenarios[0]) if checkpoint else None
    trials = kept.resume(scenarios) if kept else {}
    remaining = {i: scenario for i, scenario in enumerate(scenarios) if i not in trials}
    job = model.reporting("Scenarios", len(remaining), len(policies), quiet=bool(progress))
    with job, interruptible() as interrupt:
        for i, trial in run_trials(nominal, policies, remaining, executor, interrupt):
            trials[i] = trial
            advance(trial.runs.total if executor else 0, 1)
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
