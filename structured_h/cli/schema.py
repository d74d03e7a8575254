"""`structured-h schema`."""

import json

from .shared.options import Json
from .shared.outcome import Outcome


def command(as_json: Json = False) -> Outcome:
    """Print the JSON Schema of the problem file, for editors."""
    from ..files.schema import schema

    return Outcome(text=json.dumps(schema(), indent=2) + "\n", document=schema)
