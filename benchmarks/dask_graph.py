"""Measures what a study's whole graph costs a dask scheduler, which is why it gets none."""

from __future__ import annotations

import logging
import time

import psutil
from distributed import Client, LocalCluster

from benchmarks.harness import show

STORES, BLOCKS, UNITS = 100 * 5, 384 // 32, 60
"""The study is 100 recordings × 1 h × 384 channels × 5 front ends, with one task a minute."""


def main() -> None:
    """Submit empty tasks that no worker runs, which gives a lower bound on the cost."""
    graph = {
        ("advance", store, block, unit): (id, ("advance", store, block, unit - 1) if unit else 0)
        for store in range(STORES)
        for block in range(BLOCKS)
        for unit in range(UNITS)
    }
    ends = [key for key in graph if key[-1] == UNITS - 1]
    where = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with LocalCluster(n_workers=0, **where) as cluster, Client(cluster) as client:
        start_s, before = time.perf_counter(), psutil.Process().memory_info().rss
        futures = client.get(graph, ends, sync=False)
        while len(cluster.scheduler.unrunnable) + len(cluster.scheduler.queued) < len(futures):
            time.sleep(0.1)
        taken_gb = (psutil.Process().memory_info().rss - before) / 1e9
        title = f"Handing {len(graph):,} tasks to a scheduler"
        show(title, time.perf_counter() - start_s, "s", f"{taken_gb:.2f} GB")
