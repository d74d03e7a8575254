"""A Pyomo model as a `Model`. Its expressions are translated, so the derivatives stay exact."""

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.errors import InputError, join_names
from ...core.extras import import_optional
from ..language.expressions import FUNCTIONS, Apply, Expression, Step
from .model import Model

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
    pyo = import_optional("pyomo.environ", "pyomo")
    # One element of an indexed block has a class of its own.
    block_element_class = type(pyo.Block())._ComponentDataClass
    if not isinstance(model, pyo.Block | block_element_class):
        raise InputError(f"a Pyomo ConcreteModel is needed here, not {type(model).__name__}")
    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract: pass what create_instance returns")
    translator = _Translator(pyo, model)
    translator.declare(translator.list_components(inputs, "inputs"), "inputs")
    translator.declare(translator.list_components(disturbances, "disturbances"), "disturbances")

    # Translating an expression also declares the states, parameters and definitions in it.
    equations, constraints = translator.translate_relations()
    cost = translator.translate_cost()
    measurement_terms = translator.translate_measurements(measurements)

    # The caller may name a variable as Pyomo does, such as "x[3]" for x3.
    new_names = translator.name_by_pyomo_name
    for key in ("Wd", "Wn", "bounds", "ranges"):
        if isinstance(keys.get(key), Mapping):
            keys[key] = {new_names.get(str(name), name): value for name, value in keys[key].items()}

    # The caller's constraints and bounds are added to Pyomo's. Any other key replaces Pyomo's.
    further_constraints = keys.pop("constraints", ())
    further_bounds = keys.pop("bounds", None)
    bounds = translator.bounds
    if further_bounds:
        bounds = bounds | further_bounds
    translated: dict[str, Any] = {
        # Pyomo calls a model "unknown" if it was given no name.
        "name": "" if model.name == "unknown" else model.name.strip("'"),
        "bounds": bounds,
        **translator.declared,
        "cost": cost,
        "measurements": measurement_terms,
        "equations": equations,
        "constraints": [*constraints, *further_constraints],
    }
    return Model(**(translated | keys))


class _Translator:
    """Names the components of a Pyomo model as they are met, and translates its expressions."""

    def __init__(self, pyo: Any, model: Any) -> None:
        self.pyo = pyo
        self.model = model

        # These become keys of the `Model`.
        kinds = ("inputs", "disturbances", "states", "parameters", "define")
        self.declared: dict[str, dict[str, Any]] = {kind: {} for kind in kinds}
        self.bounds: dict[str, tuple[Any, Any]] = {}

        # A component is known by its id, as == on a component builds an expression.
        self.name_by_id: dict[int, str] = {}
        self.name_by_pyomo_name: dict[str, str] = {}
        self.taken_names: set[str] = set()

        # These named expressions have been met, but not yet translated.
        self.pending_definitions: list[Any] = []

    def list_components(self, argument: Any, kind: str) -> list[Any]:
        """The scalar components that an argument of `from_pyomo`, such as "inputs", stands for."""
        is_single = isinstance(argument, str) or hasattr(argument, "is_indexed")
        entries = argument if isinstance(argument, Iterable) and not is_single else [argument]
        components = []
        for entry in entries:
            components += self._list_elements(entry, kind)
        return components

    def _list_elements(self, entry: Any, kind: str) -> list[Any]:
        """The scalar elements of one component, which may be given by its name.

        `kind` is the argument of `from_pyomo` that has the entry, for messages.
        """
        component = self.model.find_component(entry) if isinstance(entry, str) else entry
        if not hasattr(component, "is_indexed"):
            raise InputError(
                f"{kind}: {entry!s} is no component of the Pyomo model; a parameter must be "
                "declared with mutable=True"
            )
        elements = list(component.values()) if component.is_indexed() else [component]
        for element in elements:
            if not hasattr(element, "is_constant") or element.is_constant():
                raise InputError(
                    f"{kind}: {component.name} must be a variable, an expression, or a parameter "
                    "declared with mutable=True"
                )
        return elements

    def declare(self, components: Iterable[Any], kind: str) -> None:
        """Name each component, and enter it with its value under a key such as "states"."""
        for component in components:
            if id(component) in self.name_by_id:
                raise InputError(f"{kind}: {component.name} is named twice")
            if component.is_expression_type():
                raise InputError(f"{kind}: {component.name} is an expression, not a variable")
            name = self._assign_name(component)
            value = self.pyo.value(component, exception=False)
            if value is None and kind in ("disturbances", "parameters"):
                raise InputError(f"{component.name} has no value, but it is among the {kind}")
            if component.is_variable_type() and kind != "parameters":
                value = self._read_variable(component, value, kind)
            self.declared[kind][name] = float(value)

    def _read_variable(self, variable: Any, value: float | None, kind: str) -> float:
        """Check a variable and note its bounds. Returns its guess, or its nominal value.

        `value` is Pyomo's value of it, if any. `kind` is "inputs", "states" or "disturbances".
        """
        if not variable.is_continuous() and kind != "disturbances":
            raise InputError(f"{variable.name} is a discrete variable: fix it at its value")
        least, most = variable.bounds
        if least is not None and least == most:
            raise InputError(f"the bounds of {variable.name} are equal: fix it at that value")
        has_bounds = least is not None or most is not None
        if has_bounds:
            self.bounds[self.name_by_id[id(variable)]] = (least, most)

        if value is None:
            # With no value in Pyomo, the guess is the middle of two bounds, or else 1.
            value = 1.0 if least is None or most is None else (least + most) / 2
        # A guess may be moved inside its bounds, but a nominal disturbance is a fact.
        if has_bounds and kind != "disturbances":
            return np.clip(value, least, most)
        return value

    def translate_relations(self) -> tuple[list[Expression], list[Expression]]:
        """Pyomo's active constraints, as equations f = 0 and as inequalities g ≤ 0."""
        equations = []
        constraints = []
        for relation in self.model.component_data_objects(self.pyo.Constraint, active=True):
            body = self._translate(relation.body, relation.name)
            if relation.equality:
                if relation.upper is not None:
                    steps = self._subtract(body, relation.upper, relation.name)
                    equations.append(Expression(relation.name, steps))
                continue

            is_range = relation.lower is not None and relation.upper is not None
            for sign, end in [(">=", relation.lower), ("<=", relation.upper)]:
                if end is None:
                    continue
                steps = self._subtract(body, end, relation.name)
                # A constraint is g ≤ 0, so body ≥ end becomes −(body − end) ≤ 0.
                if sign == ">=":
                    steps += (Apply("negate", 1),)
                # The two ends of a range need different names.
                name = relation.name
                if is_range:
                    name += f" {sign} {self.pyo.value(end):.15g}"
                constraints.append(Expression(name, steps))
        return equations, constraints

    def _subtract(self, body: tuple[Step, ...], end: Any, owner: str) -> tuple[Step, ...]:
        """The steps of body − end, where only the body is translated already."""
        return (*body, *self._translate(end, owner), Apply("-", 2))

    def translate_cost(self) -> Expression:
        """The one active objective, negated if it is to be maximized."""
        objectives = list(self.model.component_data_objects(self.pyo.Objective, active=True))
        if len(objectives) != 1:
            names = "none"
            if objectives:
                names = join_names(objective.name for objective in objectives)
            raise InputError(f"the Pyomo model needs one active objective, but has {names}")
        objective = objectives[0]
        steps = self._translate(objective.expr, objective.name)
        if not objective.is_minimizing():
            steps += (Apply("negate", 1),)
        return Expression(objective.name, steps)

    def translate_measurements(self, argument: Any) -> dict[str, Any]:
        """The argument `measurements` of `from_pyomo`, as a map of name: expression."""
        terms: dict[str, Any] = {}
        if isinstance(argument, Mapping):
            for name, expression in argument.items():
                if isinstance(expression, str):
                    terms[str(name)] = expression
                else:
                    terms[str(name)] = self._translate_measurement(expression, str(name))
        else:
            for component in self.list_components(argument, "measurements"):
                term = self._translate_measurement(component, component.name)
                # The only step of a component is its new name.
                terms[str(term.steps[0])] = term
        return terms

    def _translate_measurement(self, expression: Any, name: str) -> Expression:
        if hasattr(expression, "is_indexed") and expression.is_indexed():
            raise InputError(f"measurements: {name} is indexed; give it in a list, not in a map")
        return Expression(name, self._translate(expression, name))

    def _translate(self, expression: Any, owner: str) -> tuple[Step, ...]:
        """The expression in postfix order. The named expressions in it become definitions.

        `owner` is the name of the component that has the expression, for messages.
        """
        steps = self._to_postfix(expression, owner)
        while self.pending_definitions:
            named = self.pending_definitions.pop()
            if named.expr is None:
                raise InputError(f"the expression {named.name} is empty")
            term = Expression(named.name, self._to_postfix(named.expr, named.name))
            self.declared["define"][self.name_by_id[id(named)]] = term
        return steps

    def _to_postfix(self, expression: Any, owner: str) -> tuple[Step, ...]:
        """Walk Pyomo's tree without recursion. The stack holds its nodes, and operations to add."""
        steps: list[Step] = []
        stack = [expression]
        while stack:
            node = stack.pop()
            if isinstance(node, Apply):
                steps.append(node)
            elif not hasattr(node, "is_expression_type") or node.is_constant():
                steps.append(Fraction(repr(float(self.pyo.value(node)))))
            elif node.is_expression_type() and not node.is_named_expression_type():
                # The stack is popped from its end, so the first operand goes on last.
                stack += reversed(_unfold_operation(node, owner))
            elif hasattr(node, "parent_component"):
                steps.append(self._declare_if_new(node))
            elif node.is_expression_type():
                # This wrapper only keeps Pyomo from simplifying the expression in it.
                stack.append(node.expr)
            else:
                # This is a unit, whose value is 1.
                stack.append(self.pyo.value(node))
        return tuple(steps)

    def _declare_if_new(self, component: Any) -> str:
        """The name of a component that an expression uses. It is declared at its first use."""
        if id(component) not in self.name_by_id:
            if component.is_expression_type():
                self._assign_name(component)
                self.pending_definitions.append(component)
            else:
                self.declare([component], "parameters" if component.is_fixed() else "states")
        return self.name_by_id[id(component)]

    def _assign_name(self, component: Any) -> str:
        """Name a component as Pyomo does, but with plain indices if that name is still free."""
        # x[3,2] becomes x3_2, and x['A'] becomes x_A.
        name = component.name.replace("'", "")
        name = re.sub(r"\[(?=\d)", "", name)
        name = re.sub(r"[\[,]", "_", name).replace("]", "")
        # The plain name may belong to another component, even one that has not been met yet.
        if name in self.taken_names or hasattr(self.model, name):
            name = component.name
        self.name_by_id[id(component)] = name
        self.name_by_pyomo_name[component.name] = name
        self.taken_names.add(name)
        return name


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
    class_names = [base.__name__ for base in type(node).__mro__]
    for class_name in class_names:
        if class_name in OPERATORS:
            operator = OPERATORS[class_name]
            # The number is how many operands the operation takes.
            return Apply(operator, 1 if operator == "negate" else 2)
    if "UnaryFunctionExpression" in class_names and node.getname() in FUNCTIONS:
        return Apply(node.getname(), 1)
    raise InputError(
        f"{owner} uses {node.getname()}, which has no exact derivative here; write it as a "
        "smooth expression, or wrap the model as a Simulator"
    )
