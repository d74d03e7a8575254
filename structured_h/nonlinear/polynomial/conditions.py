"""The optimality conditions of one region, as polynomials that vanish at a witness."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from flint import fmpq_mpoly as Polynomial

from ...models.equations.model import Model
from ...models.steady.optimum import Optimum
from .ratios import Ring, buried
from .witness import Witness


class Conditions(NamedTuple):
    """The Lagrangian's gradient, and the equations, held constraints and measurements.

    The generators are w, the parameters, the measurements and the multipliers, in that order.
    """

    gradient: list[Polynomial]
    equations: list[Polynomial]
    witness: Witness
    names: list[str]
    measured: range
    multipliers: range


def conditions(optimum: Optimum, measured: Sequence[str], symbolic: bool) -> Conditions:
    """Denominators are dropped, and the multipliers absorb the square of the cost's."""
    model, nz = cast(Model, optimum.model), len(optimum.z)
    held = [(term, ("equations",)) for term in model.equations]
    held += [(model.constraints[i], ("constraints",)) for i in optimum.held]
    sensors = [model.measurements[name] for name in measured]
    terms = [model.cost, *(term for term, _ in held), *sensors]
    hidden = buried(terms) if symbolic else set(model.parameters)
    kept = {name: value for name, value in model.parameters.items() if name not in hidden}
    ring = Ring([*model.variables, *kept], len(sensors) + len(held), model.parameters)
    y = range(len(ring.names), len(ring.names) + len(sensors))
    multipliers = range(y.stop, len(ring.generators))

    top, bottom = ring.ratio(model.cost, ("cost",))
    gradient = [top.derivative(i) * bottom - top * bottom.derivative(i) for i in range(nz)]
    equations = [ring.ratio(*entry)[0] for entry in held]
    for k, f in zip(multipliers, equations, strict=True):
        gradient = [row + ring.generators[k] * f.derivative(i) for i, row in enumerate(gradient)]
    for k, sensor in zip(y, sensors, strict=True):
        top, bottom = ring.ratio(sensor, ("measurements",))
        equations.append(ring.generators[k] * bottom - top)

    readings = [optimum.y[model.measurement_names.index(name)] for name in measured]
    witness = Witness([*optimum.w, *kept.values(), *readings, *[0] * len(held)], range(nz, y.start))
    witness.refine(gradient, multipliers)
    witness.refine(gradient + equations, [*range(nz), *y, *multipliers])
    gradient, equations = ([*map(witness.true_factor, fs)] for fs in (gradient, equations))
    return Conditions(gradient, equations, witness, [*ring.names, *measured], y, multipliers)
