"""The Sphinx extension that makes a site of the plain Markdown in `docs/`: `make docs`.

The pages hold no directives, so they also read as they are. The navigation, the references and
the links from code are added here.
"""

from pathlib import Path

from sphinx.application import Sphinx

from . import api, commands, links, navigation

# The written text of these pages is followed by what their function returns.
GENERATOR_BY_PAGE = {
    "reference/commands": commands.format_reference,
    "reference/python": api.format_contents,
}

# Sphinx calls the lowest priority first, and the default is 500.
EARLY_PRIORITY = 100


def _write_python_reference(app: Sphinx) -> None:
    api.write_pages(Path(app.srcdir, "reference", api.FOLDER))


def _append_generated_text(app: Sphinx, page: str, source: list[str]) -> None:
    """Complete a page as it is read. Sphinx passes its text in a list of one, to be changed."""
    if page in GENERATOR_BY_PAGE:
        source[0] += "\n" + GENERATOR_BY_PAGE[page]()
    elif Path(page).name == "index":
        source[0] += "\n" + navigation.format_index_tree(page, source[0])


def setup(app: Sphinx) -> None:
    """Sphinx calls this when it loads the extension."""
    app.connect("builder-inited", _write_python_reference)
    app.connect("source-read", _append_generated_text)
    app.connect("autodoc-process-signature", api.hide_constructor, priority=EARLY_PRIORITY)
    app.connect("doctree-read", links.link_code)
    app.connect("missing-reference", links.resolve_short_name)
