"""Links from code in the text to the references. A name that does not exist fails the build."""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


def link_code(app: Sphinx, page: nodes.document) -> None:
    """Turn the inline code on a page into links, where it names a function or a command."""
    for code in list(page.findall(nodes.literal)):
        if isinstance(code.parent, nodes.reference | nodes.title | pending_xref):
            continue
        text = code.astext()
        link = _make_link(text)
        if link is None:
            continue
        link.attributes |= {"refwarn": True, "refexplicit": True, "refdoc": app.env.docname}
        link += nodes.inline(text, text)
        code[:] = [link]

    # A full name must exist. A docstring's bare name need not, as it may be a parameter's.
    for reference in page.findall(pending_xref):
        if reference["reftarget"].startswith(("structured_h.", "formulations.")):
            reference["refwarn"] = True


def _make_link(code: str) -> pending_xref | None:
    """`sh.solve(...)` leads to the function, and `structured-h solve ...` to the command."""
    python_name = re.fullmatch(r"(?:sh|structured_h)((?:\.\w+)+)(\(.*\))?", code)
    if python_name:
        target = f"structured_h{python_name[1]}"
        return pending_xref(refdomain="py", reftype="obj", reftarget=target)
    command = re.match(r"structured-h ([a-z]+)", code)
    if command:
        return pending_xref(refdomain="std", reftype="ref", reftarget=f"command-{command[1]}")
    return None


def resolve_short_name(
    app: Sphinx, env: BuildEnvironment, link: pending_xref, text: nodes.Element
) -> nodes.reference | None:
    """Resolve a link that Sphinx could not: any docstring may say `Result` for the full name."""
    if link["refdomain"] != "py":
        return None
    python = env.domains.python_domain
    name = f"structured_h.{link['reftarget']}"
    if name not in python.objects or python.objects[name].objtype == "module":
        return None
    return python.resolve_xref(env, link["refdoc"], app.builder, "obj", name, link, text)
