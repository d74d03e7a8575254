"""Finished trials in a file, a line of JSON each, so that a stopped run can go on."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from ...core.errors import InputError
from ...files.text import PathLike, read_text
from ..models.optimum import Optimum
from ..models.runs import Runs
from .policies import Policy
from .scenarios import Scenario
from .trials import Outcome, Trial, trial


class Checkpoint:
    """The first line identifies the model and the policies, by what they do in one scenario."""

    def __init__(
        self, path: PathLike, nominal: Optimum, policies: Mapping[str, Policy], probe: Scenario
    ) -> None:
        self.path = path
        outcomes = trial(nominal, policies, probe).outcomes.values()
        values = [*nominal.model.evaluate(1.01 * nominal.w), *(v for o in outcomes for v in o.y)]
        facts = [*policies, *nominal.model.constraint_names, *(f"{v:.6g}" for v in values)]
        self.header = json.dumps({"checkpoint": _digest(repr(facts).encode())})

    def resume(self, scenarios: Sequence[Scenario]) -> dict[int, Trial]:
        """The trials that the file holds for these scenarios, by their number."""
        if not os.path.exists(self.path) or not os.path.getsize(self.path):
            self._append(self.header)
            return {}
        header, *lines = read_text(self.path).split("\n")
        if header != self.header:
            raise InputError(
                "this is no checkpoint of the same model, designs and seed; name a new file",
                where=str(self.path),
            )
        known = dict(filter(None, map(_parse, lines)))
        return {i: known[_key(s)] for i, s in enumerate(scenarios) if _key(s) in known}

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
    return _digest(scenario.d.tobytes() + scenario.noise.tobytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
