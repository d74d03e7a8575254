"""The key `dynamics`: a linear plant in continuous time, from which Gy and Gyd follow."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, read_array
from .errors import InputError, join_names, suggest_name
from .held import read_held
from .labels import to_labelled
from .names import Catalog, make_default_names, read_mapping, read_number_map, read_optional_names
from .signals import Signals, check_places, order_signals
from .state_space import (
    MIN_GAIN_OVER_TERMS,
    NO_GAIN,
    StateSpace,
    has_negligible_eigenvalue,
    is_singular,
    read_shaped,
    read_state_space,
)
from .systems import is_state_space, read_system

MATRICES = ("A", "B", "Bd", "C", "D", "Dd", "delays")
KEYS = (*MATRICES, "E", "Ts", "system", "input_delays", "measurement_delays")
KEY = ("dynamics",)
# A given gain may differ from the model's by this share of its column's largest gain, which is
# more than typing a matrix to three digits explains.
MAX_GAIN_MISMATCH = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class LinearPlant(StateSpace):
    """dx/dt = A x + B w and z = C x + D w, where wⱼ reaches zᵢ after the time delays[i, j].

    w is the free inputs, those that the held constraints take, and then the disturbances.
    z is the measurements, and then the held constraints. The time is continuous, and E is None.
    """

    delays: Array

    @cached_property
    def poles(self) -> Any:
        return np.linalg.eigvals(self.A)

    @cached_property
    def gain(self) -> Array:
        """The steady-state gain. No step response can resolve a pole that may be a rounded 0."""
        if has_negligible_eigenvalue(self.A):
            raise InputError(NO_GAIN.format(0))
        return super().gain

    def to_dict(self) -> dict[str, Any]:
        """The key `dynamics` of a problem file."""
        keys = {"A": self.A, "B": self.B, "C": self.C}
        if self.D.any():
            keys["D"] = self.D
        if self.delays.any():
            keys["delays"] = self.delays
        return keys


def derive_gain_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a problem's keys that read its `dynamics`, and fill in Gy and Gyd."""
    if keys.get("dynamics") is None:
        return {}
    plant = _read_plant(keys)
    if keys.get("Gy") is not None and plant is keys["dynamics"]:
        # The keys are those of a problem that was read before, as in `Problem.replace`.
        return {}
    held_count = len(keys.get("held") or ())
    width = plant.B.shape[1]
    nu = _count_free_inputs(keys, width, held_count)
    if nu + held_count > width or len(plant.C) <= held_count:
        message = f"dynamics: B has {width} columns, for {nu + held_count} inputs"
        raise InputError(message, (*KEY, "B"))
    gain = _compute_held_gain(plant, nu, held_count)
    # The columns are the free inputs, the inputs that the constraints take, and the disturbances.
    derived = {"Gy": gain[:, :nu]}
    if gain.shape[1] > nu + held_count and keys.get("F") is None:
        derived["Gyd"] = gain[:, nu + held_count :]
    idle_inputs = np.flatnonzero(~derived["Gy"].any(axis=0))
    if idle_inputs.size:
        raise InputError(f"the plant has no steady-state gain from input {idle_inputs[0] + 1}", KEY)

    # A gain that the user gives takes the place of the model's.
    changes: dict[str, Any] = {"dynamics": plant}
    for name, matrix in derived.items():
        if keys.get(name) is None:
            changes[name] = matrix
        else:
            _warn_of_mismatch(name, read_array(keys[name], name), matrix)
    return changes


def add_signal_delays(
    plant: LinearPlant,
    written: Any,
    columns: Sequence[str],
    nd: int,
    catalog: Catalog,
    held_count: int,
) -> LinearPlant:
    """Check the sizes of B and C, and return the plant with its input and measurement delays.

    `written` is the key `dynamics` as the user gave it. `columns` names all the inputs and then
    the nd disturbances, which B may leave out. `catalog` has the measurements. C needs a row for
    each of those, and then one for each of the `held_count` held constraints.
    """
    ny = len(catalog.names)
    width = plant.B.shape[1]
    if len(plant.C) != ny + held_count:
        message = f"dynamics: C has {len(plant.C)} rows, but there are {ny} measurements"
        if held_count:
            message += f" and {held_count} held constraints"
        raise InputError(message, (*KEY, "C"))
    if width not in (len(columns), len(columns) - nd):
        message = f"B has {width} columns, but it needs one for each of {join_names(columns)}"
        raise InputError(f"dynamics: {message}", (*KEY, "B"))
    # A system object, or a plant that was read before, has no keys for delays.
    if not isinstance(written, Mapping):
        return plant

    inputs = Catalog(tuple(columns[:width]), kind="input")
    column_delays = _read_delays(written, "input_delays", inputs)
    measurement_delays = _read_delays(written, "measurement_delays", catalog)
    # The held constraints are the last rows, and have no delay of measurement.
    row_delays = np.pad(measurement_delays, (0, held_count))
    return replace(plant, delays=plant.delays + column_delays + row_delays[:, None])


def _compute_held_gain(plant: LinearPlant, nu: int, held_count: int) -> Array:
    """The gain to the measurements, while the inputs after the first nu hold the constraints.

    The last `held_count` rows of the plant are the held constraints. Each takes one input.
    """
    try:
        gain = plant.gain
    except InputError as error:
        raise InputError(error.message, KEY) from None
    if not held_count:
        return gain
    measured = gain[:-held_count]
    held = gain[-held_count:]
    taken = slice(nu, nu + held_count)
    try:
        return measured - measured[:, taken] @ np.linalg.solve(held[:, taken], held)
    except np.linalg.LinAlgError:
        raise InputError("dynamics: the held constraints' inputs cannot hold them", KEY) from None


def _read_delays(entries: Mapping[str, Any], name: str, catalog: Catalog) -> Array:
    """A delay for each signal of the catalog, from a number, a list or a map. The default is 0.

    `entries` is the key `dynamics`, and `name` is "input_delays" or "measurement_delays".
    """
    key = (*KEY, name)
    value = entries.get(name)
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) != len(catalog.names):
            message = (
                f"{name} needs a value for each of {join_names(catalog.names)}, or a map by name"
            )
            raise InputError(f"dynamics: {message}", key)
        value = dict(zip(catalog.names, value, strict=True))
    elif value is not None and not isinstance(value, Mapping):
        value = {"all": value}
    times = read_number_map(value, key, least=0)
    return np.nan_to_num(catalog.make_vector(times, key))


def _read_plant(keys: Mapping[str, Any]) -> LinearPlant:
    """The plant under a problem's key `dynamics`: a map of matrices, or a system object."""
    value = keys["dynamics"]
    if isinstance(value, LinearPlant):
        return value
    if not isinstance(value, Mapping):
        value = {"system": value}
    entries = {name: entry for name, entry in read_mapping(value, KEY).items() if entry is not None}
    for name in entries:
        if name not in KEYS:
            hint = "the sample time is called Ts" if name == "dt" else suggest_name(name, KEYS)
            raise InputError(f"dynamics has no key {name!r}; {hint}", (*KEY, name))
    try:
        if "system" in entries:
            entries |= _read_system(entries, keys)
        plant = _build_plant(entries)
        _check_labels(entries, keys, plant)
        return plant
    except InputError as error:
        raise InputError(f"dynamics: {error.message}", (*KEY, *error.key)) from None


def _build_plant(entries: Mapping[str, Any]) -> LinearPlant:
    """The continuous plant with these matrices and delays. Any E is divided into A and B."""
    model = read_state_space(entries)
    if model.is_discrete:
        raise InputError(
            "the model is discrete in time, and only a continuous one is analysed. Convert it, as "
            "d2c does, or give its steady-state gain as Gy. In a problem file, `Gy: FILE` computes "
            "that gain from a file's model",
            ("Ts",),
        )
    delays = read_shaped(entries, "delays", *model.D.shape)
    if (delays < 0).any():
        raise InputError("a delay cannot be negative", ("delays",))
    if model.E is None:
        return LinearPlant(model.A, model.B, model.C, model.D, delays)
    if is_singular(model.E):
        raise InputError(
            "E is singular. Eliminate the algebraic states, or give the steady-state gain as Gy. "
            "In a problem file, `Gy: FILE` computes that gain from a file's model",
            ("E",),
        )
    A = np.linalg.solve(model.E, model.A)
    B = np.linalg.solve(model.E, model.B)
    return LinearPlant(A, B, model.C, model.D, delays)


def _check_labels(entries: Mapping[str, Any], keys: Mapping[str, Any], plant: LinearPlant) -> None:
    """Refuse a labelled matrix, such as a pandas table, that has one of the names out of place.

    `entries` is the key `dynamics`, whose matrices are read by position.
    """
    output_count, input_count = plant.D.shape
    for name in MATRICES:
        table = to_labelled(entries.get(name), name)
        if table is None or name == "A":
            continue
        inputs, outputs = _name_signals(keys, input_count, output_count)
        if name in ("C", "D", "Dd", "delays"):
            check_places(table.rows, outputs.names, name)
        if name in ("B", "D", "delays"):
            check_places(table.columns, inputs.names, name)
        if name in ("Bd", "Dd"):
            check_places(table.columns, inputs.names, name, input_count - len(table.columns))


def _read_system(entries: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Array]:
    """A, B, C and D of the system in the key `dynamics`, in the order of the problem's names.

    `entries` is that key, and `keys` are all the problem's.
    """
    system = read_system(entries["system"])
    # Bd and E refer to the states, which only a system in state space has.
    excluded = ["A", "B", "C", "D"]
    if not is_state_space(entries["system"]):
        excluded += ["Bd", "E"]
    for name in excluded:
        if name in entries:
            raise InputError(
                f"{name} cannot stand beside this system; make it a part of it", (name,)
            )

    output_count, input_count = system.D.shape
    inputs, outputs = _name_signals(keys, input_count, output_count)
    rows = order_signals(system.output_labels, output_count, outputs)
    columns = order_signals(system.input_labels, input_count, inputs)
    _warn_of_unnamed_entries(entries, ("delays", "Dd", "measurement_delays"), rows, outputs)
    _warn_of_unnamed_entries(entries, ("delays", "input_delays"), columns, inputs)
    return {
        "A": system.A,
        "B": system.B[:, columns],
        "C": system.C[rows],
        "D": system.D[rows][:, columns],
    }


def _name_signals(
    keys: Mapping[str, Any], input_count: int, output_count: int
) -> tuple[Signals, Signals]:
    """What the problem calls the inputs and the outputs of a plant that has so many of each."""
    inputs = read_optional_names(keys.get("inputs"), "inputs")
    disturbances = read_optional_names(keys.get("disturbances"), "disturbances")
    measurements = read_optional_names(keys.get("measurements"), "measurements")
    held_count = len(keys.get("held") or ())
    nu = _count_free_inputs(keys, input_count, held_count)
    u = inputs or make_default_names("u", nu)
    d = disturbances or make_default_names("d", input_count - nu - held_count)
    y = measurements or make_default_names("y", output_count - held_count)

    held = read_held(keys.get("held") or (), u, y)
    taken = tuple(entry.takes for entry in held)
    # A held constraint's output goes by the name of its variable, unless a measurement has that.
    limited = tuple(
        entry.variable if entry.variable and entry.variable not in y else entry.constraint
        for entry in held
    )
    given_inputs = inputs + taken + disturbances
    return (
        Signals("inputs", u + taken + d, given_inputs, "inputs and disturbances"),
        Signals("outputs", y + limited, measurements, "measurements"),
    )


def _warn_of_unnamed_entries(
    entries: Mapping[str, Any], names: Sequence[str], order: list[int], signals: Signals
) -> None:
    """Warn if the system's signals are put in another `order`, while one of these keys is a list.

    The list may well be in the system's order, and not in the problem's.
    """
    if order == sorted(order):
        return
    for name in names:
        if isinstance(entries.get(name), list | tuple | np.ndarray):
            warnings.warn(
                f"dynamics: the system lists its {signals.side} in another order and is matched by "
                f"name, but {name} has no names and is taken in the order "
                f"{join_names(signals.names)}",
                stacklevel=2,
            )


def _count_free_inputs(keys: Mapping[str, Any], width: int, held_count: int) -> int:
    """How many of B's `width` columns are free inputs: by the names, by a matrix, or else all.

    `held_count` more columns are the inputs that the held constraints take.
    """
    names = read_optional_names(keys.get("inputs"), "inputs")
    matrix_keys = [key for key in ("Juu", "Gy", "G1") if keys.get(key) is not None]
    if names:
        return len(names)
    if matrix_keys:
        shape = read_array(keys[matrix_keys[0]], matrix_keys[0]).shape
        return shape[1] if len(shape) == 2 else 1
    return width - held_count


def _warn_of_mismatch(key: str, given: Array, derived: Array) -> None:
    """Warn if the gain that the user gives under `key` is not the one derived from `dynamics`."""
    if given.size != derived.size:
        return
    mismatch = np.abs(given.reshape(derived.shape) - derived).max(axis=0)
    largest = np.abs(derived).max(axis=0)
    tolerance = MAX_GAIN_MISMATCH * largest + MIN_GAIN_OVER_TERMS * largest.max()
    if (mismatch > tolerance).any():
        message = f"{key} is not the steady-state gain of dynamics. The loss uses {key} as given"
        warnings.warn(message, stacklevel=2)
