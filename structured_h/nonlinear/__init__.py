"""From a nonlinear model or a simulator to a design, and from a design to its true loss."""

from .global_design import global_problem
from .linearization import Linearization, linearize
from .loading import load_model, load_problem
from .model import Model
from .optimum import Optimum, optimize
from .policies import Policy, hold
from .polynomial.invariants import Invariants, invariants
from .process import ModelError, NoSteadyState, Point
from .retrofitting import Retrofit, retrofit
from .scenarios import Scenario, corners, read_scenarios, sample
from .simulator import Simulator
from .switching.comparison import strategies
from .switching.designs import Regions, regions
from .switching.simulation import Simulation, simulate
from .validation import Validation, validate

__all__ = [
    "Invariants",
    "Linearization",
    "Model",
    "ModelError",
    "NoSteadyState",
    "Optimum",
    "Point",
    "Policy",
    "Regions",
    "Retrofit",
    "Scenario",
    "Simulation",
    "Simulator",
    "Validation",
    "corners",
    "global_problem",
    "hold",
    "invariants",
    "linearize",
    "load_model",
    "load_problem",
    "optimize",
    "read_scenarios",
    "regions",
    "retrofit",
    "sample",
    "simulate",
    "strategies",
    "validate",
]
