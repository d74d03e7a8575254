"""The process's arguments and output, made the same on every system."""

import io
import os
import sys


def read_arguments() -> list[str]:
    """The arguments as typed. On Windows, typer would take `--cv "2*T1"` for a wildcard.

    Only the home folder is filled in there, which the shells of Windows leave to the program.
    """
    words = []
    for word in sys.argv[1:]:
        if sys.platform == "win32" and word.startswith(("~/", "~\\")):
            word = os.path.expanduser(word)
        words.append(word)
    return words


def prepare_output() -> None:
    """A file or a pipe gets UTF-8, as every file that we write does."""
    if sys.stdout and not sys.stdout.isatty():
        # Solvers' C code may print, which would spoil the JSON. Only Python keeps the real stdout.
        sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal keeps its own encoding, and shows escapes for the letters that it lacks.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
