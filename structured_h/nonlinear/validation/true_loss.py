"""The true loss of designs on the nonlinear plant, over scenarios.

`validate` turns the designs into policies (`policies.py`), runs a trial for each scenario
(`trials.py`), and returns a `Validation`, which has a summary of each policy (`summary.py`).
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ...core.design import FORMAT_VERSION
from ...core.problem import Problem
from ...display.blocks import Block, Caution, Section, Table
from ...display.view import View
from ...files.text import PathLike
from ...models.black_box.progress import advance
from ...models.black_box.runs import Runs, count_runs
from ...models.process import Process
from ...models.steady.optimum import Optimum
from ...models.steady.point import check_model
from ...results.result import Result
from ...running.interrupts import defer_ctrl_c, interruptible
from ...running.options import WORK_LIMIT_ONLY, SolveOptions
from ...running.stages import show_search, stage
from ...solving.solve import solve
from ..linearization import linearize
from .checkpoint import Checkpoint
from .loss_plot import PolicyLosses, plot_losses
from .policies import Policy, read_policies
from .scenarios import (
    STANDARD_DEVIATION_BY_DISTRIBUTION,
    Scenario,
    add_back_offs,
    check_scenarios,
    sample,
)
from .summary import Summary, describe_design, summarize, tabulate_summaries
from .trials import Outcome, Progress, Trial, run_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Validation(View):
    """The true losses of some designs, as `validate` returns them. Printed, it is their table.

    ``validation["name"]`` is one design's `Summary`.

    Attributes
    ----------
    summaries : tuple of Summary
        Those of all the designs.
    policies : dict of Policy
        The designs, by name.
    nominal : Optimum
        The nominal optimum.
    scenarios : list of Scenario
        Those that were finished.
    common : list of bool
        For each of them, whether every design survives it with no violation and no failure.
    requested : int
        How many scenarios were given.
    interrupted : bool
        Whether Ctrl-C left some unfinished.
    runs : object
        A simulator's runs: their ``total``, how many ``failed``, and the ``reasons``.
    warnings : tuple of str
        Of scenarios with no optimum or with other active constraints, and of failed runs. They are
        not raised as Python's warnings.
    tables : dict of Table
        The printed table, as "losses".

    Methods
    -------
    plot
    to_dict
    """

    nominal: Optimum
    policies: Mapping[str, Policy]
    scenarios: Sequence[Scenario]
    trials: Sequence[Trial]
    requested: int
    setup: Runs = field(default_factory=Runs)  # These are a simulator's runs before the trials.

    def __getitem__(self, name: str) -> Summary:
        summary_by_name = {summary.name: summary for summary in self.summaries}
        return summary_by_name[name]

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        blocks: list[Block] = [self.title, self.table]
        for summary in self.summaries:
            blocks += describe_design(summary)
        blocks += self.notes
        blocks += map(Caution, self.warnings)
        return [Section("", blocks)]

    @property
    def title(self) -> str:
        count = str(len(self.trials))
        if self.interrupted:
            count += f" of {self.requested}"
        active = ", ".join(self.nominal.active) or "none"
        return f"{count} scenarios. Active at the nominal optimum: {active}."

    @property
    def table(self) -> Table:
        """The policies side by side."""
        if all(self.common):
            return tabulate_summaries(self.summaries)
        return tabulate_summaries(self.summaries, common_count=sum(self.common))

    @property
    def notes(self) -> list[str]:
        """What a reader must know to compare the figures with each other, and with `solve`'s."""
        notes = []
        if not all(self.common):
            notes.append(_explain_common_mean(sum(self.common)))
        if self.backed_off:
            notes.append(
                "Each held constraint is read with its sensor's error and kept inside its limit by "
                "its back-off. The losses include what that costs."
            )
        uniform_deviation = STANDARD_DEVIATION_BY_DISTRIBUTION["uniform"]
        if self.scenarios and math.isclose(self.scenarios[0].deviation, uniform_deviation):
            notes.append(
                "Uniform draws within ±Wd and ±Wn have a third of the variance that solve assumes, "
                "so its average loss is about three times the local mean. With --distribution "
                "normal, they agree."
            )
        return notes

    @cached_property
    def common(self) -> list[bool]:
        """For each scenario, whether every policy gets through with no violation or failure."""
        survived_by_all = []
        for trial in self.trials:
            outcomes = trial.outcomes.values()
            goes_wrong = any(outcome.failure or outcome.violations for outcome in outcomes)
            survived_by_all.append(not goes_wrong)
        return survived_by_all

    @property
    def backed_off(self) -> bool:
        """Whether the loops keep any constraint away from its limit."""
        return any(
            scenario.targets is not None and scenario.targets.any() for scenario in self.scenarios
        )

    @property
    def interrupted(self) -> bool:
        return len(self.trials) < self.requested

    @property
    def runs(self) -> Runs:
        """A simulator's runs, and their failures."""
        return sum((trial.runs for trial in self.trials), start=self.setup)

    @cached_property
    def summaries(self) -> tuple[Summary, ...]:
        return tuple(
            summarize(name, policy, self.outcomes(name), self.common)
            for name, policy in self.policies.items()
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of scenarios with no optimum or with other active constraints, and of failed runs."""
        failures = []
        changed_count = 0
        for trial in self.trials:
            if trial.failure:
                failures.append(trial.failure)
            elif tuple(trial.active) != self.nominal.active:
                changed_count += 1

        total = len(self.trials)
        notes = []
        if failures:
            notes.append(
                f"{len(failures)} of {total} scenarios have no optimum. First: {failures[0]}"
            )
        if changed_count:
            notes.append(
                f"In {changed_count} of {total} scenarios other constraints are active at the "
                "optimum than at the nominal one. `regions` gives a design for each set."
            )
        return (*notes, *self.runs.warnings())

    def outcomes(self, name: str) -> list[tuple[Scenario, Outcome]]:
        """One policy's outcome in each finished scenario."""
        finished = zip(self.scenarios, self.trials, strict=True)
        return [(scenario, trial.outcomes[name]) for scenario, trial in finished]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each design's losses in rising order, beside the local prediction.

        Violations are crosses, and failures shorten a curve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.
        """
        return plot_losses([self._collect_losses(name) for name in self.policies], ax)

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h validate --json``.

        For scenarios from a file the command adds ``screening``: see
        `structured_h.data.Screening.to_dict`.

        Returns
        -------
        dict
            ``format``
                The version of this layout.
            ``requested``, ``finished``, ``interrupted``
                How many scenarios were given and done, and whether those differ.
            ``active``, ``back_off``
                The nominally active constraints, and whether they were held with a back-off.
            ``common_scenarios``
                How many scenarios every design survives.
            ``designs``
                A list, with the attributes of each design's summary as keys.
            ``scenarios``
                A list, with each one's ``name``, ``probability``, ``disturbances``,
                ``optimal_cost``, and the constraints ``active`` at its optimum. Its ``designs`` has
                by name each ``loss``, ``local_loss``, ``violations`` (the excess, by constraint)
                and ``failure`` (the reason, or "").
            ``warnings``
                As the attribute.
        """
        return {
            "format": FORMAT_VERSION,
            "requested": self.requested,
            "finished": len(self.trials),
            "interrupted": self.interrupted,
            "active": list(self.nominal.active),
            "back_off": self.backed_off,
            "common_scenarios": sum(self.common),
            "designs": [asdict(summary) for summary in self.summaries],
            "warnings": list(self.warnings),
            "scenarios": list(map(self._encode_scenario, self.scenarios, self.trials)),
        }

    def _encode_scenario(self, scenario: Scenario, trial: Trial) -> dict[str, Any]:
        """One entry of ``scenarios`` in the JSON output."""
        designs = {}
        for name, outcome in trial.outcomes.items():
            designs[name] = {
                "loss": outcome.loss,
                "local_loss": outcome.local_loss,
                "violations": outcome.violations,
                "failure": outcome.failure,
            }
        disturbance_names = self.nominal.model.disturbances
        return {
            "name": scenario.name,
            "probability": scenario.probability,
            "disturbances": dict(zip(disturbance_names, scenario.d.tolist(), strict=True)),
            "optimal_cost": trial.optimal_cost,
            "active": list(trial.active),
            "designs": designs,
        }

    def _collect_losses(self, name: str) -> PolicyLosses:
        """What the plot needs of one policy, over the scenarios in which it has a steady state."""
        # The total includes the failures, so that they shorten the policy's plotted curve.
        total_probability = sum(scenario.probability for scenario in self.scenarios)
        if total_probability == 0:
            total_probability = 1.0
        probabilities = []
        settled = []
        for scenario, outcome in self.outcomes(name):
            if not outcome.failure:
                probabilities.append(scenario.probability)
                settled.append(outcome)
        return PolicyLosses(
            name=name,
            probabilities=np.array(probabilities) / total_probability,
            true_losses=np.array([outcome.loss for outcome in settled], dtype=float),
            local_losses=np.array([outcome.local_loss for outcome in settled], dtype=float),
            violating=np.array([bool(outcome.violations) for outcome in settled], dtype=bool),
            failures=self[name].failures,
        )


def _explain_common_mean(common_count: int) -> str:
    """The note for a validation with failures or violations.

    `common_count` is the number of scenarios that every design survives.
    """
    caveat = "Losses leave out the failures. They include the violations, which can look cheap."
    if not common_count:
        return f"{caveat} There is no scenario that every design survives, to compare them on."
    return (
        f'{caveat} "Mean on {common_count}" compares like with like: it is over the scenarios that '
        "every design survives, with no violation and no failure."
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
    """Find the true loss of designs on the nonlinear plant, over scenarios.

    In each scenario it optimizes the plant. It then finds the steady state at which the loops hold
    H (y + noise) at its setpoints, and the nominally active constraints at their limits. The loss
    is the difference in cost.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    designs : optional
        Anything that `hold` takes, or a `Policy`; a dict of those, by name; or a list of results,
        fits and policies. By default it is the best local design, named "local".
    scenarios : list of Scenario, optional
        From `sample`, `corners` or `read_scenarios`. By default, the 1,000 of ``sample(model)``.
    executor : concurrent.futures.Executor, optional
        Threads, processes or a cluster to share the scenarios. Windows allows 61 processes at most.
    progress : callable, optional
        Is given the number of finished scenarios, and their total.
    checkpoint : str or path, optional
        A file that gets each scenario as it finishes. The same call then resumes from it, also
        after a crash, or with more samples from the same seed.
    back_off : bool, default False
        Read each held constraint with its sensor's error, and keep it inside its limit by its
        back-off. The losses then include that cost. By default constraints are held exactly.

    Returns
    -------
    Validation
        The losses, violations and failures. After Ctrl-C it has the finished scenarios.

    Raises
    ------
    InputError
        If a design does not fit the model, there are no scenarios, or the checkpoint is from
        another model, design or seed.
    ModelError
        If there is no proper nominal optimum. A scenario without an optimum is only a failure.
    StructuredHError
        If a worker process dies.

    See Also
    --------
    strategies : Designs that take up other constraints.
    simulate : The loops in time.

    Notes
    -----
    Each solve starts from the nominal optimum, so the results do not depend on the order of the
    scenarios, or on the workers. Where Newton's method does not reach a steady state at once, it
    follows the plant there in smaller strides. A failure means that this branch of steady states
    ends on the way; a distant one may exist. If a loop beats the optimum within the limits, the
    optimum is sought again from there.

    As the disturbances and the noise shrink, the true loss tends to the local one.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> model = sh.nonlinear.load_model(example_path("evaporator-model"))
    >>> best = sh.solve(sh.nonlinear.linearize(model).problem, n=3)
    >>> scenarios = sh.nonlinear.sample(model, 20, scale=0.3)
    >>> found = sh.nonlinear.validate(model, {"best": best, "flows": ["F3", "F200"]}, scenarios)
    >>> round(found["best"].mean_loss, 1), round(found["flows"].mean_loss, 1)
    (0.5, 2.0)
    """
    check_model(model)
    scenarios = sample(model) if scenarios is None else list(scenarios)
    check_scenarios(scenarios)
    if designs is None:
        designs = {"local": solve_or_interrupt(linearize(model).problem, **WORK_LIMIT_ONLY)}

    with count_runs() as setup_runs:
        nominal = model.optimum
        policies = read_policies(model, designs)
        # A simulator keeps its quadratic model, so build that once and not in every worker.
        model.surrogate(nominal)
        if back_off:
            scenarios = add_back_offs(model, scenarios)
        checkpoint_file = None
        if checkpoint:
            checkpoint_file = Checkpoint(checkpoint, nominal, policies, probe=scenarios[0])

    trials = _finish_trials(model, policies, scenarios, checkpoint_file, executor, progress)
    finished = sorted(trials)
    return Validation(
        nominal=nominal,
        policies=policies,
        scenarios=[scenarios[index] for index in finished],
        trials=[trials[index] for index in finished],
        requested=len(scenarios),
        setup=setup_runs,
    )


def _finish_trials(
    model: Process,
    policies: Mapping[str, Policy],
    scenarios: Sequence[Scenario],
    checkpoint: Checkpoint | None,
    executor: Executor | None,
    progress: Progress | None,
) -> dict[int, Trial]:
    """Each scenario's trial by its index, from the checkpoint or newly run. Ctrl-C leaves gaps."""
    trials = checkpoint.resume(scenarios) if checkpoint else {}
    remaining = {index: scenario for index, scenario in enumerate(scenarios) if index not in trials}
    # A simulator reports its own progress, unless the caller gave a function for that.
    reporting = model.reporting("Scenarios", len(remaining), len(policies), quiet=bool(progress))
    with reporting, interruptible() as interrupt, stage(forecast=True) as counted:
        for index, trial in run_trials(model.optimum, policies, remaining, executor, interrupt):
            trials[index] = trial
            # A simulator reports the runs in this thread itself, but not those of the workers.
            unreported_runs = trial.runs.total if executor else 0
            # The 1 counts this scenario as done.
            advance(unreported_runs, 1)
            if checkpoint:
                checkpoint.save(scenarios[index], trial)
            if progress:
                progress(len(trials), len(scenarios))
            counted.count("Scenarios", len(trials), len(scenarios))
    return trials


def solve_or_interrupt(
    problem: Problem, n: int | None = None, **options: Unpack[SolveOptions]
) -> Result:
    """`solve` as one step of a longer run, which Ctrl-C must stop as a whole."""
    options.setdefault("progress", show_search)
    with defer_ctrl_c(), stage("Designing"):
        return solve(problem, n, **options)
