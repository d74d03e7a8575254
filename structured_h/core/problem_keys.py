"""Check the keys of a `Problem`, and make its `Instance`.

`Problem` calls the readers here in turn. Each takes the keys as they stand, with all that earlier
readers have added, and returns the changes: keys in their checked form, and what follows from them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import Axis, Mask, read_array, read_finite_number, read_sized_matrix
from .dynamics import LinearPlant, add_signal_delays
from .errors import InputError
from .gain_errors import GainErrors
from .held import HeldConstraint, read_held
from .instance import Instance
from .manual_inputs import make_manual_inputs
from .names import Catalog, make_default_names, read_number_map, read_optional_names
from .plant import Plant, read_hessian, read_magnitudes, sensitivity
from .primary import check_indirect_matrices_are_given, is_indirect
from .rule_sorting import sort_rules
from .rule_syntax import read_rules
from .rules import Rules
from .selection import read_selection
from .units import read_units

Keys = Mapping[str, Any]


class Axes(NamedTuple):
    """The names of the measurements, the inputs and the disturbances."""

    y: Axis
    u: Axis
    d: Axis


def read_axes(keys: Keys) -> Axes:
    """The names that the user gave, or else default names for the rows and columns of the gains."""
    _check_matrices_are_given(keys)
    Gy = read_array(keys["Gy"], "Gy")
    if Gy.size == 0:
        raise InputError("Gy is empty", ("Gy",))
    ny, nu = Gy.shape if Gy.ndim == 2 else (Gy.size, 1)

    disturbance_key = "Gyd" if keys["F"] is None else "F"
    disturbance_gain = read_array(keys[disturbance_key], disturbance_key)
    # A flat list is a column, unless there is only one measurement.
    if disturbance_gain.ndim == 2:
        nd = disturbance_gain.shape[1]
    elif ny == 1:
        nd = disturbance_gain.size
    else:
        nd = 1

    def make_axis(kind: str, letter: str, count: int) -> Axis:
        names = read_optional_names(keys[kind], kind)
        return Axis(kind, names or make_default_names(letter, count))

    return Axes(
        y=make_axis("measurements", "y", ny),
        u=make_axis("inputs", "u", nu),
        d=make_axis("disturbances", "d", nd),
    )


def _check_matrices_are_given(keys: Keys) -> None:
    """Refuse keys that hold neither Gy and F, nor Gy, Gyd, Jud and Juu, or that mix the two."""
    if is_indirect(keys):
        check_indirect_matrices_are_given(keys)
        return
    if keys["F"] is None:
        needed = ["Gy", "Gyd", "Jud", "Juu"]
    elif keys["Gyd"] is None and keys["Jud"] is None:
        needed = ["Gy"]
    else:
        raise InputError("give either F, or Gyd and Jud, but not both", ("F",))
    for name in needed:
        if keys[name] is None:
            raise InputError(f"{name} is missing: give Gy, Juu and either F, or Gyd and Jud")


def read_plant_keys(keys: Keys, axes: Axes) -> dict[str, Any]:
    """The names, the matrices and the nominal values, with the `catalog` and the `plant`."""
    y, u, d = axes
    catalog = Catalog(y.names, keys["groups"])
    gains: dict[str, Any] = {}
    for name, rows, columns in (("Gy", y, u), ("Gyd", y, d), ("Jud", u, d), ("F", y, d)):
        gains[name] = (
            None if keys[name] is None else read_sized_matrix(keys[name], name, rows, columns)
        )
    if len(y.names) < keys["loop_count"]:
        loops = "inputs" if keys["loop_count"] == len(u.names) else "closed loops"
        raise InputError(
            f"Gy has {len(y.names)} rows and {len(u.names)} columns, but it needs a row for "
            f"each measurement, and at least as many measurements as {loops}",
            ("Gy",),
        )

    Juu: Any = None if keys["Juu"] is None else read_hessian(keys["Juu"], u)
    Wd = read_magnitudes(keys["Wd"], "Wd", d, Catalog(d.names, kind="disturbance"))
    Wn = read_magnitudes(keys["Wn"], "Wn", y, catalog)
    F = gains["F"]
    if F is None:
        F = sensitivity(gains["Gy"], gains["Gyd"], Juu, gains["Jud"])
    return gains | {
        "measurements": y.names,
        "inputs": u.names,
        "disturbances": d.names,
        "Juu": Juu,
        "Wd": Wd,
        "Wn": Wn,
        "nominal": _read_nominal(keys["nominal"], catalog),
        "catalog": catalog,
        "plant": Plant(gains["Gy"], F, Juu, Wd, Wn),
    }


def _read_nominal(value: Any, catalog: Catalog) -> dict[str, float] | None:
    """The nominal value of each measurement that has one, or None if none has."""
    key = ("nominal",)
    values = catalog.make_vector(read_number_map(value, key), key)
    has_value = ~np.isnan(values)
    if not has_value.any():
        return None
    return dict(zip(catalog.list_names(has_value), values[has_value].tolist(), strict=True))


def read_design_keys(keys: Keys, axes: Axes) -> dict[str, Any]:
    """`structure` and `rules` as plain data, with the `pattern`, `selection` and `row_rules`."""
    catalog = keys["catalog"]
    loop_count = keys["loop_count"]
    rules = to_plain_data(keys["rules"])
    if loop_count == 0:
        # With no loop there is no sensor to choose, and nothing for a structure or a rule to limit.
        pattern = np.zeros((0, len(catalog.names)), dtype=bool)
        selection = read_selection(None, catalog, pattern)
        return {"rules": rules, "pattern": pattern, "selection": selection, "row_rules": Rules()}
    pieces = read_rules(() if rules is None else rules, catalog, loop_count)
    loops = axes.u
    if loop_count < len(axes.u.names):
        loops = Axis("closed loops", make_default_names("c", loop_count))

    structure = keys["structure"]
    if isinstance(structure, np.ndarray) and structure.dtype == bool:
        # A mask is kept as lists of names, as a problem file would have it.
        mask = read_sized_matrix(structure, "structure", loops, axes.y)
        structure = [list(catalog.list_names(row)) for row in mask]

    pattern, limits, rules_on_H = sort_rules(pieces, _read_pattern(structure, catalog, loops))
    selection = read_selection(keys["select"], catalog, pattern, limits, rules_on_H.restricts_use)
    return {
        "rules": rules,
        "structure": structure,
        "pattern": pattern,
        "selection": selection,
        "row_rules": rules_on_H,
    }


def _read_pattern(structure: Any, catalog: Catalog, loops: Axis) -> Mask:
    """The elements of H that the key `structure` allows to be nonzero. By default, all are.

    `loops` stands for the rows of H: the inputs, or the closed loops if those are fewer.
    """
    count = len(loops.names)
    if structure is None:
        return np.ones((count, len(catalog.names)), dtype=bool)
    if not isinstance(structure, list | tuple) or len(structure) != count:
        entries = "1 entry" if count == 1 else f"{count} entries"
        raise InputError(
            f"structure must be a list of {entries}, one for each controlled variable "
            f"(as many as {loops.kind}); an entry is a group, all, or a list of names and groups",
            ("structure",),
        )
    rows = [catalog.mask(entry, ("structure", i)) for i, entry in enumerate(structure)]
    for i, allowed in enumerate(rows):
        if not allowed.any():
            raise InputError(f"entry {i + 1} of structure allows no measurement", ("structure", i))
    return np.array(rows)


def read_surrounding_keys(keys: Keys, written_dynamics: Any) -> dict[str, Any]:
    """The keys that say how to build and run a design. No loss depends on them.

    `written_dynamics` is the key `dynamics` as the user gave it, with any delays by name.
    """
    catalog = keys["catalog"]
    held = read_held(keys["held"] or (), keys["inputs"], keys["measurements"])
    optimum = read_number_map(keys["optimum"], ("optimum",))
    cost = None if keys["cost"] is None else read_finite_number(keys["cost"], ("cost",))
    # These are all the inputs, free or taken by a constraint, and then the disturbances.
    columns = [*keys["inputs"], *(entry.takes for entry in held), *keys["disturbances"]]
    units = read_units(keys["units"], catalog, [*columns, *optimum])

    left_out = to_plain_data(keys["left_out"])
    if left_out and not (isinstance(left_out, list) and keys["structure"]):
        raise InputError("left_out must be a list, beside a structure", ("left_out",))

    dynamics = keys["dynamics"]
    if dynamics is not None:
        nd = keys["plant"].nd
        dynamics = add_signal_delays(dynamics, written_dynamics, columns, nd, catalog, len(held))
    return {
        "held": held,
        "optimum": optimum or None,
        "cost": cost,
        "units": units or None,
        "left_out": left_out or None,
        "dynamics": dynamics,
    }


def make_instance(keys: Keys) -> Instance:
    """The instance of a problem whose keys have all been read."""
    instance = Instance(
        plants=(keys["plant"],),
        pattern=keys["pattern"],
        selection=keys["selection"],
        objective=keys["objective"],
        rules=keys["row_rules"],
        margins=keys["output_limits"],
        manual_inputs=make_manual_inputs(keys),
        measurement_names=keys["catalog"].names,
    )
    robustness = keys["robustness"]
    if not robustness:
        return instance
    if robustness.failures:
        # A spare sensor is idle until another one fails.
        instance = replace(instance, rules=replace(instance.rules, allows_idle=True))
    points = robustness.points
    gain_errors = None
    if robustness.errors is not None:
        gain_errors = GainErrors(robustness.errors, tuple(point.gains for point in points))
    return replace(
        instance,
        plants=tuple(point.gains.plant for point in points),
        probabilities=tuple(point.probability for point in points),
        point_names=tuple(point.name for point in points),
        failures=robustness.failures,
        gain_errors=gain_errors,
    )


def to_plain_data(value: Any) -> Any:
    """A key's value in the lists, dicts, numbers and text that a problem file can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, HeldConstraint | LinearPlant):
        return to_plain_data(value.to_dict())
    if isinstance(value, Mapping):
        return {str(key): to_plain_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [to_plain_data(entry) for entry in value]
    return value
