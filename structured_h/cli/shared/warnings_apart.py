"""A result as a command prints it, whose warnings go to stderr instead."""

from dataclasses import dataclass
from typing import Any

from ...display.blocks import Caution, Section
from ...display.view import View


@dataclass(frozen=True)
class WithoutWarnings(View):
    """The sections of a result, less its warnings. Its JSON is unchanged."""

    result: Any

    def sections(self) -> list[Section]:
        sections = []
        for section in self.result.sections():
            blocks = [block for block in section.blocks if not isinstance(block, Caution)]
            sections.append(Section(section.title, blocks))
        return sections

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = self.result.to_dict()
        return document
