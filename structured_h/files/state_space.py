"""Find the state-space models among a file's entries, and whether each is discrete in time.

A model is passed around as its `keys`: the matrices A, B, C and D, and Ts and E if it has them.
"""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array, read_array
from ..core.errors import InputError
from ..core.state_space import StateSpace, read_sample_time, read_state_space
from .archives import Entries, explain_read_errors
from .grid import Grid, find_matrix
from .matlab_objects import MODEL_CLASSES
from .text import read_text

SAMPLE_TIME_NAME = re.compile(r"t_?s|dt|t_?samp(le)?|sampl(e|ing)[ _]?(time|period|interval)", re.I)
MODEL_CALL = re.compile(r"(?m)^[^%#\n]*\b(ss|dss|idss)\s*\(")
# A pole this far outside the unit circle is on it.
POLE_TOLERANCE = 1e-9
SAMPLE_TIME_ADVICE = (
    "Put A, B, C and Ts in one struct, with Ts = 0 for continuous time, or give `dynamics` the "
    "keys A, B, C and `Ts: 0`"
)


@dataclass(frozen=True)
class ModelEntry:
    """An entry that is a whole model: a struct, or a script's `ss`. As a matrix, it is its gain."""

    name: str
    path: Path
    read_keys: Callable[[], dict[str, Any]]

    def __call__(self) -> Array:
        return compute_gain(self.read_keys(), self.name, self.path)


def add_struct_models(entries: Entries, path: Path) -> Entries:
    """The entries, and under each struct's name a model, if it has the fields A, B and C."""
    structs: dict[str, dict[str, str]] = {}
    for entry in entries:
        struct, _, field = entry.rpartition(".")
        structs.setdefault(struct, {})[field.capitalize()] = entry
    models: Entries = {}
    for struct, fields in structs.items():
        if struct and fields.keys() >= {"A", "B", "C"}:
            models[struct] = ModelEntry(struct, path, partial(_read_struct, entries, fields, path))
    return models | entries


def build_model(keys: dict[str, Any]) -> StateSpace:
    """A file's model, for its gain. A D that is one number stands for every element."""
    D = read_array(keys.get("D", 0), "D")
    if D.size != 1:
        return read_state_space(keys)
    # A D of 0 is read as zeros of the right shape, to which the number is then added.
    model = read_state_space(keys | {"D": 0})
    return replace(model, D=model.D + D.item())


def compute_gain(keys: dict[str, Any], name: str, path: Path) -> Array:
    """The steady-state gain of a file's model."""
    warn_if_time_is_assumed(keys, name, path)
    try:
        return build_model(keys).gain
    except InputError as error:
        raise InputError(f"{name}: {error.message}", where=str(path)) from None


def warn_if_time_is_assumed(keys: dict[str, Any], name: str, path: Path) -> None:
    if "Ts" not in keys:
        message = f"{name} has no Ts, so it is taken for a model in continuous time"
        warnings.warn(f"{path}: {message}", stacklevel=2)


def read_Ts_and_E(entries: Entries, path: Path, entry: str, A: Any) -> dict[str, Any]:
    """The keys Ts and E, as far as the file has them for the state matrix `A`.

    `entry` is the name of A in the file. Ts is the sample time, and E the matrix in E dx/dt.
    """
    A = np.atleast_2d(read_array(A, "A"))
    if not A.size or A.shape[0] != A.shape[1]:
        return {}  # The model is refused for its shape later.
    keys: dict[str, Any] = {}
    sample_time = _find_sample_time(entries, path, entry, A)
    if sample_time is not None:
        keys["Ts"] = sample_time

    # Outside a struct, or with another shape, E is more often the disturbances' matrix.
    struct = entry.rpartition(".")[0]
    for name in (f"{struct}.E", f"{struct}.e"):
        if name in entries:
            E = _read_array(entries, path, name)
            if E.shape == A.shape:
                keys["E"] = E
    return keys


def list_model_objects(entries: Entries) -> list[str]:
    """The entries that are MATLAB's model objects, whose content cannot be read."""
    return [name for name, read in entries.items() if getattr(read, "kind", "") in MODEL_CLASSES]


def _read_struct(entries: Entries, fields: dict[str, str], path: Path) -> dict[str, Any]:
    """The keys of a model that is a struct. `fields` gives the entry for each field's name."""
    keys = {name: entries[fields[name]]() for name in "ABCD" if name in fields}
    try:
        return keys | read_Ts_and_E(entries, path, fields["A"], keys["A"])
    except InputError as error:
        raise InputError(error.message, where=error.where or str(path)) from None


def _find_sample_time(entries: Entries, path: Path, entry: str, A: Array) -> float | None:
    """The sample time that the file gives the matrix A of `entry`, or None if it gives none.

    A file that leaves in doubt whether the model is discrete in time is refused.
    """
    scope = _split_scope(entry)[0]
    candidates = [name for name in entries if SAMPLE_TIME_NAME.fullmatch(_split_scope(name)[1])]
    beside_A = _select_in_scope(candidates, scope)

    # A struct's own field is certain, and so is a script's call of ss with this A.
    if scope:
        certain_times = [_read_time(entries, path, name) for name in beside_A]
    else:
        certain_times = _list_times_of_calls(entries, A)
    if certain_times:
        # If the times differ, a discrete one wins over 0. It may be −1, for an unknown sample time.
        return max(certain_times, key=abs)

    # A variable of its own may be the model's sample time, or only the step of a simulation.
    poles = np.linalg.eigvals(A)
    possible_times = {}
    for name in beside_A:
        with suppress(InputError):  # What is not one number is no sample time.
            possible_times[name] = _read_time(entries, path, name)
    if possible_times:
        return _choose_time_by_poles(possible_times, poles, entry, path)

    # The sample time may be elsewhere in the file, or in a model that cannot be read.
    if _look_sampled(poles) and (candidates or list_model_objects(entries) or _calls_ss(path)):
        raise InputError(
            f"{entry} has the poles of a model that is discrete in time, and the file may hold "
            f"its sample time elsewhere. {SAMPLE_TIME_ADVICE}",
            where=str(path),
        )
    return None


def _select_in_scope(time_entries: list[str], scope: str) -> list[str]:
    """The `time_entries` in the struct or sheet `scope`; or only Ts, if that is among them."""
    in_scope = [name for name in time_entries if _split_scope(name)[0] == scope]
    called_Ts = [name for name in in_scope if name.lower() == f"{scope}Ts".lower()]
    return called_Ts if called_Ts else in_scope


def _choose_time_by_poles(
    times: dict[str, float], poles: np.ndarray, entry: str, path: Path
) -> float:
    """The first of the variables' `times` that is not 0, if the poles look sampled; or else 0.

    `times` are the values of the variables that may be the sample time, by name. `poles` are those
    of the matrix A, which the file calls `entry`. Poles that fit neither kind of time are refused.
    """
    for name, time in times.items():
        if time == 0:
            continue
        if _look_sampled(poles):
            return time
        if not _look_continuous(poles):
            message = f"{name} may say that {entry} is discrete in time, or be unrelated to it"
            raise InputError(f"{message}. {SAMPLE_TIME_ADVICE}", where=str(path))
        message = (
            f"{name} is not taken for a sample time: {entry} has the poles of a continuous model. "
            "If it is discrete, put A, B, C and Ts in one struct"
        )
        warnings.warn(f"{path}: {message}", stacklevel=3)
    return 0.0


def _look_sampled(poles: np.ndarray) -> bool:
    """Whether the poles would be unstable in continuous time, but are not in discrete time."""
    # A sampled integrator has its pole on the unit circle, give or take rounding.
    return bool((poles.real > 0).any() and (np.abs(poles) <= 1 + POLE_TOLERANCE).all())


def _look_continuous(poles: np.ndarray) -> bool:
    """Whether the poles are stable in continuous time, and no sampled stable plant has them."""
    # Sampling turns a real pole p into exp(p Ts), which is positive, and a stable plant's poles
    # into ones inside the unit circle.
    cannot_be_sampled = (poles.imag == 0).any() or (np.abs(poles) >= 1).any()
    return bool((poles.real < 0).all() and cannot_be_sampled)


def _list_times_of_calls(entries: Entries, A: Array) -> list[float]:
    """The sample time of each `ss` in a script that has this A."""
    times = []
    for name, read in entries.items():
        is_struct = any(f"{name}.{field}" in entries for field in "Aa")
        if isinstance(read, ModelEntry) and not is_struct:
            keys = read.read_keys()
            if np.array_equal(keys["A"], A):
                times.append(keys["Ts"])
    return times


def _calls_ss(path: Path) -> bool:
    return path.suffix.lower() == ".m" and bool(MODEL_CALL.search(read_text(path)))


def _split_scope(entry: str) -> tuple[str, str]:
    """The prefix of an entry, such as `plant.` or `Sheet1!` or none, and the entry's own name."""
    start = max(entry.rfind("."), entry.rfind("!")) + 1
    return entry[:start], entry[start:].strip()


def _read_time(entries: Entries, path: Path, entry: str) -> float:
    value = _read_array(entries, path, entry)
    try:
        return read_sample_time(value)
    except InputError:
        message = f"{entry} must be one number: the sample time, or 0 for continuous time"
        raise InputError(message, where=str(path)) from None


def _read_array(entries: Entries, path: Path, entry: str) -> np.ndarray:
    with explain_read_errors(path, "matrices"):
        value = entries[entry]()
    if isinstance(value, Grid):
        return find_matrix(value).values
    return np.asarray(value)
