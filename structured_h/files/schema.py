"""The JSON Schema of the problem file, for editors. `load` makes the full checks."""

from typing import Any

from ..core.problem import OBJECTIVES
from ..core.rule_syntax import KINDS

Schema = dict[str, Any]
PLANTS = (
    *("Gy Gyd Juu Jud", "Gy F", "Gy Gyd G1 Gd1"),
    *("dynamics Juu Jud", "dynamics F", "dynamics G1 Gd1"),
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
        **_keys(_problem()),
        "required": ["Wd", "Wn"],
        "anyOf": [{"required": keys.split()} for keys in PLANTS],
        "definitions": {
            "name": {"type": ["string", "number", "boolean"]},  # an editor's YAML may type `on`
            "names": _any(_ref("name"), _list(_ref("name"))),
            "number": {"type": ["number", "string"]},  # YAML 1.1 takes 1e-3 for text
            "size": {"type": ["number", "string"], "minimum": 0},
            "count": {"type": "integer", "minimum": 0},
            "matrix": _any(
                _ref("number"),
                _list(_any(_ref("number"), _list(_ref("number")))),
                _map(_any(_ref("number"), _list(_ref("number")))),
            ),
            "weights": _any(
                _ref("size"), _list(_ref("size")), _map(_ref("size")), _list(_list(_ref("number")))
            ),
        },
    }


def _problem() -> dict[str, tuple[Schema, str]]:
    names, matrix, weights = _ref("names"), _ref("matrix"), _ref("weights")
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
        "G1": (matrix, "Primary variables × inputs, in place of Juu: indirect control."),
        "Gd1": (matrix, "Primary variables × disturbances, in place of Jud."),
        "Wd": (weights, f"The size of each disturbance. {forms}"),
        "Wn": (weights, f"The size of each measurement's error. {forms}"),
        "nominal": (
            _any(_map(_ref("number")), {"type": "string"}),
            "The measurements' nominal values, for setpoints: a map by name, or a file.",
        ),
        "groups": (_map(names), "Named sets of measurements."),
        "structure": (_list(names), "For each controlled variable, what it may use."),
        "select": (_keys(_select()), "Which subsets of measurements are allowed."),
        "rules": (_list({"type": "object"}), f"Further rules, each one of: {', '.join(KINDS)}."),
        "outputs": (names, "The names of variables that must stay within margins."),
        "Gz": (matrix, "Outputs × inputs."),
        "Gzd": (matrix, "Outputs × disturbances."),
        "margins": (weights, "How far each output may move."),
        "objective": ({"enum": list(OBJECTIVES)}, "The loss to minimize."),
        "failures": ({"enum": [0, 1]}, "Design for the failure of any one chosen sensor."),
        "gain_error": (
            _any(_ref("size"), _map(_ref("size"))),
            "The share by which each gain may be off, such as 0.1 or 10%; or a map by name.",
        ),
        "operating_points": (
            _list(_any({"type": "string"}, {"type": "object"})),
            "Further plants for the same H: problem files, or maps of the matrices that differ.",
        ),
        "units": (_map(_ref("name")), "Labels for sheets and plots, by name or by group."),
        "dynamics": (
            _any(_keys(_dynamics()), {"type": "string"}),
            "A linear dynamic plant, or a file with its matrices. Gy and Gyd follow from it.",
        ),
        "held": (_list({"type": "object"}), "The active constraints, as linearize writes them."),
        "left_out": (_list(names), "Entries of the structure for which no input is free."),
        "optimum": (_map(_ref("number")), "Every variable at the nominal optimum, for reports."),
        "cost": (_ref("number"), "The cost at the nominal optimum, for reports."),
    }


def _dynamics() -> dict[str, tuple[Schema, str]]:
    matrix, times = _ref("matrix"), _any(_ref("size"), _list(_ref("size")), _map(_ref("size")))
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


def _select() -> dict[str, tuple[Schema, str]]:
    names, count = _ref("names"), _ref("count")
    sizes = {"type": "string", "pattern": r"^\s*\d+\s*(\.\.\s*\d+\s*)?$"}
    between = _list(count) | {"minItems": 2, "maxItems": 2}
    return {
        "n": (_any(count, sizes, _list(count)), "How many measurements: 4, 2..41 or a list."),
        "balance": (_list(names), "Split n evenly over these groups."),
        "counts": (_map(_any(count, between)), "From each group: exactly, or [least, most]."),
        "require": (names, "Measurements that must be chosen."),
        "exclude": (names, "Measurements that may not be chosen."),
        "prices": (_map(_ref("size")), "By group or by name; a name overrides its group."),
        "budget": (_ref("size"), "The most that the chosen measurements may cost."),
    }


def _keys(keys: dict[str, tuple[Schema, str]]) -> Schema:
    """A map with these keys and no others. Draft 7 ignores a description beside a bare $ref."""
    properties = {k: {"description": text, "allOf": [form]} for k, (form, text) in keys.items()}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _any(*forms: Schema) -> Schema:
    return {"anyOf": list(forms)}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _map(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}
