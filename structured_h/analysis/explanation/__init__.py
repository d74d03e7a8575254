"""Why this design? What a reviewer asks about a result, answered in numbers.

`explain` gathers the answers, each from its own module here. `sections` and `control` put them into
words and tables.
"""

from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import read_whole_number
from ...core.design import FORMAT_VERSION
from ...core.errors import InputError
from ...core.gain_errors import compute_tolerated_error
from ...display.blocks import Section
from ...display.view import View
from ...results.result import Result
from ...results.views.structure import held_entries
from ...running.interrupts import Interrupted, interruptible
from ...running.stages import stage
from ..dynamic.analysis import Controllability, controllability, has_dynamic_loops
from .answers import Answers
from .budget import Effort, read_effort
from .drift import compute_drift
from .loops import analyze_loops
from .robustness import find_trade_offs
from .rounding import round_design
from .scalings import compute_scalings
from .sections import describe_explanation
from .sensors import study_sensor_changes
from .shares import split_losses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Explanation", "explain"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Explanation(Answers, View):
    """The answers to a reviewer's questions about one design, from `explain`.

    ``print`` and notebooks show every part. For a robust problem, all but `trade_offs` are about
    the nominal plant with every sensor working. Without Juu there is no loss, and so there are no
    `shares`, `failures`, `additions`, `scalings` or `trade_offs`. The design's ``manual`` inputs
    stay constant in `failures` and `additions`.

    Attributes
    ----------
    result : Result
        The design.
    shares : tuple of `Share`
        Where the loss comes from: an entry for each disturbance, and then for each chosen sensor.
    failures : tuple of `Failure`
        What each chosen sensor's failure costs, the gravest first. The text and the report list 25.
    additions : tuple of `Addition`
        The three best sensors to add.
    loops : `Loops`
        The pairing and the conditioning, at steady state.
    tolerated_gain_error : float or None
        The share by which every element of Gy may be off while H Gy stays invertible. With more
        than 13 sensors and inputs together, it errs on the safe side. None if no loop is closed.
    setpoints : tuple of float or None
        H y at the problem's ``nominal`` values, for the exact H. None for a row that lacks one.
    rounding : `Rounding`
        H with few digits, and the loss and the setpoints that go with that.
    scalings : `Scalings` or None
        The loss in each scaling of the literature.
    trade_offs : tuple of `TradeOff`
        What each kind of robustness, and whole numbers, cost at the nominal point, and what they
        buy.
    dynamics : Controllability or None
        If the problem has ``dynamics``.
    drift : `Drift` or None
        For indirect control, how far each primary variable moves for each disturbance and error.
    tables : dict of Table
        Those of the `Result` and the `Controllability`, and those that apply of ``trade_offs``,
        ``shares``, ``worst_case``, ``failures``, ``additions``, ``gain``, ``rga``, ``setpoints``,
        ``drift`` and ``scalings``.

    Methods
    -------
    to_dict
    plot
    """

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of ``explain``.

        Returns
        -------
        dict
            ``format``, and the attributes, each with its own attributes as keys. ``result`` is
            `Result.to_dict`, and ``dynamics`` is `Controllability.to_dict`.

            A redesign in ``failures`` or ``additions`` has only ``status``, ``loss``,
            ``lower_bound``, ``measurements`` and ``coefficients``, which is H on those
            measurements.

            With held constraints there is ``held``, as in :doc:`/reference/results`. Each entry
            also has the ``input`` that holds it with this design.
        """
        attributes = _encode_fields(self)
        # The pairing has the controlled variables first, and then the held constraints.
        nu = len(self.setpoints)
        holding_inputs = self.loops.whole.paired[nu:]
        held = held_entries(self.result.problem)
        for entry, name in zip(held.get("held", ()), holding_inputs, strict=True):
            entry["input"] = name
        return {"format": FORMAT_VERSION, **attributes, **held, "result": self.result.to_dict()}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each disturbance's and each sensor's part of the loss, as bars.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            With at most the 45 largest parts, by the problem's objective.

        Raises
        ------
        InputError
            If the problem has no Juu.
        """
        from .breakdown import plot_breakdown

        return plot_breakdown(self, ax)

    def sections(self) -> list[Section]:
        return describe_explanation(self)

    def __repr__(self) -> str:
        return str(self)


def explain(
    result: Result,
    *,
    digits: int = 3,
    time_limit: float | None = 10.0,
    work_limit: float | None = None,
) -> Explanation:
    """Explain one design: its loss, its sensors' failures, its pairing and its rounding.

    Parameters
    ----------
    result : Result
        From `solve` or `evaluate`, or one of a sweep. Its problem's objective measures the failures
        and the redesigns.
    digits : int, default 3
        The significant digits to round H to.
    time_limit : float or None, default 10
        Seconds for all the redesigns together, or None for no limit. Those that the time does not
        reach are left out. In the text, a star marks one that is not proven optimal.
    work_limit : float, optional
        Counted work for them all, as in `solve`. By default it is that of the time limit.

    Returns
    -------
    Explanation
        Print it, or read its attributes.

    Raises
    ------
    InputError
        If `result` is not one result with a design, or an option has a bad value.

    See Also
    --------
    write_report : The same on an HTML page, with the other sizes and the alternatives.

    Examples
    --------
    >>> import structured_h as sh
    >>> result = sh.solve(sh.example("evaporator"), n=3)
    >>> why = sh.explain(result)
    >>> round(sum(share.average_loss for share in why.shares), 4)
    11.7014
    >>> gravest = why.failures[0]
    >>> gravest.sensor, gravest.spare, round(gravest.replaced.loss, 2)
    ('F200', 'T201', 20.97)
    """
    if not isinstance(result, Result):
        kind = type(result).__name__
        raise InputError(f"explain takes one Result, such as results[0] of a sweep, not {kind}")
    problem = result.problem
    H = result.H
    used = result.measurements
    if H is None:
        raise InputError(f"there is no design to explain: the result's status is {result.status}")
    effort = read_effort(time_limit, work_limit)
    digits = read_whole_number(digits, ("digits",), least=1)

    answers: dict[str, Any] = {
        "rounding": round_design(result, digits),
        "setpoints": problem.setpoints(H),
        "loops": analyze_loops(problem, H, result.manual),
    }
    has_loops = len(H) > 0
    if has_loops:
        answers["tolerated_gain_error"] = compute_tolerated_error(result.plant, H)
    if problem.G1 is not None:
        answers["drift"] = compute_drift(result)
    if has_dynamic_loops(result):
        answers["dynamics"] = controllability(result)
    if problem.Juu is not None:
        answers["shares"] = split_losses(problem, result.plant, H, used)
        answers["scalings"] = compute_scalings(problem, H, len(used), result.manual)
    with interruptible() as interrupt:
        if problem.Juu is not None and has_loops:
            answers |= _study_redesigns(result, effort)
    explanation = Explanation(result=result, **answers)
    if interrupt.is_set():
        raise Interrupted(explanation)
    return explanation


def _study_redesigns(result: Result, effort: Effort) -> dict[str, Any]:
    """The answers that need solves of their own, by their names."""
    assert result.H is not None
    problem = result.problem
    answers: dict[str, Any] = {}
    if problem.robustness or problem.row_rules.wholes:
        # The trade-offs and the changes of sensors each get half of the effort.
        effort = effort.share(1 / 2)
        with stage("Trade-offs"):
            answers["trade_offs"] = find_trade_offs(result, effort)
    same_inputs = problem.replace(manual=result.manual) if result.manual else problem.usual
    failures, additions = study_sensor_changes(same_inputs, result.H, result.measurements, effort)
    return answers | {"failures": failures, "additions": additions}


def _encode(value: Any) -> Any:
    """A part of an explanation as dicts, lists and plain values, for JSON."""
    if isinstance(value, Result):
        return _encode_redesign(value)
    if isinstance(value, Controllability):
        return value.to_dict()
    if is_dataclass(value):
        return _encode_fields(value)
    if isinstance(value, tuple):
        return [_encode(entry) for entry in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value


def _encode_fields(record: Any) -> dict[str, Any]:
    """Each field of a dataclass by name, for JSON."""
    return {field.name: _encode(getattr(record, field.name)) for field in fields(record)}


def _encode_redesign(result: Result) -> dict[str, Any]:
    """A result in brief. H is given on its own sensors, as a plant can have 20,000 columns."""
    document = result.to_dict()
    entry = {key: document[key] for key in ("status", "loss", "lower_bound", "measurements")}
    entry["coefficients"] = None
    if result.H is not None:
        columns = [result.problem.catalog.index[name] for name in result.measurements]
        entry["coefficients"] = result.H[:, columns].tolist()
    return entry
