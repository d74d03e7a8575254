"""A linear dynamic plant, and the steady-state gains that follow from it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, number, numbers
from .errors import InputError, listing, suggestion
from .names import Catalog, mapping, unique

MATRICES = ("A", "B", "Bd", "C", "D", "Dd", "delays")
KEYS = (*MATRICES, "system", "input_delays", "measurement_delays")
KEY = ("dynamics",)
INTEGRATING = 1e-14  # of A's largest eigenvalue or singular value: a smaller one is a rounded 0
CANCELLED = 1e-12  # a gain this far below the terms that make it up is exactly 0
DISAGREE = 0.01  # of a column's largest gain: more than typing a matrix to three digits explains


@dataclass(frozen=True, eq=False, repr=False)
class LinearPlant:
    """dx/dt = A x + B w and z = C x + D w, where wⱼ reaches zᵢ after the time delays[i, j].

    w is the free inputs, those that the held constraints take, and then the disturbances.
    z is the measurements, and then the held constraints.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    delays: Array

    @cached_property
    def poles(self) -> Any:
        return np.linalg.eigvals(self.A)

    @cached_property
    def gain(self) -> Array:
        """D − C A⁻¹ B, at steady state."""
        unit = self.A / np.maximum(np.abs(self.A).max(axis=1, keepdims=True), 1e-300)
        unit = unit / np.maximum(np.abs(unit).max(axis=0), 1e-300)  # free of the states' units
        sizes = np.abs(self.poles), np.linalg.svd(unit, compute_uv=False)
        if any(size.min() <= INTEGRATING * size.max() for size in sizes):
            raise InputError(
                "the plant has no steady-state gain: A has an eigenvalue of 0, as that of a level "
                "has. Close the loops on what integrates, and give the plant that remains",
                KEY,
            )
        X = -np.linalg.solve(self.A, self.B)
        G, terms = self.D + self.C @ X, np.abs(self.D) + np.abs(self.C) @ np.abs(X)
        return np.where(np.abs(G) > CANCELLED * terms, G, 0.0)

    def to_dict(self) -> dict[str, Any]:
        """The key `dynamics` of a problem file."""
        optional = {key: getattr(self, key) for key in ("D", "delays") if getattr(self, key).any()}
        return {"A": self.A, "B": self.B, "C": self.C, **optional}


def with_gains(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a problem's keys that read its `dynamics`, and fill in Gy and Gyd."""
    if keys.get("dynamics") is None:
        return {}
    plant, given = _plant(keys), keys.get("Gy") is not None
    if given and plant is keys["dynamics"]:
        return {}
    nh = len(keys.get("held") or ())
    nu, G = _free_inputs(keys, plant, nh), plant.gain
    if nh:
        try:
            G = G[:-nh] - G[:-nh, nu : nu + nh] @ np.linalg.solve(G[-nh:, nu : nu + nh], G[-nh:])
        except np.linalg.LinAlgError:
            raise InputError(
                "dynamics: the held constraints' inputs cannot hold them", KEY
            ) from None
    derived = {"Gy": G[:, :nu]}
    if G.shape[1] > nu + nh and keys.get("F") is None:
        derived["Gyd"] = G[:, nu + nh :]
    for j in np.flatnonzero(~derived["Gy"].any(axis=0)).tolist():
        raise InputError(f"the plant has no steady-state gain from input {j + 1}", KEY)
    for key in [key for key in derived if keys.get(key) is not None]:
        _compare(key, numbers(keys[key], key), derived.pop(key))
    return {"dynamics": plant, **derived}


def with_delays(
    plant: LinearPlant, given: Any, columns: Sequence[str], nd: int, catalog: Catalog, nh: int
) -> LinearPlant:
    """The plant, checked against the names, with the delays of its inputs and measurements."""
    rows, width = len(catalog.names) + nh, plant.B.shape[1]
    if len(plant.C) != rows:
        held = f" and {nh} held constraints" * bool(nh)
        message = f"C has {len(plant.C)} rows, but there are {rows - nh} measurements{held}"
        raise InputError(f"dynamics: {message}", (*KEY, "C"))
    if width not in (len(columns), len(columns) - nd):
        message = f"B has {width} columns, but it needs one for each of {listing(columns)}"
        raise InputError(f"dynamics: {message}", (*KEY, "B"))
    if not isinstance(given, Mapping):
        return plant
    before = _delays(given, "input_delays", Catalog(tuple(columns[:width]), kind="input"))
    after = np.pad(_delays(given, "measurement_delays", catalog), (0, nh))
    return replace(plant, delays=plant.delays + before + after[:, None])


def _delays(given: Mapping[str, Any], name: str, catalog: Catalog) -> Array:
    key, value = (*KEY, name), given.get(name)
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) != len(catalog.names):
            message = f"{name} needs a value for each of {listing(catalog.names)}, or a map by name"
            raise InputError(f"dynamics: {message}", key)
        value = dict(zip(catalog.names, value, strict=True))
    elif value is not None and not isinstance(value, Mapping):
        value = {"all": value}
    times = {k: number(v, (*key, k), 0) for k, v in mapping(value, key).items()}
    return np.nan_to_num(catalog.spread(times, key))


def _plant(keys: Mapping[str, Any]) -> LinearPlant:
    value = keys["dynamics"]
    if isinstance(value, LinearPlant):
        return value
    given = mapping(value if isinstance(value, Mapping) else {"system": value}, KEY)
    given = {name: entry for name, entry in given.items() if entry is not None}
    for name in (name for name in given if name not in KEYS):
        raise InputError(f"dynamics has no key {name!r}; {suggestion(name, KEYS)}", (*KEY, name))
    if "system" in given:
        given |= _system(given["system"], keys)
    for name in (name for name in "ABC" if name not in given):
        raise InputError(f"dynamics: {name} is missing; give A, B and C, and D if it is not 0", KEY)
    n = len(np.atleast_1d(_numbers(given["A"], "A")))
    A, C = _shaped(given, "A", n, n), _shaped(given, "C", None, n)
    B = _shaped(given, "B", n, None)
    Bd = _shaped(given, "Bd", n, None) if "Bd" in given else np.zeros((n, 0))
    D = [_shaped(given, name, len(C), part.shape[1]) for name, part in (("D", B), ("Dd", Bd))]
    delays = _shaped(given, "delays", len(C), B.shape[1] + Bd.shape[1])
    if (delays < 0).any():
        raise InputError("dynamics: a delay cannot be negative", (*KEY, "delays"))
    return LinearPlant(A, np.hstack([B, Bd]), C, np.hstack(D), delays)


def _numbers(value: Any, name: str) -> Array:
    try:
        return numbers(value, name)
    except InputError as error:
        raise InputError(f"dynamics: {error.message}", (*KEY, *error.key)) from None


def _shaped(given: Mapping[str, Any], name: str, rows: int | None, columns: int | None) -> Array:
    """One matrix. A side of None is free, and a matrix that is left out, or a lone 0, is zero."""
    M = _numbers(given.get(name, 0), name)
    if rows is not None and columns is not None and M.size == 1 and not M.any():
        return np.zeros((rows, columns))
    if M.ndim < 2:
        M = M.reshape((1, -1) if rows == 1 or (rows is None and columns != 1) else (-1, 1))
    for found, needed, word in zip(M.shape, (rows, columns), ("rows", "columns"), strict=True):
        if not found or needed not in (None, found):
            message = f"dynamics: {name} has {found} {word}, but it needs {needed or 'some'}"
            raise InputError(message, (*KEY, name))
    return M


def _system(system: Any, keys: Mapping[str, Any]) -> dict[str, Array]:
    """A, B, C and D of a python-control system, in the order of the names if it has those."""
    if not hasattr(system, "A") and not hasattr(system, "num"):
        found = type(system).__name__
        message = (
            f"dynamics must hold A, B, C and D, or a linear python-control system, not {found}"
        )
        raise InputError(message, KEY)
    if getattr(system, "dt", 0):
        raise InputError("dynamics: the system is discrete in time; give a continuous one", KEY)
    A, B, C, D = (getattr(system, m) for m in "ABCD") if hasattr(system, "A") else _realized(system)

    def order(labels: str, size: int, *kinds: str) -> list[int]:
        own = list(getattr(system, labels, ()))
        names = [n for k in kinds if keys.get(k) is not None for n in unique(keys[k], (k,))]
        return [*map(own.index, names)] if own and sorted(own) == sorted(names) else [*range(size)]

    rows = order("output_labels", len(C), "measurements")
    columns = order("input_labels", B.shape[1], "inputs", "disturbances")
    return {"A": A, "B": B[:, columns], "C": C[rows], "D": D[rows][:, columns]}


def _realized(system: Any) -> tuple[Array, Array, Array, Array]:
    """A transfer matrix with states for each element: python-control needs Slycot to share them."""
    from scipy.linalg import block_diag

    ny, nw = system.noutputs, system.ninputs
    try:
        parts = [system[i, j].to_ss() for i in range(ny) for j in range(nw)]
    except ValueError as error:
        raise InputError(f"dynamics: the system has no state-space form: {error}", KEY) from None
    A, B, C, D = (block_diag(*(getattr(part, m) for part in parts)) for m in "ABCD")
    spread, gather = np.tile(np.eye(nw), (ny, 1)), np.repeat(np.eye(ny), nw, axis=1)
    return A, B @ spread, gather @ C, gather @ D @ spread


def _free_inputs(keys: Mapping[str, Any], plant: LinearPlant, nh: int) -> int:
    """How many of B's columns are free inputs, from the first key that tells."""
    width = plant.B.shape[1] - nh
    if keys.get("inputs") is not None and (names := unique(keys["inputs"], ("inputs",))):
        nu = len(names)
    elif key := next((k for k in ("Juu", "Gy", "G1") if keys.get(k) is not None), None):
        shape = numbers(keys[key], key).shape
        nu = shape[1] if len(shape) == 2 else 1
    else:
        nu = width
    if nu > width or len(plant.C) <= nh:
        raise InputError(f"dynamics: B has {width + nh} columns, for {nu + nh} inputs", (*KEY, "B"))
    return nu


def _compare(key: str, given: Array, derived: Array) -> None:
    if given.size == derived.size:
        error = np.abs(given.reshape(derived.shape) - derived).max(axis=0)
        if (
            error > DISAGREE * np.abs(derived).max(axis=0) + CANCELLED * np.abs(derived).max()
        ).any():
            message = (
                f"{key} is not the steady-state gain of dynamics. The loss uses {key} as given"
            )
            warnings.warn(message, stacklevel=2)
