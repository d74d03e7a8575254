"""From a nonlinear model or a simulator to a design, and from a design to its true loss."""

from .active_sets.designs import regions
from .active_sets.region import Regions
from .global_design import global_problem
from .linearization import Linearization, linearize, load_problem
from .models.errors import ModelError, NoSteadyState
from .models.from_pyomo import from_pyomo
from .models.model import Model
from .models.model_file import load_model
from .models.optimum import Optimum, optimize
from .models.point import Point
from .models.simulator import Simulator
from .polynomial.invariants import Invariants, invariants
from .retrofitting import Retrofit, retrofit
from .scenario_points import operating_points
from .switching.run import Simulation
from .switching.simulation import simulate
from .switching.strategies import strategies
from .tuning import rank_designs, tune
from .validation.adaptation import just_in_time
from .validation.policies import Policy, hold
from .validation.recorded import RecordedLoss, recorded_loss
from .validation.scenarios import Scenario, corners, read_scenarios, sample
from .validation.true_loss import Validation, validate

__all__ = [
    "Invariants",
    "Linearization",
    "Model",
    "ModelError",
    "NoSteadyState",
    "Optimum",
    "Point",
    "Policy",
    "RecordedLoss",
    "Regions",
    "Retrofit",
    "Scenario",
    "Simulation",
    "Simulator",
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
