"""Every public function and class describes its parameters, results and errors."""

import doctest
import inspect
import re

import pytest

validate = pytest.importorskip("numpydoc.validate", reason="needs the extra docs").validate
from manual import api  # noqa: E402

PUBLIC = {
    name: thing for things in api.find_public_members().values() for name, thing in things.items()
}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isroutine(thing)} | {
    f"{name}.{method}": getattr(thing, method)
    for name, thing in CLASSES.items()
    for method in api.list_public_methods(thing)
}
DESCRIBED = CLASSES | FUNCTIONS

# numpydoc's checks: a docstring and its summary, known sections in order, and the signature
GENERAL = {"GL06", "GL07", "GL08", "SS01"}
SIGNATURE = {"PR01", "PR02", "PR03", "PR04", "PR07", "PR10", "RT01", "RT03"}


def faults(name, checks):
    return [text for code, text in validate(name)["errors"] if code in checks]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_described(name):
    function = FUNCTIONS[name]
    assert faults(name, GENERAL | SIGNATURE) == []
    if re.search(r"(?m)^\s+raise \w", inspect.getsource(function)):
        assert api.parse_docstring(function)["Raises"]


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_is_described(name):
    thing, sections = CLASSES[name], api.parse_docstring(CLASSES[name])
    assert faults(name, GENERAL | (SIGNATURE if sections["Parameters"] else set())) == []
    described = sections["Parameters"] or sections["Attributes"] or sections["Methods"]
    assert described or issubclass(thing, Exception)

    ours = [base for base in thing.__mro__ if base.__module__.startswith(api.MODULES)]
    source = "".join(inspect.getsource(base) for base in ours)
    fields = {*dir(thing), *re.findall(r"self\.(\w+)", source)}
    fields |= {field for base in ours for field in inspect.get_annotations(base)}
    listed = [field for entry in sections["Attributes"] for field in entry.name.split(", ")]
    assert [field for field in listed if field not in fields] == []


@pytest.mark.parametrize("name", [n for n in DESCRIBED if ">>>" in (DESCRIBED[n].__doc__ or "")])
def test_the_examples_run(name):
    test = doctest.DocTestParser().get_doctest(DESCRIBED[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0
