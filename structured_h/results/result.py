"""What a solve returns: designs that can show themselves.

The views are imported only when one is asked for, as matplotlib and pandas load slowly.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from ..core.design import FORMAT_VERSION, Design
from ..core.errors import join_names
from ..display import render
from ..display.blocks import Section
from ..display.view import View
from .views import printout, summaries
from .views.structure import held_entries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Design, View):
    """One design, and what is proven about it.

    Without a design, `H`, `setpoints` and the losses are None, and `status` says why. The losses
    are also None if the problem has no Juu. ``print`` and notebooks show the formulas, the loops,
    the loss and the proof, as the command ``solve`` does.

    Attributes
    ----------
    status : Status
        How the solve ended.
    measurements : tuple of str
        The chosen names.
    manual : tuple of str
        With ``closed_loops``: the inputs that stay constant. Otherwise it is empty.
    H : ndarray, shape (loops, ny)
        A row for each controlled variable, and a column for each of the problem's measurements.
        Unused elements are exactly 0, and each row's largest is 1. Under the rule ``integers``, it
        holds the whole numbers.
    setpoints : tuple of float or None
        H y at the nominal values, for the exact H. None for a row that lacks a nominal value.
    loss : float
        What the problem minimizes, in the cost's units. It is recomputed from H, and is never a
        solver's own figure. For a robust problem, see the notes.
    lower_bound : float or None
        No design of this size that keeps the rules has a lower loss. At rank k, it holds for the
        subsets that are not ranked before.
    gap : float or None
        1 − `lower_bound` / `loss`, or 0 if the loss is 0.
    average_loss, worst_loss : float
        Both :doc:`losses </method/loss>`, on the nominal plant with every sensor working.
    nominal_loss : float
        The one of those two that is the problem's objective.
    n, rank : int
        The size of the subset, and its place in the ranking. `n` is None if the size was free and
        there is no design.
    method : str
        As it was chosen; "given" from `evaluate`.
    seconds : float
        The solve alone, without start-up, compilation, or the time that the search ran uncompiled.
    warnings : tuple of str
        Sentences about this result. They are not raised as Python warnings.
    problem : Problem
        What was solved.
    miqp : `MiqpSolution` or None
        For the MIQP methods: the model's own objective, its Q, and H as the model scaled it.
    fallbacks : dict or None
        With ``failures``: for each chosen sensor, the `Fallback` to
        switch to when it fails.
    spread : `Spread` or None
        With ``gain_error``: the exact loss on random plants.
    point_losses, point_setpoints : dict or None
        With ``operating_points``: the loss and the setpoints at each point, by its name. The
        problem's own is called "nominal".
    tables : dict of Table
        Any of ``loops``, ``outputs``, ``fallbacks``, ``operating_points`` and ``held``.

    Methods
    -------
    to_dict
    to_pandas
    plot

    Notes
    -----
    Three keys of a problem make it :doc:`robust </method/robust>`. They change what `loss`,
    `lower_bound`, `gap` and `status` are about:

    - ``failures``: the largest loss after one chosen sensor fails, with H redesigned on the rest.
      `H` itself is the best while they all work.
    - ``gain_error``: the expected loss, to first order in the errors.
    - ``operating_points``: the mean of the points' average losses, by their probabilities. For the
      objective "worst", the largest worst-case loss.
    """

    def to_pandas(self) -> "DataFrame":
        """H on the chosen measurements, as a frame.

        Returns
        -------
        pandas.DataFrame
            A row for each controlled variable c1, c2, …, and a column for each chosen measurement.
        """
        from .views.frames import tabulate_coefficients

        return tabulate_coefficients(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the coefficients of each controlled variable, as bars.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            With at most the 45 measurements that have the largest coefficients.

        Raises
        ------
        InputError
            If there is no design.
        """
        from .views.plots import plot_coefficients

        return plot_coefficients(self, ax)

    def sections(self) -> list[Section]:
        return summaries.result_sections(self)

    def __repr__(self) -> str:
        loss = "" if self.loss is None else f", loss={self.loss:.6g}"
        names = f": {join_names(map(repr, self.measurements))}" if self.measurements else ""
        if self.manual:
            loss += f", manual={list(self.manual)}"
        return f"<Result n={self.n}, rank={self.rank}, {self.status}{loss}{names}>"


class Results(tuple[Result, ...], View):
    """The results of a sweep: a tuple of `Result`, ordered by size and then by rank.

    An index is a place in that order, and not a size. A size with no design keeps its entry, and so
    does the first missing rank of a ranking that was cut short. ``print`` and notebooks show the
    ranking and the formulas.

    Attributes
    ----------
    tables : dict of Table
        ``ranking``, and ``held`` if there are held constraints.

    Methods
    -------
    to_dict
    to_pandas
    plot

    Examples
    --------
    >>> import structured_h as sh
    >>> results = sh.sweep(sh.example("evaporator"), "2..3", top=2)
    >>> results.to_pandas()[["n", "rank", "measurements"]]
       n  rank      measurements
    0  2     1        (F3, F200)
    1  2     2      (F100, F200)
    2  3     1  (F2, F100, F200)
    3  3     2    (F2, F5, F200)
    """

    def to_dict(self) -> dict[str, Any]:
        """The :doc:`JSON output </reference/results>` of ``solve``, as plain data.

        Returns
        -------
        dict
            ``format``, then ``results`` with each `Result.to_dict`, and ``held`` if there are held
            constraints. The command adds ``columns``, and each result's ``dynamics``.
        """
        held = held_entries(self[0].problem) if self else {}
        return {"format": FORMAT_VERSION, "results": [result.to_dict() for result in self], **held}

    def to_pandas(self) -> "DataFrame":
        """The ranking, as a frame.

        Returns
        -------
        pandas.DataFrame
            A row for each result, with its n, rank, status, method, loss, lower_bound, gap,
            average_loss, worst_loss, measurements and seconds, and manual if any design has such
            inputs.
        """
        from .views.frames import tabulate_ranking

        return tabulate_ranking(self)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the loss against n, with the lower bound dashed and the lower ranks as dots.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure. Give two sweeps the same one to compare them.
        label : str, optional
            The curve's name in the legend; by default "full H" or "structured H".

        Returns
        -------
        matplotlib.axes.Axes
            Its scale is logarithmic if the losses span more than a decade.

        Raises
        ------
        InputError
            If no result has a loss.
        """
        from .views.plots import plot_loss_against_n

        return plot_loss_against_n(self, ax, label)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Result | Results":
        item = super().__getitem__(index)
        return Results(item) if isinstance(item, tuple) else item

    def sections(self) -> list[Section]:
        return printout.sweep_sections(self)

    def __repr__(self) -> str:
        return render.render_text(
            [Section("", [printout.ranking_table(self), *printout.collect_cautions(self)])]
        )
