"""From a nonlinear model or a simulator to a design, and from a design to its true loss."""

from .linearization import Linearization, linearize
from .loading import load_model
from .model import Model
from .optimum import Optimum, optimize
from .process import ModelError, NoSteadyState, Point

__all__ = [
    "Linearization",
    "Model",
    "ModelError",
    "NoSteadyState",
    "Optimum",
    "Point",
    "linearize",
    "load_model",
    "optimize",
]
