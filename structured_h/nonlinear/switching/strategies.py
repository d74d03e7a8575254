"""`strategies`: four ways to run a plant far from its nominal point, for `validate` to compare."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import StructuredHError
from ...core.features import refuse_manual_inputs
from ...models.process import Process
from ...running.options import WORK_LIMIT_ONLY
from ..active_sets.designs import design_regions
from ..active_sets.modes import Mode, make_modes
from ..active_sets.region import Regions
from ..active_sets.region_map import RegionMap
from ..active_sets.survey import map_regions
from ..polynomial.invariants import find_invariants
from ..validation.policies import Hold, Policy, hold
from ..validation.scenarios import Scenario
from .steady_states import Cascade, Switched


def strategies(
    model: Process, scenarios: Sequence[Scenario], design: Any = None, n: int | None = None
) -> dict[str, Policy]:
    """Make four ways to run a plant whose active constraints change, for `validate` to compare.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    scenarios : list of Scenario
        The `regions` are mapped over the smallest box that holds these and the nominal point.
    design : optional
        That of "fixed" and "cascade", as `hold` takes it. By default it is the nominal region's.
    n : int, optional
        How many measurements each region's design uses.

    Returns
    -------
    dict of Policy
        By name, so that you can add designs of your own.

        "fixed"
            Holds the nominally active constraints, and one H.
        "cascade"
            The same, but each variable acts through the saturated setpoint of a constrained
            variable. At a limit, the constraint is held and that variable is given up.
        "switched"
            Holds each region's own constraints and H, and changes by its rules.
        "invariants"
            Follows the same rules on each region's `invariants`.

    Raises
    ------
    InputError, ModelError
        As for `regions` and `hold`.
    StructuredHError
        If no design is found for the nominal region.

    Warns
    -----
    UserWarning
        If there are no invariants, so that this policy is left out. If another region has no
        design, so that no loop switches to it.

    Notes
    -----
    In each scenario the plant starts at the nominal optimum, the disturbances drift to their
    values, and the rules fire until none is left.

    - Noise enters the controlled variables and the signals for release. Constraints are held
      exactly, unless `validate` is given ``back_off``.
    - If two regions hand the plant back and forth, the one that meets the constraints counts.
    - Loops that have no steady state drift until they press on a constraint. If none stops them,
      the scenario is a failure.
    - "switched" can only take up a constraint that a neighbouring region holds. Any other that it
      breaks is a violation.
    - "cascade" pairs a constraint with the variable that corrects it for the least loss, so it
      depends on how the rows of H are mixed. It can hold as many new constraints as it has
      variables, and never releases a nominally active one.
    """
    refuse_manual_inputs(model.has_manual_inputs, "switching and cascades")
    d = np.array([model.guess.d, *(scenario.d for scenario in scenarios)])
    region_map = map_regions(model, np.array([d.min(axis=0), d.max(axis=0)]))
    regions = design_regions(region_map, n, **WORK_LIMIT_ONLY)
    linear_modes = make_linear_modes(regions)
    first_mode = linear_modes[0]

    # The first region's design is the default, if it is for the nominally active constraints.
    if design is None and regions[0].design and first_mode.held == model.optimum.held:
        design = regions[0].design

    policies: list[Policy] = []
    if design is None:
        # There is no design for `hold`, so the first mode is kept and never switches.
        policies.append(Switched("fixed", {0: replace(first_mode, transitions=())}))
        policies.append(Cascade("cascade", first_mode.region.centre, first_mode.c))
    else:
        fixed = design if isinstance(design, Hold) else hold(model, design)
        fixed = replace(fixed, name="fixed")
        refuse_manual_inputs(bool(fixed.manual), "switching and cascades")
        policies.append(fixed)
        policies.append(Cascade("cascade", fixed.optimum, fixed.controlled))
    policies.append(Switched("switched", linear_modes))
    try:
        policies.append(Switched("invariants", make_polynomial_modes(region_map)))
    except StructuredHError as error:
        warnings.warn(f"The invariants are left out: {error}", stacklevel=2)
    return {policy.name: policy for policy in policies}


def make_linear_modes(regions: Regions) -> dict[int, Mode]:
    """The modes with each region's H y as their controlled variables, by the region's index."""
    _report_failures([region.failure for region in regions])
    return make_modes(regions.atlas, regions.variables)


def make_polynomial_modes(region_map: RegionMap) -> dict[int, Mode]:
    """The modes with the invariants as their controlled variables, by the region's index."""
    invariants = find_invariants(region_map, numeric=True)
    _report_failures([region.failure for region in invariants.regions])
    return make_modes(region_map, invariants.variables)


def _report_failures(failures: Sequence[str | None]) -> None:
    """Warn of each region without controlled variables. For the first region, that is an error.

    `failures` has, for each region, why it has no variables, or None if it has them.
    """
    for number, failure in enumerate(failures, start=1):
        if not failure:
            continue
        message = f"no controlled variables were found for region {number}: {failure}"
        if number == 1:
            raise StructuredHError(message)
        warnings.warn(f"No loop switches there, as {message}", stacklevel=3)
