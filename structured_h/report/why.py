"""An explanation in words and tables."""

from ..core.arrays import Array
from ..core.errors import listing
from ..core.result import Result, Status
from ..explanation import Explanation
from ..explanation.shares import Share
from .blocks import Bar, Block, Caution, Cell, Math, Section, Table, change, count, figure, joined
from .designs import LOSS, spelled, summary, variables

MOST_ROWS = 25  # of a table by sensor; the JSON has them all
SLIGHT = 1e-3  # a share of the worst case too small to list
INTERACTING = 10  # the usual limit on a relative gain
UNPROVEN = "* The best design found, with no proof that it is the best."
M2 = "‖M‖<sub>F</sub><sup>2</sup>"


def everything(why: Explanation) -> list[Section]:
    return [summary(why.result), *sections(why)]


def sections(why: Explanation) -> list[Section]:
    parts = (_causes, _worst_case, _failures, _additions, _pairing, _rounding, _scalings)
    return [section for part in parts if (section := part(why))]


def findings(why: Explanation) -> list[str]:
    """The sections' main points, a sentence each."""
    found, loss = [], why.result.loss
    if loss:
        main = max(why.shares, key=lambda share: part_of(why, share))
        share = part_of(why, main) / loss
        found.append(f"The largest cause of the loss is {cause(main)}, with {share:.0%}.")
    if vital := [f.sensor for f in why.failures if f.loss is None]:
        found.append(f"A loop is lost if any one of these fails: {listing(vital, 4)}.")
    elif why.failures:
        worst = why.failures[0]
        found.append(
            f"The gravest failure is that of {worst.sensor}: until H is redesigned, it takes the "
            f"loss to {_beside(worst.loss, loss)}."
        )
    if why.additions and loss:
        best = why.additions[0]
        outside = f", but it breaks {joined(best.breaks)}" if best.breaks else ""
        found.append(
            f"The best sensor to add is {best.sensor}: it takes the loss to "
            f"{_beside(best.result.loss, loss)}{outside}."
        )
    if len(gains := _paired_gains(why)) > 1:
        pairs = zip(variables(why.result), why.loops.pairing, strict=True)
        ends = dict.fromkeys(figure(gain, 3) for gain in (min(gains), max(gains)))
        found.append(
            f"Pair {joined([f'{c} with {u}' for c, u in pairs])}, at relative gains of "
            f"{' to '.join(ends)}."
        )
    return found


def cause(share: Share) -> str:
    return f"noise in {share.name}" if share.kind == "noise" else f"disturbance {share.name}"


def part_of(why: Explanation, share: Share) -> float:
    """A cause's part of the loss that the design minimizes."""
    return share.worst_loss if why.result.problem.objective == "worst" else share.average_loss


def _causes(why: Explanation) -> Section | None:
    total = why.result.average_loss
    if not total or not why.shares:
        return None
    shares = sorted(why.shares, key=lambda share: -abs(share.average_loss))
    parts = [(cause(s), s.size, s.average_loss) for s in shares[:MOST_ROWS]]
    rows: list[list[Cell]] = [[name, size, part, Bar(part / total)] for name, size, part in parts]
    if rest := shares[MOST_ROWS:]:
        part = sum(share.average_loss for share in rest)
        rows.append([count(len(rest), "other"), None, part, Bar(part / total)])
    noise = sum(share.average_loss for share in shares if share.kind == "noise") / total
    words = (
        f"Of the average loss of {figure(total)}, measurement noise causes {Bar(noise)} and the "
        f"disturbances {Bar(1 - noise)}."
    )
    if why.result.problem.Wd.ndim + why.result.problem.Wn.ndim > 2:
        words += " Correlated causes share their joint effect evenly, so a part can be negative."
    return Section(
        "Where the loss comes from", [words, Table(("cause", "size", "loss", "share"), rows)]
    )


def _worst_case(why: Explanation) -> Section | None:
    total = why.result.worst_loss
    if not total or not why.shares:
        return None
    shares = sorted(why.shares, key=lambda share: -abs(share.worst_loss))[:MOST_ROWS]
    shares = [share for share in shares if abs(share.worst_loss) >= SLIGHT * total]
    rows = [
        (cause(s), s.worst_value, f"{s.worst_value / s.size:.3f}", Bar(s.worst_loss / total))
        for s in shares
    ]
    words = (
        f"These deviations together, or their opposites, give the worst-case loss of "
        f"{figure(total)}."
    )
    if rest := len(why.shares) - len(shares):
        words += f" The table leaves out {count(rest, 'minor cause')}."
    header = ("cause", "deviation", "scaled", "share")
    return Section("The worst-case direction", [words, Table(header, rows)])


def _failures(why: Explanation) -> Section | None:
    if not why.failures:
        return None
    loss, failures = why.result.loss, why.failures[:MOST_ROWS]
    header = ["failed sensor", "no redesign", "redesigned"]
    rows: list[list[Cell]] = [
        [f.sensor, _beside(f.loss, loss), _outcome(f.redesigned, loss)] for f in failures
    ]
    words = (
        f"The {LOSS[why.result.problem.objective]} without each sensor. With no redesign, its "
        "reading is frozen at the nominal value. A redesign is the best H on the other sensors."
    )
    if any(f.spare for f in failures):
        header += ["best spare", "with the spare"]
        for row, f in zip(rows, failures, strict=True):
            row += [f.spare, _outcome(f.replaced, loss)]
        words += " A spare takes its place, and H is redesigned too."
    if any(f.loss is None for f in failures):
        words += " Where H Gy turns singular, a loop is lost."
    if any("impossible" in row for row in rows):
        words += " A redesign is impossible if no H on those sensors meets the rules."
    if len(why.failures) > MOST_ROWS:
        words += f" These are the {MOST_ROWS} gravest failures of {len(why.failures):,}."
    notes = _unproven([r for f in failures for r in (f.redesigned, f.replaced)])
    return Section("If a sensor fails", [words, Table(header, rows), *notes])


def _additions(why: Explanation) -> Section | None:
    if not why.additions:
        return None
    header = ["sensor", LOSS[why.result.problem.objective]]
    rows: list[list[Cell]] = [
        [a.sensor, _outcome(a.result, why.result.loss)] for a in why.additions
    ]
    words = "The sensors of the design stay, one is added, and H is redesigned."
    if why.additions[0].breaks:
        words += " The selection rules leave no room for one more, so each of these breaks some."
        header.append("breaks")
        rows = [[*row, listing(a.breaks)] for row, a in zip(rows, why.additions, strict=True)]
    notes = _unproven([addition.result for addition in why.additions])
    return Section("The best sensor to add", [words, Table(header, rows), *notes])


def _pairing(why: Explanation) -> Section:
    loops, inputs, names = why.loops, why.result.problem.inputs, variables(why.result)
    paired = _paired_gains(why)

    def matrix(title: str, values: Array) -> Table:
        return Table((title, *inputs), [(c, *row) for c, row in zip(names, values, strict=True)])

    words = f"The condition number of H Gy is {figure(loops.condition_number)}"
    if loops.scaled_condition_number is not None:
        scaled = figure(loops.scaled_condition_number)
        words += f", or {scaled} with inputs scaled by their cost and rows of unit length"
    blocks: list[Block] = [
        f"{words}. The suggested pairing has relative gains nearest to 1, and a Niederlinski index "
        f"of {figure(loops.niederlinski_index)}. It rests on the steady state alone.",
        Table(
            ("variable", "input", "relative gain"),
            [*zip(names, loops.pairing, paired, strict=True)],
        ),
        matrix("gain H Gy", loops.gain),
        matrix("RGA", loops.rga),
    ]
    if min(*paired, loops.niederlinski_index) <= 0:
        blocks.append(
            Caution(
                "A relative gain or the index is not positive. Single loops with integral action "
                "would be unstable together, or when one is opened: use a multivariable controller."
            )
        )
    elif max(paired) > INTERACTING:
        blocks.append(
            Caution(
                f"A relative gain above {INTERACTING} means that the loops interact strongly, and "
                "that a decoupler would be sensitive to errors in the model."
            )
        )
    return Section("Conditioning and pairing", blocks)


def _paired_gains(why: Explanation) -> list[float]:
    pairs = zip(why.loops.rga, why.loops.pairing, strict=True)
    return [row[why.result.problem.inputs.index(u)] for row, u in pairs]


def _rounding(why: Explanation) -> Section:
    result, rounded = why.result, why.rounding
    words = f"With {count(rounded.digits, 'significant digit')} in each coefficient"
    if result.loss is not None:
        words += (
            ", H Gy is singular"
            if rounded.loss is None
            else (
                f", the {LOSS[result.problem.objective]} is {_beside(rounded.loss, result.loss, 6)}"
            )
        )
    blocks: list[Block] = [f"{words}:", spelled(result, rounded.H, rounded.digits)]
    if (rounded.enough_digits or 0) > rounded.digits:
        blocks.append(
            Caution(f"Keep {rounded.enough_digits} digits to stay within 1% of the loss.")
        )
    if all(value is None for value in why.setpoints):
        blocks.append(
            "For setpoints, give the measurements' values under the problem's key nominal."
        )
    else:
        rows = [
            (c, *("no nominal value" if v is None else figure(v, 7) for v in values))
            for c, *values in zip(variables(result), rounded.setpoints, why.setpoints, strict=True)
        ]
        blocks += [
            "A setpoint holds only for the coefficients that it was computed from.",
            Table(("setpoint", "for the rounded H", "for the exact H"), rows),
        ]
    return Section("Rounding and setpoints", blocks)


def _scalings(why: Explanation) -> Section | None:
    if (loss := why.scalings) is None:
        return None
    rows: list[tuple[Cell, ...]] = [
        ("Average, normal distribution", Math("||M||_F^2 / 2", f"{M2} / 2"), loss.average),
        ("Worst case, unit ball", Math("||M||_2^2 / 2", "σ̄(M)<sup>2</sup> / 2"), loss.worst),
        ("Average, uniform box", Math("||M||_F^2 / 6", f"{M2} / 6"), loss.uniform_box),
        (
            "Yelchuru and Skogestad",
            Math("||M||_F^2 / (6 (n + nd))", f"{M2} / (6 (n + n<sub>d</sub>))"),
            loss.paper,
        ),
    ]
    words = "The last one changes with n: use it only to compare with that paper's tables."
    return Section(
        "The loss in other scalings", [Table(("scaling", "formula", "loss"), rows), words]
    )


def _beside(loss: float | None, base: float | None, digits: int = 4) -> str:
    if loss is None:
        return "singular"
    return f"{figure(loss, digits)} ({change(loss, base)})" if base else figure(loss, digits)


def _outcome(result: Result | None, base: float | None) -> str:
    if result is None:
        return "-"
    if result.H is None:
        return "impossible" if result.status is Status.INFEASIBLE else "none found"
    return _beside(result.loss, base) + ("" if result.status is Status.OPTIMAL else "*")


def _unproven(results: list[Result | None]) -> list[Block]:
    designs = [r for r in results if r is not None and r.H is not None]
    return [UNPROVEN] if any(r.status is not Status.OPTIMAL for r in designs) else []
