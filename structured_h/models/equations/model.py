"""A nonlinear steady-state model, from text or from CasADi expressions."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any, Self

from ...core.arrays import Array
from ..language.entries import Reader, has_loop
from ..language.expressions import Apply, Expression
from ..language.terms import read_terms
from ..process import Process
from ..steady.intervals import Limit, list_limits
from ..steady.matrices import Matrix
from ..steady.optimum import Optimum, correct_active_set
from ..steady.point import Point
from .compiled import Compiled, make_symbols

# From this many unknowns on, sparse factors repay their overhead.
MIN_SPARSE_UNKNOWNS = 100

# Newton's method on exact derivatives ends well below this relative step.
TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(Process):
    """A plant's steady-state equations, with its cost, its constraints and its measurements.

    The parameters are the keys of a model file; :doc:`/reference/model-file` has their detail and
    the syntax of expressions. In Python an expression may also be a CasADi ``SX`` or ``MX`` whose
    symbols carry the variables' names. The elements of a vector symbol x are x_0, x_1 and so on.
    A model cannot be changed: `replace` makes a checked copy.

    Parameters
    ----------
    name : str, optional
        A title for tables and reports.
    inputs : dict
        The starting guess of each input.
    disturbances : dict, optional
        The nominal value of each disturbance. A design needs at least one.
    bounds : dict, optional
        (least, most) for any variable, with None for an open end. Those of an input or a state
        become constraints. Scenarios and regions keep a disturbance within its own.
    ranges : dict, optional
        (least, most) over which scenarios and regions vary a disturbance, in place of nominal ± Wd.
    starts : int or list of dict, default 1
        How many starts the optimizer takes in all, up to 1,000; or further guesses.
    free : list of str, optional
        The inputs to keep free while the others hold the active constraints: see `linearize`.
    Wd, Wn : float, array_like or dict, optional
        The size of each disturbance, and of each measurement's error. A design needs both, but
        `ranges` can stand in for Wd.
    groups, structure, select, rules, objective, failures, gain_error : optional
        As for `~structured_h.Problem`. The structure is adapted to the inputs that are free.
    closed_loops, manual : optional
        As for `~structured_h.Problem`. The loops of the active constraints are not counted.
    back_off : dict, optional
        How far inside its limit to hold a constraint, such as ``{"T <= 370": 2}``.
    units : dict, optional
        Labels for sheets and plots, by name.
    source : optional
        The file, for the places of errors. Only `load_model` gives it.
    states : dict, optional
        The starting guess of each state.
    parameters : dict, optional
        Constants, by name.
    define : dict, optional
        Named expressions, which need no guess.
    equations : list, optional
        One for each state: ``"left = right"``, or an expression that is 0.
    cost : expression
        What is minimized.
    constraints : list, optional
        Each with ``<=`` or ``>=``. An expression with no relation must be at most 0.
    measurements : list of str, or dict
        Variables, or a map of name: expression.
    dynamics : dict, optional
        The time derivatives of states, for `simulate` and `~structured_h.controllability`. A state
        that has one needs no equation.

    Attributes
    ----------
    optimum : Optimum
        The best optimum at the nominal disturbances. It is found on first use, and kept.
    optima : tuple of Optimum
        The different optima that the starts lead to, the best first. Several draw a warning.
    variables : tuple of str
        The names of the inputs, the states and the disturbances, in that order.
    measurement_names, constraint_names : tuple of str
        The names of y and of the constraints g ≤ 0. A constraint is named by its text.

    Methods
    -------
    replace

    Raises
    ------
    InputError
        If an expression cannot be read, a name is unknown or repeated, or the equations are not as
        many as the states.

    See Also
    --------
    load_model : Read a model from a file.
    from_pyomo : Translate a Pyomo model.
    Simulator : A plant that has no equations.

    Notes
    -----
    All derivatives are exact. From 100 inputs and states on they are sparse, so the time of a
    scenario grows about as the size of the model. But the linear plant that `linearize` takes from
    `dynamics` is dense: for thousands of states, give `equations` instead.

    Examples
    --------
    >>> import casadi
    >>> import structured_h as sh
    >>> F, cA = casadi.SX.sym("F"), casadi.SX.sym("cA")
    >>> model = sh.nonlinear.Model(
    ...     inputs={"F": 1, "T": 350},
    ...     states={"cA": 0.5},
    ...     disturbances={"cAF": 1},
    ...     equations=["F*(cAF - cA) = 5000*exp(-3000/T)*cA"],
    ...     cost="0.2*F*cAF - F*(cAF - cA)",
    ...     constraints=["300 <= T <= 370"],
    ...     measurements={"cA": cA, "F": F, "load": F * cA},
    ...     Wd=0.1,
    ...     Wn=0.01,
    ... )
    >>> model.optimum.active
    ('T <= 370',)
    """

    states: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    define: Any = None
    equations: Any = ()
    cost: Any
    constraints: Any = ()
    measurements: Any
    dynamics: Any = None

    _written: dict[str, Any] = field(init=False)  # the keys as they were given, for `replace`

    def __post_init__(self) -> None:
        # Reading replaces each key by its written-out form, so the plain keys are copied first.
        keys = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        plain_keys = {key: value for key, value in keys.items() if _is_plain_data(value)}
        self._set(_written={key: deepcopy(value) for key, value in plain_keys.items()})
        # Bounds from Pyomo may be terms in the parameters, which a copy must work out anew.
        self._written.setdefault("bounds", deepcopy(self.bounds))

        reader = Reader(has_loop(self._written))
        self._set(parameters=reader.read_parameters(self.parameters))
        self._read_variables(reader, "inputs", "states", "disturbances")
        self._set(**read_terms(vars(self), reader))
        # A copy with other bounds must not inherit the constraints of these bounds.
        self._written.setdefault("constraints", self.constraints)
        self._add_bounds_to_constraints()
        self._read_back_offs_and_units()

    def _add_bounds_to_constraints(self) -> None:
        """Make each bound of an input or a state a constraint, unless one has the same text."""
        texts = {constraint.text for constraint in self.constraints}
        constraints = list(self.constraints)
        for limit in list_limits(self.bounds, self.unknowns):
            if limit.text not in texts:
                constraints.append(_make_constraint(limit))
        self._set(constraints=tuple(constraints))

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. Loops and arithmetic follow a change of the parameters.

        Parameters
        ----------
        **changes
            Parameters of `Model`. Each replaces the whole of its key.

        Returns
        -------
        Model
            The checked copy. Its optimum is found anew.

        Raises
        ------
        InputError
            As for `Model`.
        """
        keys = dict(self._written)
        removes_dynamics = "dynamics" in changes and not changes["dynamics"]
        if removes_dynamics:
            # The copy takes the equations as they now stand, with those that came from the rates.
            keys.pop("equations", None)
        return super().replace(**(keys | changes))

    @property
    def tolerance(self) -> float:
        return TOLERANCE

    @cached_property
    def unknowns(self) -> Mapping[str, float]:
        return {**self.inputs, **self.states}

    @cached_property
    def measurement_names(self) -> tuple[str, ...]:
        return tuple(self.measurements)

    @cached_property
    def constraint_names(self) -> tuple[str, ...]:
        return tuple(constraint.text for constraint in self.constraints)

    def evaluate(self, w: Array) -> Array:
        return self._compiled.outputs(w).ravel()

    def jacobian(self, w: Array, n: int) -> Array:
        return self._compiled.jacobian(w)[:, :n]

    def hessian(self, w: Array, multipliers: Array, n: int) -> Array:
        return self._compiled.hessian(w, multipliers)[:n, :n]

    def first(self, w: Array, n: int) -> Matrix:
        if len(self.unknowns) < MIN_SPARSE_UNKNOWNS:
            return self.jacobian(w, n)
        return self._compiled.jacobian.evaluate_sparse(n, w)

    def second(self, w: Array, multipliers: Array, n: int) -> Matrix:
        if len(self.unknowns) < MIN_SPARSE_UNKNOWNS:
            return self.hessian(w, multipliers, n)
        return self._compiled.hessian.evaluate_sparse(n, w, multipliers)[:n]

    def follow(self, point: Point, start: Optimum) -> Optimum | None:
        return correct_active_set(point, start.held, start.lagrange)

    def minimize(self, start: Point) -> Point:
        return self._compiled.minimize(start)

    def symbols(self) -> tuple[Any, dict[str, Any]]:
        """w as a CasADi symbol, and what each name of the model stands for."""
        return make_symbols(self.variables, self.parameters)

    @cached_property
    def _compiled(self) -> Compiled:
        terms = [self.cost, *self.equations, *self.constraints, *self.measurements.values()]
        return Compiled(self, terms, self.parameters)

    def __getstate__(self) -> dict[str, Any]:
        """Another process compiles its own copy."""
        return {key: value for key, value in vars(self).items() if key != "_compiled"}


def _is_plain_data(value: Any) -> bool:
    """Whether the value is only text, numbers and None, in maps and lists of any depth."""
    if isinstance(value, Mapping):
        return all(map(_is_plain_data, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_is_plain_data, value))
    return value is None or isinstance(value, str | Real)


def _make_constraint(limit: Limit) -> Expression:
    """The g that is at most 0 within a limit: variable − most, or least − variable."""
    value = Fraction(repr(limit.value))
    # An expression is a tuple of steps in postfix order, and this step takes two operands.
    subtract = Apply("-", 2)
    if limit.sign > 0:
        return Expression(limit.text, (limit.variable, value, subtract))
    return Expression(limit.text, (value, limit.variable, subtract))
