"""Controlled variables from plant data, with no model."""

from .fit import Fit
from .historical import historical, step_gains
from .logs.screening import Screening, screen
from .logs.settings import Log
from .optimal import optimal
from .regression import regression

__all__ = ["Fit", "Log", "Screening", "historical", "optimal", "regression", "screen", "step_gains"]
