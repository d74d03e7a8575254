"""Text that is safe to send to a terminal."""


def escape_control_characters(text: str) -> str:
    """Text with its control characters escaped, so that a name cannot drive the terminal."""
    # The repr of such a character, without its quotes, is its escape.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
