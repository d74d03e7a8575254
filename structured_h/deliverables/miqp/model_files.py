"""A formulation as an MPS or LP file, scaled for a solver, with comments that explain it."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from formulations import Model, lp_text, mps_text, prepare

from ...core.arrays import Array
from ...files.text import write_text
from .formulating import Formulated

WRITERS = {".mps": mps_text, ".lp": lp_text}
# An objective whose value at the known point is within these limits is written as it is. Solvers
# have absolute tolerances of about 10⁻⁶, and the optimum may be far below the known point.
MIN_UNSCALED_OBJECTIVE = 1e-3
MAX_UNSCALED_OBJECTIVE = 1e6
# Any other objective is multiplied by the power of ten that brings that value nearest to this.
RESCALED_OBJECTIVE = 1e2
# A name in a comment is cut to this many characters, because readers limit a line's length.
MAX_NAME_LENGTH = 60

# Each kind of row has a pattern for its names, and what a reader of the paper needs to know of it.
ROW_MEANINGS = {
    "HY": "HY<i>_<k>: error<i>_<k> is that element of H Y. Uncorrelated noise is a cost on h.",
    "gain": "gain<i>_<k>: H Gy against Q (equations 6, 8 and 11). Equalities may be mixed.",
    "count_unmatched": "count_unmatched<i>: how many elements of row i may miss Q (equation 11).",
    "match_a_nonzero": "match_a_nonzero<i>: row i must match an element of Q that is not 0.",
    "n$": "n: the number of measurements, P x = n (equation 12).",
    "limit": "limit<k>: a limit on the selection, such as the counts of equation 13.",
    "big_m": "big_m_upper_<x>, big_m_lower_<x>: x is 0 unless its binary is 1 (equation 12).",
    "tie": "tie<k>: a linear equation on a row of H.",
    "one_sign|sign": "one_sign<k>, sign<k>_parts_of_<h>: some elements share a sign.",
    "selected_if|used_if": "selected_if_<u>, used_if_<s>: a measurement is selected if it is used.",
    "unshared": "unshared_<s>: at most one row uses that measurement.",
    "margin": "margin<k>, rise_within_<x>, fall_within_<x>: output k stays within its margin.",
}


def write_model(
    source: Formulated, known_point: Array | None, style: str, path: Path
) -> dict[str, Any]:
    """Write the file, and return what `export` says of it. Scales follow from `known_point`."""
    f = source.formulation
    prepared = prepare(f, f.model, known_point, style)

    # The prepared objective is scale²·‖H Y‖²_F, and `level` is ‖H Y‖²_F at the known point.
    objective_per_loss = f.spec.objective_per_loss
    objective_factor = _choose_objective_factor(prepared.level / objective_per_loss)
    cost = prepared.model.cost * objective_factor / (objective_per_loss * prepared.scale**2)
    model = replace(prepared.model, cost=cost)
    names = [model.names[variable] for variable in f.h]
    elements = source.list_elements(names, 1 / (prepared.scale * f.h_units))
    comments = _make_comments(source, model, objective_factor, elements)
    format_model = WRITERS[path.suffix.lower()]
    write_text(path, format_model(model, comments))
    return {
        "variables": len(model.names),
        "binaries": int(model.binary.sum()),
        "constraints": len(model.row_lower),
        "sos1": len(model.switches),
        "objective_factor": objective_factor,
        "H": elements,
        "big_m": prepared.big_m,
    }


def _choose_objective_factor(known_objective: float) -> float:
    """The power of ten that brings the objective to a size that solvers resolve; usually 1.

    `known_objective` is the objective at a known feasible point.
    """
    if MIN_UNSCALED_OBJECTIVE <= known_objective <= MAX_UNSCALED_OBJECTIVE:
        return 1.0
    exponent = round(math.log10(RESCALED_OBJECTIVE / known_objective))
    return float(f"1e{exponent}")


def _make_comments(
    source: Formulated, model: Model, factor: float, elements: list[dict[str, Any]]
) -> list[str]:
    """The lines for the head of the file.

    The objective is multiplied by `factor`. `elements` has each element of H with its variable.
    """
    size = source.n if source.n else "free"
    spec = source.formulation.spec
    objective = "half the squared Frobenius norm of H Y"
    if spec.Q is not None:
        objective = f"the squared Frobenius norm of H Y over {spec.objective_per_loss:.17g}"
    comments = [
        f"structured-h: {_quote_name(source.problem.name)}, method {source.method}, n = {size}",
        f"The objective is {objective}, times a factor of {factor:g}.",
    ]
    if source.formulation.has_given_big_m:
        comments.append(f"Big-M for H was set to {spec.big_m:g}, and may cut off the optimum.")
    comments += [
        "Any derived big-M is for this model; with more constraints it may be too small.",
        "The rows, each scaled, with the equations of Yelchuru and Skogestad (2011):",
    ]
    for pattern, meaning in ROW_MEANINGS.items():
        if any(re.match(pattern, name) for name in model.row_names):
            comments.append(meaning)
    comments.append("Each element of H is a factor times a variable:")
    for element in elements:
        place = f"{element['cv']} {_quote_name(element['measurement'])}"
        comments.append(f"{place}: {element['factor']!r} * {element['variable']}")
    return comments


def _quote_name(name: str) -> str:
    """A user's name as a JSON string, which is ASCII and holds no line break."""
    return json.dumps(name[:MAX_NAME_LENGTH])
