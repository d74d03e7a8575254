"""An index page's links give the site's navigation, so the order of the pages is written once."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

# This matches a Markdown link to "page.md" or to "folder/index.md", and captures all but ".md".
LINK_PATTERN = re.compile(r"\]\(([\w-]+|[\w-]+/index)\.md\)")


def format_index_tree(page: str, text: str) -> str:
    """The toctree of an index page: its neighbours and its folders, in the order of its links."""
    children = []
    for name in LINK_PATTERN.findall(text):
        if name != PurePosixPath(page).name and name not in children:
            children.append(name)
    return format_toctree(children)


def format_toctree(pages: Iterable[str]) -> str:
    """A hidden toctree in Markdown, which puts the pages into the navigation."""
    return "\n".join(["```{toctree}", ":hidden:", "", *pages, "```", ""])
