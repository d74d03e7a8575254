"""The records as the Markdown tables of docs/method/benchmarks.md. A row needs all of its cases."""

import re
from collections.abc import Iterator
from statistics import median

from . import logs, many_loops, models, targets
from .cases import FAMILIES, PAPER_METHODS, TIME_LIMIT_BY_Q, name_bound
from .checks import relative_gap
from .markdown import format_duration, format_speedup, format_table
from .records import Record, Records

# The search races a peer on each of these problems.
PEER_BY_PROBLEM = {
    "column": "miqp",
    "column, disjoint": "match",
    "column, worst, n = 10": "pysoc",
    **{f"40 × 15, worst, n = {n}": "pysoc" for n in (15, 20, 25)},
}
# From this ratio on, three significant digits could turn into an exponent.
MIN_WHOLE_RATIO = 999


def make_tables(records: Records) -> dict[str, str]:
    """Each table, by the name that marks its place on the page."""
    done = {name: record for name, record in records.items() if "skipped" not in record}
    method_titles = " | ".join(f"`{method}`" for method in PAPER_METHODS)
    return {
        "peers": format_table(
            "Work | Peer | Peer's time | Our time | Ratio", _make_race_rows(done)
        ),
        "random plants": format_table(
            "Plants | Proven | Median time | Longest | Largest open gap", _make_proof_rows(done)
        ),
        "upper bounds": format_table(
            f"Plants | Q | Count | {method_titles}", _make_upper_bound_rows(done)
        ),
        "targets": format_table(targets.TARGETS_HEADER, targets.make_target_rows(done)),
        "many-loop peers": format_table(targets.PEERS_HEADER, targets.make_peer_rows(done)),
        "others": format_table(
            "Problem | Method | Time | Proven | Largest open gap", _make_other_rows(done)
        ),
        "logs": format_table(logs.HEADER, logs.make_rows(done)),
        "models": format_table(models.HEADER, models.make_rows(done)),
    }


def _make_race_rows(records: Records) -> Iterator[list[str]]:
    """The time of the search beside that of its peer."""
    for problem, peer in PEER_BY_PROBLEM.items():
        if f"{problem} | exact" in records and f"{problem} | {peer}" in records:
            ours = records[f"{problem} | exact"]["seconds"]
            theirs = records[f"{problem} | {peer}"]["seconds"]
            speedup = format_speedup(theirs / ours)
            yield [problem, peer, format_duration(theirs), format_duration(ours), speedup]


def _make_proof_rows(records: Records) -> Iterator[list[str]]:
    """For each family of random plants, how many the search proves, and how fast."""
    for family in (*FAMILIES, "1,000 measurements, n = 20"):
        family_records = _select_family(records, family, "exact").values()
        if family_records:
            times = [record["seconds"] for record in family_records]
            answers = [record["answers"][0] for record in family_records]
            yield [
                family,
                _format_proven_count(answers),
                format_duration(median(times)),
                format_duration(max(times)),
                _format_largest_gap(answers),
            ]


def _make_upper_bound_rows(records: Records) -> Iterator[list[str]]:
    """For each family, how far the papers' methods are above the optima that the search proved."""
    for family in FAMILIES:
        optima = {}
        for seed, record in _select_family(records, family, "exact").items():
            answer = record["answers"][0]
            if answer["status"] == "optimal":
                optima[seed] = answer["loss"]

        for Q in TIME_LIMIT_BY_Q:
            pairs_by_method = []
            for method in PAPER_METHODS:
                by_seed = _select_family(records, family, name_bound(method, Q))
                pairs_by_method.append(_pair_with_optima(by_seed, optima))
            plant_count = len(pairs_by_method[0])
            if plant_count:
                cells = map(_format_loss_ratios, pairs_by_method)
                yield [family, f"`{Q}`", str(plant_count), *cells]


def _pair_with_optima(by_seed: Records, optima: dict[str, float]) -> list[tuple[Record, float]]:
    """A method's answer for each plant that has a proven optimum, with that optimum."""
    return [(by_seed[seed]["answers"][0], optima[seed]) for seed in by_seed if seed in optima]


def _make_other_rows(records: Records) -> Iterator[list[str]]:
    """A row for each case that no other table shows."""
    for name in sorted(records, key=lambda name: name.split(" | ")):
        record = records[name]
        if _is_in_another_table(name, record):
            continue
        problem, method = name.split(" | ")
        proven = ""
        gap = ""
        if "megabytes" in record:
            method += f": {record['megabytes']:.0f} MB"
            gap = f"{record['gap']:.2%}"
        elif record.get("answers"):
            proven = _format_proven_count(record["answers"])
            gap = _format_largest_gap(record["answers"])
        yield [problem, method, format_duration(record["seconds"]), proven, gap]


def _is_in_another_table(name: str, record: Record) -> bool:
    """Whether a case is shown in a table other than "others"."""
    problem, method = name.split(" | ")
    # The name of a plant in a random family ends in its seed, such as #3.
    is_random_plant = "#" in problem
    is_race = problem in PEER_BY_PROBLEM and method in ("exact", PEER_BY_PROBLEM[problem])
    is_log = "pandas" in record
    has_many_loops = many_loops.MARK in method
    return is_random_plant or is_race or is_log or has_many_loops or name.startswith(models.PREFIX)


def _select_family(records: Records, family: str, method: str) -> Records:
    """The records of one method on a family of random plants, by each plant's seed."""
    pattern = re.compile(rf"{re.escape(family)} #(?P<seed>\d+) \| {method}")
    by_seed = {}
    for name, record in records.items():
        match = pattern.fullmatch(name)
        if match:
            by_seed[match["seed"]] = record
    return by_seed


def _format_proven_count(answers: list[Record]) -> str:
    proven_count = sum(answer["status"] == "optimal" for answer in answers)
    return f"{proven_count} of {len(answers)}"


def _format_largest_gap(answers: list[Record]) -> str:
    """The largest gap among the answers that are not proven, in percent to two digits."""
    gaps = [relative_gap(answer) for answer in answers if answer["status"] != "optimal"]
    if not gaps:
        return "none"
    return f"{100 * max(gaps):.2g}%".replace("1e+02", "100")


def _format_loss_ratios(pairs: list[tuple[Record, float]]) -> str:
    """The median and the range of loss / optimum, and what went wrong.

    Each pair has a method's answer for a plant, and the plant's proven optimum.
    """
    ratios = [answer["loss"] / optimum for answer, optimum in pairs if answer["loss"]]
    failed_count = len(pairs) - len(ratios)
    late_count = sum(answer["status"] == "time_limit" for answer, _ in pairs)
    parts = []
    if ratios:
        extremes = f"{_format_ratio(min(ratios))} to {_format_ratio(max(ratios))}"
        parts.append(f"{_format_ratio(median(ratios))} ({extremes})")
    if failed_count:
        parts.append(f"{failed_count} failed")
    if late_count:
        parts.append(f"{late_count} timed out")
    return "; ".join(parts)


def _format_ratio(ratio: float) -> str:
    return f"{ratio:.3g}" if ratio < MIN_WHOLE_RATIO else f"{ratio:,.0f}"
