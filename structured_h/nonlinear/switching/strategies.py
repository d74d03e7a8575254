"""The ways to run a plant far from its nominal point, side by side."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import StructuredHError
from ...models.closed_loop import Controlled
from ...models.process import Process
from ...running.options import WORK_LIMIT_ONLY
from ..active_sets.atlas import Atlas
from ..active_sets.designs import regions_over
from ..active_sets.modes import Mode, modes
from ..active_sets.region import Regions
from ..active_sets.survey import survey
from ..polynomial.invariants import invariants_over
from ..validation.policies import Policy, hold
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
    d = np.array([model.guess.d, *(scenario.d for scenario in scenarios)])
    atlas = survey(model, np.array([d.min(axis=0), d.max(axis=0)]))
    mapped = regions_over(atlas, n, **WORK_LIMIT_ONLY)
    linear = linear_modes(mapped)
    fixed: Policy = Switched("fixed", {0: replace(linear[0], exits=())})
    at, c = linear[0].territory.centre, linear[0].c
    if design is not None or (mapped[0].design and at.held == model.optimum.held):
        own = hold(model, mapped[0].design if design is None else design, name="fixed")
        fixed, at, c = own, own.optimum, own.controlled
    policies: list[Policy] = [fixed, Cascade("cascade", at, c), Switched("switched", linear)]
    try:
        policies.append(Switched("invariants", polynomial_modes(atlas)))
    except StructuredHError as error:
        warnings.warn(f"The invariants are left out: {error}", stacklevel=2)
    return {policy.name: policy for policy in policies}


def linear_modes(mapped: Regions) -> dict[int, Mode]:
    """The modes with each region's H as their controlled variables."""
    return _usable(mapped.atlas, mapped.variables, mapped)


def polynomial_modes(atlas: Atlas) -> dict[int, Mode]:
    """The modes with the invariants as their controlled variables."""
    found = invariants_over(atlas, numeric=True)
    return _usable(atlas, found.variables, found.regions)


def _usable(
    atlas: Atlas, variables: Sequence[Controlled | None], regions: Sequence[Any]
) -> dict[int, Mode]:
    """The modes of the regions without a failure, among which the first must be."""
    for number, region in enumerate(regions, start=1):
        message = f"no controlled variables were found for region {number}: {region.failure}"
        if region.failure and number == 1:
            raise StructuredHError(message)
        if region.failure:
            warnings.warn(f"No loop switches there, as {message}", stacklevel=3)
    return modes(atlas, variables)
