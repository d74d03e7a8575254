"""Rules on H, by measurement name, for `Problem.with_rules <structured_h.Problem.with_rules>`.

:doc:`/reference/rules` says what each rule means. Besides the functions below, sums of `selected`
and `used`, with any weights, compare by ``<=``, ``>=`` and ``==``. Coefficients of `H` compare by
``==``::

    selected("T10..T12") <= 1             # at most one of these
    selected("T12") <= selected("top")    # T12 only together with any of the top
    used("top", by="c1") <= 2             # c1 takes at most two terms from the top
    H["c2", "T30"] == 2 * H["c2", "T31"]  # a fixed ratio

*Names* are a measurement, a group, a range such as ``"T1..T9"``, ``"all"``, or a list of these. In
a dict of weights, a measurement overrides its group. A controlled variable is ``"c1"``, ``"c2"``
and so on, or its row of H from 0. ``"each"`` repeats the rule for every one.

Names and numbers are checked when a rule is given to a problem, which raises
`~structured_h.InputError` for a bad one.
"""

from collections.abc import Mapping

from ..results.result import Result
from .expressions import CV, Count, Matrix, Names, Rule, Weights, format_cv, format_names

__all__ = [
    "H",
    "Rule",
    "at_most_one",
    "equal",
    "excursions",
    "integers",
    "max_terms",
    "no_sharing",
    "only_with",
    "ratio",
    "same_sign",
    "selected",
    "sum_to_zero",
    "used",
    "zero",
]

H = Matrix()
"""The coefficients of H, for equations within one controlled variable.

``H["c1", "T12"]`` is one coefficient, and ``H[:, "T12"]`` repeats the rule for each row. Add them,
multiply them by numbers, and compare by ``==``, as in ``H[:, "T12"] == 2 * H[:, "T11"]`` or
``H["c1", "T5"] == 0``. That gives a `Rule`.

Multiplying a row by any number but 0 changes neither what it controls nor the loss. So a limit such
as ``H["c1", "T12"] <= 5``, a single sign, a constant other than 0, or a comparison between rows
says nothing, and raises `~structured_h.InputError`.
"""


def selected(measurements: Weights) -> Count:
    """How many of some measurements are selected, or their total weight.

    Parameters
    ----------
    measurements : names or dict
        A dict gives each a weight, such as a price.

    Returns
    -------
    count
        Add numbers and other counts, and multiply or divide by numbers. A comparison by ``<=``,
        ``>=`` or ``==`` then gives a `Rule`.

    Examples
    --------
    >>> import structured_h as sh
    >>> budget = sh.rules.selected({"flows": 3, "temperatures": 1}) <= 7
    >>> sh.solve(sh.example("evaporator").with_rules(budget), n=3).measurements
    ('F2', 'T201', 'F3')
    """
    return Count(({"of": format_names(measurements), "cv": None, "times": 1.0},))


def used(measurements: Weights, by: CV = "each") -> Count:
    """How many of some measurements one controlled variable uses, or their total weight.

    A variable *uses* a measurement if its coefficient is not 0.

    Parameters
    ----------
    measurements : names or dict
        A dict gives each a weight.
    by : str or int, default "each"
        The controlled variable. "each" repeats the whole rule for every one; it is not their sum.

    Returns
    -------
    count
        As from `selected`, with which it may be mixed.

    Examples
    --------
    >>> from structured_h.rules import selected, used
    >>> rule = used("T1..T9", by="c1") + used("T1..T9", by="c2") <= 2 * selected("T30")
    """
    return Count(({"of": format_names(measurements), "cv": format_cv(by), "times": 1.0},))


def at_most_one(measurements: Names) -> Rule:
    """At most one of some measurements is selected.

    Parameters
    ----------
    measurements : names
        Such as neighbours that share a cable.

    Returns
    -------
    Rule
        With the meaning of ``selected(measurements) <= 1``.
    """
    return Rule(count=format_names(measurements), at_most=1)


def only_with(measurements: Names, needed: Names) -> Rule:
    """Some measurements are selected only together with all of some others.

    Parameters
    ----------
    measurements : names
        None of these is selected without them.
    needed : names
        The others. If any one will do, write ``selected("A") <= selected(needed)``.

    Returns
    -------
    Rule
        The rule ``use``.
    """
    return Rule(use=format_names(measurements), only_with=format_names(needed))


def max_terms(k: int, cv: CV = "each") -> Rule:
    """A controlled variable has at most k terms, which the optimizer chooses.

    Parameters
    ----------
    k : int
        From 1 up.
    cv : str or int, default "each"
        The controlled variable.

    Returns
    -------
    Rule
        Under it, a problem with no size of its own has a free size.

    See Also
    --------
    structured_h.sweep_terms : The loss against k.
    """
    return Rule(max_terms=k, cv=format_cv(cv))


def no_sharing(measurements: Names = "all") -> Rule:
    """No measurement is used by two controlled variables.

    Parameters
    ----------
    measurements : names, default "all"
        Those that may not be shared.

    Returns
    -------
    Rule
        Under it, a failed sensor upsets only one loop.
    """
    return Rule(no_sharing=format_names(measurements))


def zero(measurements: Names, cv: CV = "each") -> Rule:
    """Some coefficients are 0.

    Parameters
    ----------
    measurements : names
        Those that the variable may not use.
    cv : str or int, default "each"
        The controlled variable.

    Returns
    -------
    Rule
        It narrows the structure, and is as easy to solve.
    """
    return Rule(zero=format_names(measurements), cv=format_cv(cv))


def equal(measurements: Names, cv: CV = "each") -> Rule:
    """Some coefficients are equal, as in a mean of temperatures.

    Parameters
    ----------
    measurements : names
        Two or more.
    cv : str or int, default "each"
        The controlled variable.

    Returns
    -------
    Rule
        Under it, the variable uses all of them or none.
    """
    return Rule(equal=format_names(measurements), cv=format_cv(cv))


def ratio(shares: Mapping[str, float], cv: CV = "each") -> Rule:
    """Some coefficients are in a fixed ratio.

    Parameters
    ----------
    shares : dict
        A number for each of two or more names, such as ``{"T11": 1, "T12": 2}``.
    cv : str or int, default "each"
        The controlled variable.

    Returns
    -------
    Rule
        The coefficients are a multiple of the shares. That multiple may be 0.
    """
    return Rule(ratio=format_names(shares), cv=format_cv(cv))


def sum_to_zero(measurements: Weights, cv: CV = "each") -> Rule:
    """Some coefficients sum to 0, as in a temperature difference.

    Parameters
    ----------
    measurements : names or dict
        A dict weights the sum.
    cv : str or int, default "each"
        The controlled variable.

    Returns
    -------
    Rule
        It cancels whatever moves those measurements alike, such as a column's pressure.

    Examples
    --------
    >>> import structured_h as sh
    >>> problem = sh.example("toy").with_rules(sh.rules.sum_to_zero("all"))
    >>> bool(abs(sh.solve(problem).H.sum()) < 1e-9)
    True
    """
    return Rule(sum_to_zero=format_names(measurements), cv=format_cv(cv))


def same_sign(measurements: Names, cv: CV = "each") -> Rule:
    """No two of some coefficients have opposite signs.

    Parameters
    ----------
    measurements : names
        Two or more.
    cv : str or int, default "each"
        The controlled variable.

    Returns
    -------
    Rule
        Any of the coefficients may still be 0.
    """
    return Rule(same_sign=format_names(measurements), cv=format_cv(cv))


def integers(k: int) -> Rule:
    """Each row of H is a multiple of whole numbers from −k to k, in the measurements' own units.

    Parameters
    ----------
    k : int
        From 1 to 100. With 1, the variables are sums and differences.

    Returns
    -------
    Rule
        Under it, a result's H and formulas hold those numbers. A chosen sensor may get a 0.
    """
    return Rule(integers=k)


def excursions(result: Result) -> dict[str, float]:
    """How far each constrained output can move under a design, to set beside its margin.

    Parameters
    ----------
    result : Result
        A design for a problem that has ``Gz``, ``Gzd`` and ``margins``.

    Returns
    -------
    dict
        The largest change in each output, by its name and in its own units. It is empty if there is
        no design, or no output constraint.

    Notes
    -----
    With H y held constant, the outputs move by Δz = B [d′; n′], where

        B = [Gzd Wd, 0] − Gz (H Gy)⁻¹ H [Gyd Wd, Wn].

    Each scaled disturbance d′ and error n′ lies in [−1, 1], so an output's excursion is the 1-norm
    of its row of B.

    Examples
    --------
    Keep the feed F1 to 80% of the move that it makes when it is left free:

    >>> import structured_h as sh
    >>> keys = {"outputs": ["F1"], "Gz": [[0, 1]], "Gzd": [[0, 0, 0]], "margins": 100}
    >>> problem = sh.example("evaporator").replace(**keys)
    >>> move = sh.rules.excursions(sh.solve(problem, n=3))["F1"]
    >>> held = sh.solve(problem.replace(margins=0.8 * move), n=3)
    >>> round(sh.rules.excursions(held)["F1"] / move, 3)
    0.8
    """
    if result.problem.output_limits is None or result.H is None:
        return {}
    outputs = result.problem.keep_manual(result.manual).margins
    assert outputs is not None
    values = outputs.excursions(result.plant, result.H)
    return dict(zip(outputs.names, values.tolist(), strict=True))
