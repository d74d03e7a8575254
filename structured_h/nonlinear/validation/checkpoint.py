"""Finished trials in a file, a line of JSON each, so that a stopped run can go on."""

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
from .trials import Outcome, Trial, trial

REPLAYED = 3
SAME = 1e-6  # relative to each value
RESIDUAL = 1e-13  # relative to the largest value: what rounding leaves of a 0


class Checkpoint:
    """The first line identifies the model and the policies, by what they do in one scenario."""

    def __init__(
        self, path: PathLike, nominal: Optimum, policies: Mapping[str, Policy], probe: Scenario
    ) -> None:
        self.path, self.nominal, self.policies = path, nominal, policies
        outcomes = trial(nominal, policies, probe).outcomes.values()
        self.names = [*policies, *nominal.model.constraint_names]
        self.values = [
            *nominal.model.evaluate(1.01 * nominal.w),
            *(v for o in outcomes for v in o.y),
        ]

    def resume(self, scenarios: Sequence[Scenario]) -> dict[int, Trial]:
        """The trials that the file holds for these scenarios, by their number."""
        if not os.path.exists(self.path) or not os.path.getsize(self.path):
            header = {"checkpoint": self._digest(), "names": self.names, "values": self.values}
            self._append(json.dumps(header))
            return {}
        first, *lines = read_text(self.path).split("\n")
        known = dict(filter(None, map(_parse, lines)))
        held = {i: known[_key(s)] for i, s in enumerate(scenarios) if _key(s) in known}
        if not self._is_ours(first, [(scenarios[i], done) for i, done in held.items()]):
            raise InputError(
                "this is no checkpoint of the same model, designs and seed; name a new file",
                where=str(self.path),
            )
        return held

    def _digest(self) -> str:
        return _digest(repr([*self.names, *(f"{v:.6g}" for v in self.values)]).encode())

    def _is_ours(self, line: str, held: list[tuple[Scenario, Trial]]) -> bool:
        """The digest changes with the rounding of a residual, and so with the machine."""
        try:
            header = json.loads(line)
            if header["checkpoint"] == self._digest():
                return True
            if "values" in header:
                return header["names"] == self.names and _agree(header["values"], self.values)
            # Format 1 has the digest alone, so some of its scenarios are run again.
            return bool(held) and all(self._repeats(*entry) for entry in held[:REPLAYED])
        except (ValueError, TypeError, KeyError):
            return False

    def _repeats(self, scenario: Scenario, stored: Trial) -> bool:
        names, values = _facts(trial(self.nominal, self.policies, scenario))
        return names == _facts(stored)[0] and _agree(values, _facts(stored)[1])

    def keep(self, scenario: Scenario, finished: Trial) -> None:
        runs = {"total": finished.runs.total, "reasons": finished.runs.reasons}
        record = asdict(replace(finished, runs=Runs())) | {"runs": runs}
        self._append("\n" + json.dumps({"scenario": _key(scenario), **record}))

    def _append(self, text: str) -> None:
        try:
            with open(self.path, "a", encoding="utf-8") as stream:
                stream.write(text)
        except OSError as error:
            message = f"cannot write the file: {error.strerror}"
            raise InputError(message, where=str(self.path)) from None


def _facts(done: Trial) -> tuple[list[str], list[float]]:
    names, values = [*done.active], [done.optimal_cost or 0.0, *done.optimal_y]
    for name, outcome in done.outcomes.items():
        names, values = [*names, name, *outcome.violations], [*values, *outcome.y]
    return names, values


def _agree(a: Sequence[float], b: Sequence[float]) -> bool:
    largest = np.abs(a).max(where=np.isfinite(a), initial=0.0)
    return len(a) == len(b) and np.allclose(a, b, SAME, RESIDUAL * largest, equal_nan=True)


def _parse(line: str) -> tuple[str, Trial] | None:
    """A line's scenario and trial; None if the run was killed while it wrote that line."""
    try:
        record: dict[str, Any] = json.loads(line)
        record["outcomes"] = {name: Outcome(**o) for name, o in record["outcomes"].items()}
        record["runs"] = Runs(record["runs"]["total"], Counter(record["runs"]["reasons"]))
        return record.pop("scenario"), Trial(**record)
    except (ValueError, TypeError, KeyError, AttributeError):
        return None


def _key(scenario: Scenario) -> str:
    backed = (
        b"" if scenario.targets is None else repr([f"{t:.6g}" for t in scenario.targets]).encode()
    )
    return _digest(scenario.d.tobytes() + scenario.noise.tobytes() + backed)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
