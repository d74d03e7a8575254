"""Controlled variables from plant data, with no model."""

from .fit import Fit
from .historical import historical, step_gains
from .optimal import optimal
from .regression import regression

__all__ = ["Fit", "historical", "optimal", "regression", "step_gains"]
