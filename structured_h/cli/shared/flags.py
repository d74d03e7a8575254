"""An error about one of a command's options, reworded to name the flag."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, get_args

from typer.models import OptionInfo

from ...core.errors import InputError

# These options take the place of a model file's key, so their errors arrive with the file's name.
REPLACING_OPTIONS = ("closed_loops", "manual", "free")


def name_flags(
    error: InputError, command: Callable[..., Any], arguments: Mapping[str, Any]
) -> InputError:
    """The error with a flag in place of the Python name of each option that the user gave.

    An error that points into a file is about that file's key, and stays as it is.
    """
    flags = _find_given_flags(command, arguments)
    subject = error.key[0] if error.key else None
    is_replaced_key = subject in flags and subject in REPLACING_OPTIONS
    if error.where and not (is_replaced_key and error.where == str(arguments.get("file"))):
        return error

    message = error.message
    for name, flag in flags.items():
        if "_" in name:
            # Such a name is no ordinary word, so it means the option wherever it is not quoted.
            message = re.sub(rf"(?<![\w'\"./-]){name}(?![\w'\"/-])", flag, message)
        elif subject in (None, name):
            # A word such as "top" means the option only as the subject, and not in "n = 4".
            message = re.sub(rf"^{name}(?=:| [^=])", flag, message)
    return InputError(message, error.key)


def _find_given_flags(command: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, str]:
    """The flag of each option whose value is not its default, by the parameter's name."""
    flags = {}
    for name, parameter in inspect.signature(command).parameters.items():
        options = [note for note in get_args(parameter.annotation) if isinstance(note, OptionInfo)]
        if not options or arguments[name] == parameter.default:
            continue
        # Within `Annotated`, typer keeps an option's first spelling as its default.
        spelling = options[0].default
        if not isinstance(spelling, str):
            spelling = "--" + name.replace("_", "-")
        flags[name] = spelling
    return flags
