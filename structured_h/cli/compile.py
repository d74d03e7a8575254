"""`structured-h compile`."""

from .shared.console import print_json, tell
from .shared.options import Json


def command(as_json: Json = False) -> None:
    """Compile every engine of the search now, so that no later run waits for the compiler.

    It takes about a minute and a half. The exit status is 2 if no place accepts the code.
    """
    from ..solving.compiling import compile_all

    folders = list(map(str, compile_all(lambda name: tell(f"Preparing the search for {name}"))))
    if as_json:
        return print_json({"folders": folders})
    return print(f"The search is compiled, and kept in {' and '.join(folders)}")
