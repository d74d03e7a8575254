"""A command as text to paste into sh, PowerShell or cmd.exe, none of which may run a name in it."""

import re
import shlex
from collections.abc import Sequence

from .terminal import printable

BARE = re.compile(r"(?!-[^-].*[.:])[\w./:=+-]+")  # PowerShell would split -n2..4 at its dot
# What one of the shells still acts on within double quotes. PowerShell takes “ ” „ for " too.
ACTIVE = re.compile(r'[$`"“”„%!]|\\\\|\\$')


def command_line(words: Sequence[str]) -> str:
    """One line for all three shells, or if there is none, a line for each below its name."""
    words = [printable(word) for word in words]  # a line break would start another command
    if not any(map(ACTIVE.search, words)):
        return " ".join(word if BARE.fullmatch(word) else f'"{word}"' for word in words)
    return "\n".join(
        f"In {shell}:\n" + " ".join(word if BARE.fullmatch(word) else quote(word) for word in words)
        for shell, quote in (("sh", shlex.quote), ("PowerShell", _powershell), ("cmd.exe", _cmd))
    )


def _powershell(word: str) -> str:
    return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"


def _cmd(word: str) -> str:
    """Quoted for the program's own parser, and then with all that cmd.exe acts on escaped."""
    inside = re.sub(
        r'(\\*)("|$)', lambda found: 2 * found[1] + "\\" * len(found[2]) + found[2], word
    )
    return re.sub(r'[()%!^"<>&|]', r"^\g<0>", f'"{inside}"')
