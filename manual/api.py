"""The Python reference: a page for each public module, function and class."""

import inspect
import pydoc
import re
from collections import deque
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from numpydoc.docscrape import NumpyDocString

from .navigation import format_toctree

# The pages are written into this folder of docs/reference.
FOLDER = "generated"

# All that these modules list in `__all__` is public.
MODULES = (
    "structured_h",
    "structured_h.rules",
    "structured_h.nonlinear",
    "structured_h.data",
    "structured_h.classic",
    "structured_h.solvers",
    "formulations",
)

# These names in `structured_h.examples` are public too.
EXAMPLES = (
    "example_path",
    "column.column",
    "columns_in_series.columns_in_series",
    "dividing_wall.dividing_wall",
    "tennessee_eastman.simulator",
    "tennessee_eastman.scenarios",
)

# This matches a link to a class by its full path, and captures the path.
CLASS_PATH_PATTERN = re.compile(r"`~((?:structured_h|formulations)(?:\.[a-z_]+)+\.[A-Z]\w*)`")


def parse_docstring(member: Any) -> NumpyDocString:
    """The sections of a docstring, by their titles."""
    return NumpyDocString(inspect.getdoc(member) or "")


def list_public_methods(member: Any) -> list[str]:
    """The names under "Methods" in a class's docstring. Only those methods are public."""
    # numpydoc takes a line without a colon for a type.
    return [entry.name or entry.type for entry in parse_docstring(member)["Methods"]]


@cache
def find_public_members() -> dict[str, dict[str, Any]]:
    """For each public module, its public objects by their full names.

    An object belongs to the first module that offers it. A class that no module exports is public
    if a public docstring names it by its path.
    """
    exported = {module: import_module(module).__all__ for module in MODULES}
    exported["structured_h.examples"] = EXAMPLES
    queue: deque[tuple[str, str]] = deque()
    for module, names in exported.items():
        queue.extend((module, f"{module}.{name}") for name in names)

    members_by_module: dict[str, dict[str, Any]] = {module: {} for module in exported}
    seen_ids = set()
    while queue:
        module, name = queue.popleft()
        member = pydoc.locate(name)
        if member is None:
            raise LookupError(f"the reference of {module} names {name}, which does not exist")
        if id(member) not in seen_ids:
            seen_ids.add(id(member))
            members_by_module[module][name] = member
            queue.extend((module, path) for path in _find_linked_classes(member))
    return members_by_module


def _find_linked_classes(member: Any) -> list[str]:
    """The paths of the classes that the docstrings of an object and its public methods link to."""
    methods = [getattr(member, name) for name in list_public_methods(member)]
    text = "".join(inspect.getdoc(part) or "" for part in [member, *methods])
    return CLASS_PATH_PATTERN.findall(text)


def format_contents() -> str:
    """Markdown for the end of the page that introduces the reference."""
    modules = list(find_public_members())
    lines = ["## Modules", ""]
    for module in modules:
        summary = _read_summary(import_module(module))
        lines.append(f"- [`{module}`]({FOLDER}/{module}.rst): {summary}")
    lines += ["", format_toctree(f"{FOLDER}/{module}" for module in modules)]
    return "\n".join(lines)


def page_name(name: str, member: Any) -> str:
    """The file name of an object's page, without its extension.

    A class gets a suffix, since `Regions` and `regions` would be one file on Windows and macOS.
    """
    return f"{name}-class" if inspect.isclass(member) else name


def write_pages(folder: Path) -> None:
    """Make the folder hold a page for each public module and object, and no other pages."""
    members_by_module = find_public_members()
    pages = {}
    for module, members in members_by_module.items():
        pages[module] = _format_module_page(module, members)
    for members in members_by_module.values():
        for name, member in members.items():
            pages[page_name(name, member)] = _format_member_page(name, member)

    folder.mkdir(parents=True, exist_ok=True)
    for path in folder.glob("*.rst"):
        if path.stem not in pages:
            path.unlink()
    # A page that has not changed is left alone, so that Sphinx does not build it again.
    for name, text in pages.items():
        path = folder / f"{name}.rst"
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def hide_constructor(
    _app: Any, kind: str, _name: str, member: Any, *_: Any
) -> tuple[str, None] | None:
    """Give autodoc an empty signature for a class that users only receive, and else None.

    Such a class has no "Parameters" in its docstring.
    """
    if kind != "class" or issubclass(member, Exception) or parse_docstring(member)["Parameters"]:
        return None
    return "", None


def _read_summary(member: Any) -> str:
    return " ".join(parse_docstring(member)["Summary"])


def _classify(member: Any) -> str:
    """The kind of an object in autodoc's words: "class", "function" or "data"."""
    if inspect.isclass(member):
        return "class"
    if callable(member):
        return "function"
    return "data"


def _format_heading(text: str, underline: str) -> str:
    return f"{text}\n{underline * len(text)}\n\n"


def _format_module_page(module: str, members: dict[str, Any]) -> str:
    """The module's docstring, and a section for each kind of object that it has."""
    text = _format_heading(module, "=") + f".. automodule:: {module}\n\n"
    for title, kind in [("Functions", "function"), ("Classes", "class"), ("Values", "data")]:
        of_kind = {name: member for name, member in members.items() if _classify(member) == kind}
        if of_kind:
            text += _format_heading(title, "-") + _format_member_list(of_kind)
    return text


def _format_member_list(members: dict[str, Any]) -> str:
    """A table of the objects with their summaries, and a hidden toctree of their pages."""
    text = ".. list-table::\n   :class: names\n\n"
    for name, member in members.items():
        text += f"   * - `~{name}`\n     - {_read_summary(member)}\n"
    text += "\n.. toctree::\n   :hidden:\n\n"
    for name, member in members.items():
        text += f"   {page_name(name, member)}\n"
    return text + "\n"


def _format_member_page(name: str, member: Any) -> str:
    """The page on which autodoc shows one object, with its public methods."""
    module, _, short_name = name.rpartition(".")
    text = _format_heading(short_name, "=") + f".. currentmodule:: {module}\n\n"
    text += f".. auto{_classify(member)}:: {short_name}\n"
    for method in list_public_methods(member):
        text += f"\n   .. automethod:: {method}\n"
    return text
