"""Read a `Model` from a file, and point to the line and the column of a fault in an expression."""

from dataclasses import fields

from ...core.errors import InputError
from ...files.document import Document, read_document
from ...files.text import PathLike
from ..language.parser import ExpressionError
from .model import Model

KEYS = tuple(f.name for f in fields(Model) if f.init and f.name != "source")
REQUIRED_KEYS = ("inputs", "cost", "measurements")

# An error quotes up to this many characters of its line before the fault.
MAX_QUOTED_BEFORE = 70

# It quotes up to this many characters from the fault on.
MAX_QUOTED_AFTER = 25


def load_model(path: PathLike) -> Model:
    """Read a model file. The model is checked, but not yet optimized.

    Parameters
    ----------
    path : str or path
        A :doc:`model file </reference/model-file>`.

    Returns
    -------
    Model
        Its later errors also name their line in the file.

    Raises
    ------
    InputError
        If the file cannot be read, is a problem file, or has a fault. One in an expression gets its
        line and column.

    See Also
    --------
    load_problem : Go straight to the local problem.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> sh.nonlinear.load_model(example_path("evaporator-model"))
    <Model 'Evaporator': nu=4, nd=3, ny=10>
    """
    document = read_document(path)
    if "Gy" in document.data:
        message = "this is a problem file, but a model file, with a cost, is needed here"
        raise InputError(message, where=str(document.path))
    document.check_keys(KEYS)
    with document.locate_errors():
        keys = {key: value for key, value in document.data.items() if value is not None}
        for key in REQUIRED_KEYS:
            if key not in keys:
                raise InputError(f"{key} is missing: a model needs inputs, a cost and measurements")
        try:
            return Model(**keys, source=document)
        except ExpressionError as error:
            raise _locate_error(error, document) from None


def _locate_error(error: ExpressionError, document: Document) -> InputError:
    """The error at its line and column in the file, with that line quoted above a caret."""
    if error.key not in document.marks:
        return InputError(error.message, error.key)
    text = document.text
    position = _find_fault(error, document)
    line_start = text.rfind("\n", 0, position) + 1
    line = text.count("\n", 0, position) + 1
    column = position - line_start + 1

    quote_start = max(line_start, position - MAX_QUOTED_BEFORE)
    quote, _, _ = text[quote_start : position + MAX_QUOTED_AFTER].partition("\n")
    quote = quote.replace("\t", " ")
    indent = " " * (position - quote_start)
    message = f"{error.message}\n  {quote}\n  {indent}^"
    return InputError(message, error.key, f"{document.path}:{line}:{column}")


def _find_fault(error: ExpressionError, document: Document) -> int:
    """The position of the fault in the file's text, however the expression was quoted or folded."""
    text = document.text
    _, start, end = document.marks[error.key]
    is_in_name = str(error.key[-1]).startswith(error.text) and error.text not in text[start:end]
    if is_in_name:
        # The marks enclose the entry's value, but the fault is before the colon.
        end = start
        start = max(text.rfind(error.text, 0, end), 0)
    elif text[start] in "|>":
        # A block of YAML begins on the next line.
        start = text.index("\n", start)

    # The file may differ from the expression in spaces and quotes. So step past each of the other
    # characters in turn, up to and including the faulty one.
    position = start
    for character in "".join(error.text[: error.offset + 1].split()):
        index = text.find(character, position, end)
        if index >= 0:
            position = index + 1

    is_past_the_end = error.offset >= len(error.text.rstrip())
    return position if is_past_the_end else position - 1
