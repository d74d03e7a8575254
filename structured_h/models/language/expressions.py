"""An expression as data, which can be turned into CasADi, into SymPy or into a number."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from ...core.extras import require


class Function(NamedTuple):
    """What a function is called in each library."""

    casadi: str
    sympy: str
    arguments: int = 1


_ALIKE = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf sign"
FUNCTIONS = {name: Function(name, name) for name in _ALIKE.split()} | {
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
NUMERIC: dict[str, Callable[..., Any]] = {
    name: getattr(math, f.casadi) for name, f in FUNCTIONS.items() if hasattr(math, f.casadi)
} | {
    "min": min,
    "max": max,
    "pow": math.pow,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "pi": lambda: math.pi,
}


class Apply(NamedTuple):
    """An operator or a function, applied to the last `arity` values."""

    name: str
    arity: int


Step = Fraction | str | Apply
"""An exact number, the name of a variable, or an operation."""


@dataclass(frozen=True)
class Expression:
    """A tree in postfix order, so that a sum of any length needs no recursion."""

    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> set[str]:
        """The variables and parameters that it uses."""
        return {step for step in self.steps if isinstance(step, str)}

    def to_casadi(self, values: Mapping[str, Any]) -> Any:
        """Its value, given a CasADi SX for each name."""
        casadi = require("casadi")
        known = {name: getattr(casadi, f.casadi) for name, f in FUNCTIONS.items()}
        known["pi"] = lambda: casadi.SX(casadi.pi)
        return self._fold(values, lambda number: casadi.SX(float(number)), known)

    def to_sympy(self, values: Mapping[str, Any]) -> Any:
        """Its value, given a SymPy expression for each name. Numbers are exact rationals."""
        sympy = require("sympy")
        known = {name: getattr(sympy, f.sympy, None) for name, f in FUNCTIONS.items()}
        known |= {"pi": lambda: sympy.pi, "log10": lambda x: sympy.log(x, 10)}
        return self._fold(values, sympy.Rational, known)

    def to_number(self, values: Mapping[str, float]) -> float:
        """Its value, given a number for each name; NaN where it has no real one."""
        try:
            return float(self._fold(values, float, NUMERIC))
        except (ArithmeticError, ValueError, TypeError):  # TypeError: a power came out complex
            return math.nan

    def _fold(
        self, values: Mapping[str, Any], number: Callable[[Fraction], Any], known: dict[str, Any]
    ) -> Any:
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, Apply):
                operands = [stack.pop() for _ in range(step.arity)][::-1]
                stack.append((OPERATORS.get(step.name) or known[step.name])(*operands))
            else:
                stack.append(values[step] if isinstance(step, str) else number(step))
        return stack.pop()
