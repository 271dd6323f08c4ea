"""Gives dask each task once it can run. Dask queues them, orders them and places them.

The dispatcher keeps track of the dependencies, and gives dask no graph, for two reasons:

- The whole graph of 100 recordings × 1 h × 384 channels × 5 front ends has 360,000 tasks. Even
  empty, they take a scheduler half a minute and over 1 GB to accept (benchmarks/dask_graph.py).
- Our results are on disk, but dask believes that they die with their worker. It would repeat the
  finished tasks that others still wait for, and all the tasks before those.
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

import cloudpickle

from pipeline.errors import describe_error
from pipeline.jobs.base import Task
from pipeline.plan.graph import Node, Status
from pipeline.workers.pool import Pool, RunStoppedError, SchedulerLostError, WorkerDiedError
from pipeline.workers.task import Context, Outcome, run_task

logger = logging.getLogger(__name__)

_TICK_S = 0.25
_DIED = "Every worker that ran this task died, most likely for lack of memory."


@dataclass(eq=False)
class _RunningJob:
    """This records how far one job has come, and which of its phases are left."""

    node: Node
    pickled: bytes
    phases: list[list[Task]]
    fractions: dict[Task, float] = field(default_factory=dict)
    """This holds the finished fraction of each task in the current phase."""
    core_s: float = 0.0

    def __post_init__(self) -> None:
        # A task without arguments only sets up or finishes, and does not count as progress.
        self.num_counted_tasks = sum(len(task) > 1 for phase in self.phases for task in phase)


class Dispatcher:
    """A dispatcher runs the nodes' jobs, and records on each node how its job went."""

    def __init__(self, nodes: list[Node], pool: Pool, context: Context) -> None:
        self._pool, self._context, self._nodes = pool, context, nodes
        self._rank = rank = {node: index for index, node in enumerate(nodes)}
        self._graph = TopologicalSorter({n: rank.keys() & {*n.needs, *n.after} for n in nodes})
        self._graph.prepare()
        self._ready: list[int] = []
        self._submitted: dict[Future[Outcome], tuple[_RunningJob, Task]] = {}
        self._finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
        self._to_retry_alone: list[tuple[_RunningJob, Task]] = []
        self._running_alone: Future[Outcome] | None = None
        self._serial = count()

    def run(self, on_tick: Callable[[], None]) -> None:
        """Run all jobs, calling `on_tick` often. Raise `RunStoppedError` if none can go on."""
        while self._submit_ready():
            self._pool.tend()
            on_tick()
            with suppress(Empty):
                self._collect(self._finished.get(timeout=_TICK_S))

    def _submit_ready(self) -> bool:
        """Submit the tasks that can run now. Return False when no work is left."""
        while len(self._submitted) < self._pool.wanted_tasks():
            for node in self._graph.get_ready():
                heapq.heappush(self._ready, self._rank[node])
            if not self._ready:
                break
            self._start(self._nodes[heapq.heappop(self._ready)])
        while self._to_retry_alone and not self._submitted:
            running, task = self._to_retry_alone.pop(0)
            if running.node.status is Status.PENDING:
                self._running_alone = self._submit(running, task)
        return bool(self._submitted)

    def _start(self, node: Node) -> None:
        if failed := next((other for other in node.needs if other.error), None):
            return self._settle(node, failed.error)
        try:
            # As bytes, a job passes through a scheduler that cannot import a user's model.
            pickled = cloudpickle.dumps(node.job)
        except Exception as error:  # a user's model may hold anything
            return self._settle(node, f"{node.activity}: {describe_error(error)}")
        self._next_phase(_RunningJob(node, pickled, node.job.phases()))

    def _next_phase(self, running: _RunningJob) -> None:
        running.fractions = dict.fromkeys(running.phases.pop(0), 0.0)
        for task in running.fractions:
            self._submit(running, task)

    def _submit(self, running: _RunningJob, task: Task) -> Future[Outcome]:
        node, serial = running.node, next(self._serial)
        # The dashboard groups and colours tasks by the first part.
        kind, case = re.sub(r"\W+", "_", node.activity), " / ".join(node.names)
        key = kind, case, " ".join(map(str, task)), f"{self._context.run_id[:8]}-{serial}"
        # The channel block that lags goes first, so that all read the source's file at one place.
        # Among equals the earliest task goes first, because spans are summed in their order.
        priority = -self._rank[node] - running.fractions[task] - 1e-6 * sum(task[1:])
        arguments = self._context, running.pickled, task, serial
        future = self._pool.submit(key, priority, run_task, *arguments)
        self._submitted[future] = running, task
        future.add_done_callback(self._finished.put)
        return future

    def _collect(self, future: Future[Outcome]) -> None:
        running, task = self._submitted.pop(future)
        node = running.node
        if node.status is not Status.PENDING:
            return
        try:
            outcome = _outcome(future)
        except WorkerDiedError as error:
            # Dask blames every task that a dead worker held. Running one alone shows the cause.
            if future is not self._running_alone:
                logger.warning("%s is tried again alone: %s", node.label, error)
                return self._to_retry_alone.append((running, task))
            outcome = Outcome(0.0, _DIED, log=str(error))
        running.core_s += outcome.elapsed_s
        if outcome.log:
            logger.warning("%s\n%s", node.label, outcome.log)
        if outcome.error is None:
            self._advance(running, task, outcome.fraction)
        else:
            self._settle(node, f"{node.activity}: {outcome.error}")
            for source in node.needs if outcome.read_damage else ():
                source.job.distrust()
            for other in [each for each, (job, _) in self._submitted.items() if job is running]:
                other.cancel()
        if outcome.disk_full:
            raise RunStoppedError(f"The disk is full ({outcome.error}). Free some space.")

    def _advance(self, running: _RunningJob, task: Task, fraction: float) -> None:
        """Record a task's progress, and submit its rest or the job's next phase."""
        node, gained = running.node, fraction - running.fractions[task]
        if len(task) > 1:
            node.fraction = min(node.fraction + gained / running.num_counted_tasks, 1.0)
        running.fractions[task] = fraction
        share = sum(running.fractions.values()) / len(running.fractions)
        if fraction < 1:
            self._submit(running, task)
        elif share == 1 and running.phases:
            self._next_phase(running)
        elif share == 1:
            logger.info("%s took %.2f s", node.label, running.core_s)
            self._settle(node)

    def _settle(self, node: Node, error: str | None = None) -> None:
        node.settle(error)
        if error is not None:
            logger.error("%s failed: %s", " / ".join(node.names), error)
        self._graph.done(node)


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except WorkerDiedError:
        raise
    except CancelledError:
        raise SchedulerLostError from None
    except Exception as error:  # `run_task` raises nothing, so it has not even started
        raise RunStoppedError(
            f"The cluster cannot run our tasks ({describe_error(error)}). "
            "Start its scheduler and workers from an environment that has this neurafe."
        ) from error
