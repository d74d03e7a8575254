import math
import pickle

import casadi
import pytest
import sympy

from structured_h.models.language import parser

VALUES = {"x": 0.7, "y": 2.0, "flow rate": 3.0, "θ": 5.0}


def parse(text):
    return parser.parse_expression(text, VALUES, ("cost",))


def value(expression):
    """The value by both routes, which must agree."""
    first = float(expression.to_casadi({name: casadi.SX(v) for name, v in VALUES.items()}))
    second = float(expression.to_sympy({name: sympy.Float(v) for name, v in VALUES.items()}))
    assert first == pytest.approx(second, rel=1e-12)
    return first


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("8 – y", 6),
        ("-y^2", -4),
        ("y^3^2", 512),
        ("y**-1*3", 1.5),
        ("1 + -+-y*3", 7),
        ("1.5e2 + .5 + 2.E-1", 150.7),
        ("`flow rate` − θ", -2),
        ("min(3, y, 5) + max(x, y) + abs(-x)", 4.7),
        ("exp(-x)*sqrt(y) + ln(y) + log10(100)", math.exp(-0.7) * 2**0.5 + math.log(2) + 2),
        ("sin(pi/2) + tanh(x) + pow(y, 3)", 9 + math.tanh(0.7)),
        ("1e-99999999999", 0),
    ],
)
def test_values(text, expected):
    assert value(parse(text)) == pytest.approx(expected)


def test_numbers_are_exact_in_sympy():
    assert parse("0.1 + 0.2 - 3e-1").to_sympy({}) == 0


def test_a_long_sum_needs_no_recursion():
    assert value(pickle.loads(pickle.dumps(parse("+".join(["y"] * 5000))))) == 10_000


def test_relations():
    assert value(parser.parse_equation("y = x + 1", VALUES, ())) == pytest.approx(0.3)
    low, high = parser.parse_inequalities("1 <= y < 5", VALUES, ())
    assert (low.text, value(low), high.text, value(high)) == ("1 <= y", -1, "y <= 5", -3)
    assert value(*parser.parse_inequalities("y >= 3", VALUES, ())) == 1


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("x + ", 4, "found the end"),
        ("2 x", 3, "expected an operator"),
        ("(x + y", 7, r"expected '\)'"),
        ("x + yy", 5, "did you mean 'y'"),
        ("x(2)", 1, r"write \* to multiply"),
        ("exp(x, y)", 1, "takes 1"),
        ("sq(x)", 1, r"write x\^2 for a square"),
        ("1e999", 1, "too large"),
        ("x.real", 2, "expected an operator"),
        ("__import__('os').getcwd()", 1, "unknown function"),
        ("x if y else 1", 3, "expected an operator"),
        ("(" * 5000 + "x", 101, "levels of brackets"),
    ],
)
def test_a_fault_has_its_column(text, column, cause):
    with pytest.raises(parser.ExpressionError, match=cause) as caught:
        parse(text)
    assert f"cost, column {column}:" in str(caught.value)


@pytest.mark.parametrize("text", ["x", "x = 1"])
def test_a_constraint_is_an_inequality(text):
    with pytest.raises(parser.ExpressionError, match="needs <= or >="):
        parser.parse_inequalities(text, VALUES, ())
