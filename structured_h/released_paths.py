"""Keep the import paths at which a release's manual listed a class, after its module has moved.

Those classes are now exported by `structured_h`, and new programs should take them from there.
No class is loaded until a program asks for an old path.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module is listed with the public classes that it had.
OLD_MODULES: dict[str, tuple[str, ...]] = {
    "structured_h.core.task": ("Progress",),
    "structured_h.diagnosis": ("Diagnosis",),
    "structured_h.dynamic": (),
    "structured_h.dynamic.findings": ("Loop",),
    "structured_h.explanation": (),
    "structured_h.explanation.loops": ("Loops",),
    "structured_h.explanation.robustness": ("TradeOff",),
    "structured_h.explanation.rounding": ("Rounding",),
    "structured_h.explanation.scalings": ("Scalings",),
    "structured_h.explanation.sensors": ("Addition", "Failure"),
    "structured_h.explanation.shares": ("Share",),
    "structured_h.exporting": (),
    "structured_h.exporting.extensible": ("CvxpyModel",),
    "structured_h.results.pairing": ("Pairing",),
}


class OldModuleFinder:
    """An entry for `sys.meta_path`, which makes an old module from the exported classes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in OLD_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes the usual empty module."""

    def exec_module(self, module: ModuleType) -> None:
        package = import_module("structured_h")
        for name in OLD_MODULES[module.__name__]:
            setattr(module, name, getattr(package, name))


def install() -> None:
    """Add the finder after Python's own, so that it never hides a real module."""
    if not any(isinstance(finder, OldModuleFinder) for finder in sys.meta_path):
        sys.meta_path.append(OldModuleFinder())
