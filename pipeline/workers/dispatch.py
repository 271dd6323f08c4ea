"""Gives dask each task once it can run. Dask queues them, orders them and places them.

What a task waits for is kept here, and not in a graph of dask's, for two reasons:

- Size. The whole graph of 100 recordings × 1 h × 384 channels × 5 front ends has 360,000 tasks.
  Empty, they take a scheduler 56 s and 1.3 GB to accept (benchmarks/dask_graph.py).
- Our results lie on the disk. When a worker dies, dask would run again all that it had finished
  for tasks that still wait, with all that came before.
"""

from __future__ import annotations

import heapq
import logging
import re
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import count
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

import cloudpickle
from distributed import KilledWorker

from pipeline.errors import describe_error
from pipeline.plan.graph import Node, Status
from pipeline.workers.pool import Pool, RunStoppedError, SchedulerLostError
from pipeline.workers.task import Context, Outcome, run_task

if TYPE_CHECKING:
    from pipeline.jobs.base import Task

logger = logging.getLogger(__name__)

MOST_WAITING = 500
"""Tasks at the scheduler, beyond one for each worker. Each holds its job, of up to 0.1 MB."""
_TICK_S = 0.25
_DIED = "Each worker that took this up died, most likely for want of memory."


@dataclass(eq=False)
class _Running:
    """A job with tasks to hand out."""

    node: Node
    pickled: bytes
    phases: list[list[Task]]
    fractions: dict[Task, float] = field(default_factory=dict)
    """Of each task of the present phase."""
    core_s: float = 0.0

    def __post_init__(self) -> None:
        self.num_pieces = sum(len(task) > 1 for phase in self.phases for task in phase)


class Dispatcher:
    """Runs nodes to their end, and records on each how it went."""

    def __init__(self, nodes: list[Node], pool: Pool, context: Context) -> None:
        self._pool, self._context, self._nodes = pool, context, nodes
        self._rank = rank = {node: index for index, node in enumerate(nodes)}
        self._graph = TopologicalSorter({n: rank.keys() & {*n.needs, *n.after} for n in nodes})
        self._graph.prepare()
        self._ready: list[int] = []
        self._out: dict[Future[Outcome], tuple[_Running, Task]] = {}
        self._back: SimpleQueue[Future[Outcome]] = SimpleQueue()
        self._suspects: list[tuple[_Running, Task]] = []
        self._on_trial: Future[Outcome] | None = None
        self._serial = count()

    def run(self, on_tick: Callable[[], None]) -> None:
        """Raises `RunStoppedError` when there is no use in going on."""
        while self._fill():
            self._pool.tend()
            on_tick()
            with suppress(Empty):
                self._take(self._back.get(timeout=_TICK_S))

    def _fill(self) -> bool:
        """False when no work is left."""
        while len(self._out) < MOST_WAITING + self._pool.num_workers():
            for node in self._graph.get_ready():
                heapq.heappush(self._ready, self._rank[node])
            if not self._ready:
                break
            self._start(self._nodes[heapq.heappop(self._ready)])
        while self._suspects and not self._out:
            running, task = self._suspects.pop(0)
            if running.node.status is Status.PENDING:
                self._on_trial = self._submit(running, task)
        return bool(self._out)

    def _start(self, node: Node) -> None:
        if failed := next((other for other in node.needs if other.error), None):
            return self._settle(node, failed.error)
        try:
            # As bytes, a job passes through a scheduler that cannot import a user's model.
            pickled = cloudpickle.dumps(node.job)
        except Exception as error:  # a user's model may hold anything
            return self._settle(node, f"{node.activity}: {describe_error(error)}")
        self._next_phase(_Running(node, pickled, node.job.phases()))

    def _next_phase(self, running: _Running) -> None:
        running.fractions = dict.fromkeys(running.phases.pop(0), 0.0)
        for task in running.fractions:
            self._submit(running, task)

    def _submit(self, running: _Running, task: Task) -> Future[Outcome]:
        node, serial = running.node, next(self._serial)
        # The dashboard groups and colours tasks by the first part.
        kind, case = re.sub(r"\W+", "_", node.activity), " / ".join(node.names)
        key = kind, case, " ".join(map(str, task)), f"{self._context.run_id[:8]}-{serial}"
        # The block that lags goes first, so that all read the same part of the source's file.
        # Among equals the first does, as spans are folded from the start on.
        priority = -self._rank[node] - running.fractions[task] - 1e-6 * sum(task[1:])
        arguments = self._context, running.pickled, task, serial
        future = self._pool.submit(key, priority, run_task, *arguments)
        self._out[future] = running, task
        future.add_done_callback(self._back.put)
        return future

    def _take(self, future: Future[Outcome]) -> None:
        running, task = self._out.pop(future)
        node = running.node
        if node.status is not Status.PENDING:
            return
        try:
            outcome = _outcome(future)
        except KilledWorker as error:
            # Dask blames all that a dead worker held. Alone on the cluster, the guilt is clear.
            if future is not self._on_trial:
                logger.warning("%s is tried again alone: %s", node.label, error)
                return self._suspects.append((running, task))
            outcome = Outcome(0.0, _DIED, log=str(error))
        running.core_s += outcome.elapsed_s
        if outcome.log:
            logger.warning("%s\n%s", node.label, outcome.log)
        if outcome.error is None:
            self._advance(running, task, outcome.fraction)
        else:
            self._settle(node, f"{node.activity}: {outcome.error}")
            for other in [each for each, (own, _) in self._out.items() if own is running]:
                other.cancel()
        if outcome.disk_full:
            raise RunStoppedError(f"The disk is full ({outcome.error}). Free some space.")

    def _advance(self, running: _Running, task: Task, fraction: float) -> None:
        node, gained = running.node, fraction - running.fractions[task]
        if len(task) > 1:
            node.fraction = min(node.fraction + gained / running.num_pieces, 1.0)
        running.fractions[task] = fraction
        share = sum(running.fractions.values()) / len(running.fractions)
        if fraction < 1:
            self._submit(running, task)
        elif share == 1 and running.phases:
            self._next_phase(running)
        elif share == 1:
            logger.info("%s took %.1f s", node.label, running.core_s)
            self._settle(node)

    def _settle(self, node: Node, error: str | None = None) -> None:
        node.settle(error)
        if error is not None:
            logger.error("%s failed: %s", " / ".join(node.names), error)
        self._graph.done(node)


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except KilledWorker:
        raise
    except CancelledError:
        raise SchedulerLostError from None
    except Exception as error:  # `run_task` raises nothing, so it has not even started
        raise RunStoppedError(
            f"The cluster cannot run our tasks ({describe_error(error)}). "
            "Start its scheduler and workers from an environment that has this neurafe."
        ) from error
