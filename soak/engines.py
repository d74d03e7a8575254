"""Make each engine of the search run alone now and then.

On a small plant the first engine wins the race, so the others' bounds would go untried.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

from structured_h.search import runners, structured_plan
from structured_h.search.certificates import block_tree
from structured_h.search.local.walks import take_walk
from structured_h.search.race import Runner, race
from structured_h.search.shared.job import Job

# These engines seldom get a turn. The first is listed twice, so that it is picked twice as often.
LATE_ENGINES = (
    runners.search_count_tree,
    runners.search_count_tree,
    runners.search_rising_levels,
    runners.search_full_H,
    runners.certify_all_candidates,
)


@contextmanager
def one_engine_first(seed: int, tally: list[str]) -> Iterator[None]:
    """For odd seeds, one engine runs alone, from a poor design, before the race begins.

    With its limit on subsets at 0, the tree with counts gives every node its certificate.
    """

    def race_with_head_start(job: Job, field: list[Runner]) -> float:
        choices = []
        for engine in (*LATE_ENGINES, runners.search_subset_tree):
            choices += [runner for runner in field if runner.turns is engine]
        # The seed is odd, so it is halved to reach every choice.
        first = choices[seed // 2 % len(choices)]
        label = f"first engine: {first.turns.__name__}"
        if label not in tally:
            tally.append(label)

        # A walk without kicks gives the poor design to start from.
        take_walk(job, 0, 1)
        bound = race(job, [first])
        if bound >= job.cutoff or job.task.stop:
            return bound
        return max(bound, race(job, field))

    if seed % 2 == 0:
        yield
        return
    with (
        patch.object(structured_plan, "race", race_with_head_start),
        patch.object(block_tree, "MAX_SUBSETS_PER_CUBED_LOOP", 0),
    ):
        yield
