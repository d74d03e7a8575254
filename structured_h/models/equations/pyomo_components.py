"""The kinds of Pyomo component that are understood, and the components that an argument names.

A kind is known by the name of its `ctype`, which Pyomo's transformations change as they go. A
discretized DerivativeVar, for one, has the kind Var.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from ...core.errors import InputError

# These kinds have a value, so that an expression or an argument of `from_pyomo` may use them.
VALUE_KINDS = {"Var", "Param", "Expression", "Objective"}

# These kinds restrict nothing by themselves. Whatever uses one is judged in its turn.
PASSIVE_KINDS = {
    "Set",
    "SetOf",
    "RangeSet",
    "BuildAction",
    "BuildCheck",
    "Port",
    "BooleanVar",
    "ExternalFunction",
}
UNDERSTOOD_KINDS = VALUE_KINDS | PASSIVE_KINDS | {"Block", "Constraint"}

# A suffix holds hints for a solver, or its results. But this one declares special ordered sets.
SOS_SUFFIX = "sosno"

# Any other active component is refused. For these kinds, the message has its own advice.
_CHOOSE_DISJUNCTS = "set each indicator_var, and apply the transformation gdp.fix_disjuncts"
_CHOOSE_CASE = "deactivate it, and write the case that holds as constraints"
_DISCRETIZE = (
    "discretize it, as dae.finite_difference does, or write the steady state with no derivatives"
)
ADVICE_BY_KIND = {
    "Disjunction": _CHOOSE_DISJUNCTS,
    "Disjunct": _CHOOSE_DISJUNCTS,
    "SOSConstraint": _CHOOSE_CASE,
    "Suffix": _CHOOSE_CASE,
    "Complementarity": _CHOOSE_CASE,
    "LogicalConstraint": _CHOOSE_CASE,
    "Arc": "apply the transformation network.expand_arcs",
    "ContinuousSet": _DISCRETIZE,
    "DerivativeVar": _DISCRETIZE,
    "Integral": _DISCRETIZE,
}
GENERAL_ADVICE = "write it as smooth constraints, or wrap the model as a Simulator"


def get_kind(component: Any) -> str:
    """The kind of a component, such as "Var". It is empty for what is no component."""
    return getattr(getattr(component, "ctype", None), "__name__", "")


def check_model(model: Any) -> None:
    """Refuse anything but a constructed block, all of whose active components are understood."""
    from pyomo.core.base.block import BlockData

    if not isinstance(model, BlockData):
        raise InputError(
            f"a Pyomo ConcreteModel, or one block of it, is needed here, not {type(model).__name__}"
        )
    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract: pass what create_instance returns")
    for component in model.component_objects(active=True):
        # This has the kind Constraint, but Pyomo's own walk over the constraints fails on it.
        if type(component).__name__ == "MatrixConstraint":
            raise InputError(f"write the MatrixConstraint {component.name} as a Constraint")
        if _is_understood(component):
            continue
        # A Reference, or a container whose elements are all deactivated, is judged by its elements.
        elements = component.values() if component.is_indexed() else [component]
        for element in elements:
            if element.active and not _is_understood(element):
                kind = get_kind(element) or type(element).__name__
                raise InputError(
                    f"the {kind} {element.name} cannot be translated into smooth steady-state "
                    f"equations: {ADVICE_BY_KIND.get(kind, GENERAL_ADVICE)}"
                )


def _is_understood(component: Any) -> bool:
    kind = get_kind(component)
    if kind == "Suffix":
        return component.local_name != SOS_SUFFIX or len(component) == 0
    if kind == "ContinuousSet":
        return "scheme" in component.get_discretization_info()
    return kind in UNDERSTOOD_KINDS


def list_components(model: Any, argument: Any, key: str) -> list[Any]:
    """The scalar components that an argument of `from_pyomo` stands for, in their order.

    `key` is the argument's name, such as "inputs".
    """
    if isinstance(argument, str):
        return list_components(model, _find_by_name(model, argument, key), key)
    if is_slice(argument):
        return _list_elements(model, list(argument), key, "a slice")
    if hasattr(argument, "parent_component"):
        if argument.is_indexed():
            return _list_elements(model, list(argument.values()), key, argument.name)
        if get_kind(argument) not in VALUE_KINDS or argument.is_constant():
            raise InputError(_describe_unusable(argument.name, key))
        return [argument]
    if hasattr(argument, "is_expression_type"):
        raise InputError(
            f"{key}: {argument} has no name; only a measurement can be such an expression, in a "
            "map of name: expression"
        )
    if isinstance(argument, Mapping):
        raise InputError(f"{key} must be a list, and not a map; the values come from the model")
    if isinstance(argument, Iterable):
        return [element for entry in argument for element in list_components(model, entry, key)]
    raise InputError(
        f"{key}: {argument!s} is no component of the Pyomo model; a parameter must be declared "
        "with mutable=True"
    )


def is_slice(value: Any) -> bool:
    """Whether the value is a slice such as x[0, :], which pretends to have every attribute."""
    from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

    return isinstance(value, IndexedComponent_slice)


def _find_by_name(model: Any, name: str, key: str) -> Any:
    """The component with this name, or a Reference if the name has wildcards."""
    try:
        component = model.find_component(name)
    except (AssertionError, OSError, TypeError, ValueError):
        # Pyomo's parser of names fails in all these ways.
        component = None
    if component is None:
        hint = "; in a name, a slice is spelled x[0,*]" if ":" in name else ""
        raise InputError(f"{key}: {name} is no component of the Pyomo model{hint}")
    return component


def _list_elements(model: Any, elements: list[Any], key: str, name: str) -> list[Any]:
    """The components among the `elements` of a slice or an indexed component, called `name`."""
    if not elements:
        raise InputError(f"{key}: {name} has no elements")
    # The elements of an immutable parameter are plain numbers.
    if not all(hasattr(element, "parent_component") for element in elements):
        raise InputError(_describe_unusable(name, key))
    return list_components(model, elements, key)


def _describe_unusable(name: str, key: str) -> str:
    return (
        f"{key}: {name} must be a variable, an expression, or a parameter declared with "
        "mutable=True"
    )
