"""The section that lists the examples."""

from collections.abc import Mapping

from ..display.blocks import Figures, Section


def describe_examples(descriptions: Mapping[str, str]) -> list[Section]:
    """What `structured-h example` prints, from each example's name and description."""
    advice = "Write one out with: structured-h example NAME"
    return [Section("", [Figures(list(descriptions.items())), advice])]
