"""Our results for the paper's column beside the published ones, as tables and as JSON."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ...analysis.explanation.scalings import compute_scalings
from ...core.design import FORMAT_VERSION
from ...core.status import Status
from ...display.blocks import Block, Cell, Heading, Number, Section, Table
from ...display.view import View
from ...results.result import Result
from .published import LARGEST_RATIO, TABLE_ONE

# A loss is shown with as many decimals as Table I has.
LOSS_DECIMALS = 6

SOURCES = ("published", "our MIQP", "proven optimum")


@dataclass(frozen=True)
class Entry:
    """One size and one structure of H. A result is None if Ctrl-C came before its end."""

    n: int
    structure: str
    by_miqp: Result | None
    by_search: Result | None

    @property
    def proven(self) -> Result | None:
        """The search's result, if it is a proven optimum."""
        if self.by_search is not None and self.by_search.status is Status.OPTIMAL:
            return self.by_search
        return None

    @property
    def loss(self) -> float | None:
        """The exact loss of the MIQP's H, in the paper's scaling."""
        return self._scale_loss(self.by_miqp)

    @property
    def optimum(self) -> float | None:
        """The least loss, in the paper's scaling."""
        return self._scale_loss(self.proven)

    @property
    def seconds(self) -> float | None:
        """The time that the MIQP took."""
        return None if self.by_miqp is None else self.by_miqp.seconds

    def to_dict(self) -> dict[str, Any]:
        return {
            "n": self.n,
            "structure": self.structure,
            "loss": self.loss,
            "measurements": _list_measurements(self.by_miqp),
            "seconds": self.seconds,
            "optimum": self.optimum,
            "optimum_measurements": _list_measurements(self.proven),
        }

    def _scale_loss(self, result: Result | None) -> float | None:
        if result is None or result.H is None:
            return None
        return compute_scalings(result.problem, result.H, self.n).paper


class Ratio(NamedTuple):
    """The disjoint H's loss over the full H's, at one size."""

    ratio: float
    n: int


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(View):
    """The paper's case study, solved again. `entries` are ordered by size, the full H first."""

    entries: tuple[Entry, ...]
    all_sizes: bool
    interrupted: bool

    @property
    def table_one(self) -> list[Entry]:
        """The entries that the paper's table has."""
        return [entry for entry in self.entries if (entry.n, entry.structure) in TABLE_ONE]

    @property
    def warnings(self) -> list[str]:
        """Those of every solve, each with its place."""
        warnings = []
        for entry in self.entries:
            for result in (entry.by_miqp, entry.by_search):
                if result is not None:
                    place = f"n = {entry.n}, {entry.structure} H, {result.method}"
                    warnings += [f"{place}: {warning}" for warning in result.warnings]
        return warnings

    def select(self, structure: str) -> list[Entry]:
        """The entries of the full or of the disjoint H."""
        return [entry for entry in self.entries if entry.structure == structure]

    def find_largest_ratio(self, field: str) -> Ratio | None:
        """The largest ratio of the `loss` or of the `optimum`. It needs a value at every size."""
        ratios = []
        for full, disjoint in self._pair_structures():
            ratio = _divide(getattr(disjoint, field), getattr(full, field))
            if ratio is None:
                return None
            ratios.append(Ratio(ratio, full.n))
        return max(ratios)

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of ``paper``, which docs/method/paper.md describes."""
        table = []
        for entry in self.table_one:
            published = TABLE_ONE[entry.n, entry.structure]
            cell = entry.to_dict()
            cell["published"] = published.loss
            cell["published_measurements"] = list(published.measurements)
            table.append(cell)
        document: dict[str, Any] = {"format": FORMAT_VERSION, "table": table}

        if self.all_sizes:
            document["sizes"] = [entry.to_dict() for entry in self.entries]
            document["largest_ratio"] = {"published": LARGEST_RATIO}
            for field in ("loss", "optimum"):
                largest = self.find_largest_ratio(field)
                document["largest_ratio"][field] = largest._asdict() if largest else None
        return document

    def sections(self) -> list[Section]:
        blocks: list[Block] = [
            Heading("Table I of Yelchuru and Skogestad (2011): a column with 41 temperatures"),
            self._tabulate_losses(),
            self._tabulate_subsets(),
            "Losses are in the paper's scaling, |M|_F^2 / (6 (n + nd)). Our MIQP is its equation "
            "12 for a full H and 13 for a disjoint one, solved just now on SCIP. The paper does "
            "not give its matrices, so ours come from the column's equations.",
        ]
        if self.all_sizes:
            blocks.append(Heading("All sizes, as in Figures 1 and 2:"))
            blocks.append(self._tabulate_sizes())
            blocks += self._describe_ratios()
            blocks += self._describe_times()
        return [Section("", blocks)]

    def __repr__(self) -> str:
        return str(self)

    def _pair_structures(self) -> list[tuple[Entry, Entry]]:
        """For each size, the entries of the full and of the disjoint H."""
        return list(zip(self.select("full"), self.select("disjoint"), strict=True))

    def _tabulate_losses(self) -> Table:
        rows: list[list[Cell]] = []
        for entry in self.table_one:
            losses = (TABLE_ONE[entry.n, entry.structure].loss, entry.loss, entry.optimum)
            rows.append([entry.n, entry.structure, *map(_make_loss_cell, losses)])
        return Table(["n", "H", *SOURCES], rows, name="losses")

    def _tabulate_subsets(self) -> Table:
        rows: list[list[Cell]] = []
        for entry in self.table_one:
            subsets = (
                TABLE_ONE[entry.n, entry.structure].measurements,
                _list_measurements(entry.by_miqp),
                _list_measurements(entry.proven),
            )
            cells = [" ".join(subset) if subset else None for subset in subsets]
            rows.append([entry.n, entry.structure, *cells])
        return Table(["n", "H", *SOURCES], rows, name="subsets")

    def _tabulate_sizes(self) -> Table:
        header = ["n", "full MIQP", "disjoint MIQP", "disjoint optimum", "MIQPs' ratio"]
        header += ["full, s", "disjoint, s"]
        rows: list[list[Cell]] = []
        for full, disjoint in self._pair_structures():
            # Ctrl-C came before this size.
            if full.by_miqp is None:
                continue
            losses = map(_make_loss_cell, (full.loss, disjoint.loss, disjoint.optimum))
            ratio = _make_fixed_cell(_divide(disjoint.loss, full.loss), decimals=3)
            times = [_make_fixed_cell(entry.seconds, decimals=2) for entry in (full, disjoint)]
            rows.append([full.n, *losses, ratio, *times])
        return Table(header, rows, name="sizes")

    def _describe_ratios(self) -> list[str]:
        """What the disjoint structure costs at most, beside the paper's figure."""
        by_miqp = self.find_largest_ratio("loss")
        if by_miqp is None:
            return []
        text = (
            f"By the MIQPs, the disjoint H loses at most {by_miqp.ratio:.3f} times as much as the "
            f"full H of the same size, at n = {by_miqp.n}. The paper has {LARGEST_RATIO}."
        )
        proven = self.find_largest_ratio("optimum")
        if proven is not None:
            text += f" For the proven optima it is {proven.ratio:.3f}, at n = {proven.n}."
        return [text]

    def _describe_times(self) -> list[str]:
        """The time of each MIQP over all sizes, if all are finished."""
        if any(entry.seconds is None for entry in self.entries):
            return []
        full = sum(entry.seconds or 0.0 for entry in self.select("full"))
        disjoint = sum(entry.seconds or 0.0 for entry in self.select("disjoint"))
        return [
            f"On SCIP the full MIQPs took {full:.1f} s in all, and the disjoint ones "
            f"{disjoint:.1f} s. In the paper, on CPLEX, the disjoint ones are about a hundred "
            "times faster."
        ]


def _list_measurements(result: Result | None) -> list[str] | None:
    if result is None or result.H is None:
        return None
    return list(result.measurements)


def _divide(loss: float | None, base: float | None) -> float | None:
    if loss is None or base is None:
        return None
    return loss / base


def _make_loss_cell(loss: float | None) -> Number:
    return _make_fixed_cell(loss, LOSS_DECIMALS)


def _make_fixed_cell(value: float | None, decimals: int) -> Number:
    """A cell with a fixed number of decimals, so that a column's points line up."""
    if value is None:
        return Number(None, "-")
    return Number(value, f"{value:.{decimals}f}")
