"""From a problem to one of Yelchuru and Skogestad's formulations."""

import re
import unicodedata

import numpy as np

from formulations import (
    METHODS,
    STYLES,
    Choice,
    Formulation,
    OutputLimits,
    Spec,
    formulate,
)

from .. import solvers
from ..core.errors import InputError, suggestion
from ..core.features import check_method_takes
from ..core.instance import Instance
from ..running.task import Options

LONGEST_TAG = 40  # characters of a measurement's name in that of a variable


def check_method(instance: Instance, method: str) -> None:
    if method not in METHODS:
        raise InputError(
            f"{method!r} is not one of the MIQP formulations; {suggestion(method, METHODS)}"
        )
    check_method_takes(instance, method)


def check_options(options: Options) -> None:
    """Refuse an unknown formulation or solver before any work is done."""
    style(options.formulation)
    solvers.backend(options.solver)


def style(name: str | None, solver: str = "scip") -> str:
    """The default is what measured best: SCIP finds perspective cuts itself, HiGHS needs ours."""
    if name is not None and name not in STYLES:
        raise InputError(f"unknown formulation {name!r}; {suggestion(name, STYLES)}")
    return name or ("big-m" if solver == "scip" else "perspective")


def formulation(instance: Instance, n: int | None, method: str) -> Formulation:
    return formulate(spec(instance, n), method)


def spec(instance: Instance, n: int | None) -> Spec:
    plant, rules, z = instance.plant, instance.rules, instance.margins
    pattern = instance.pattern & instance.selection.candidates
    return Spec(
        Gy=plant.Gy,
        Juu=np.eye(plant.nu) if plant.Juu is None else plant.Juu,
        Fd=plant.Fd,
        Wn=plant.Wn,
        pattern=pattern,
        choice=_choice(instance, n),
        ties=[(tie.row, tie.weights) for tie in rules.ties],
        signs=[(sign.row, sign.members) for sign in rules.signs],
        mixing=rules.mixing(pattern),
        outputs=OutputLimits(z.Gz, z.direct, z.moved, z.margins) if z else None,
        tags=[_tag(j, name) for j, name in enumerate(instance.measurement_names)],
    )


def _tag(j: int, name: str) -> str:
    """Unique, and made of the characters that every model file allows in a name."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return f"{j + 1}_{re.sub('[^A-Za-z0-9]+', '_', plain)[:LONGEST_TAG]}".rstrip("_")


def _choice(instance: Instance, n: int | None) -> Choice | None:
    select, rules = instance.selection, instance.rules
    limits = (*select.limits_at(n), *rules.uses)
    settled = n == select.candidates.sum() and not rules.on_use
    if settled and all(limit.holds(select.candidates) for limit in limits):
        return None
    rows = [(limit.weights, limit.lower, limit.upper) for limit in limits]
    return Choice(n, select.required, rows, rules.on_use, rules.unshared_among(instance.plant.ny))
