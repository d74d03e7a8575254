"""The process's arguments and output, made the same on every system."""

import io
import os
import sys


def arguments() -> list[str]:
    """As typed. Left to itself on Windows, typer would take `--cv "2*T1"` for a wildcard.

    Only the home folder is filled in there, which the shells of Windows leave to the program.
    """
    homes = ("~/", "~\\") if sys.platform == "win32" else ()
    return [os.path.expanduser(word) if word.startswith(homes) else word for word in sys.argv[1:]]


def prepare_output() -> None:
    """A file or a pipe gets UTF-8, as every file that we write does."""
    if sys.stdout and not sys.stdout.isatty():
        # Solvers' C code may print, which would spoil the JSON. Only Python keeps the real stdout.
        sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal may be unable to show a name
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )
