"""`structured-h solve`."""

from .common import Json, ProblemFile, Size, print_json


def command(file: ProblemFile, n: Size = None, as_json: Json = False) -> None:
    """Find the best H."""
    import structured_h as sh

    print_json(sh.sweep(sh.load(file), n).to_dict())
