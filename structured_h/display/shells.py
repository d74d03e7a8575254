"""A command as text to paste into sh, PowerShell or cmd.exe, none of which may run a name in it."""

import re
import shlex
from collections.abc import Callable, Sequence

from .terminal import escape_control_characters

# Such a word needs no quotes. One like -n2..4 does, because PowerShell would split it at its dot.
PLAIN_WORD = re.compile(r"(?!-[^-].*[.:])[\w./:=+-]+")
# One of the shells acts on these even within double quotes. PowerShell takes “ ” „ for " too.
UNSAFE_IN_DOUBLE_QUOTES = re.compile(r'[$`"“”„%!]|\\\\|\\$')


def format_command_line(words: Sequence[str]) -> str:
    """One line that suits all three shells, or else a line for each below the shell's name."""
    # A line break would start another command.
    words = [escape_control_characters(word) for word in words]
    if not any(map(UNSAFE_IN_DOUBLE_QUOTES.search, words)):
        return _join_words(words, lambda word: f'"{word}"')
    lines = [
        "In sh:",
        _join_words(words, shlex.quote),
        "In PowerShell:",
        _join_words(words, _quote_for_powershell),
        "In cmd.exe:",
        _join_words(words, _quote_for_cmd),
    ]
    return "\n".join(lines)


def _join_words(words: Sequence[str], quote: Callable[[str], str]) -> str:
    """The words as one line, with quotes around those that need them."""
    return " ".join(word if PLAIN_WORD.fullmatch(word) else quote(word) for word in words)


def _quote_for_powershell(word: str) -> str:
    """The word in single quotes, within which each kind of single quote is doubled."""
    return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"


def _quote_for_cmd(word: str) -> str:
    """The word in quotes for the program's own parser, with all that cmd.exe acts on escaped."""
    # That parser needs a backslash before each quote in the word. Backslashes are doubled if they
    # stand before such a quote, or before the closing quote.
    escaped = re.sub(r'(\\*)"', r'\1\1\\"', word)
    escaped = re.sub(r"\\+$", r"\g<0>\g<0>", escaped)
    return re.sub(r'[()%!^"<>&|]', r"^\g<0>", f'"{escaped}"')
