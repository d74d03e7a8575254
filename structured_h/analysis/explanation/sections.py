"""An explanation in words and tables."""

from ...core.errors import listing
from ...core.status import Status
from ...display.blocks import (
    Bar,
    Block,
    Cell,
    Math,
    Number,
    Section,
    Table,
    beside,
    beside_cell,
    count,
    figure,
    joined,
)
from ...results.result import Result
from ...results.views.robust_text import LOSS
from ...results.views.structure import held_sensors
from ...results.views.summaries import SCALINGS, opening_blocks
from ..dynamic import sections as dynamic
from .answers import Answers
from .control import held, pairing, rounding
from .robustness import trade_off_section
from .shares import Share

MOST_ROWS = 25  # of a table by sensor; the JSON has them all
SLIGHT = 1e-3  # a share of the worst case too small to list
UNPROVEN = "* The best design found, with no proof that it is the best."
IMPOSSIBLE = Number(None, "impossible")
M2 = "‖M‖<sub>F</sub><sup>2</sup>"


def everything(why: Answers) -> list[Section]:
    return [Section("", opening_blocks(why.result)), *filter(None, [held(why)]), *sections(why)]


def sections(why: Answers) -> list[Section]:
    parts = (
        _robustness,
        _causes,
        _worst_case,
        _failures,
        _additions,
        pairing,
        _dynamics,
        rounding,
        _scalings,
    )
    return [section for part in parts if (section := part(why))]


def findings(why: Answers) -> list[str]:
    """The sections' main points, a sentence each."""
    found, loss = [], why.result.nominal_loss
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
            f"loss to {beside(worst.loss, loss)}."
        )
    found += held_sensors(why.result.problem)
    if why.additions and loss:
        best = why.additions[0]
        outside = f", but it breaks {joined(best.breaks)}" if best.breaks else ""
        found.append(
            f"The best sensor to add is {best.sensor}: it takes the loss to "
            f"{beside(best.result.loss, loss)}{outside}."
        )
    if why.result.problem.robustness:
        found = [f"On the nominal plant: {words}" for words in found]
    return found + (why.dynamics.warnings if why.dynamics else [])


def cause(share: Share) -> str:
    return f"noise in {share.name}" if share.kind == "noise" else f"disturbance {share.name}"


def part_of(why: Answers, share: Share) -> float:
    """A cause's part of the loss that the design minimizes."""
    return share.worst_loss if why.result.problem.objective == "worst" else share.average_loss


def _robustness(why: Answers) -> Section | None:
    return trade_off_section(why.result, why.trade_offs)


def _causes(why: Answers) -> Section | None:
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
    table = Table(("cause", "size", "loss", "share"), rows, name="shares")
    return Section("Where the loss comes from", [words, table])


def _worst_case(why: Answers) -> Section | None:
    total = why.result.worst_loss
    if not total or not why.shares:
        return None
    shares = sorted(why.shares, key=lambda share: -abs(share.worst_loss))[:MOST_ROWS]
    shares = [share for share in shares if abs(share.worst_loss) >= SLIGHT * total]
    rows: list[list[Cell]] = []
    for share in shares:
        scaled = share.worst_value / share.size
        scaled_cell = Number(scaled, f"{scaled:.3f}")
        rows.append([cause(share), share.worst_value, scaled_cell, Bar(share.worst_loss / total)])
    words = (
        f"These deviations together, or their opposites, give the worst-case loss of "
        f"{figure(total)}. {SCALINGS}"
    )
    if rest := len(why.shares) - len(shares):
        words += f" The table leaves out {count(rest, 'minor cause')}."
    header = ("cause", "deviation", "scaled", "share")
    return Section("The worst-case direction", [words, Table(header, rows, name="worst_case")])


def _failures(why: Answers) -> Section | None:
    if not why.failures:
        return None
    loss = why.result.nominal_loss
    failures = why.failures[:MOST_ROWS]
    header = ["failed sensor", "no redesign", "redesigned"]
    rows: list[list[Cell]] = [
        [f.sensor, beside_cell(f.loss, loss), _outcome(f.redesigned, loss)] for f in failures
    ]
    words = (
        f"The {LOSS[why.result.problem.objective]} without each sensor. With no redesign, its "
        "reading is frozen at the nominal value. A redesign is the best H on the other sensors."
    )
    if any(f.spare for f in failures):
        header += ["best spare", "with the spare"]
        for row, f in zip(rows, failures, strict=True):
            note = f" (breaks {joined(f.breaks)})" if f.breaks else ""
            row += [f.spare and f.spare + note, _outcome(f.replaced, loss)]
        words += " A spare takes its place, and H is redesigned too."
    if any(f.loss is None for f in failures):
        words += " Where H Gy turns singular, a loop is lost."
    if any(IMPOSSIBLE in row for row in rows):
        words += " A redesign is impossible if no H on those sensors meets the rules."
    if len(why.failures) > MOST_ROWS:
        words += f" These are the {MOST_ROWS} gravest failures of {len(why.failures):,}."
    notes = _unproven([r for f in failures for r in (f.redesigned, f.replaced)])
    beside_design = held_sensors(why.result.problem)
    table = Table(header, rows, name="failures")
    return Section("If a sensor fails", [words, table, *notes, *beside_design])


def _additions(why: Answers) -> Section | None:
    if not why.additions:
        return None
    header = ["sensor", LOSS[why.result.problem.objective]]
    rows: list[list[Cell]] = [
        [a.sensor, _outcome(a.result, why.result.nominal_loss)] for a in why.additions
    ]
    words = "The sensors of the design stay, one is added, and H is redesigned."
    if why.additions[0].breaks:
        words += " The selection rules leave no room for one more, so each of these breaks some."
        header.append("breaks")
        rows = [[*row, listing(a.breaks)] for row, a in zip(rows, why.additions, strict=True)]
    notes = _unproven([addition.result for addition in why.additions])
    return Section("The best sensor to add", [words, Table(header, rows, name="additions"), *notes])


def _dynamics(why: Answers) -> Section | None:
    return dynamic.section(why.dynamics) if why.dynamics else None


def _scalings(why: Answers) -> Section | None:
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
    words = "The last one changes with n: use it only to compare with those authors' tables."
    table = Table(("scaling", "formula", "loss"), rows, name="scalings")
    return Section("The loss in other scalings", [table, words])


def _outcome(result: Result | None, base: float | None) -> Number | None:
    """A redesign's loss, with a star if it is not proven."""
    if result is None:
        return None
    if result.H is None:
        return IMPOSSIBLE if result.status is Status.INFEASIBLE else Number(None, "none found")
    cell = beside_cell(result.loss, base)
    return cell if result.status is Status.OPTIMAL else Number(cell.value, f"{cell}*")


def _unproven(results: list[Result | None]) -> list[Block]:
    designs = [r for r in results if r is not None and r.H is not None]
    return [UNPROVEN] if any(r.status is not Status.OPTIMAL for r in designs) else []
