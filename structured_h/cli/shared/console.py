"""Results and JSON on stdout, and messages on stderr."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...display.blocks import Section
    from ...results.result import Result


def print_json(document: Any) -> None:
    """Strict JSON on stdout. Arrays become lists, and what is not finite becomes null."""
    print(json.dumps(_strict(document), allow_nan=False))


def print_sections(sections: "Sequence[Section]") -> None:
    """Sections as plain text on stdout."""
    from ...display import render

    print(render.text(sections))


def tell(message: object) -> None:
    """A line on stderr, with any control characters in it made visible."""
    from ...display.terminal import printable

    print("\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


def tell_warnings(results: "Sequence[Result]") -> None:
    """Each warning once; among several results, with the sizes that it is about."""
    from ...results.views.printout import cautions

    for text in results[0].warnings if len(results) == 1 else [c.text for c in cautions(results)]:
        tell(f"warning: {text}")


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return _strict(value.tolist()) if hasattr(value, "tolist") else value
