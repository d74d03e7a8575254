"""Finished trials in a file, a line of JSON each, so that a stopped validation can go on.

Files from earlier releases must keep opening. So the keys, the hashes and all that goes into them
must stay as they are.
"""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...files.text import PathLike, read_text
from ...models.black_box.runs import Runs
from ...models.steady.optimum import Optimum
from .policies import Policy
from .scenarios import Scenario
from .trials import Outcome, Trial, run_trial

# To recognize a file of format 1, at most this many of its scenarios are run again.
MAX_REPLAYED_SCENARIOS = 3

# Two values agree if they differ by less than this share.
RELATIVE_TOLERANCE = 1e-6

# Rounding may leave this share of the largest value where there should be a 0.
ZERO_TOLERANCE = 1e-13

# The fingerprint evaluates the model at this multiple of its optimal variables.
PROBE_FACTOR = 1.01

# A hash is cut to this many hexadecimal digits.
HASH_LENGTH = 20


class Checkpoint:
    """A file of finished trials. Its first line is a fingerprint of the model and the policies.

    The fingerprint's `names` are those of the policies and the constraints. Its `values` are the
    model's outputs beside the optimum, and each policy's measurements in the scenario `probe`.
    """

    def __init__(
        self, path: PathLike, nominal: Optimum, policies: Mapping[str, Policy], probe: Scenario
    ) -> None:
        self.path = path
        self.nominal = nominal
        self.policies = policies

        probe_trial = run_trial(nominal, policies, probe)
        self.names = [*policies, *nominal.model.constraint_names]
        self.values = list(nominal.model.evaluate(PROBE_FACTOR * nominal.w))
        for outcome in probe_trial.outcomes.values():
            self.values.extend(outcome.y)

    def resume(self, scenarios: Sequence[Scenario]) -> dict[int, Trial]:
        """The trials that the file holds for these scenarios, by each scenario's index.

        A missing or empty file gets its first line. A file from another run is refused.
        """
        if not os.path.exists(self.path) or not os.path.getsize(self.path):
            digest = self._hash_fingerprint()
            header = {"checkpoint": digest, "names": self.names, "values": self.values}
            self._append(json.dumps(header))
            return {}

        header_line, *lines = read_text(self.path).split("\n")
        trial_by_hash = _parse_trials(lines)
        finished = {}
        for index, scenario in enumerate(scenarios):
            scenario_hash = _hash_scenario(scenario)
            if scenario_hash in trial_by_hash:
                finished[index] = trial_by_hash[scenario_hash]

        stored = [(scenarios[index], trial) for index, trial in finished.items()]
        if not self._is_same_run(header_line, stored):
            raise InputError(
                "this is no checkpoint of the same model, designs and seed; name a new file",
                where=str(self.path),
            )
        return finished

    def save(self, scenario: Scenario, trial: Trial) -> None:
        """Add a line for a finished trial."""
        # `asdict` would garble the Counter of reasons, so the runs are written separately.
        record = asdict(replace(trial, runs=Runs()))
        record["runs"] = {"total": trial.runs.total, "reasons": trial.runs.reasons}
        self._append("\n" + json.dumps({"scenario": _hash_scenario(scenario), **record}))

    def _hash_fingerprint(self) -> str:
        rounded_values = [f"{value:.6g}" for value in self.values]
        return _hash_bytes(repr([*self.names, *rounded_values]).encode())

    def _is_same_run(self, header_line: str, stored: list[tuple[Scenario, Trial]]) -> bool:
        """Whether the file was written for this model and these policies.

        `header_line` is the file's first line, and `stored` has the file's trials with their
        scenarios.
        """
        try:
            header = json.loads(header_line)
            if header["checkpoint"] == self._hash_fingerprint():
                return True
            # The hash changes with the rounding error of a residual, and so with the machine.
            if "values" in header:
                return header["names"] == self.names and _are_close(header["values"], self.values)
            # Format 1 has the hash alone, so some of its scenarios are run again.
            if not stored:
                return False
            replayed = stored[:MAX_REPLAYED_SCENARIOS]
            return all(self._is_reproduced(scenario, trial) for scenario, trial in replayed)
        except (ValueError, TypeError, KeyError):
            return False

    def _is_reproduced(self, scenario: Scenario, stored: Trial) -> bool:
        """Whether running the scenario again gives the stored trial."""
        names, values = _flatten_trial(run_trial(self.nominal, self.policies, scenario))
        stored_names, stored_values = _flatten_trial(stored)
        return names == stored_names and _are_close(values, stored_values)

    def _append(self, text: str) -> None:
        try:
            with open(self.path, "a", encoding="utf-8") as stream:
                stream.write(text)
        except OSError as error:
            message = f"cannot write the file: {error.strerror}"
            raise InputError(message, where=str(self.path)) from None


def _flatten_trial(trial: Trial) -> tuple[list[str], list[float]]:
    """The names and the numbers by which two trials are compared."""
    names = list(trial.active)
    values = [trial.optimal_cost or 0.0, *trial.optimal_y]
    for policy_name, outcome in trial.outcomes.items():
        names += [policy_name, *outcome.violations]
        values += outcome.y
    return names, values


def _are_close(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two lists are of one length and agree within the tolerances. NaN equals NaN."""
    if len(first) != len(second):
        return False
    largest = np.abs(first).max(where=np.isfinite(first), initial=0.0)
    return np.allclose(
        first, second, rtol=RELATIVE_TOLERANCE, atol=ZERO_TOLERANCE * largest, equal_nan=True
    )


def _parse_trials(lines: Sequence[str]) -> dict[str, Trial]:
    """The trials in these lines of the file, by the hashes of their scenarios."""
    trial_by_hash = {}
    for line in lines:
        try:
            record: dict[str, Any] = json.loads(line)
            outcomes = record["outcomes"].items()
            record["outcomes"] = {name: Outcome(**fields) for name, fields in outcomes}
            record["runs"] = Runs(record["runs"]["total"], Counter(record["runs"]["reasons"]))
            scenario_hash = record.pop("scenario")
            trial = Trial(**record)
        except (ValueError, TypeError, KeyError, AttributeError):
            # The run was killed while it wrote this line.
            continue
        trial_by_hash[scenario_hash] = trial
    return trial_by_hash


def _hash_scenario(scenario: Scenario) -> str:
    """What identifies a scenario in the file: its disturbances, its noise and any targets."""
    content = scenario.d.tobytes() + scenario.noise.tobytes()
    if scenario.targets is not None:
        content += repr([f"{target:.6g}" for target in scenario.targets]).encode()
    return _hash_bytes(content)


def _hash_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:HASH_LENGTH]
