"""Pyomo's expressions as steps in postfix order. Only the operations named here are read."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ...core.errors import InputError
from ..language.expressions import FUNCTIONS, Apply, Step

# The operator for each of Pyomo's classes of expression.
OPERATORS = {
    "SumExpression": "+",
    "ProductExpression": "*",
    "DivisionExpression": "/",
    "PowExpression": "^",
    "NegationExpression": "negate",
    "MinExpression": "min",
    "MaxExpression": "max",
}


def to_postfix(expression: Any, owner: str, get_name: Callable[[Any], str]) -> tuple[Step, ...]:
    """Walk Pyomo's tree without recursion. The stack holds its nodes, and operations to add.

    `owner` is the name of the component that has the expression, for messages. `get_name` gives
    the name of a variable, a mutable parameter or a named expression.
    """
    steps: list[Step] = []
    stack = [expression]
    while stack:
        node = stack.pop()
        if isinstance(node, Apply):
            steps.append(node)
        elif not hasattr(node, "is_expression_type"):
            steps.append(Fraction(repr(read_number(node, owner))))
        elif node.is_constant() or "_PyomoUnit" in list_class_names(node):
            # The value of a unit is 1. Pyomo writes a conversion as a factor of its own.
            stack.append(node())
        elif hasattr(node, "parent_component"):
            steps.append(get_name(node))
        elif node.is_named_expression_type():
            # This wrapper only keeps Pyomo from simplifying the expression in it.
            stack.append(node.expr)
        else:
            # The stack is popped from its end, so the first operand goes on last.
            stack += reversed(_unfold_operation(node, owner))
    return tuple(steps)


def read_number(value: Any, owner: str) -> float:
    """A value in the component `owner`, which must be a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{owner} has the value {value!r}, where a finite number is needed")
    return number


def list_class_names(node: Any) -> list[str]:
    """The names of a node's class and of its bases."""
    return [base.__name__ for base in type(node).__mro__]


def _unfold_operation(node: Any, owner: str) -> list[Any]:
    """The operands of a node and its operation, in postfix order: a + b + c gives a b + c +.

    `owner` is the name of the component that has the node, for messages.
    """
    operation = _identify_operation(node, owner)
    # An empty sum is 0.
    operands = list(node.args) if node.args else [0]
    if operation.arity == 1:
        return [operands[0], operation]
    sequence = [operands[0]]
    for operand in operands[1:]:
        sequence += [operand, operation]
    return sequence


def _identify_operation(node: Any, owner: str) -> Apply:
    """The operator or the function of a node, from the names of its class and their bases.

    `owner` is the name of the component that has the node, for messages.
    """
    class_names = list_class_names(node)
    for class_name in class_names:
        if class_name in OPERATORS:
            operator = OPERATORS[class_name]
            # The number is how many operands the operation takes.
            return Apply(operator, 1 if operator == "negate" else 2)
    if "UnaryFunctionExpression" in class_names and node.getname() in FUNCTIONS:
        return Apply(node.getname(), 1)
    # A comparison has no name of its own.
    operation = node if "RelationalExpression" in class_names else node.getname()
    raise InputError(
        f"{owner} uses {operation}, which has no exact derivative here; write it as a "
        "smooth expression, or wrap the model as a Simulator"
    )
