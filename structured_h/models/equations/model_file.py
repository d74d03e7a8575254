"""Model files."""

from dataclasses import fields

from ...core.errors import InputError
from ...files.document import Document, read_document
from ...files.text import PathLike
from ..language.parser import ExpressionError
from .model import Model

KEYS = tuple(f.name for f in fields(Model) if f.init and f.name != "source")
REQUIRED = ("inputs", "cost", "measurements")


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
    with document.locating():
        for key in (key for key in REQUIRED if document.data.get(key) is None):
            raise InputError(f"{key} is missing: a model needs inputs, a cost and measurements")
        given = {key: value for key, value in document.data.items() if value is not None}
        try:
            return Model(**given, source=document)
        except ExpressionError as error:
            raise _located(error, document) from None


def _located(error: ExpressionError, document: Document) -> InputError:
    """The error at its line and column in the file, however the text was quoted or folded."""
    if error.key not in document.marks:
        return InputError(error.message, error.key)
    text, (_, at, end) = document.text, document.marks[error.key]
    if str(error.key[-1]).startswith(error.text) and error.text not in text[at:end]:
        at, end = max(text.rfind(error.text, 0, at), 0), at  # the fault is before the colon
    elif text[at] in "|>":
        at = text.index("\n", at)
    upto = "".join(error.text[: error.offset + 1].split())
    for character in upto:
        at = max(at, text.find(character, at, end) + 1)
    at -= error.offset < len(error.text.rstrip())
    start = text.rfind("\n", 0, at) + 1
    line, column = text.count("\n", 0, at) + 1, at - start + 1
    first = max(start, at - 70)
    shown = text[first : at + 25].partition("\n")[0].replace("\t", " ")
    message = f"{error.message}\n  {shown}\n  {' ' * (at - first)}^"
    return InputError(message, error.key, f"{document.path}:{line}:{column}")
