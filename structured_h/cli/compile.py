"""`structured-h compile`."""

from .shared.console import print_json, tell
from .shared.options import Json


def command(as_json: Json = False) -> None:
    """Compile every engine of the search now, so that no later run waits for the compiler."""
    from ..compiling import compile_all

    folders = list(map(str, compile_all(lambda name: tell(f"Preparing the search for {name}"))))
    if as_json:
        return print_json({"folders": folders})
    return print(f"The search is compiled, and kept in {' and '.join(folders)}")
