"""Retrofit: keep the existing loops, and let new variables move their setpoints.

The new variables come from `global_design`, and `validation` compares the plant with and without
them.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..core.arrays import Array
from ..core.design import FORMAT_VERSION
from ..core.errors import InputError
from ..core.features import refuse_manual_inputs
from ..core.formulas import format_formula
from ..display.blocks import (
    Block,
    Cell,
    Heading,
    Lines,
    Section,
    Table,
    format_number,
    make_number_cell,
)
from ..display.view import View
from ..models.closed_loop import Linear, format_controlled_variables
from ..models.process import Process
from ..models.steady.point import check_model
from ..results.result import Result
from ..running.options import RankingOptions
from .global_design import global_problem
from .validation.limited import LimitedCascade, read_limits
from .validation.policies import Hold, hold
from .validation.scenarios import Scenario, sample
from .validation.trials import Progress
from .validation.true_loss import Validation, solve_or_interrupt, validate


@dataclass(frozen=True, eq=False, repr=False)
class Retrofit(View):
    """The existing loops, the new design above them, and the validation of both.

    Printed, it gives the four steps of `retrofit`.

    Attributes
    ----------
    existing, new : Hold
        The existing loops, and the new variables before they are decoupled or limited.
    design : structured_h.Result
        The global design, with its predicted loss.
    decoupler : array of shape (nu, nu)
        D, such that each element of D c follows one existing setpoint with a gain of 1.
    decoupled : object
        Its ``H`` and ``setpoints`` are D H and D cs, with a row for each existing loop.
    setpoint_ranges : array of shape (nu, 2)
        The least and the most that the new layer asks of each existing loop, over the scenarios.
    limits : array of shape (nu, 2), or None
        The least and the most that it may ask.
    validation : Validation
        Of the designs "existing" and "retrofit".
    gain : float or None
        The fall in the mean cost, over the scenarios in which both have a steady state.
    tables : dict of Table
        "setpoints" is that of step 3, and "losses" that of the validation.

    Methods
    -------
    to_dict
    """

    existing: Hold
    design: Result
    new: Hold
    validation: Validation
    limits: Array | None = None

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        """The four steps of `retrofit`, and then the validation."""
        old_loss = self.validation["existing"].mean_loss
        assessed = f"1. The existing loops lose {format_number(old_loss, 6)} on average:"
        prediction = f"{format_number(self.design.loss, 6)} ({self.design.status})"
        selected = f"2. The new variables are predicted to lose {prediction}:"
        gain = format_number(self.gain, 6)
        if self.gain and old_loss:
            gain += f" ({self.gain / old_loss:.0%} of the loss)"
        steps: list[Block] = [
            Lines(assessed, self.existing.variables),
            Lines(selected, self.new.variables),
            Heading("3. Decoupled, each moves one existing setpoint, with a gain of 1:"),
            *self._describe_setpoints(),
            Heading(f"4. The validated gain is {gain}:"),
        ]
        return [Section("", steps), *self.validation.sections()]

    def _describe_setpoints(self) -> list[Block]:
        """How far each existing setpoint moves, what it then holds, and where it must stop."""
        names = self.new.local.measurements
        loops = [format_formula(row, names) for row in _get_linear_variables(self.existing).H]
        decoupled = self.decoupled
        variables = format_controlled_variables(
            decoupled.H, decoupled.setpoints, self.new.optimum.y, names
        )
        ranges = self.setpoint_ranges.tolist()
        rows: list[list[Cell]] = []
        for loop, (least, most), variable in zip(loops, ranges, variables, strict=True):
            rows.append([loop, make_number_cell(least, 6), make_number_cell(most, 6), variable])
        header = ["setpoint of", "from", "to", "to hold"]
        blocks: list[Block] = [Table(header, rows, name="setpoints", indented=True)]

        if self.limits is not None:
            for loop, (least, most) in zip(loops, self.limits.tolist(), strict=True):
                if np.isfinite(least) or np.isfinite(most):
                    blocks.append(f"{loop} is limited to {least:g}..{most:g}.")
        return blocks

    @property
    def decoupler(self) -> Array:
        """D, such that each element of D c follows one existing setpoint, with a gain of 1."""
        return _compute_decoupler(self.existing, self.new)

    @property
    def decoupled(self) -> Linear:
        """D H and D cs: the new variables, one for each existing loop."""
        return _decouple(self.existing, self.new)

    @property
    def setpoint_ranges(self) -> Array:
        """The least and the most that the new layer asks of each existing loop."""
        existing_H = _get_linear_variables(self.existing).H
        # At a steady state, an existing loop's setpoint equals what that loop reads.
        setpoints = []
        for scenario, outcome in self.validation.outcomes("retrofit"):
            # y is empty if the scenario has no steady state.
            if outcome.y:
                setpoints.append(existing_H @ (outcome.y + scenario.noise))
        if not setpoints:
            return np.full((len(existing_H), 2), np.nan)
        return np.column_stack([np.min(setpoints, axis=0), np.max(setpoints, axis=0)])

    @property
    def gain(self) -> float | None:
        """The fall in the mean cost, over the scenarios where old and new loops both settle."""
        old_outcomes = self.validation.outcomes("existing")
        new_outcomes = self.validation.outcomes("retrofit")
        weighted_savings = []
        probabilities = []
        for (scenario, old), (_, new) in zip(old_outcomes, new_outcomes, strict=True):
            if old.loss is not None and new.loss is not None and scenario.probability:
                weighted_savings.append((old.loss - new.loss) * scenario.probability)
                probabilities.append(scenario.probability)
        if not probabilities:
            return None
        return sum(weighted_savings) / sum(probabilities)

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h retrofit --json``.

        Returns
        -------
        dict
            ``format``
                The version of this layout.
            ``existing``, ``decoupled``
                Each has an ``H`` over all the measurements, and its ``setpoints``.
            ``design``
                The :doc:`result </reference/results>`, with its ``setpoints``.
            ``decoupler``, ``setpoint_ranges``, ``gain``
                As the attributes.
            ``limits``
                [least, most] for each existing loop, with null for an open end; or an empty list.
            ``validation``
                See `Validation.to_dict`.
        """
        existing = _get_linear_variables(self.existing)
        new = _get_linear_variables(self.new)
        decoupled = self.decoupled
        limits = []
        if self.limits is not None:
            for pair in self.limits.tolist():
                limits.append([end if np.isfinite(end) else None for end in pair])
        return {
            "format": FORMAT_VERSION,
            "existing": {"H": existing.H.tolist(), "setpoints": existing.setpoints.tolist()},
            "design": self.design.to_dict() | {"setpoints": new.setpoints.tolist()},
            "decoupler": self.decoupler.tolist(),
            "decoupled": {"H": decoupled.H.tolist(), "setpoints": decoupled.setpoints.tolist()},
            "setpoint_ranges": self.setpoint_ranges.tolist(),
            "limits": limits,
            "gain": self.gain,
            "validation": self.validation.to_dict(),
        }


def retrofit(
    model: Process,
    existing: Any,
    n: int | None = None,
    *,
    limits: Mapping[str, Any] | Sequence[Any] | None = None,
    design_scenarios: Sequence[Scenario] | None = None,
    scenarios: Sequence[Scenario] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Unpack[RankingOptions],
) -> Retrofit:
    """Design a slower layer that moves the setpoints of existing loops, and validate its gain.

    The procedure is that of Ye, Cao, Yuan and Song (2017).

    Parameters
    ----------
    model : Model or Simulator
        The plant. Its ``structure`` and ``select`` apply to the new variables.
    existing : list of str, array_like or Result
        What the loops hold beside the active constraints, one for each free input, such as
        ``["P2", "F1 = 9.5"]``. See `hold`.
    n : int, optional
        How many measurements the new variables use; by default as the model's ``select`` says.
    limits : dict or list, optional
        (least, most) for the existing setpoints, by formula or in their order. None is an open end.
        A setpoint stops at its limit, and the variable that moves it is then given up. The
        validated losses include that, and the local ones do not.
    design_scenarios : list of Scenario, optional
        Those to design from, with the default of `global_problem`.
    scenarios : list of Scenario, optional
        Those to validate on, with the default of `validate`. The two defaults differ.
    executor, progress : optional
        As for `validate`.
    **options
        Those of `~structured_h.solve`, such as ``time_limit``.

    Returns
    -------
    Retrofit
        The new variables, and what they gain.

    Raises
    ------
    InputError
        If the existing loops are not linear or do not fit the model, or a limit does not fit them.
    ModelError
        As for `global_problem`, whose warnings also apply.
    StructuredHError
        If the search finds no design.

    See Also
    --------
    recorded_loss : Step 1 from the plant's own records.
    simulate : Check the dynamics.

    Notes
    -----
    1. **Assess** the true mean loss of the existing loops, which is the most there is to gain.
    2. **Select** the global design c = H y, and its setpoints.
    3. **Decouple** it as D c, with D = (H₀ Gy)(H Gy)⁻¹ for the existing loops H₀. At the nominal
       point, each element then follows one existing setpoint with a gain of 1.
    4. **Validate** both systems on the same scenarios.

    Without limits, D does not change the steady state. It mixes the rows, so with a structured H,
    build it as a block after H.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> model = sh.nonlinear.load_model(example_path("evaporator-model"))
    >>> basis, fresh = (sh.nonlinear.sample(model, 30, seed=k, scale=0.3) for k in (1, 2))
    >>> study = sh.nonlinear.retrofit(
    ...     model, ["P2", "F1"], n=3, design_scenarios=basis, scenarios=fresh
    ... )
    >>> study.design.measurements, round(study.gain, 1)
    (('F2', 'F100', 'F200'), 2.4)
    """
    check_model(model)
    refuse_manual_inputs(model.has_manual_inputs, "a retrofit")
    old = hold(model, existing, name="existing")
    existing_H = _get_linear_variables(old).H
    setpoint_limits = None
    if limits is not None:
        setpoint_limits = read_limits(limits, existing_H, model.measurement_names)
    if scenarios is None:
        scenarios = sample(model)

    problem = global_problem(model, design_scenarios, executor=executor, progress=progress)
    design = solve_or_interrupt(problem, n, **options)
    new = hold(model, design, name="retrofit")
    refuse_manual_inputs(bool(old.manual or new.manual), "a retrofit")

    # The decoupler changes the steady state only where a setpoint can stop at a limit.
    policy = new
    if setpoint_limits is not None:
        policy = LimitedCascade(
            name=new.name,
            variables=new.variables,
            controlled=_decouple(old, new),
            optimum=new.optimum,
            local=new.local,
            existing_H=existing_H,
            limits=setpoint_limits,
        )
    validation = validate(model, [old, policy], scenarios, executor=executor, progress=progress)
    return Retrofit(old, design, new, validation, setpoint_limits)


def _compute_decoupler(old: Hold, new: Hold) -> Array:
    """D = (H₀ Gy)(H Gy)⁻¹, for the existing loops H₀ and the new variables H."""
    old_gain = _get_linear_variables(old).H @ new.local.Gy
    new_gain = _get_linear_variables(new).H @ new.local.Gy
    return old_gain @ np.linalg.inv(new_gain)


def _decouple(old: Hold, new: Hold) -> Linear:
    """The new variables and their setpoints, mixed so that each follows one existing loop."""
    D = _compute_decoupler(old, new)
    variables = _get_linear_variables(new)
    return Linear(D @ variables.H, D @ variables.setpoints)


def _get_linear_variables(policy: Hold) -> Linear:
    """The policy's H and setpoints. A fit to data has no plain H, and is refused."""
    if not isinstance(policy.controlled, Linear):
        raise InputError("give the existing loops as formulas, as an H or as a result")
    return policy.controlled
