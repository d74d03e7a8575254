"""A design problem: a plant, the structure of H, and the rules for choosing measurements.

This is the class that users hold. `problem_keys` does the checking, and makes the `Instance` that
the methods solve.
"""

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .arrays import Array, Mask
from .dynamics import derive_gain_keys
from .errors import InputError, suggest_name
from .features import check_combination
from .instance import Instance
from .labels import align_labelled_keys
from .manual_inputs import read_loop_keys
from .names import Catalog
from .outputs import OutputConstraints, read_outputs
from .plant import Plant
from .primary import KEYS as PRIMARY_KEYS
from .primary import read_primary_keys
from .problem_keys import (
    make_instance,
    read_axes,
    read_design_keys,
    read_plant_keys,
    read_surrounding_keys,
    to_plain_data,
)
from .restating import NO_MARGINS, make_installed_keys, make_selection_keys
from .robustness import KEYS as ROBUSTNESS_KEYS
from .robustness import Robustness, read_robustness
from .rules import Rules
from .selection import Selection

OBJECTIVES = ("average", "worst")
NAME_KEYS = ("inputs", "disturbances", "measurements")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem:
    """A plant's local model, the structure of H, and the rules for choosing measurements.

    The parameters are the keys of a problem file; :doc:`/reference/problem-file` has their detail.
    There are ny measurements, nu inputs and nd disturbances. Give `Gy`, `Wd`, `Wn`, and either
    `Gyd`, `Juu` and `Jud`, or `F` and `Juu`, or `Gyd`, `G1` and `Gd1`. A matrix is a list of rows,
    an array, a map of name: row, or a pandas frame. Labels are matched by name.

    Everything is checked at once. Each parameter is then an attribute, with the names as tuples and
    the matrices as read-only arrays. A problem cannot be changed: `replace` makes a checked copy.

    Parameters
    ----------
    name : str, optional
        A title for tables and reports.
    inputs, disturbances, measurements : list of str, optional
        The names, in which ``"T1..T41"`` is a range. By default they are the matrices' labels, or
        else u1, d1, y1 and so on.
    Gy : array_like, shape (ny, nu)
        The gain from the inputs to the measurements.
    Gyd : array_like, shape (ny, nd), optional
        The gain from the disturbances to the measurements.
    Juu : array_like, shape (nu, nu), optional
        The cost's Hessian, which must be positive definite. With `F` and no `Juu` there is no loss,
        and only the best full H on a fixed subset can be found.
    Jud : array_like, shape (nu, nd), optional
        The cost's mixed second derivatives.
    F : array_like, shape (ny, nd), optional
        The optimal sensitivity, Gyd − Gy Juu⁻¹ Jud, in place of `Gyd` and `Jud`.
    primary : list of str, optional
        For indirect control, the names of the primary variables; by default p1, p2 and so on.
    G1, Gd1 : array_like, optional
        Their gains from the inputs and from the disturbances, in place of `Juu` and `Jud`. The cost
        is half the sum of their squares, so Juu = G1ᵀG1 and Jud = G1ᵀGd1.
    Wd : float, array_like or dict
        The size of each disturbance, in its own units. A square matrix is a factor, not a
        covariance.
    Wn : float, array_like or dict
        The size of each measurement's error, in the same forms. It may be 0.
    nominal : dict, optional
        The measurements' values at the optimum, from which the setpoints follow.
    groups : dict, optional
        Named sets of measurements, such as ``{"top": "T21..T41"}``.
    closed_loops : int, optional
        How many loops to close, from 0 to nu. H has a row for each. The other inputs stay constant,
        and the design :doc:`chooses which </how-to/regulatory>`. By default every input that is not
        in `manual` runs a loop.
    manual : list of str, optional
        Inputs that must stay constant.
    structure : list or array of bool, optional
        For each controlled variable, the measurements and groups that it may use. By default H is
        full.
    select : dict, optional
        Which subsets are allowed: ``n``, ``balance``, ``counts``, ``require``, ``exclude``,
        ``prices`` and ``budget``. By default every measurement is used.
    rules : list of dict, optional
        Further :doc:`rules </reference/rules>`, as `structured_h.rules` makes them.
    outputs : list of str, optional
        The names of variables z that must stay within margins; by default z1, z2 and so on.
    Gz, Gzd : array_like, optional
        Their gains from the inputs and from the disturbances.
    margins : float, array_like or dict, optional
        How far each output may move from its nominal value.
    objective : {"average", "worst"}, default "average"
        The :doc:`loss </method/loss>` to minimize.
    units : dict, optional
        Labels for sheets and plots, by name or group. Nothing is converted.
    dynamics : dict or python-control system, optional
        A linear dynamic plant, as for `from_dynamics`.
    failures : {0, 1}, optional
        With 1, the loss is the largest after one chosen sensor fails and H is redesigned on the
        rest.
    gain_error : float, str or dict, optional
        The share by which each gain may be off, such as 0.1 or ``"10%"``, or a share for each name
        or group. The loss is then the expected one.
    operating_points : list of dict or Problem, optional
        Further plants that the same H must serve.
    held : list of dict, optional
        The active constraints. As an attribute, each is a `HeldConstraint`.
    left_out : list, optional
        Entries of the structure that are not kept, as the held constraints leave them no input.
    optimum : dict, optional
        Every variable's value at the nominal optimum, for reports.
    cost : float, optional
        The cost there, for reports.

    Methods
    -------
    from_dynamics
    replace
    with_rules
    to_dict

    Raises
    ------
    InputError
        If a matrix is missing, has the wrong shape or holds a number that is not finite; if Juu is
        not symmetric and positive definite; if a name is unknown or repeated; or if two keys cannot
        be combined.

    Warns
    -----
    UserWarning
        If Juu is slightly asymmetric, so that its symmetric part is used. If one matrix is
        reordered by its labels and another has none. If `Gy` or `Gyd` is more than 1% from the
        steady-state gain of `dynamics`.

    See Also
    --------
    load : Read a problem from a file.
    check : Describe a problem without solving it.

    Examples
    --------
    >>> import structured_h as sh
    >>> problem = sh.Problem(
    ...     measurements=["T1", "T2", "F1", "F2"],
    ...     Gy=[[1.0, 0.2], [0.8, 0.5], [0.1, 1.0], [0.3, 0.9]],
    ...     Gyd=[[0.5], [-0.4], [0.3], [0.6]],
    ...     Juu=[[2.0, 0.5], [0.5, 1.0]],
    ...     Jud=[[0.2], [0.4]],
    ...     Wd=1,
    ...     Wn=0.1,
    ...     structure=["T1..T2", "F1..F2"],
    ... )
    >>> problem.inputs
    ('u1', 'u2')
    >>> sh.solve(problem, n=3).measurements
    ('T1', 'T2', 'F1')
    """

    name: str = ""
    inputs: Sequence[str] = ()
    disturbances: Sequence[str] = ()
    measurements: Sequence[str] = ()
    Gy: Any
    Gyd: Any = None
    Juu: Any = None
    Jud: Any = None
    F: Any = None
    primary: Sequence[str] | None = None
    G1: Any = None
    Gd1: Any = None
    Wd: Any = None
    Wn: Any = None
    nominal: Mapping[str, float] | None = None
    groups: Mapping[str, Any] | None = None
    closed_loops: int | None = None
    manual: Sequence[str] | None = None
    structure: Sequence[Any] | Mask | None = None
    select: Mapping[str, Any] | None = None
    rules: Sequence[Mapping[str, Any]] | None = None
    outputs: Sequence[str] | None = None
    Gz: Any = None
    Gzd: Any = None
    margins: Any = None
    objective: str = "average"
    units: Mapping[str, str] | None = None
    dynamics: Any = None
    failures: int | None = None
    gain_error: float | str | Mapping[str, float | str] | None = None
    operating_points: Sequence[Any] | None = None

    # These keys hold what `linearize` knows of the plant around the local problem.
    held: Any = ()
    left_out: Sequence[Any] | None = None
    optimum: Mapping[str, float] | None = None
    cost: float | None = None

    # These are the keys in their checked form. The methods and the search see only `instance`.
    plant: Plant = field(init=False)
    catalog: Catalog = field(init=False)
    loop_count: int = field(init=False)
    pattern: Mask = field(init=False)
    selection: Selection = field(init=False)
    row_rules: Rules = field(init=False)
    output_limits: OutputConstraints | None = field(init=False, default=None)
    robustness: Robustness = field(init=False)
    instance: Instance = field(init=False)

    def __post_init__(self) -> None:
        """Check the keys in turn. Each reader returns the attributes that it changes or adds."""
        if self.objective not in OBJECTIVES:
            hint = suggest_name(self.objective, OBJECTIVES)
            raise InputError(f"unknown objective {self.objective!r}; {hint}", ("objective",))
        self._set(**align_labelled_keys(vars(self)))
        if not isinstance(self.held, list | tuple | None):
            raise InputError("held must be a list, with an entry for each constraint", ("held",))

        # Gy may come from `dynamics`, which is therefore read early. Its delays need the names.
        written_dynamics = self.dynamics
        self._set(**derive_gain_keys(vars(self)))

        axes = read_axes(vars(self))
        self._set(**read_primary_keys(vars(self), axes.u, axes.d))
        self._set(**read_loop_keys(vars(self), axes.u.names))
        self._set(**read_plant_keys(vars(self), axes))
        self._set(**read_design_keys(vars(self), axes))
        self._set(**read_outputs(vars(self), self.plant, axes.u, axes.d))
        self._set(**read_surrounding_keys(vars(self), written_dynamics))
        robustness, points = read_robustness(self)
        self._set(robustness=robustness, operating_points=points)
        self._set(instance=make_instance(vars(self)))
        check_combination(self.instance)

        # These keys stay as the user wrote them, so the user's own objects must not be shared.
        for key in ("groups", "structure", "select", "gain_error"):
            self._set(**{key: deepcopy(getattr(self, key))})

    def __repr__(self) -> str:
        plant = self.plant
        return f"<Problem {self.name!r}: nu={plant.nu}, nd={plant.nd}, ny={plant.ny}>"

    @classmethod
    def from_dynamics(cls, dynamics: Any, **keys: Any) -> "Problem":
        """The problem of a linear dynamic plant, whose steady-state gains are Gy and Gyd.

        Parameters
        ----------
        dynamics : dict or python-control system
            A map like the key ``dynamics`` of a :doc:`problem file </reference/problem-file>`, with
            the matrices ``A``, ``B``, ``C`` and ``D`` and any delays. Or a continuous
            python-control system, in state space or as transfer functions. To give such a system
            delays, put it in the map under ``system``.
        **keys
            The other parameters of `Problem`.

        Returns
        -------
        Problem
            With `Gy` and `Gyd` filled in. Where `keys` gives one of them, the loss uses that.

        Raises
        ------
        InputError
            If the plant is discrete in time, has a pole at 0, has an input with no steady-state
            gain, or does not fit the names. Close the loops on levels first, and give the plant
            that remains.

        See Also
        --------
        controllability : What the dynamics allow a design's loops to do.

        Notes
        -----
        A system's inputs are the problem's inputs and then its disturbances, and its outputs are
        the measurements. Signals that have the names in `keys` are :doc:`matched by name
        </how-to/dynamics>` instead. A system of scipy.signal serves too, and any one unit of time.

        Examples
        --------
        >>> import structured_h as sh
        >>> lags = {"A": [[-0.1, 0], [0, -1]], "B": [0.2, 1], "Bd": [0.1, 1], "C": [[1, 0], [0, 1]]}
        >>> sh.Problem.from_dynamics(lags, Juu=2, Jud=0.2, Wd=1, Wn=0.05).Gy.tolist()
        [[2.0], [1.0]]
        """
        return cls(**{"Gy": None, **keys, "dynamics": dynamics})

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some keys changed.

        Parameters
        ----------
        **changes
            Parameters of `Problem`. Each takes the place of the whole key. None removes a key, as
            in ``structure=None``.

        Returns
        -------
        Problem
            The copy. This problem stays as it is.

        Raises
        ------
        InputError
            If the copy is no valid problem.
        TypeError
            If a key is unknown.

        Notes
        -----
        What described the old plant is dropped, unless it is given again:

        - ``held``, ``units`` and ``dynamics``, with other names of inputs, disturbances or
          measurements;
        - ``dynamics``, with a new ``Gy``;
        - ``left_out``, with a new ``structure``;
        - ``primary``, ``G1`` and ``Gd1``, with a new ``Juu``, ``Jud`` or ``F``;
        - ``Juu`` and ``Jud``, with a new ``G1`` or ``Gd1``.

        Examples
        --------
        >>> import structured_h as sh
        >>> triangular = sh.example("column").replace(structure=["all", "top"], Wn=0.1)
        >>> triangular.structure
        ['all', 'top']
        """
        stale = []
        if "Gy" in changes:
            stale.append("dynamics")
        if "structure" in changes:
            stale.append("left_out")
        if changes.get("G1") is not None or changes.get("Gd1") is not None:
            stale += ["Juu", "Jud"]
        elif changes.keys() & {"Juu", "Jud", "G1", "Gd1"} or changes.get("F") is not None:
            stale += PRIMARY_KEYS
        for key in NAME_KEYS:
            if key in changes and to_plain_data(changes[key]) != list(getattr(self, key)):
                stale += ["held", "units", "dynamics"]
        dropped: dict[str, Any] = dict.fromkeys(stale)
        return replace(self, **(dropped | changes))

    def with_rules(self, *rules: Mapping[str, Any]) -> "Problem":
        """A copy with more rules, after those that it has.

        Parameters
        ----------
        *rules : Rule or dict
            From `structured_h.rules`, or as a problem file would hold them.

        Returns
        -------
        Problem
            The copy. This problem stays as it is.

        Raises
        ------
        InputError
            If a rule is malformed, names an unknown measurement or controlled variable, or leaves a
            controlled variable no measurement.

        Examples
        --------
        >>> import structured_h as sh
        >>> problem = sh.example("evaporator").with_rules(sh.rules.at_most_one(["F2", "F100"]))
        >>> problem.rules
        [{'count': ['F2', 'F100'], 'at_most': 1}]
        """
        return self.replace(rules=[*(self.rules or ()), *rules])

    def to_dict(self) -> dict[str, Any]:
        """The problem as the plain data of a problem file.

        Returns
        -------
        dict
            Each key that has a value, in lists, numbers and text. ``Problem(**keys)`` gives the
            problem again.
        """
        keys = {}
        for attribute in fields(self):
            if attribute.init:
                keys[attribute.name] = to_plain_data(getattr(self, attribute.name))
        if not self.held:
            del keys["held"]
        return {key: value for key, value in keys.items() if value not in (None, "")}

    @property
    def all_inputs(self) -> tuple[str, ...]:
        """The free inputs, and then those that the held constraints take."""
        return (*self.inputs, *(entry.takes for entry in self.held))

    @property
    def is_full(self) -> bool:
        """Whether every row of H may use every candidate, in any way."""
        return self.instance.is_full

    @property
    def usual(self) -> "Problem":
        """The problem for the exact nominal plant, with every sensor working."""
        if not self.instance.is_robust:
            return self
        return self._replace_quietly(dict.fromkeys(ROBUSTNESS_KEYS))

    def keep_manual(self, names: Sequence[str]) -> Instance:
        """The instance in which the inputs with these names stay constant."""
        return self.instance.with_manual(tuple(sorted(map(self.inputs.index, names))))

    def choose_manual(self, H: Array) -> tuple[str, ...]:
        """The names of the inputs that best stay constant while H y is held."""
        return tuple(self.inputs[i] for i in self.instance.choose_manual(H))

    def setpoints(self, H: Array, point: int = 0) -> tuple[float | None, ...]:
        """c = H y at an operating point; None for a row that uses a measurement with no value."""
        # Point 0 is the problem's own.
        nominal = self.robustness.points[point].nominal if point else self.nominal
        if nominal is None:
            nominal = {}
        y = np.array([nominal.get(name, np.nan) for name in self.measurements])
        setpoints = []
        for row in H:
            used = row != 0
            value = float(row[used] @ y[used])
            setpoints.append(None if np.isnan(value) else value)
        return tuple(setpoints)

    def violations(self, H: Array, chosen: Mask, n: int | None) -> list[str]:
        """Each rule that H, on the chosen measurements, breaks at size n."""
        return self.instance.find_violations(H, chosen, n)

    # The members from here to `on` are kept for programs written against earlier releases. The
    # package itself uses those of `instance`.

    @property
    def plants(self) -> tuple[Plant, ...]:
        """The plant at each operating point, with its gain errors as noise."""
        return self.instance.expected_plants

    def loss(self, H: Array) -> float:
        """The objective over all the plants, while every sensor works."""
        return self.instance.loss(H)

    def combined(self, values: Sequence[float]) -> float:
        """One loss from the losses on each of the plants."""
        return self.instance.combine_losses(values)

    @property
    def rows_mix(self) -> bool:
        """Whether every mixture of H's rows that keeps the zero pattern keeps the rules too."""
        return self.instance.rows_mix

    @property
    def relaxed(self) -> "Problem":
        """The problem with only its zero pattern and its selection; see `Instance.relaxed`."""
        relaxed = self.instance.relaxed
        if relaxed is self.instance:
            return self
        keys = make_selection_keys(relaxed, self.catalog, self.select) | NO_MARGINS
        if relaxed.plant is not self.plant and not self.instance.is_robust:
            # The ties have added disturbances. Errors in their gains would spoil the bound.
            keys |= {"F": relaxed.plant.F, "Wd": 1.0, "Gyd": None, "Jud": None, "disturbances": ()}
        return self._replace_quietly(keys)

    @property
    def unstructured(self) -> "Problem":
        """The same selection and output constraints, for a full H."""
        keys = make_selection_keys(self.instance.unstructured, self.catalog, self.select)
        return self._replace_quietly(keys)

    def on(self, installed: Mask) -> "Problem":
        """The same rules on H, for these measurements in place of a selection."""
        keys = make_installed_keys(self.rules or [], self.catalog, self.pattern, installed)
        return self._replace_quietly(keys)

    def _replace_quietly(self, keys: dict[str, Any]) -> "Problem":
        """`replace`, without the warnings that the user had when this problem was made."""
        with warnings.catch_warnings(action="ignore"):
            return self.replace(**keys)

    def _set(self, **values: Any) -> None:
        """Set attributes of this frozen object, while it is being made."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


def check_problem(value: object) -> None:
    """Refuse a file's name or a nonlinear model, where the API takes a problem."""
    if not isinstance(value, Problem):
        raise InputError(
            f"a Problem is needed here, not {type(value).__name__}: use load(file) for a file, "
            "or nonlinear.linearize(model).problem for a model"
        )
