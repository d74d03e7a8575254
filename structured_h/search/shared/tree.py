"""The outer loop of a compiled branch and bound: time, threads, and the open nodes.

The work goes in rounds. In each, a fixed number of lanes dive from the most promising nodes for a
fixed number of steps, and only then share their designs. So the answer does not depend on how many
threads run the lanes, and more threads than LANES do not help one tree.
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
from ...core.infeasibility import obstacle
from .job import Job
from .limits import FREE
from .nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, Stack, packed, resized, split, unpacked
from .ranking import Ranking, merge
from .remote import elsewhere
from .settling import settle

LANES = 8
DEAL = 8  # nodes for each lane to start from
DEPTH = 128  # rows that a dive may add to its stack
HANDOVERS = 10  # in one dive
AT_HOME = 0.2  # seconds before lanes go to an executor, and that each then works there
MEMORY = 100e6  # bytes of open nodes, above which the lanes finish what they have begun


def _settle_or_split(job: Job, nodes: Any, top: int) -> int:
    if settle(job, nodes.state[top].copy(), float(nodes.bound[top])):
        return CLOSED
    split(nodes, top)
    return SPLIT


class Engine(NamedTuple):
    """What a tree needs of an engine.

    `dive(setting, ranking, nodes, height, *arguments)` is an entry that visits nodes for some
    milliseconds. It returns the height of the stack, and how its last visit ended.
    `improve(job, turn)` looks for better designs before each round.
    `settle(job, nodes, top)` visits a node that was handed over, and says how that ended.
    """

    dive: Any
    arguments: tuple[Any, ...]
    improve: Callable[[Job, int], None] | None = None
    settle: Callable[[Job, Any, int], int] = _settle_or_split
    seconds: float = 0.01  # of work in one dive, beyond what it counts itself
    reach: float = (
        1.0  # of the way from the least bound to the cutoff: the nodes that a round takes
    )


class Tree:
    """The open nodes, from the first dive on."""

    def __init__(self, job: Job, engine: Engine, roots: Stack) -> None:
        self.job, self.engine, self.roots = job, engine, roots
        self.heap: list[tuple[float, int, Array]] = []
        self.lanes = self._dive(job, roots)
        self.ticket = count()

    @property
    def bound(self) -> float:
        """The least bound of an open node; infinite when the search is complete."""
        least = self.heap[0][0] if self.heap else math.inf
        return min([least, *(float(lane.bound.min()) for lane in self.lanes)])

    @property
    def ended(self) -> bool:
        return self.bound >= self.job.cutoff or self.job.stopped

    @property
    def crowded(self) -> bool:
        return bool(self.heap) and len(self.heap) * self.heap[0][2].nbytes > MEMORY

    def finish(self) -> float:
        """Search until the end or a stop. Return the open nodes' bound."""
        if not self.lanes and not self.heap:  # most searches end in their first dive
            return math.inf
        for bound in self.rounds():
            self.job.report(bound)
        return bound

    def rounds(self) -> Iterator[float]:
        """The same, with the bound before the first round and after each."""
        job, task = self.job, self.job.task
        nothing_to_beat = job.cutoff == math.inf and not job.has_design
        if (
            nothing_to_beat
            and not self.ended
            and obstacle(task.instance, task.n, find_needless=False)
        ):
            self.lanes = []  # the tree could take long to find that the rules clash
        yield self.bound
        with ThreadPoolExecutor(task.options.threads) as pool:
            for turn in count():
                if self.ended:
                    break
                if self.engine.improve:
                    self.engine.improve(job, turn)
                self._round(pool.map if task.options.threads > 1 else map)
                yield self.bound

    def _round(self, spread: Callable) -> None:
        lanes, task = self._deal(), self.job.task
        allowance = self.job.allowance - self.job.work
        jobs = [
            replace(self.job, ranking=self.job.ranking.copy(), allowance=allowance) for _ in lanes
        ]
        if task.executor and len(lanes) > 1 and self.job.work > AT_HOME and not self.crowded:
            answers = elsewhere(task, partial(_explore, self.engine), jobs, lanes)
            done = [
                answer or (j.ranking, [lane])
                for answer, j, lane in zip(answers, jobs, lanes, strict=True)
            ]
        else:
            done = list(
                zip([job.ranking for job in jobs], spread(self._resume, jobs, lanes), strict=True)
            )
        self.lanes = [lane for _, left in done for lane in left]
        for ranking, _ in done:
            merge(task, self.job.ranking, ranking)

    def _deal(self) -> list[Stack]:
        """The nodes for each lane, the most promising last."""
        begun = self.lanes
        if not self.crowded:
            for lane in begun:
                for bound, node in zip(lane.bound.tolist(), packed(lane), strict=True):
                    heapq.heappush(self.heap, (bound, -next(self.ticket), node.copy()))
            begun = []
        idle = LANES - len(begun)
        least, best = self.heap[0][0] if self.heap else 0.0, list[Array]()
        furthest = least + self.engine.reach * (self.job.cutoff - least)
        while self.heap and len(best) < idle * DEAL and self.heap[0][0] <= max(least, furthest):
            best.append(heapq.heappop(self.heap)[2])
        hands = (np.array(best[k::idle][::-1]) for k in range(min(idle, len(best))))
        return begun + [unpacked(hand, self.roots) for hand in hands]

    def _resume(self, job: Job, nodes: Stack) -> list[Stack]:
        return [nodes] if job.task.stop else self._dive(job, nodes)

    def _dive(self, job: Job, nodes: Stack) -> list[Stack]:
        """The nodes that are left after one dive: one lane, or none."""
        engine, height = self.engine, len(nodes.bound)
        stack = resized(nodes, height + DEPTH)
        for _ in range(HANDOVERS):
            height, outcome = job.run(engine.dive, stack, height, *engine.arguments)
            job.spend(engine.seconds)
            if outcome != HANDED_OVER or job.task.stop:
                break
            is_subset = FREE not in stack.state[height - 1]
            outcome = engine.settle(job, stack, height - 1)
            height += outcome
            if outcome != AGAIN and not is_subset:  # that was slow, so choose afresh what is next
                break
        return [resized(stack, height)] if height else []


def _explore(engine: Engine, job: Job, nodes: Stack) -> tuple[Ranking, list[Stack]]:
    """One lane's work on an executor: long enough to be worth the journey."""
    tree = Tree(job, engine._replace(improve=None), nodes)
    while not tree.ended and job.work < AT_HOME:
        tree._round(map)
    left = [node for *_, node in tree.heap] + [node for lane in tree.lanes for node in packed(lane)]
    return job.ranking, [unpacked(np.array(left), nodes)] if left else []
