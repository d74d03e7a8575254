"""The outer loop of a compiled branch and bound: time, threads, and the open nodes.

A *dive* is a depth-first search in the kernels, for a fixed number of steps. A *lane* is the stack
of nodes that one dive works on.

The work goes in rounds. In each, a fixed number of lanes dive from the most promising nodes, and
only then share their designs. So the answer does not depend on how many threads run the lanes, and
more threads than LANE_COUNT do not help one tree.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.infeasibility import find_infeasibility_reason
from .job import Job
from .limits import FREE
from .nodes import (
    AGAIN,
    CLOSED,
    HANDED_OVER,
    SPLIT,
    Stack,
    pack_nodes,
    resize_stack,
    split_on_first_free,
    unpack_nodes,
)
from .ranking import Ranking, merge_rankings
from .remote import run_on_executor
from .settling import settle

# A round has up to this many lanes, whatever the number of threads.
LANE_COUNT = 8
# A lane starts a round with at most this many nodes.
MAX_NODES_PER_LANE = 8
# A dive may add this many rows to its stack.
MAX_DIVE_DEPTH = 128
# A dive ends after handing this many nodes over to Python.
MAX_HANDOVERS = 10
# A dive usually counts as this many seconds of work.
SECONDS_PER_DIVE = 0.01
# Lanes go to an executor only after this many seconds of work, and each then works there as long.
MIN_SECONDS_FOR_EXECUTOR = 0.2
# While the heap of open nodes takes more bytes than this, the lanes finish what they have begun.
MAX_HEAP_BYTES = 100e6
# Each lane copies the ranking. A long one gets fewer lanes, so that the copies stay within this.
MAX_COPIED_BYTES = 200e6


def _settle_or_split(job: Job, nodes: Any, top: int) -> int:
    """The usual way to visit a node that was handed over. Returns CLOSED or SPLIT.

    The node is row `top` of the stack `nodes`.
    """
    if settle(job, nodes.state[top].copy(), float(nodes.bound[top])):
        return CLOSED
    split_on_first_free(nodes, top)
    return SPLIT


class Engine(NamedTuple):
    """What a tree needs of an engine.

    `dive(setting, ranking, nodes, height, *arguments)` is an entry that visits nodes for some
    milliseconds. It returns the height of the stack, and how its last visit ended.
    `improve(job, round_number)` looks for better designs before each round.
    `settle(job, nodes, top)` visits a node that was handed over, and says how that visit ended.
    `seconds` is the work that each dive is charged, beyond what it counts itself.
    `reach` limits the nodes that a round takes: their bounds lie within this share of the way from
    the least bound to the cutoff.
    """

    dive: Any
    arguments: tuple[Any, ...]
    improve: Callable[[Job, int], None] | None = None
    settle: Callable[[Job, Any, int], int] = _settle_or_split
    seconds: float = SECONDS_PER_DIVE
    reach: float = 1.0


class _LaneResult(NamedTuple):
    """What one lane brings back from a round."""

    ranking: Ranking
    open_lanes: list[Stack]  # This has one stack of open nodes, or none if all were closed.


class Tree:
    """The open nodes of one search. Making a tree already runs the first dive from its roots."""

    def __init__(self, job: Job, engine: Engine, roots: Stack) -> None:
        self.job = job
        self.engine = engine
        self.roots = roots
        # An open node is either in the heap or in a lane. An item of the heap is the node's bound,
        # its negated serial number and the packed node, so the newest wins among equal bounds.
        self.heap: list[tuple[float, int, Array]] = []
        self.lanes = self._dive(job, roots)
        self.serial_numbers = count()

    @property
    def bound(self) -> float:
        """The least bound of an open node; infinite when the search is complete."""
        least = self.heap[0][0] if self.heap else math.inf
        for lane in self.lanes:
            least = min(least, float(lane.bound.min()))
        return least

    @property
    def has_ended(self) -> bool:
        """Whether no open node can beat the ranking, or the job has been stopped."""
        return self.bound >= self.job.cutoff or self.job.is_stopped

    @property
    def is_heap_full(self) -> bool:
        if not self.heap:
            return False
        # An item of the heap ends with the packed node, and all nodes have the same size.
        bytes_per_node = self.heap[0][2].nbytes
        return len(self.heap) * bytes_per_node > MAX_HEAP_BYTES

    def finish(self) -> float:
        """Search until the end or a stop. Return the least bound of the nodes left open."""
        # Most searches end in their first dive.
        if not self.lanes and not self.heap:
            return math.inf
        for bound in self.rounds():
            self.job.report(bound)
        return bound

    def rounds(self) -> Iterator[float]:
        """Search until the end or a stop. Yield the bound before the first round and after each."""
        job = self.job
        task = job.task
        # With no design so far, the rules may clash. The tree could take long to find that out.
        has_nothing_to_beat = job.cutoff == math.inf and not job.has_design
        if has_nothing_to_beat and not self.has_ended:
            clash = find_infeasibility_reason(task.instance, task.n, find_needless=False)
            if clash:
                self.lanes = []
        yield self.bound

        with ThreadPoolExecutor(task.options.threads) as pool:
            for round_number in count():
                if self.has_ended:
                    break
                if self.engine.improve:
                    self.engine.improve(job, round_number)
                self._run_round(pool.map if task.options.threads > 1 else map)
                yield self.bound

    def _run_round(self, map_lanes: Callable) -> None:
        """Let each lane dive, and merge their designs. `map_lanes` is `map`, or a thread pool's."""
        task = self.job.task
        lanes = self._fill_lanes()
        # Each lane has a ranking of its own, so that no lane depends on another's speed.
        allowance = self.job.allowance - self.job.work
        jobs = [
            replace(self.job, ranking=self.job.ranking.copy(), allowance=allowance) for _ in lanes
        ]

        is_worth_sending = len(lanes) > 1 and self.job.work > MIN_SECONDS_FOR_EXECUTOR
        if task.executor and is_worth_sending and not self.is_heap_full:
            results = self._run_lanes_on_executor(jobs, lanes)
        else:
            results = list(map_lanes(self._run_lane, jobs, lanes))

        self.lanes = []
        for result in results:
            self.lanes += result.open_lanes
        for result in results:
            merge_rankings(task, self.job.ranking, result.ranking)

    def _fill_lanes(self) -> list[Stack]:
        """The nodes for each lane of the next round, with the most promising on top."""
        # The lanes' nodes go back to the heap. If the heap is full, the lanes keep them.
        kept_lanes = self.lanes
        if not self.is_heap_full:
            for lane in self.lanes:
                for bound, node in zip(lane.bound.tolist(), pack_nodes(lane), strict=True):
                    heapq.heappush(self.heap, (bound, -next(self.serial_numbers), node.copy()))
            kept_lanes = []

        # The best nodes are dealt to the idle lanes in turn, like cards.
        lane_count = min(LANE_COUNT, max(1, int(MAX_COPIED_BYTES / self.job.ranking.H.nbytes)))
        idle_count = lane_count - len(kept_lanes)
        best_nodes = self._pop_best_nodes(idle_count * MAX_NODES_PER_LANE)
        new_lanes = []
        for k in range(min(idle_count, len(best_nodes))):
            best_first = best_nodes[k::idle_count]
            # A dive starts at the end of its stack, so the order is reversed.
            new_lanes.append(unpack_nodes(np.array(best_first[::-1]), self.roots))
        return kept_lanes + new_lanes

    def _pop_best_nodes(self, max_count: int) -> list[Array]:
        """Take packed nodes from the heap, least bound first, within the engine's reach."""
        if not self.heap:
            return []
        least_bound = self.heap[0][0]  # An item of the heap starts with the node's bound.
        reach = self.engine.reach * (self.job.cutoff - least_bound)
        # The reach is negative if the cutoff has fallen below the least bound. The best node is
        # taken even then.
        max_bound = max(least_bound, least_bound + reach)
        nodes: list[Array] = []
        while self.heap and len(nodes) < max_count and self.heap[0][0] <= max_bound:
            _, _, node = heapq.heappop(self.heap)
            nodes.append(node)
        return nodes

    def _run_lane(self, job: Job, nodes: Stack) -> _LaneResult:
        """Dive once in a lane, unless the task has been stopped."""
        if job.task.stop:
            return _LaneResult(job.ranking, [nodes])
        return _LaneResult(job.ranking, self._dive(job, nodes))

    def _run_lanes_on_executor(self, jobs: list[Job], lanes: list[Stack]) -> list[_LaneResult]:
        answers = run_on_executor(self.job.task, partial(_explore_lane, self.engine), jobs, lanes)
        results = []
        for answer, job, lane in zip(answers, jobs, lanes, strict=True):
            if answer is None:
                # The lane was given up at a stop, so all of its nodes are still open.
                results.append(_LaneResult(job.ranking, [lane]))
            else:
                results.append(answer)
        return results

    def _dive(self, job: Job, nodes: Stack) -> list[Stack]:
        """Dive from a stack of nodes. Return a list with the stack left open, or an empty list."""
        engine = self.engine
        height = len(nodes.bound)
        stack = resize_stack(nodes, height + MAX_DIVE_DEPTH)
        for _ in range(MAX_HANDOVERS):
            height, outcome = job.run(engine.dive, stack, height, *engine.arguments)
            job.spend(engine.seconds)
            if outcome != HANDED_OVER or job.task.stop:
                break
            is_subset = FREE not in stack.state[height - 1]
            outcome = engine.settle(job, stack, height - 1)
            height += outcome  # CLOSED, AGAIN and SPLIT are -1, 0 and 1.
            # A node with free measurements is slow to settle, so the next node is chosen afresh.
            if outcome != AGAIN and not is_subset:
                break
        if height == 0:
            return []
        return [resize_stack(stack, height)]


def _explore_lane(engine: Engine, job: Job, nodes: Stack) -> _LaneResult:
    """Search one lane on an executor, as a tree of its own, for long enough to repay sending it."""
    tree = Tree(job, engine._replace(improve=None), nodes)
    while not tree.has_ended and job.work < MIN_SECONDS_FOR_EXECUTOR:
        tree._run_round(map)

    open_nodes = [node for _, _, node in tree.heap]
    for lane in tree.lanes:
        open_nodes.extend(pack_nodes(lane))
    if not open_nodes:
        return _LaneResult(job.ranking, [])
    return _LaneResult(job.ranking, [unpack_nodes(np.array(open_nodes), nodes)])
