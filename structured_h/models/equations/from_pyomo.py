"""A Pyomo model as a `Model`. Its expressions are translated, so the derivatives stay exact."""

import warnings
from collections.abc import Mapping
from typing import Any

from ...core.errors import InputError, join_names
from ...core.extras import import_optional
from ..language.entries import Reader, has_loop
from ..language.expressions import Expression
from ..steady.intervals import read_intervals
from .model import Model
from .pyomo_components import check_model, list_components
from .pyomo_translator import Translator


def from_pyomo(
    model: Any, *, inputs: Any, disturbances: Any = (), measurements: Any, **keys: Any
) -> Model:
    """Translate a Pyomo ``ConcreteModel``, which is left as it is.

    The derivatives stay exact, and no solver of Pyomo's is used. It needs
    ``pip install "structured-h[pyomo]"``.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A constructed model with one active objective.
    inputs : component, str or list
        Variables, as components or by name. An indexed one, a ``Reference`` or a slice such as
        ``x[0, :]`` stands for all its elements.
    disturbances : component, str or list, optional
        Variables or mutable parameters, in the same way. Their values are the nominal ones.
    measurements : component, str, list or dict
        Variables, mutable parameters and named expressions; or a map of name: Pyomo expression.
    **keys
        Other parameters of `Model`, such as ``Wd``, ``Wn`` and ``structure``. Any ``constraints``
        and ``bounds`` are added to Pyomo's.

    Returns
    -------
    Model
        The same plant.

    Raises
    ------
    InputError
        If the model has an active part that is not in the table below, such as a disjunction or a
        free discrete variable; if it is abstract; or if its equations are not as many as its
        states. The message names the part. :doc:`/how-to/pyomo` says how to mend each.

    Warns
    -----
    UserWarning
        If nothing in the model depends on one of the disturbances.

    Notes
    -----
    ================================================ ==============================================
    In Pyomo                                         Becomes
    ================================================ ==============================================
    Active equalities; inequalities                  Equations; constraints with their own names
    Other free variables, with their values          States, with their guesses
    Bounds and domains                               ``bounds``, and so constraints
    A bound that depends on a disturbance            A constraint, such as ``steam <= available``
    Other fixed variables and mutable parameters     Parameters
    Named expressions                                ``define``
    An objective to maximize                         Its negative
    Sets, ports, units, suffixes, deactivated parts  Nothing
    ``x[3]``, ``x[3,2]``, ``unit.x['A']``            The names ``x3``, ``x3_2``, ``unit.x_A``
    ================================================ ==============================================

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import structured_h as sh
    >>> m = pyo.ConcreteModel()
    >>> m.F, m.T = pyo.Var(initialize=1), pyo.Var(initialize=350, bounds=(300, 370))
    >>> m.cA, m.cAF = pyo.Var(initialize=0.5), pyo.Param(initialize=1, mutable=True)
    >>> rate = 5000 * pyo.exp(-3000 / m.T) * m.cA
    >>> m.balance = pyo.Constraint(expr=m.F * (m.cAF - m.cA) == rate)
    >>> m.profit = pyo.Objective(expr=rate - 0.2 * m.F * m.cAF, sense=pyo.maximize)
    >>> model = sh.nonlinear.from_pyomo(
    ...     m, inputs=[m.F, m.T], disturbances=m.cAF, measurements=[m.cA, m.F], Wd=0.1, Wn=0.01
    ... )
    >>> model.optimum.active
    ('T <= 370',)
    """
    pyo = import_optional("pyomo.environ", "pyomo")
    check_model(model)
    translator = Translator(pyo, model)
    translator.declare(list_components(model, inputs, "inputs"), "inputs")
    translator.declare(list_components(model, disturbances, "disturbances"), "disturbances")

    # Translating an expression also declares the states, parameters and definitions in it.
    equations, constraints = translator.translate_relations()
    cost = translator.translate_cost()
    measurement_terms = translator.translate_measurements(measurements)
    constraints += translator.translate_bounds()

    # The caller may name a variable as Pyomo does, such as "x[3]" for x3.
    for key in ("Wd", "Wn", "bounds", "ranges"):
        if isinstance(keys.get(key), Mapping):
            own_names = measurement_terms if key == "Wn" else {}
            keys[key] = translator.rename_keys(keys[key], own_names)

    # The caller's constraints and bounds are added to Pyomo's. Any other key replaces Pyomo's.
    further_constraints = keys.pop("constraints", None)
    if isinstance(further_constraints, list | tuple):
        constraints += further_constraints
    elif further_constraints is not None:
        constraints.append(further_constraints)
    _add_bounds(translator, keys.pop("bounds", None))
    translated: dict[str, Any] = {
        # Pyomo calls a model "unknown" if it was given no name.
        "name": "" if model.name == "unknown" else model.name.strip("'"),
        "bounds": translator.collect_bounds(),
        **translator.declared,
        "cost": cost,
        "measurements": measurement_terms,
        "equations": equations,
        "constraints": constraints,
    }
    try:
        plant = Model(**(translated | keys))
    except InputError as error:
        if error.key != ("equations",):
            raise
        # The user has listed no states, and may not know which variables are free.
        states = join_names(translator.declared["states"]) or "none"
        message = f"{error.message}. The free variables that are no inputs are the states: {states}"
        raise InputError(message, error.key) from None
    _warn_of_idle_disturbances(plant)
    return plant


def _add_bounds(translator: Translator, written: Any) -> None:
    """Add the caller's `bounds`, which are written as in a model, to those from Pyomo."""
    if not written:
        return
    declared = translator.declared
    reader = Reader(has_loop(written))
    reader.read_parameters(declared["parameters"])
    variables = declared["inputs"] | declared["states"] | declared["disturbances"]
    numbers = reader.read_nested_numbers(written, ("bounds",))
    for name, (least, most) in read_intervals(numbers, "bounds", variables).items():
        translator.add_constant_bounds(name, least, most)


def _warn_of_idle_disturbances(plant: Model) -> None:
    """Warn of a disturbance that acts on nothing. Pyomo may have taken its value for good."""
    terms = [plant.cost, *plant.equations, *plant.constraints, *plant.dynamics.values()]
    for term in plant.measurements.values():
        # To measure a disturbance itself does not make it act.
        if not isinstance(term, Expression) or len(term.steps) > 1:
            terms.append(term)
    used = {name for term in terms for name in term.names}
    idle = [name for name in plant.disturbances if name not in used]
    if idle:
        warnings.warn(
            f"nothing in the Pyomo model depends on the disturbance {join_names(idle)}. Pyomo "
            "keeps only the number from value(), fix() and initialize=; use an Expression or a "
            "Constraint there",
            stacklevel=3,
        )
