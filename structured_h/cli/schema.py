"""`structured-h schema`."""

import json

from .shared.options import Json


def command(as_json: Json = False) -> None:
    """Print the JSON Schema of the problem file, for editors."""
    from ..files.schema import schema

    print(json.dumps(schema(), indent=None if as_json else 2))
