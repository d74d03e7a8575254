"""The key `held`: the active constraints. Each takes up an input, and needs a loop of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from .arrays import Array, read_finite_number
from .errors import InputError, Key, suggest_name
from .names import read_mapping, read_number_map

# An open-loop gain below this share of the terms that make it up is exactly 0.
MIN_OPEN_GAIN_OVER_TERMS = 1e-10


@dataclass(frozen=True, kw_only=True)
class HeldConstraint:
    """A constraint g ≤ 0 that is active at the optimum, and so needs a loop of its own.

    The problem's matrices are those with it held.

    Attributes
    ----------
    constraint : str
        Its text.
    multiplier : float
        What the cost rises by for each unit that g is kept below 0.
    back_off : float
        How far below 0 it is kept.
    back_off_cost : float
        What the back-off adds to the cost, to first order.
    takes : str
        The input that is missing from the problem's inputs because of it.
    variable : str or None
        What it limits, if that is a single variable.
    limit, slope : float
        Then g = slope · (variable − limit). Otherwise `limit` is None.
    setpoint : float or None
        Where its variable is kept: the limit, less the back-off.
    gains : dict
        The gain from each input to g, with no loop closed. Empty if it is not known.
    effects : dict
        The gain from g to each measurement, at constant free inputs. Those not named are 0.
    """

    constraint: str
    multiplier: float
    back_off: float = 0.0
    takes: str
    variable: str | None = None
    limit: float | None = None
    slope: float = 1.0
    gains: Mapping[str, float] = field(default_factory=dict)
    effects: Mapping[str, float] = field(default_factory=dict)

    @property
    def back_off_cost(self) -> float:
        """What the back-off adds to the cost, to first order."""
        return self.multiplier * self.back_off

    @property
    def setpoint(self) -> float | None:
        """Where its variable is kept: the limit, less the back-off."""
        return None if self.limit is None else self.limit - self.back_off / self.slope

    def summary(self) -> dict[str, Any]:
        """Its entry under `held` in the JSON output."""
        keys = ("constraint", "multiplier", "back_off", "back_off_cost", "variable", "setpoint")
        return {key: getattr(self, key) for key in keys}

    def to_dict(self) -> dict[str, Any]:
        """Its entry in a problem file."""
        return {key: value for key, value in asdict(self).items() if value not in (None, {})}


def read_held(
    entries: Sequence[Any], inputs: Sequence[str], measurements: Sequence[str]
) -> tuple[HeldConstraint, ...]:
    """The key `held`, checked against the problem's names."""
    held = tuple(_read_entry(entry, ("held", i)) for i, entry in enumerate(entries))
    taken_inputs = [entry.takes for entry in held]
    all_inputs = [*inputs, *taken_inputs]
    for i, entry in enumerate(held):
        if all_inputs.count(entry.takes) > 1:
            message = f"{entry.constraint} takes {entry.takes}, which is free or taken already"
            raise InputError(f"held: {message}", ("held", i, "takes"))
        _check_names(entry, i, "gains", all_inputs)
        _check_names(entry, i, "effects", measurements)

    if held and np.linalg.slogdet(stack_constraint_gains(held, taken_inputs)).sign == 0:
        message = "by its gains, the input that a constraint takes cannot move it"
        raise InputError(f"held: {message}", ("held",))
    return held


def _check_names(entry: HeldConstraint, index: int, key: str, valid_names: Sequence[str]) -> None:
    """Refuse an unknown name in a constraint's map `key`, which is "gains" or "effects".

    `index` is the constraint's place in the list `held`, for the error.
    """
    unknown_names = getattr(entry, key).keys() - set(valid_names)
    if unknown_names:
        name = min(unknown_names)
        message = f"held: the {key} of {entry.constraint} name {name!r}"
        raise InputError(f"{message}; {suggest_name(name, valid_names)}", ("held", index, key))


def _read_entry(entry: Any, key: Key) -> HeldConstraint:
    """One constraint, from its map in a problem file."""
    if isinstance(entry, HeldConstraint):
        return entry
    values = {
        name: value for name, value in read_mapping(entry, ("held",)).items() if value is not None
    }
    field_names = [attribute.name for attribute in fields(HeldConstraint)]
    for name in values:
        if name not in field_names:
            hint = suggest_name(name, field_names)
            raise InputError(f"held has no key {name!r}; {hint}", (*key, name))
    for name in ("constraint", "multiplier", "takes"):
        if name not in values:
            raise InputError(f"held: {name} is missing", key)

    checked = {name: _read_field(name, value, (*key, name)) for name, value in values.items()}
    # g = slope · (variable − limit), and the back-off is divided by the slope for the setpoint.
    if checked.get("slope") == 0:
        raise InputError("held: slope cannot be 0", (*key, "slope"))
    return HeldConstraint(**checked)


def _read_field(name: str, value: Any, key: Key) -> Any:
    """The checked value for the field of `HeldConstraint` with this name."""
    if name in ("gains", "effects"):
        return read_number_map(value, key)
    if name in ("constraint", "takes", "variable"):
        return str(value)
    if name in ("multiplier", "back_off"):
        return read_finite_number(value, key, least=0)
    return read_finite_number(value, key)


def stack_constraint_gains(held: Sequence[HeldConstraint], inputs: Sequence[str]) -> Array:
    """The matrix of gains from these inputs to each constraint's g, with no loop closed.

    A constraint whose gains are not known has a gain of 1 from its own input, and no other.
    """
    Gg = np.zeros((len(held), len(inputs)))
    for i, entry in enumerate(held):
        gains = entry.gains or {entry.takes: 1.0}
        Gg[i] = [gains.get(name, 0.0) for name in inputs]
    return Gg


def compute_open_loop_gains(
    held: Sequence[HeldConstraint], inputs: Sequence[str], measurements: Sequence[str], Gy: Array
) -> tuple[Array, Array]:
    """The gains from all the inputs to the measurements, and to g, with no constraint held.

    The free `inputs` come first, and then those that the constraints take. Gy is the gain with the
    constraints held. Once they are let go, an input also moves g, by Gg, and g moves the
    measurements, by the constraints' `effects` E. So the first matrix is [Gy, 0] + E Gg.
    """
    all_inputs = [*inputs, *(entry.takes for entry in held)]
    Gg = stack_constraint_gains(held, all_inputs)
    effects = [[entry.effects.get(name, 0.0) for name in measurements] for entry in held]
    E = np.array(effects).reshape(len(held), len(Gy)).T
    direct = np.pad(Gy, ((0, 0), (0, len(held))))
    gain = direct + E @ Gg
    terms = np.abs(direct) + np.abs(E) @ np.abs(Gg)
    return np.where(np.abs(gain) > MIN_OPEN_GAIN_OVER_TERMS * terms, gain, 0.0), Gg
