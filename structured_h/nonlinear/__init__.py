"""From a nonlinear model or a simulator to a design, and from a design to its true loss.

The plant is a `Model`, which has equations, or a `Simulator`, which wraps a function. Only
`invariants` and `simulate` need equations. A model needs ``pip install "structured-h[models]"``.

Describe the plant
    `load_model`, `Model`, `from_pyomo`, `Simulator`
Find its optimum, and the local problem there
    `optimize`, `linearize`, `load_problem`
Choose scenarios
    `sample`, `corners`, `read_scenarios`
Find the true loss
    `validate`, `hold`, `recorded_loss`
Design for many scenarios
    `global_problem`, `operating_points`, `tune`, `rank_designs`, `just_in_time`, `retrofit`
Follow a change of the active constraints
    `regions`, `strategies`, `invariants`
Run the loops in time
    `simulate`

A result prints as text and shows in a notebook. Each of its ``tables`` has ``to_pandas``.
:doc:`/method/nonlinear` has the mathematics, and :doc:`/method/sources` the papers.
"""

# A part imports only those on the lines below it, which `lint-imports` checks:
#
#   retrofitting.py            new variables above existing loops
#   simulation/                the loops in time
#   switching/                 loops that change with the region, at steady state
#   global_design.py           a problem from the optima of many scenarios
#   global_sections.py         such designs in words and tables
#   polynomial/                invariants, by exact elimination
#   tuning.py                  setpoints and rankings by the true loss
#   scenario_points.py         operating points from the scenarios' optima
#   validation/                scenarios, policies and their true loss
#   active_sets/               the regions of active constraints, and a design for each
#   linearization.py           from an optimum to the local problem
#   linearization_warnings.py  where that problem is less sure than it looks
#   whole_plant.py             the held constraints and the dynamics that such a problem carries

from ..models.black_box.simulator import Simulator
from ..models.equations.from_pyomo import from_pyomo
from ..models.equations.model import Model
from ..models.equations.model_file import load_model
from ..models.errors import ModelError, NoSteadyState
from ..models.steady.optimum import Optimum, optimize
from ..models.steady.point import Point
from .active_sets.designs import regions
from .active_sets.region import Region, Regions, Switch
from .global_design import global_problem
from .linearization import Linearization, linearize, load_problem
from .polynomial.invariants import Invariants, RegionInvariants, invariants
from .retrofitting import Retrofit, retrofit
from .scenario_points import operating_points
from .simulation.run import Simulation, Stage
from .simulation.simulate import simulate
from .simulation.tuning import SingleLoop
from .switching.strategies import strategies
from .tuning import rank_designs, tune
from .validation.adaptation import just_in_time
from .validation.policies import Hold, Policy, hold
from .validation.recorded import RecordedLoss, recorded_loss
from .validation.scenarios import Scenario, corners, read_scenarios, sample
from .validation.summary import Summary
from .validation.true_loss import Validation, validate

__all__ = [
    "Hold",
    "Invariants",
    "Linearization",
    "Model",
    "ModelError",
    "NoSteadyState",
    "Optimum",
    "Point",
    "Policy",
    "RecordedLoss",
    "Region",
    "RegionInvariants",
    "Regions",
    "Retrofit",
    "Scenario",
    "Simulation",
    "Simulator",
    "SingleLoop",
    "Stage",
    "Summary",
    "Switch",
    "Validation",
    "corners",
    "from_pyomo",
    "global_problem",
    "hold",
    "invariants",
    "just_in_time",
    "linearize",
    "load_model",
    "load_problem",
    "operating_points",
    "optimize",
    "rank_designs",
    "read_scenarios",
    "recorded_loss",
    "regions",
    "retrofit",
    "sample",
    "simulate",
    "strategies",
    "tune",
    "validate",
]
