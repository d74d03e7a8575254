"""Results and JSON on stdout, and messages on stderr."""

import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from ...display import render
from ...display.blocks import Section, drop_cautions
from ...display.terminal import escape_control_characters


def print_json(document: Any) -> None:
    """Print strict JSON. Arrays become lists, and what is not finite becomes null."""
    print(json.dumps(_make_strict(document), allow_nan=False))


def print_sections(sections: Sequence[Section], on_stderr: Sequence[str]) -> None:
    """Print sections as plain text, less the cautions that repeat a message on stderr."""
    print(render.render_text(drop_cautions(sections, on_stderr)))


def flush_stdout() -> None:
    """Meet a full disk here, and not in a traceback as Python ends."""
    if not sys.stdout:
        return
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes once more at its exit, and that must succeed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def tell(message: object) -> None:
    """Print a message on stderr, with any control characters in it made visible."""
    lines = [escape_control_characters(line) for line in str(message).split("\n")]
    print("\n".join(lines), file=sys.stderr)


class Warner:
    """Tells each warning once, whether Python raised it or a result holds it."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def warn(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            tell(f"warning: {text}")

    def show_python_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Stand in for `warnings.showwarning`."""
        self.warn(str(message))


def _make_strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _make_strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_make_strict(entry) for entry in value]
    if hasattr(value, "tolist"):
        return _make_strict(value.tolist())
    return value
