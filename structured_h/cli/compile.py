"""`structured-h compile`."""

from .shared.console import tell
from .shared.options import Json
from .shared.outcome import Outcome


def command(as_json: Json = False) -> Outcome:
    """Compile every engine of the search now, so that no later run waits for the compiler.

    It takes about a minute and a half. The exit status is 2 if no place accepts the code.
    """
    from ..solving.compiling import compile_all

    def announce(engine: str) -> None:
        tell(f"Preparing the search for {engine}")

    folders = [str(folder) for folder in compile_all(announce)]
    return Outcome(
        text=f"The search is compiled, and kept in {' and '.join(folders)}\n",
        document=lambda: {"folders": folders},
    )
