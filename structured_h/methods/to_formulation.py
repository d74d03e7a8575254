"""From an instance to one of Yelchuru and Skogestad's formulations, in the package beside ours."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from formulations import METHODS, STYLES, Choice, Formulation, OutputLimits, Spec, formulate

from .. import solvers
from ..core.arrays import Array
from ..core.errors import InputError, suggest_name
from ..core.features import check_method_takes
from ..core.instance import Instance
from ..running.task import Options

# A variable's name holds at most this many characters of its measurement's name.
MAX_TAG_LENGTH = 40


def check_method(instance: Instance, method: str) -> None:
    """Refuse a method that is no MIQP formulation, or that cannot take the instance."""
    if method not in METHODS:
        raise InputError(
            f"{method!r} is not one of the MIQP formulations; {suggest_name(method, METHODS)}"
        )
    check_method_takes(instance, method)


def check_options(options: Options) -> None:
    """Refuse an unknown formulation or solver before any work is done."""
    choose_style(options.formulation)
    solvers.load_backend(options.solver)


def choose_style(name: str | None, solver: str = "scip") -> str:
    """How the binaries switch the coefficients: as named, or else what measured best.

    SCIP finds perspective cuts by itself, and the other solvers need ours.
    """
    if name is None:
        return "big-m" if solver == "scip" else "perspective"
    if name not in STYLES:
        raise InputError(f"unknown formulation {name!r}; {suggest_name(name, STYLES)}")
    return name


def formulate_instance(
    instance: Instance, n: int | None, method: str, Q: str | Array, big_m: float | None
) -> Formulation:
    """A method's QP or MIQP for an instance at the size n. Q is "root" or a checked matrix."""
    matrix = None if isinstance(Q, str) else Q
    spec = replace(make_spec(instance, n), Q=matrix, big_m=big_m)
    try:
        return formulate(spec, method)
    except ValueError as error:
        # The method is known to take the instance, so the fault is that of Q.
        raise InputError(str(error)) from None


def make_spec(instance: Instance, n: int | None) -> Spec:
    """An instance at the size n, as the plain arrays that `formulations` takes."""
    plant = instance.plant
    rules = instance.rules
    pattern = instance.pattern & instance.selection.candidates
    outputs = None
    if margins := instance.margins:
        outputs = OutputLimits(margins.Gz, margins.direct, margins.moved, margins.margins)
    return Spec(
        Gy=plant.Gy,
        Juu=np.eye(plant.nu) if plant.Juu is None else plant.Juu,
        Fd=plant.Fd,
        Wn=plant.Wn,
        pattern=pattern,
        choice=_make_choice(instance, n),
        ties=[(tie.row, tie.weights) for tie in rules.ties],
        signs=[(sign.row, sign.members) for sign in rules.signs],
        mixing=rules.find_allowed_mixing(pattern),
        outputs=outputs,
        tags=[_make_tag(j, name) for j, name in enumerate(instance.measurement_names)],
    )


def _make_tag(j: int, name: str) -> str:
    """A name for measurement or limit j that is unique, and that every model file allows."""
    ascii_name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    safe_name = re.sub("[^A-Za-z0-9]+", "_", ascii_name)
    # The number keeps two tags apart where the names differ only in what was dropped.
    return f"{j + 1}_{safe_name[:MAX_TAG_LENGTH]}".rstrip("_")


def _make_choice(instance: Instance, n: int | None) -> Choice | None:
    """The rules that the binaries must keep; None if nothing is to be chosen, as in a QP."""
    selection = instance.selection
    rules = instance.rules
    limits = (*selection.limits_at(n), *(use.expand(instance.loop_count) for use in rules.uses))
    takes_every_candidate = n == selection.candidates.sum() and not rules.restricts_use
    if takes_every_candidate and all(limit.holds(selection.candidates) for limit in limits):
        return None
    rows = [(limit.weights, limit.lower, limit.upper) for limit in limits]
    unshared = rules.mark_unshared(instance.plant.ny)
    tags = [_make_tag(k, limit.label) for k, limit in enumerate(limits)]
    return Choice(n, selection.required, rows, rules.restricts_use, unshared, tags)
