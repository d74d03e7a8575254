"""Name the components of a Pyomo model as they are met, and translate what uses them."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.errors import InputError, join_names
from ..language.expressions import Apply, Expression, Step
from .pyomo_components import VALUE_KINDS, get_kind, is_slice, list_components
from .pyomo_expressions import list_class_names, read_number, to_postfix

# A limit with this value is no limit.
OPEN_END_BY_SIGN = {">=": -math.inf, "<=": math.inf}

# An equation between constants holds if its sides agree to this share, or to this much near 0.
CONSTANT_EQUATION_TOLERANCE = 1e-8


class Translator:
    """Turns one Pyomo model into the keys of a `Model`."""

    def __init__(self, pyo: Any, model: Any) -> None:
        self.pyo = pyo
        self.model = model

        # These become keys of the `Model`.
        kinds = ("inputs", "disturbances", "states", "parameters", "define")
        self.declared: dict[str, dict[str, Any]] = {kind: {} for kind in kinds}
        # A variable may have several limits on one side. Each is filed under its name and its sign.
        self.limits: dict[str, dict[str, list[tuple[Step, ...]]]] = defaultdict(
            lambda: {">=": [], "<=": []}
        )

        # A component is known by its id, as == on a component builds an expression.
        self.name_by_id: dict[int, str] = {}
        self.name_by_pyomo_name: dict[str, str] = {}
        # Pyomo's own names are kept free for their components, even those not yet met.
        self.taken_names = {component.name for component in model.model().component_objects()}
        self.block_ids = {id(block) for block in model.block_data_objects()}

        # These named expressions have been met, but not yet translated.
        self.pending_definitions: list[Any] = []
        # The bounds of these wait until it is known which parameters are disturbances.
        self.bounded_components: list[Any] = []

    def declare(self, components: Iterable[Any], kind: str) -> None:
        """Name each component, and enter it with its value under a key such as "states"."""
        for component in components:
            if id(component) in self.name_by_id:
                raise InputError(f"{kind}: {component.name} is named twice")
            if component.is_expression_type():
                raise InputError(f"{kind}: {component.name} is an expression, not a variable")
            name = self._assign_name(component)
            value = component.value if component.is_variable_type() else component(exception=False)
            if hasattr(value, "is_expression_type"):
                raise InputError(
                    f"the parameter {component.name} holds the formula {value}: declare it as an "
                    "Expression"
                )
            if kind in ("inputs", "states"):
                value = self._choose_guess(component, value)
            elif value is None:
                raise InputError(f"{component.name} has no value, but it is among the {kind}")
            self.declared[kind][name] = read_number(value, component.name)
            if component.is_variable_type() or kind != "parameters":
                self.bounded_components.append(component)

    def _choose_guess(self, component: Any, value: float | None) -> Any:
        """Check an input or a state, and return Pyomo's `value` of it, moved inside its bounds."""
        if not _is_continuous(component):
            raise InputError(f"{component.name} is a discrete variable: fix it at its value")
        try:
            least, most = _get_bounds(component)
        except (TypeError, ValueError):
            raise InputError(
                f"a bound of {component.name} cannot be worked out as a number"
            ) from None
        if least is not None and least == most:
            raise InputError(
                f"the bounds of {component.name} are equal: fix it at that value, or write an "
                "equality constraint"
            )
        if value is None:
            # With no value in Pyomo, the guess is the middle of two bounds, or else 1.
            value = 1.0 if least is None or most is None else (least + most) / 2
        if least is None and most is None:
            return value
        return np.clip(value, least, most)

    def translate_relations(self) -> tuple[list[Expression], list[Expression]]:
        """Pyomo's active constraints, as equations f = 0 and as inequalities g ≤ 0."""
        equations = []
        constraints = []
        for relation in self.model.component_data_objects(self.pyo.Constraint, active=True):
            lower, body, upper = _split_relation(relation)
            if relation.equality:
                equations += self._translate_equation(body, upper, relation.name)
                continue
            sides = [(">=", lower), ("<=", upper)]
            ends = [(sign, end) for sign, end in sides if not self._is_open(end, sign)]
            for sign, end in ends:
                left = self._translate(body, relation.name)
                right = self._translate(end, relation.name)
                # The two ends of a range need different names.
                name = relation.name
                if len(ends) > 1:
                    is_fixed = self.pyo.is_fixed(end)
                    name += f" {sign} {self.pyo.value(end):.15g}" if is_fixed else f" {sign} {end}"
                constraint = _make_inequality(name, left, sign, right)
                # Constraint.Feasible stands for 0 ≤ 0, which would count as an active limit.
                if constraint.names or constraint.to_number({}) > 0:
                    constraints.append(constraint)
        return equations, constraints

    def _translate_equation(self, left: Any, right: Any, name: str) -> list[Expression]:
        """The equation left = right. There is none if it only states a fact about constants."""
        steps = (*self._translate(left, name), *self._translate(right, name), Apply("-", 2))
        disturbances = []
        for used in self._iterate_names(steps):
            if self._is_among(used, "inputs", "states"):
                return [Expression(name, steps)]
            if self._is_among(used, "disturbances"):
                disturbances.append(used)
        if disturbances:
            raise InputError(
                f"the equation {name} has no free variable, so it ties the disturbance "
                f"{join_names(disturbances)} down: unfix a variable in it, or deactivate it"
            )
        sides = (self.pyo.value(left), self.pyo.value(right))
        tolerance = CONSTANT_EQUATION_TOLERANCE
        if not math.isclose(*sides, rel_tol=tolerance, abs_tol=tolerance):
            raise InputError(
                f"the equation {name} has no free variable, and does not hold: unfix a variable "
                "in it, or deactivate it"
            )
        return []

    def _is_open(self, end: Any, sign: str) -> bool:
        """Whether one end of an inequality or of a variable's bounds is missing, or infinite."""
        if end is None:
            return True
        if not self.pyo.is_fixed(end):
            return False
        value = self.pyo.value(end, exception=False)
        return isinstance(value, float) and value == OPEN_END_BY_SIGN[sign]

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
            return terms
        for component in list_components(self.model, argument, "measurements"):
            term = self._translate_measurement(component, component.name)
            terms[self.name_by_id[id(component)]] = term
        return terms

    def _translate_measurement(self, expression: Any, name: str) -> Expression:
        if is_slice(expression) or (hasattr(expression, "is_indexed") and expression.is_indexed()):
            raise InputError(f"measurements: {name} is indexed; give it in a list, not in a map")
        if hasattr(expression, "parent_component") and get_kind(expression) not in VALUE_KINDS:
            raise InputError(f"measurements: {name} is a {get_kind(expression)}, and has no value")
        return Expression(name, self._translate(expression, name))

    def translate_bounds(self) -> list[Expression]:
        """File the constant bounds, and return as constraints those that move with a variable.

        Pyomo lets a bound use a mutable parameter, which may be a disturbance or an input here.
        """
        constraints = []
        # Translating a bound may declare a further variable, which then joins this list.
        for component in self.bounded_components:
            name = self.name_by_id[id(component)]
            for sign, end in _list_bounds(component):
                if self._is_open(end, sign):
                    continue
                steps = self._translate(end, f"a bound of {component.name}")
                used = {step for step in steps if isinstance(step, str)}
                if all(self._is_among(other, "parameters") for other in used):
                    # A fixed variable keeps its value, whatever its constant bounds.
                    if not self._is_among(name, "parameters"):
                        self.limits[name][sign].append(steps)
                elif self._is_among(name, "disturbances"):
                    raise InputError(
                        f"the bound {end} of the disturbance {component.name} is not constant: "
                        "give it a number, or write a Constraint"
                    )
                else:
                    text = f"{name} {sign} {steps[0] if len(steps) == 1 else end}"
                    constraints.append(_make_inequality(text, (name,), sign, steps))
        return constraints

    def add_constant_bounds(self, name: str, least: float, most: float) -> None:
        """File further bounds of a variable, beside those that it has."""
        for sign, end in ((">=", least), ("<=", most)):
            if math.isfinite(end):
                self.limits[name][sign].append((Fraction(repr(end)),))

    def collect_bounds(self) -> dict[str, tuple[Any, Any]]:
        """The key `bounds`, with the tightest of each variable's limits on either side."""
        return {
            name: (_join_limits(ends[">="], "max", name), _join_limits(ends["<="], "min", name))
            for name, ends in self.limits.items()
        }

    def rename_keys(self, values: Mapping[Any, Any], own_names: Collection[str]) -> dict[Any, Any]:
        """The map with new names for Pyomo's, such as x3 for "x[3]". The `own_names` stay."""
        renamed = {}
        for written, value in values.items():
            name = written
            if str(written) not in own_names:
                name = self.name_by_pyomo_name.get(str(written), written)
            if name in renamed:
                raise InputError(f"{name} is given twice, under Pyomo's name and under its new one")
            renamed[name] = value
        return renamed

    def _translate(self, expression: Any, owner: str) -> tuple[Step, ...]:
        """The expression in postfix order. The named expressions in it become definitions.

        `owner` is the name of the component that has the expression, for messages.
        """
        steps = to_postfix(expression, owner, self._declare_if_new)
        while self.pending_definitions:
            named = self.pending_definitions.pop()
            if named.expr is None:
                raise InputError(f"the expression {named.name} is empty")
            term = Expression(named.name, to_postfix(named.expr, named.name, self._declare_if_new))
            self.declared["define"][self.name_by_id[id(named)]] = term
        return steps

    def _iterate_names(self, steps: tuple[Step, ...]) -> Iterator[str]:
        """Each name that the steps use, also through definitions."""
        seen = set()
        pending = list(steps)
        while pending:
            step = pending.pop()
            if isinstance(step, str) and step not in seen:
                seen.add(step)
                yield step
                if step in self.declared["define"]:
                    pending += self.declared["define"][step].steps

    def _is_among(self, name: str, *kinds: str) -> bool:
        return any(name in self.declared[kind] for kind in kinds)

    def _declare_if_new(self, component: Any) -> str:
        """The name of a component that an expression uses. It is declared at its first use."""
        if id(component) in self.name_by_id:
            return self.name_by_id[id(component)]
        if component.is_expression_type():
            self._assign_name(component)
            self.pending_definitions.append(component)
        elif component.is_fixed():
            self.declare([component], "parameters")
        else:
            self.declare([component], "states")
            if id(component.parent_block()) not in self.block_ids:
                raise InputError(
                    f"{component.name} is free, but lies outside the block {self.model.name}: fix "
                    "it, list it among the inputs or the disturbances, or pass the whole model"
                )
        return self.name_by_id[id(component)]

    def _assign_name(self, component: Any) -> str:
        """Name a component as Pyomo does, but with plain indices if that name is still free."""
        pyomo_name = component.name
        kind = get_kind(component)
        if kind not in VALUE_KINDS:
            raise InputError(f"{pyomo_name} is a {kind}, which cannot stand for a number here")
        if component.model() is not self.model.model():
            raise InputError(
                f"{pyomo_name} is no part of this Pyomo model. After clone or create_instance, "
                "take the components of the new model, or give their names"
            )
        # x[3,2] becomes x3_2, and x['A'] becomes x_A.
        name = pyomo_name.replace("'", "")
        name = re.sub(r"\[(?=\d)", "", name)
        name = re.sub(r"[\[,]", "_", name).replace("]", "")
        if name in self.taken_names or hasattr(self.model, name):
            name = pyomo_name
        self.name_by_id[id(component)] = name
        self.name_by_pyomo_name[pyomo_name] = name
        self.taken_names.add(name)
        return name


def _split_relation(relation: Any) -> tuple[Any, Any, Any]:
    """A constraint's lower end, its body and its upper end. A missing end is None."""
    # Pyomo's own attributes fail for a range whose ends are free variables.
    if "RangedExpression" in list_class_names(getattr(relation, "expr", None)):
        return relation.expr.args
    return relation.lower, relation.body, relation.upper


def _make_inequality(
    name: str, left: tuple[Step, ...], sign: str, right: tuple[Step, ...]
) -> Expression:
    """The g that is at most 0 where left ≤ right, or left ≥ right, as `sign` says."""
    steps = (*left, *right, Apply("-", 2))
    if sign == ">=":
        steps += (Apply("negate", 1),)
    return Expression(name, steps)


def _is_continuous(component: Any) -> bool:
    """Whether the domain of a variable or a parameter is one interval."""
    if component.is_variable_type():
        return component.is_continuous()
    domain = component.parent_component().domain
    # The domain Any, which parameters have by default, has no ends and no step.
    return not domain.isdiscrete() and domain.get_interval()[2] in (0, None)


def _get_bounds(component: Any) -> tuple[Any, Any]:
    """The present values of a variable's bounds, or the ends of a parameter's domain."""
    if component.is_variable_type():
        return component.bounds
    return component.parent_component().domain.bounds()


def _list_bounds(component: Any) -> list[tuple[str, Any]]:
    """Each bound as it was written, with its sign. It may be an expression, or None."""
    if component.is_variable_type():
        lower, upper = component.lower, component.upper
    else:
        lower, upper = _get_bounds(component)
    # Pyomo joins a bound and the domain's end by max or min. Apart, both are smooth.
    bounds = []
    for sign, end, join in ((">=", lower, "MaxExpression"), ("<=", upper, "MinExpression")):
        parts = end.args if join in list_class_names(end) else [end]
        bounds += [(sign, part) for part in parts]
    return bounds


def _join_limits(limits: list[tuple[Step, ...]], function: str, name: str) -> Any:
    """The "max" or the "min" of some limits: None, a number, or a term in the parameters."""
    if not limits:
        return None
    steps = limits[0]
    for limit in limits[1:]:
        steps += (*limit, Apply(function, 2))
    term = Expression(f"a bound of {name}", steps)
    return term if term.names else term.to_number({})
