"""An explanation in words and tables, for the terminal, notebooks and the report.

A function that describes one topic returns None if the explanation has nothing on that topic.
"""

from collections.abc import Sequence

from ...core.errors import join_names
from ...core.status import Status
from ...display.blocks import (
    Bar,
    Block,
    Cell,
    Math,
    Number,
    Section,
    Table,
    format_count,
    format_loss_with_change,
    format_number,
    join_with_and,
    make_loss_cell,
)
from ...results.result import Result
from ...results.views.robust_text import LOSS_NAMES
from ...results.views.structure import note_held_sensors
from ...results.views.summaries import SCALINGS, opening_blocks
from ..dynamic.sections import describe_dynamics
from .answers import Answers
from .control import describe_held_constraints, describe_pairing, describe_rounding
from .drift import describe_drift
from .robustness import UNPROVEN, describe_trade_offs
from .sensors import Failure
from .shares import Share

# A table by sensor has at most this many rows. The JSON output has them all.
MAX_ROWS = 25

# A cause with less than this share of the worst-case loss is not listed.
MIN_LISTED_SHARE = 1e-3

# A sentence names at most this many of the sensors whose failure loses a loop.
MAX_VITAL_SENSORS_LISTED = 4

IMPOSSIBLE = Number(None, "impossible")
SQUARED_NORM_HTML = "‖M‖<sub>F</sub><sup>2</sup>"


def describe_explanation(answers: Answers) -> list[Section]:
    """All that ``print`` shows: the design, its held constraints, and then the answers."""
    opening = [Section("", opening_blocks(answers.result))]
    held_section = describe_held_constraints(answers)
    if held_section is not None:
        opening.append(held_section)
    return opening + describe_answers(answers)


def describe_answers(answers: Answers) -> list[Section]:
    """A section for each topic that applies. The report shows the design itself elsewhere."""
    topics = [
        describe_trade_offs(answers.result, answers.trade_offs),
        _describe_causes(answers),
        describe_drift(answers.result, answers.drift),
        _describe_worst_case(answers),
        _describe_failures(answers),
        _describe_additions(answers),
        describe_pairing(answers),
        describe_dynamics(answers.dynamics) if answers.dynamics else None,
        describe_rounding(answers),
        _describe_scalings(answers),
    ]
    return [section for section in topics if section is not None]


def list_findings(answers: Answers) -> list[str]:
    """The sections' main points, a sentence each."""
    problem = answers.result.problem
    loss = answers.result.nominal_loss
    sentences = []
    if loss:
        largest = max(answers.shares, key=lambda share: get_loss_part(answers, share))
        share = get_loss_part(answers, largest) / loss
        cause = _name_cause(largest)
        sentences.append(f"The largest cause of the loss is {cause}, with {share:.0%}.")
    if answers.failures:
        sentences.append(_describe_gravest_failure(answers.failures, loss))
    sentences += note_held_sensors(problem)
    if answers.additions and loss:
        best = answers.additions[0]
        new_loss = format_loss_with_change(best.result.loss, loss)
        words = f"The best sensor to add is {best.sensor}: it takes the loss to {new_loss}"
        # `breaks` names the limits of `select`, such as the budget, that this sensor breaks.
        if best.breaks:
            words += f", but it breaks {join_with_and(best.breaks)}"
        sentences.append(f"{words}.")
    if problem.robustness:
        sentences = [f"On the nominal plant: {sentence}" for sentence in sentences]
    if answers.dynamics:
        sentences += answers.dynamics.warnings
    return sentences


def get_loss_part(answers: Answers, share: Share) -> float:
    """A cause's part of the loss that the design minimizes: the average or the worst case."""
    if answers.result.problem.objective == "worst":
        return share.worst_loss
    return share.average_loss


def _name_cause(share: Share) -> str:
    return f"noise in {share.name}" if share.kind == "noise" else f"disturbance {share.name}"


def _describe_gravest_failure(failures: Sequence[Failure], design_loss: float | None) -> str:
    """A sentence on the failures that lose a loop, or else on the first, which is the gravest.

    The failures come with the gravest first. `design_loss` is the loss with every sensor working.
    """
    vital_sensors = [failure.sensor for failure in failures if failure.loss is None]
    if vital_sensors:
        names = join_names(vital_sensors, MAX_VITAL_SENSORS_LISTED)
        return f"A loop is lost if any one of these fails: {names}."
    gravest = failures[0]
    return (
        f"The gravest failure is that of {gravest.sensor}: until H is redesigned, it takes the "
        f"loss to {format_loss_with_change(gravest.loss, design_loss)}."
    )


def _describe_causes(answers: Answers) -> Section | None:
    """Each disturbance's and each sensor's part of the average loss, the largest first."""
    total = answers.result.average_loss
    if not total or not answers.shares:
        return None
    shares = sorted(answers.shares, key=lambda share: -abs(share.average_loss))
    rows: list[list[Cell]] = []
    for share in shares[:MAX_ROWS]:
        part = share.average_loss
        rows.append([_name_cause(share), share.size, part, Bar(part / total)])
    unlisted = shares[MAX_ROWS:]
    if unlisted:
        part = sum(share.average_loss for share in unlisted)
        rows.append([format_count(len(unlisted), "other"), None, part, Bar(part / total)])

    noise_share = sum(share.average_loss for share in shares if share.kind == "noise") / total
    words = (
        f"Of the average loss of {format_number(total)}, measurement noise causes "
        f"{Bar(noise_share)} and the disturbances {Bar(1 - noise_share)}."
    )
    # Weights are stored as a matrix only where the causes are correlated.
    problem = answers.result.problem
    if problem.Wd.ndim == 2 or problem.Wn.ndim == 2:
        words += " Correlated causes share their joint effect evenly, so a part can be negative."
    table = Table(("cause", "size", "loss", "share"), rows, name="shares")
    return Section("Where the loss comes from", [words, table])


def _describe_worst_case(answers: Answers) -> Section | None:
    """The deviations that together give the worst-case loss, and the share of each."""
    total = answers.result.worst_loss
    if not total or not answers.shares:
        return None
    largest = sorted(answers.shares, key=lambda share: -abs(share.worst_loss))[:MAX_ROWS]
    listed = [share for share in largest if abs(share.worst_loss) >= MIN_LISTED_SHARE * total]
    rows: list[list[Cell]] = []
    for share in listed:
        scaled = share.worst_value / share.size
        scaled_cell = Number(scaled, f"{scaled:.3f}")
        bar = Bar(share.worst_loss / total)
        rows.append([_name_cause(share), share.worst_value, scaled_cell, bar])

    words = (
        f"These deviations together, or their opposites, give the worst-case loss of "
        f"{format_number(total)}. {SCALINGS}"
    )
    unlisted_count = len(answers.shares) - len(listed)
    if unlisted_count:
        words += f" The table leaves out {format_count(unlisted_count, 'minor cause')}."
    header = ("cause", "deviation", "scaled", "share")
    return Section("The worst-case direction", [words, Table(header, rows, name="worst_case")])


def _describe_failures(answers: Answers) -> Section | None:
    """What the gravest failures of sensors cost, without a redesign and with one."""
    if not answers.failures:
        return None
    problem = answers.result.problem
    failures = answers.failures[:MAX_ROWS]
    has_spares = any(failure.spare for failure in failures)
    table = _tabulate_failures(failures, answers.result.nominal_loss, has_spares)

    words = (
        f"The {LOSS_NAMES[problem.objective]} without each sensor. With no redesign, its "
        "reading is frozen at the nominal value. A redesign is the best H on the other sensors."
    )
    if has_spares:
        words += " A spare takes its place, and H is redesigned too."
    if any(failure.loss is None for failure in failures):
        words += " Where H Gy turns singular, a loop is lost."
    if any(IMPOSSIBLE in row for row in table.rows):
        words += " A redesign is impossible if no H on those sensors meets the rules."
    if any(failure.redesigned is None for failure in failures):
        words += " The work was stopped before the redesigns that are missing."
    if len(answers.failures) > MAX_ROWS:
        words += f" These are the {MAX_ROWS} gravest failures of {len(answers.failures):,}."

    blocks: list[Block] = [words, table]
    for failure in failures:
        if _is_unproven(failure.redesigned) or _is_unproven(failure.replaced):
            blocks.append(UNPROVEN)
            break
    blocks += note_held_sensors(problem)
    return Section("If a sensor fails", blocks)


def _tabulate_failures(
    failures: Sequence[Failure], design_loss: float | None, has_spares: bool
) -> Table:
    """A row for each failure, with each loss beside that of the intact design."""
    header = ["failed sensor", "no redesign", "redesigned"]
    if has_spares:
        header += ["best spare", "with the spare"]
    rows = []
    for failure in failures:
        row: list[Cell] = [
            failure.sensor,
            make_loss_cell(failure.loss, design_loss),
            _format_redesign(failure.redesigned, design_loss),
        ]
        if has_spares:
            spare = failure.spare
            # `breaks` names the limits of `select`, such as the budget, that the spare breaks.
            if spare and failure.breaks:
                spare += f" (breaks {join_with_and(failure.breaks)})"
            row += [spare, _format_redesign(failure.replaced, design_loss)]
        rows.append(row)
    return Table(header, rows, name="failures")


def _describe_additions(answers: Answers) -> Section | None:
    """The best sensors to add, and the loss with each."""
    if not answers.additions:
        return None
    words = "The sensors of the design stay, one is added, and H is redesigned."
    header = ["sensor", LOSS_NAMES[answers.result.problem.objective]]
    # The best addition breaks a limit of `select` only if every candidate does.
    all_break_limits = bool(answers.additions[0].breaks)
    if all_break_limits:
        words += " The selection rules leave no room for one more, so each of these breaks some."
        header.append("breaks")

    rows = []
    for addition in answers.additions:
        loss = _format_redesign(addition.result, answers.result.nominal_loss)
        row: list[Cell] = [addition.sensor, loss]
        if all_break_limits:
            row.append(join_names(addition.breaks))
        rows.append(row)

    blocks: list[Block] = [words, Table(header, rows, name="additions")]
    if any(_is_unproven(addition.result) for addition in answers.additions):
        blocks.append(UNPROVEN)
    return Section("The best sensor to add", blocks)


def _describe_scalings(answers: Answers) -> Section | None:
    """The loss in each scaling of the literature, with its formula as text and as HTML."""
    scalings = answers.scalings
    if scalings is None:
        return None
    average = Math("||M||_F^2 / 2", f"{SQUARED_NORM_HTML} / 2")
    worst = Math("||M||_2^2 / 2", "σ̄(M)<sup>2</sup> / 2")
    uniform_box = Math("||M||_F^2 / 6", f"{SQUARED_NORM_HTML} / 6")
    paper = Math("||M||_F^2 / (6 (n + nd))", f"{SQUARED_NORM_HTML} / (6 (n + n<sub>d</sub>))")
    rows: list[tuple[Cell, ...]] = [
        ("Average, normal distribution", average, scalings.average),
        ("Worst case, unit ball", worst, scalings.worst),
        ("Average, uniform box", uniform_box, scalings.uniform_box),
        ("Yelchuru and Skogestad", paper, scalings.paper),
    ]
    words = "The last one changes with n: use it only to compare with those authors' tables."
    table = Table(("scaling", "formula", "loss"), rows, name="scalings")
    return Section("The loss in other scalings", [table, words])


def _format_redesign(redesign: Result | None, design_loss: float | None) -> Number | None:
    """A cell with a redesign's loss beside the design's own, and a star if it is not proven."""
    if redesign is None:
        return None
    if redesign.H is None:
        return IMPOSSIBLE if redesign.status is Status.INFEASIBLE else Number(None, "none found")
    cell = make_loss_cell(redesign.loss, design_loss)
    if _is_unproven(redesign):
        return Number(cell.value, f"{cell}*")
    return cell


def _is_unproven(redesign: Result | None) -> bool:
    """Whether there is a design, but no proof that it is the best."""
    if redesign is None or redesign.H is None:
        return False
    return redesign.status is not Status.OPTIMAL
