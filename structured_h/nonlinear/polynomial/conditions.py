"""The optimality conditions of one region, as polynomials for `elimination.py` to work on."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from flint import fmpq_mpoly as Polynomial

from ...models.equations.model import Model
from ...models.steady.optimum import Optimum
from .ratios import Ring, find_irrational_names
from .witness import Witness


class Conditions(NamedTuple):
    """Irreducible polynomials that vanish at every optimum of a region.

    Their generators are w = (z, d), the parameters, the measurements and the multipliers, in that
    order.

    Attributes
    ----------
    gradient
        The Lagrangian's gradient in the inputs and states z.
    equations
        The model's equations, the held constraints, and the definitions of the measurements.
    witness
        One very precise optimum, at which all these polynomials vanish.
    names
        The names of the generators, up to the last measurement.
    measurements, multipliers
        The indices of those generators.
    """

    gradient: list[Polynomial]
    equations: list[Polynomial]
    witness: Witness
    names: list[str]
    measurements: range
    multipliers: range


def derive_conditions(optimum: Optimum, measured: Sequence[str], symbolic: bool) -> Conditions:
    """The conditions of the optimum's region, in the measurements named in `measured`.

    The parameters are generators (variables of the polynomials) if `symbolic`, and else numbers.
    All denominators are dropped, and the multipliers absorb the square of the cost's denominator.
    """
    model = cast(Model, optimum.model)
    nz = len(optimum.z)
    parameters = _choose_symbolic_parameters(optimum, measured) if symbolic else {}
    multiplier_count = len(model.equations) + len(optimum.held)
    # The named generators are w and the parameters. After those come unnamed ones, for the
    # measurements and then for the multipliers.
    ring = Ring([*model.variables, *parameters], len(measured) + multiplier_count, model.parameters)
    measurements = range(len(ring.names), len(ring.names) + len(measured))
    multipliers = range(measurements.stop, len(ring.generators))

    gradient, equations = _differentiate_lagrangian(ring, optimum, multipliers)

    # A measurement y = numerator / denominator becomes the equation y · denominator = numerator.
    for k, name in zip(measurements, measured, strict=True):
        numerator, denominator = ring.to_ratio(model.measurements[name], ("measurements",))
        equations.append(ring.generators[k] * denominator - numerator)

    # The witness starts at the optimum, with its disturbances and parameters moved a little.
    readings = [optimum.y[model.measurement_names.index(name)] for name in measured]
    start = [*optimum.w, *parameters.values(), *readings, *[0] * multiplier_count]
    witness = Witness(start, free=range(nz, measurements.start))

    # The multipliers start at 0, so they are found first. Then everything is refined together.
    witness.refine(gradient, multipliers)
    witness.refine(gradient + equations, [*range(nz), *measurements, *multipliers])
    return Conditions(
        gradient=[witness.find_vanishing_factor(f) for f in gradient],
        equations=[witness.find_vanishing_factor(f) for f in equations],
        witness=witness,
        names=[*ring.names, *measured],
        measurements=measurements,
        multipliers=multipliers,
    )


def _choose_symbolic_parameters(optimum: Optimum, measured: Sequence[str]) -> dict[str, float]:
    """The parameters in which the conditions are rational, so that they can stay symbols."""
    model = cast(Model, optimum.model)
    terms = [model.cost, *model.equations]
    terms += [model.constraints[j] for j in optimum.held]
    terms += [model.measurements[name] for name in measured]
    irrational = find_irrational_names(terms)
    return {name: value for name, value in model.parameters.items() if name not in irrational}


def _differentiate_lagrangian(
    ring: Ring, optimum: Optimum, multipliers: range
) -> tuple[list[Polynomial], list[Polynomial]]:
    """The Lagrangian's gradient in z, and the equations and held constraints that it includes.

    `multipliers` has the indices of the multipliers among the ring's generators. The first
    generators are z, the inputs and the states.
    """
    model = cast(Model, optimum.model)

    # This is the quotient rule, without its denominator.
    numerator, denominator = ring.to_ratio(model.cost, ("cost",))
    gradient = [
        numerator.derivative(i) * denominator - numerator * denominator.derivative(i)
        for i in range(len(optimum.z))
    ]

    equations = []
    for equation in model.equations:
        equations.append(ring.to_ratio(equation, ("equations",)).numerator)
    for j in optimum.held:
        equations.append(ring.to_ratio(model.constraints[j], ("constraints",)).numerator)

    for k, f in zip(multipliers, equations, strict=True):
        gradient = [row + ring.generators[k] * f.derivative(i) for i, row in enumerate(gradient)]
    return gradient, equations
