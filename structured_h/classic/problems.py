"""Problems of two classic kinds: indirect control, and measured disturbances.

Each is turned into an ordinary `Problem`, so every method and command applies.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array, Axis, read_array, read_finite_number, read_sized_matrix
from ..core.dynamics import derive_gain_keys
from ..core.errors import InputError, suggest_name
from ..core.labels import align_labelled_keys
from ..core.names import read_mapping
from ..core.problem import Problem
from ..core.robustness import KEYS as ROBUSTNESS_KEYS
from ..core.tolerances import TINY

OUTPUT_KEYS = ("outputs", "Gz", "Gzd", "margins")

# These keys of a problem cannot be read before Juu is known.
KEYS_THAT_NEED_JUU = ("Gyd", "rules", *OUTPUT_KEYS, *ROBUSTNESS_KEYS)


def indirect(*, G1: Any, Gd1: Any, **keys: Any) -> Problem:
    """The problem of keeping unmeasured primary variables y₁ = G1 u + Gd1 d at their setpoints.

    The cost is ½‖y₁‖², so Juu = G1ᵀG1 and Jud = G1ᵀGd1. Divide each row of both by the error that
    its variable can bear. A problem file takes the same two keys, for every command.

    Parameters
    ----------
    G1 : array_like, shape (n1, nu)
        The gain from the inputs to the n1 primary variables. Its columns must be independent.
    Gd1 : array_like, shape (n1, nd)
        Their gain from the disturbances.
    **keys
        The other parameters of `~structured_h.Problem`, with ``Gy`` and ``Gyd`` or ``dynamics``.

    Returns
    -------
    Problem
        With that Juu and Jud.

    Raises
    ------
    InputError
        If ``Juu``, ``Jud`` or ``F`` is given too, the primary variables do not fix every input, or
        the rest is no valid problem.

    Examples
    --------
    >>> import structured_h as sh
    >>> problem = sh.classic.indirect(G1=[[2]], Gd1=[[-1]], Gy=[[1]], Gyd=[[0]], Wd=1, Wn=0.1)
    >>> problem.Juu.tolist(), problem.Jud.tolist()
    ([[4.0]], [[-2.0]])
    """
    for key in ("Juu", "Jud", "F"):
        if keys.get(key) is not None:
            raise InputError(f"{key} follows from G1 and Gd1, so leave it out", (key,))

    # Take Gy and Gyd from any dynamics, but leave those as they were given, for `Problem` to read.
    dynamics = keys.get("dynamics")
    keys |= derive_gain_keys(keys | {"G1": G1})
    keys["dynamics"] = dynamics
    for key, value in {"G1": G1, "Gd1": Gd1, "Gyd": keys.get("Gyd")}.items():
        if value is None:
            raise InputError(f"{key} is missing: indirect control needs G1, Gd1, Gy and Gyd")

    # Matrices with labels are put in the order of the names, and G1 and Gd1 along with the others.
    keys |= {"G1": G1, "Gd1": Gd1}
    keys |= align_labelled_keys(keys)
    G1 = keys.pop("G1")
    Gd1 = keys.pop("Gd1")

    G1, Gd1 = _read_primary_gains(G1, Gd1, keys)
    return Problem(**(keys | {"Juu": G1.T @ G1, "Jud": G1.T @ Gd1}))


def _read_primary_gains(G1: Any, Gd1: Any, keys: dict[str, Any]) -> tuple[Array, Array]:
    """G1 and Gd1 as checked matrices, with the inputs and disturbances of the problem's `keys`."""
    # A draft of the problem gives the names and sizes. Gyd stands in for F, which needs Juu.
    draft_keys = {key: value for key, value in keys.items() if key not in KEYS_THAT_NEED_JUU}
    draft_keys["F"] = keys["Gyd"]
    draft = Problem(**draft_keys)
    nu = draft.plant.nu

    G1 = read_array(G1, "G1")
    # A G1 that is given as a number or a flat list has nu elements for each primary variable.
    primary_count = len(G1) if G1.ndim == 2 else max(1, G1.size // nu)
    # The primary variables have no names, so only their number is checked.
    primary = Axis("primary variables", ("",) * primary_count)
    G1 = read_sized_matrix(G1, "G1", primary, Axis("inputs", tuple(draft.inputs)))
    Gd1 = read_sized_matrix(Gd1, "Gd1", primary, Axis("disturbances", tuple(draft.disturbances)))

    # With columns of length 1, the rank does not depend on the inputs' units.
    unit_columns = G1 / (np.linalg.norm(G1, axis=0) + TINY)
    if np.linalg.matrix_rank(unit_columns) < nu:
        raise InputError(
            "the primary variables do not fix every input: G1 needs independent columns", ("G1",)
        )
    return G1, Gd1


def with_measured_disturbances(problem: Problem, noise: Mapping[str, float]) -> Problem:
    """The problem with some disturbances as further measurements.

    Every row of H may use them, and they count toward n. Their columns Hd are a feedforward: hold
    the rest of H y at a setpoint that moves by −Hd Δd. In a model file, list the disturbance among
    the measurements instead.

    Parameters
    ----------
    problem : Problem
        It stays as it is.
    noise : dict
        For each measured disturbance by name, the size of its error, in its own units.

    Returns
    -------
    Problem
        With the new measurements last, under the disturbances' names. It has no ``dynamics``.

    Raises
    ------
    InputError
        If a name is no disturbance or is a measurement already, or a size is negative.

    Examples
    --------
    >>> import structured_h as sh
    >>> sh.classic.with_measured_disturbances(sh.example("toy"), {"d": 0.5}).measurements
    ('y1', 'y2', 'y3', 'y4', 'd')
    """
    error_by_name = _read_disturbance_noise(problem, noise)
    names = list(error_by_name)
    errors = np.array(list(error_by_name.values()))
    plant = problem.plant

    # A diagonal Wn is stored as a vector.
    if plant.Wn.ndim == 1:
        Wn = np.concatenate([plant.Wn, errors])
    else:
        Wn = np.diag(np.concatenate([np.zeros(plant.ny), errors]))
        Wn[: plant.ny, : plant.ny] = plant.Wn

    # No input moves a new measurement, and its own disturbance moves it with a gain of 1. So its
    # row is the same in Gyd and in F, whichever of them the problem has.
    indices = [list(problem.disturbances).index(name) for name in names]
    new_rows = np.eye(plant.nd)[indices]
    if problem.Gyd is None:
        disturbance_gains = {"F": np.vstack([problem.F, new_rows])}
    else:
        disturbance_gains = {"Gyd": np.vstack([problem.Gyd, new_rows])}

    structure = None
    if problem.structure is not None:
        structure = [[*problem.catalog.list_names(row), *names] for row in problem.pattern]
    return problem.replace(
        measurements=[*problem.measurements, *names],
        Gy=np.vstack([plant.Gy, np.zeros((len(names), plant.nu))]),
        Wn=Wn,
        held=problem.held,
        units=problem.units,
        structure=structure,
        **disturbance_gains,
    )


def _read_disturbance_noise(problem: Problem, noise: Any) -> dict[str, float]:
    """The checked size of each measured disturbance's error, by the disturbance's name."""
    error_by_name = {}
    for name, size in read_mapping(noise, ("noise",)).items():
        error_by_name[name] = read_finite_number(size, ("noise", name), least=0)
    for name in error_by_name:
        if name not in problem.disturbances:
            hint = suggest_name(name, problem.disturbances)
            raise InputError(f"no disturbance is named {name!r}; {hint}")
        if name in problem.measurements:
            raise InputError(f"{name} is a measurement already")
    return error_by_name
