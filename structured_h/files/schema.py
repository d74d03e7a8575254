"""The JSON Schema of the problem file, for editors. `load` makes the full checks."""

from typing import Any

from ..core.problem import OBJECTIVES
from ..core.rule_syntax import KINDS

Schema = dict[str, Any]
# Each key of a map has the schema of its value, and a description.
Keys = dict[str, tuple[Schema, str]]

# A problem file must have all the keys of one of these sets.
PLANT_KEY_SETS = (
    ("Gy", "Gyd", "Juu", "Jud"),
    ("Gy", "F"),
    ("Gy", "Gyd", "G1", "Gd1"),
    ("dynamics", "Juu", "Jud"),
    ("dynamics", "F"),
    ("dynamics", "G1", "Gd1"),
)


def schema() -> Schema:
    """The JSON Schema of a :doc:`problem file </reference/problem-file>`, for editors.

    Returns
    -------
    dict
        In draft 7. It knows the keys and their forms. Only `load` checks sizes, names and values
        against each other.
    """
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "structured-h problem file",
        **_map_with_keys(_describe_problem_keys()),
        "required": ["Wd", "Wn"],
        "anyOf": [{"required": list(keys)} for keys in PLANT_KEY_SETS],
        "definitions": _define_value_forms(),
    }


def _define_value_forms() -> dict[str, Schema]:
    """The forms of value that several keys share. `_ref` takes their names."""
    name = _ref("name")
    number = _ref("number")
    size = _ref("size")
    return {
        # An editor's YAML may take the name `on` for a truth value, and 1e-3 for text.
        "name": {"type": ["string", "number", "boolean"]},
        "names": _any_of(name, _list_of(name)),
        "number": {"type": ["number", "string"]},
        "size": {"type": ["number", "string"], "minimum": 0},
        "count": {"type": "integer", "minimum": 0},
        "matrix": _any_of(
            number,
            _list_of(_any_of(number, _list_of(number))),
            _map_of(_any_of(number, _list_of(number))),
        ),
        "weights": _any_of(size, _list_of(size), _map_of(size), _list_of(_list_of(number))),
    }


def _describe_problem_keys() -> Keys:
    """The keys at the top level of a problem file."""
    names = _ref("names")
    matrix = _ref("matrix")
    weights = _ref("weights")
    forms = "One number, a list, a map by name, a square factor, or a file."
    return {
        "$schema": ({"type": "string"}, "Where an editor finds this schema."),
        "name": (_ref("name"), "A title for reports."),
        "inputs": (names, "The names of the inputs; u1, u2, ... by default."),
        "disturbances": (names, "The names of the disturbances; d1, d2, ... by default."),
        "measurements": (names, "The names of the measurements. T1..T41 is a range."),
        "Gy": (matrix, "Measurements × inputs: rows, or a file such as plant.xlsx#Gy."),
        "Gyd": (matrix, "Measurements × disturbances."),
        "Juu": (matrix, "The cost's Hessian in the inputs; positive definite."),
        "Jud": (matrix, "The cost's mixed derivatives, inputs × disturbances."),
        "F": (matrix, "The optimal sensitivity, in place of Gyd and Jud."),
        "primary": (names, "The names of the primary variables; p1, p2, ... by default."),
        "G1": (matrix, "Primary variables × inputs, in place of Juu: indirect control."),
        "Gd1": (matrix, "Primary variables × disturbances, in place of Jud."),
        "Wd": (weights, f"The size of each disturbance. {forms}"),
        "Wn": (weights, f"The size of each measurement's error. {forms}"),
        "nominal": (
            _any_of(_map_of(_ref("number")), {"type": "string"}),
            "The measurements' nominal values, for setpoints: a map by name, or a file.",
        ),
        "groups": (_map_of(names), "Named sets of measurements."),
        "closed_loops": (_ref("count"), "How many loops to close. The other inputs stay constant."),
        "manual": (names, "Inputs that must stay constant."),
        "structure": (_list_of(names), "For each controlled variable, what it may use."),
        "select": (
            _map_with_keys(_describe_select_keys()),
            "Which subsets of measurements are allowed.",
        ),
        "rules": (_list_of({"type": "object"}), f"Further rules, each one of: {', '.join(KINDS)}."),
        "outputs": (names, "The names of variables that must stay within margins."),
        "Gz": (matrix, "Outputs × inputs."),
        "Gzd": (matrix, "Outputs × disturbances."),
        "margins": (weights, "How far each output may move."),
        "objective": ({"enum": list(OBJECTIVES)}, "The loss to minimize."),
        "failures": ({"enum": [0, 1]}, "Design for the failure of any one chosen sensor."),
        "gain_error": (
            _any_of(_ref("size"), _map_of(_ref("size"))),
            "The share by which each gain may be off, such as 0.1 or 10%; or a map by name.",
        ),
        "operating_points": (
            _list_of(_any_of({"type": "string"}, {"type": "object"})),
            "Further plants for the same H: problem files, or maps of the matrices that differ.",
        ),
        "units": (_map_of(_ref("name")), "Labels for sheets and plots, by name or by group."),
        "dynamics": (
            _any_of(_map_with_keys(_describe_dynamics_keys()), {"type": "string"}),
            "A linear dynamic plant, or a file with its matrices. Gy and Gyd follow from it.",
        ),
        "held": (_list_of({"type": "object"}), "The active constraints, as linearize writes them."),
        "left_out": (_list_of(names), "Entries of the structure for which no input is free."),
        "optimum": (_map_of(_ref("number")), "Every variable at the nominal optimum, for reports."),
        "cost": (_ref("number"), "The cost at the nominal optimum, for reports."),
    }


def _describe_dynamics_keys() -> Keys:
    """The keys under `dynamics`."""
    matrix = _ref("matrix")
    times = _any_of(_ref("size"), _list_of(_ref("size")), _map_of(_ref("size")))
    return {
        "A": (matrix, "States × states: dx/dt = A x + B u + Bd d."),
        "B": (matrix, "States × inputs. Without Bd, the disturbances' columns follow."),
        "Bd": (matrix, "States × disturbances."),
        "C": (matrix, "Measurements × states: y = C x + D u + Dd d."),
        "D": (matrix, "Measurements × the columns of B; 0 by default."),
        "Dd": (matrix, "Measurements × the columns of Bd; 0 by default."),
        "E": (matrix, "States × states, if E dx/dt stands on the left; the identity by default."),
        "Ts": (_ref("number"), "The sample time, which must be 0: continuous time."),
        "input_delays": (times, "The dead time of each input and disturbance."),
        "measurement_delays": (times, "The dead time of each measurement."),
        "delays": (matrix, "A further dead time for each element of [Gy, Gyd]."),
    }


def _describe_select_keys() -> Keys:
    """The keys under `select`."""
    names = _ref("names")
    count = _ref("count")
    sizes = {"type": "string", "pattern": r"^\s*\d+\s*(\.\.\s*\d+\s*)?$"}
    between = _list_of(count) | {"minItems": 2, "maxItems": 2}
    return {
        "n": (_any_of(count, sizes, _list_of(count)), "How many measurements: 4, 2..41 or a list."),
        "balance": (_list_of(names), "Split n evenly over these groups."),
        "counts": (_map_of(_any_of(count, between)), "From each group: exactly, or [least, most]."),
        "require": (names, "Measurements that must be chosen."),
        "exclude": (names, "Measurements that may not be chosen."),
        "prices": (_map_of(_ref("size")), "By group or by name; a name overrides its group."),
        "budget": (_ref("size"), "The most that the chosen measurements may cost."),
    }


def _map_with_keys(keys: Keys) -> Schema:
    """The schema of a map that may have these keys and no others."""
    properties = {}
    for key, (form, description) in keys.items():
        # Draft 7 ignores a description beside a bare $ref, so the form is wrapped in allOf.
        properties[key] = {"description": description, "allOf": [form]}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _ref(name: str) -> Schema:
    """A reference to one of the forms that `_define_value_forms` gives."""
    return {"$ref": f"#/definitions/{name}"}


def _any_of(*forms: Schema) -> Schema:
    return {"anyOf": list(forms)}


def _list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _map_of(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}
