"""Problems of two classic kinds: indirect control, and measured disturbances.

Each is turned into an ordinary `Problem`, so every method and command applies.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import read_finite_number
from ..core.errors import InputError, suggest_name
from ..core.names import read_mapping
from ..core.problem import Problem


def indirect(*, G1: Any, Gd1: Any, **keys: Any) -> Problem:
    """The problem of keeping unmeasured primary variables y₁ = G1 u + Gd1 d at their setpoints.

    The cost is ½‖y₁‖², so Juu = G1ᵀG1 and Jud = G1ᵀGd1. Divide each row of both by the error that
    its variable can bear. `~structured_h.Problem` and a problem file take the same two keys.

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
        With that Juu and Jud. It keeps G1 and Gd1, for `~structured_h.explain`.

    Raises
    ------
    InputError
        If ``F`` or another ``Juu`` or ``Jud`` is given too, the primary variables do not fix every
        input, or the rest is no valid problem.

    Examples
    --------
    >>> import structured_h as sh
    >>> problem = sh.classic.indirect(G1=[[2]], Gd1=[[-1]], Gy=[[1]], Gyd=[[0]], Wd=1, Wn=0.1)
    >>> problem.Juu.tolist(), problem.Jud.tolist()
    ([[4.0]], [[-2.0]])
    """
    if G1 is None and Gd1 is None:
        raise InputError("G1 is missing: indirect control needs G1, Gd1, Gy and Gyd")
    # With `dynamics`, Gy may be left out.
    keys.setdefault("Gy", None)
    return Problem(**keys, G1=G1, Gd1=Gd1)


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
