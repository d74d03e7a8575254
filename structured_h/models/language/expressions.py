"""An expression as data, which can be turned into CasADi, into SymPy or into a number."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from ...core.extras import import_optional


class Function(NamedTuple):
    """What a function is called in each library, and how many arguments it takes."""

    casadi: str
    sympy: str
    arity: int = 1


# These functions have the same name in a model and in both libraries.
_SAME_NAMES = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf sign"
FUNCTIONS = {name: Function(name, name) for name in _SAME_NAMES.split()} | {
    "ln": Function("log", "log"),
    "log10": Function("log10", "log10"),
    "abs": Function("fabs", "Abs"),
    "min": Function("fmin", "Min", 2),
    "max": Function("fmax", "Max", 2),
    "pow": Function("power", "Pow", 2),
    "atan2": Function("atan2", "atan2", 2),
}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
}


def _sign(x: float) -> float:
    if x > 0:
        return 1.0
    if x < 0:
        return -1.0
    return 0.0


# These are the functions on floats. Python's `math` has most of them under CasADi's names.
FLOAT_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(math, function.casadi)
    for name, function in FUNCTIONS.items()
    if hasattr(math, function.casadi)
}
FLOAT_FUNCTIONS.update(min=min, max=max, pow=math.pow, sign=_sign, pi=lambda: math.pi)


class Apply(NamedTuple):
    """An operator or a function, applied to the last `arity` values."""

    name: str
    arity: int


Step = Fraction | str | Apply
"""An exact number, the name of a variable, or an operation."""


@dataclass(frozen=True)
class Expression:
    """A tree in postfix order, so that a sum of any length needs no recursion.

    For example, "2*x + 1" has the steps 2, x, *, 1, +. The `text` names it in tables and messages.
    """

    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> set[str]:
        """The variables and parameters that it uses."""
        return {step for step in self.steps if isinstance(step, str)}

    def to_casadi(self, values: Mapping[str, Any]) -> Any:
        """Its value, given a CasADi SX for each name."""
        casadi = import_optional("casadi")
        functions = {name: getattr(casadi, f.casadi) for name, f in FUNCTIONS.items()}
        functions["pi"] = lambda: casadi.SX(casadi.pi)
        return self._evaluate(values, lambda number: casadi.SX(float(number)), functions)

    def to_sympy(self, values: Mapping[str, Any]) -> Any:
        """Its value, given a SymPy expression for each name. Numbers are exact rationals."""
        sympy = import_optional("sympy")
        functions = {name: getattr(sympy, f.sympy, None) for name, f in FUNCTIONS.items()}
        functions["pi"] = lambda: sympy.pi
        functions["log10"] = lambda x: sympy.log(x, 10)
        return self._evaluate(values, sympy.Rational, functions)

    def to_number(self, values: Mapping[str, float]) -> float:
        """Its value, given a number for each name; NaN where it has no real one."""
        try:
            return float(self._evaluate(values, float, FLOAT_FUNCTIONS))
        except (ArithmeticError, ValueError, TypeError):
            # A TypeError means that a power came out complex.
            return math.nan

    def _evaluate(
        self,
        values: Mapping[str, Any],
        convert_number: Callable[[Fraction], Any],
        functions: dict[str, Any],
    ) -> Any:
        """Run the steps on a stack, with one library's values, numbers and functions."""
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, Apply):
                operands = [stack.pop() for _ in range(step.arity)]
                # The stack gave the last operand first.
                operands.reverse()
                operation = OPERATORS[step.name] if step.name in OPERATORS else functions[step.name]
                stack.append(operation(*operands))
            elif isinstance(step, str):
                stack.append(values[step])
            else:
                stack.append(convert_number(step))
        return stack.pop()
