"""A Pyomo model as a `Model`. Its expressions are translated, so the derivatives stay exact."""

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.errors import InputError, listing
from ...core.extras import require
from ..language.expressions import FUNCTIONS, Apply, Expression, Step
from .model import Model

OPERATORS = {
    "SumExpression": "+",
    "ProductExpression": "*",
    "DivisionExpression": "/",
    "PowExpression": "^",
    "NegationExpression": "negate",
    "MinExpression": "min",
    "MaxExpression": "max",
}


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
        Variables, as components or by name. An indexed one stands for all its elements.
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
        If the model has a free discrete variable, ``Expr_if``, ``floor``, ``ceil`` or an external
        function; if it is abstract; or if its equations are not as many as its states.

    Notes
    -----
    ================================================ ==============================================
    In Pyomo                                         Becomes
    ================================================ ==============================================
    Active equalities; inequalities                  Equations; constraints with their own names
    Other free variables, with their values          States, with their guesses
    Bounds and domains                               ``bounds``, and so constraints
    Other fixed variables and mutable parameters     Parameters
    Named expressions                                ``define``
    An objective to maximize                         Its negative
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
    pyo = require("pyomo.environ", "pyomo")
    if not isinstance(model, pyo.Block | type(pyo.Block())._ComponentDataClass):
        raise InputError(f"a Pyomo ConcreteModel is needed here, not {type(model).__name__}")
    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract: pass what create_instance returns")
    source = _Source(pyo, model)
    kinds = {"inputs": inputs, "disturbances": disturbances}
    for kind, given in kinds.items():
        source.declare(source.components(given, kind), kind)
    equations, constraints = source.relations()
    found: dict[str, Any] = {"cost": source.cost()}
    found["measurements"] = source.measurements(measurements)
    found |= {"equations": equations, "constraints": [*constraints, *keys.pop("constraints", ())]}
    for key in ("Wd", "Wn", "bounds", "ranges"):
        if isinstance(keys.get(key), Mapping):
            keys[key] = {source.spellings.get(str(k), k): v for k, v in keys[key].items()}
    bounds = source.bounds | (keys.pop("bounds", None) or {})
    name = "" if model.name == "unknown" else model.name.strip("'")
    return Model(**({"name": name, "bounds": bounds, **source.keys, **found} | keys))


class _Source:
    """Names the components of a Pyomo model as they are met, and translates its expressions."""

    def __init__(self, pyo: Any, model: Any) -> None:
        self.pyo, self.model = pyo, model
        kinds = ("inputs", "disturbances", "states", "parameters", "define")
        self.keys: dict[str, dict[str, Any]] = {kind: {} for kind in kinds}
        self.names: dict[int, str] = {}  # by id, as == on a component builds an expression
        self.spellings: dict[str, str] = {}
        self.taken: set[str] = set()
        self.bounds: dict[str, tuple[Any, Any]] = {}
        self.waiting: list[Any] = []

    def components(self, given: Any, kind: str) -> list[Any]:
        """The scalar components of one entry, or of several."""
        found = []
        several = isinstance(given, Iterable) and not hasattr(given, "is_indexed")
        for entry in given if several and not isinstance(given, str) else [given]:
            component = self.model.find_component(entry) if isinstance(entry, str) else entry
            if not hasattr(component, "is_indexed"):
                raise InputError(
                    f"{kind}: {entry!s} is no component of the Pyomo model; a parameter must be "
                    "declared with mutable=True"
                )
            parts = list(component.values()) if component.is_indexed() else [component]
            if not all(hasattr(part, "is_constant") and not part.is_constant() for part in parts):
                raise InputError(
                    f"{kind}: {component.name} must be a variable, an expression, or a parameter "
                    "declared with mutable=True"
                )
            found += parts
        return found

    def declare(self, components: Iterable[Any], kind: str) -> None:
        for component in components:
            if id(component) in self.names:
                raise InputError(f"{kind}: {component.name} is named twice")
            if component.is_expression_type():
                raise InputError(f"{kind}: {component.name} is an expression, not a variable")
            name = self._name(component)
            self.keys[kind][name] = self._value(component, kind)

    def relations(self) -> tuple[list[Expression], list[Expression]]:
        equations, constraints = [], []
        for relation in self.model.component_data_objects(self.pyo.Constraint, active=True):
            body = self.steps(relation.body, relation.name)
            ends = [(">=", relation.lower), ("<=", relation.upper)]
            for sign, end in ends[1:] if relation.equality else ends:
                if end is None:
                    continue
                steps = (*body, *self.steps(end, relation.name), Apply("-", 2))
                if relation.equality:
                    equations.append(Expression(relation.name, steps))
                else:
                    both = relation.lower is not None and relation.upper is not None
                    text = relation.name + f" {sign} {self.pyo.value(end):.15g}" * both
                    flip = (Apply("negate", 1),) * (sign == ">=")
                    constraints.append(Expression(text, (*steps, *flip)))
        return equations, constraints

    def cost(self) -> Expression:
        objectives = list(self.model.component_data_objects(self.pyo.Objective, active=True))
        if len(objectives) != 1:
            names = listing(objective.name for objective in objectives) or "none"
            raise InputError(f"the Pyomo model needs one active objective, but has {names}")
        objective = objectives[0]
        flip = (Apply("negate", 1),) * (not objective.is_minimizing())
        return Expression(objective.name, (*self.steps(objective.expr, objective.name), *flip))

    def measurements(self, given: Any) -> dict[str, Any]:
        if isinstance(given, Mapping):
            return {
                str(name): term if isinstance(term, str) else self._term(term, str(name))
                for name, term in given.items()
            }
        terms = [self._term(part, part.name) for part in self.components(given, "measurements")]
        return {str(term.steps[0]): term for term in terms}

    def steps(self, expression: Any, owner: str) -> tuple[Step, ...]:
        """The expression in postfix order. The named expressions in it become definitions."""
        steps = self._postfix(expression, owner)
        while self.waiting:
            named = self.waiting.pop()
            if named.expr is None:
                raise InputError(f"the expression {named.name} is empty")
            term = Expression(named.name, self._postfix(named.expr, named.name))
            self.keys["define"][self.names[id(named)]] = term
        return steps

    def _term(self, expression: Any, name: str) -> Expression:
        if getattr(expression, "is_indexed", bool)():
            raise InputError(f"measurements: {name} is indexed; give it in a list, not in a map")
        return Expression(name, self.steps(expression, name))

    def _postfix(self, expression: Any, owner: str) -> tuple[Step, ...]:
        steps: list[Step] = []
        stack = [expression]
        while stack:
            node = stack.pop()
            if isinstance(node, Apply):
                steps.append(node)
            elif not hasattr(node, "is_expression_type") or node.is_constant():
                steps.append(Fraction(repr(float(self.pyo.value(node)))))
            elif node.is_expression_type() and not node.is_named_expression_type():
                operation, (first, *rest) = self._operation(node, owner), node.args or [0]
                tail = [part for operand in rest for part in (operand, operation)]
                stack += reversed([first, *tail] if operation.arity == 2 else [first, operation])
            elif hasattr(node, "parent_component"):
                steps.append(self._known(node))
            else:  # a unit, whose value is 1, or an expression that Pyomo keeps from simplifying
                stack.append(node.expr if node.is_expression_type() else self.pyo.value(node))
        return tuple(steps)

    def _operation(self, node: Any, owner: str) -> Apply:
        kinds = [kind.__name__ for kind in type(node).__mro__]
        if name := next((OPERATORS[kind] for kind in kinds if kind in OPERATORS), None):
            return Apply(name, 1 if name == "negate" else 2)
        if "UnaryFunctionExpression" in kinds and node.getname() in FUNCTIONS:
            return Apply(node.getname(), 1)
        raise InputError(
            f"{owner} uses {node.getname()}, which has no exact derivative here; write it as a "
            "smooth expression, or wrap the model as a Simulator"
        )

    def _known(self, component: Any) -> str:
        """The name of a component that an expression uses."""
        if id(component) not in self.names:
            if component.is_expression_type():
                self._name(component)
                self.waiting.append(component)
            else:
                self.declare([component], "parameters" if component.is_fixed() else "states")
        return self.names[id(component)]

    def _name(self, component: Any) -> str:
        """Pyomo's name with plain indices, unless another component has that."""
        name = re.sub(r"\[(?=\d)", "", component.name.replace("'", ""))
        name = re.sub(r"[\[,]", "_", name).replace("]", "")
        if name != component.name and (name in self.taken or hasattr(self.model, name)):
            name = component.name
        self.names[id(component)] = self.spellings[component.name] = name
        self.taken.add(name)
        return name

    def _value(self, component: Any, kind: str) -> float:
        value = self.pyo.value(component, exception=False)
        if value is None and kind in ("disturbances", "parameters"):
            raise InputError(f"{component.name} has no value, but it is among the {kind}")
        if not component.is_variable_type() or kind == "parameters":
            return float(value)
        if not component.is_continuous() and kind != "disturbances":
            raise InputError(f"{component.name} is a discrete variable: fix it at its value")
        least, most = component.bounds
        if least is not None and least == most:
            raise InputError(f"the bounds of {component.name} are equal: fix it at that value")
        if (least, most) != (None, None):
            self.bounds[self.names[id(component)]] = least, most
        if value is None:
            value = 1.0 if least is None or most is None else (least + most) / 2
        free = kind == "disturbances" or (least, most) == (None, None)
        return float(value if free else np.clip(value, least, most))
