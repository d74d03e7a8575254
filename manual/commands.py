"""The command reference: each command's help, as Markdown."""

import inspect
import re
from typing import Any

from typer.main import get_command

from structured_h.cli import application

# This matches an option such as --top, or a Python name such as sh.solve.
CODE_PATTERN = re.compile(r"((?<![\w-])--[A-Za-z][\w-]*|\bsh(?:\.\w+)+)")

# These characters have a meaning in Markdown.
MARKUP_PATTERN = re.compile(r"([\\`*_<>\[\]$])")


def format_reference() -> str:
    """A section for each command."""
    group: Any = get_command(application())
    return "\n".join(_format_command(name, command) for name, command in group.commands.items())


def _format_command(name: str, command: Any) -> str:
    """A heading that links can refer to, the usage, the help, and a list of the parameters."""
    arguments = [_spell(p) for p in command.params if p.param_type_name == "argument"]
    usage = " ".join(["structured-h", name, *arguments, "[OPTIONS]"])
    blocks = [f"(command-{name})=\n## {name}", f"```text\n{usage}\n```"]
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        blocks.append(_format_paragraph(paragraph))
    for parameter in command.params:
        description = _to_markdown(parameter.help or "") + _describe_default(parameter)
        blocks.append(f"`{_spell(parameter)}`\n: {description}")
    return "\n\n".join(blocks) + "\n"


def _spell(parameter: Any) -> str:
    """The parameter as a user types it, such as "FILE" or "--top K"."""
    placeholder = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return placeholder if parameter.required else f"[{placeholder}]"
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {placeholder}"


def _describe_default(parameter: Any) -> str:
    if parameter.default is None or isinstance(parameter.default, bool):
        return ""
    # A whole number such as 60.0 is shown as 60.
    return f" Default: {parameter.default}.".replace(".0.", ".")


def _format_paragraph(text: str) -> str:
    # In a command's help, \b marks lines that are kept as they are.
    if text.startswith("\b"):
        return f"```text\n{inspect.cleandoc(text[1:])}\n```"
    return _to_markdown(" ".join(text.split()))


def _to_markdown(text: str) -> str:
    """Plain text as Markdown, with options and Python's names as code."""
    text = re.sub(r"\s*\[default: (.*)\]", r" Default: \1.", text)
    parts = []
    # The split gives prose and code in turn.
    for i, part in enumerate(CODE_PATTERN.split(text)):
        is_code = i % 2 == 1
        if is_code:
            parts.append(f"`{part}`")
        else:
            parts.append(MARKUP_PATTERN.sub(r"\\\1", part))
    return "".join(parts)
