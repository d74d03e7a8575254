"""The outer loop of a compiled branch and bound: time, threads, and the open nodes.

The work goes in rounds. In each, a fixed number of lanes dive from the most promising nodes for a
fixed number of steps, and only then share their designs. So the answer does not depend on how many
threads run the lanes.
"""

import heapq
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.infeasibility import obstacle
from .job import Job
from .nodes import HANDED_OVER, Stack, packed, resized, split, unpacked
from .ranking import merge
from .settling import settle

LANES = 8
DEAL = 8  # nodes for each lane to start from
DEPTH = 128  # rows that a dive may add to its stack
HANDOVERS = 10  # in one dive
MEMORY = 100e6  # bytes of open nodes, above which the lanes finish what they have begun


@dataclass(frozen=True)
class Engine:
    """What a tree needs of an engine.

    `dive(setting, ranking, nodes, height, *arguments)` is an entry that visits nodes for some
    milliseconds. It returns the height of the stack, and how its last visit ended.
    `improve(job, turn)` looks for better designs before each round.
    `settle(job, state, bound)` takes a node that was handed over; False has it split.
    """

    dive: Any
    arguments: tuple[Any, ...]
    improve: Callable[[Job, int], None] | None = None
    settle: Callable[[Job, Array, float], bool] = settle


class Tree:
    """The open nodes, from the first dive on."""

    def __init__(self, job: Job, engine: Engine, roots: Stack) -> None:
        self.job, self.engine, self.roots = job, engine, roots
        self.heap: list[tuple[float, int, Array]] = []
        self.lanes = self._dive(job, roots)
        self.ticket, self.turn = count(), 0

    @property
    def bound(self) -> float:
        """The least bound of an open node; infinite when the search is complete."""
        least = self.heap[0][0] if self.heap else math.inf
        return min([least, *(float(lane.bound.min()) for lane in self.lanes)])

    @property
    def ended(self) -> bool:
        return self.bound >= self.job.cutoff or bool(self.job.task.stop)

    def finish(self, rounds: int | None = None) -> float:
        """Search until the end, a stop, or so many rounds in all. Return the open nodes' bound."""
        job, task = self.job, self.job.task
        if self.ended:
            return self.bound
        if not job.has_design and obstacle(task.problem, task.n):
            return math.inf  # the tree could take long to find that the rules clash
        with ThreadPoolExecutor(task.options.threads) as pool:
            while not self.ended and self.turn != rounds:
                job.report(self.bound)
                if self.engine.improve:
                    self.engine.improve(job, self.turn)
                self._round(pool.map if task.options.threads > 1 else map)
                self.turn += 1
        return self.bound

    def _round(self, spread: Callable) -> None:
        lanes = self._deal()
        jobs = [replace(self.job, ranking=self.job.ranking.copy()) for _ in lanes]
        self.lanes = [lane for left in spread(self._resume, jobs, lanes) for lane in left]
        for job in jobs:
            merge(self.job.task, self.job.ranking, job.ranking)

    def _deal(self) -> list[Stack]:
        """The nodes for each lane, the most promising last."""
        begun = self.lanes
        crowded = bool(self.heap) and len(self.heap) * self.heap[0][2].nbytes > MEMORY
        if not crowded:
            for lane in begun:
                for bound, node in zip(lane.bound.tolist(), packed(lane), strict=True):
                    heapq.heappush(self.heap, (bound, -next(self.ticket), node.copy()))
            begun = []
        idle = LANES - len(begun)
        best = [heapq.heappop(self.heap)[2] for _ in range(min(len(self.heap), idle * DEAL))]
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
            if outcome != HANDED_OVER or job.task.stop:
                break
            top = height - 1
            if engine.settle(job, stack.state[top].copy(), float(stack.bound[top])):
                height -= 1
            else:
                split(stack, top)
                height += 1
        return [resized(stack, height)] if height else []
