"""Timing, peak memory and tables."""

import os
import platform
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tests.data import SHARED


def best_time(
    work: Callable[[], Any], budget: float = 3.0, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The shortest of as many runs as fit the budget in seconds, and the answer."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 200:
        start = clock()
        answer = work()
        times.append(clock() - start)
    return min(times), answer


def peak_megabytes(work: Callable[[], Any]) -> float:
    """What Python and NumPy allocate, in a run of its own."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def introduce(*, needs_data: bool) -> None:
    if needs_data and not SHARED.is_dir():
        sys.exit("This benchmark needs the data sets in ../shared/data; docs/performance.md lists their sources.")
    info = Path("/proc/cpuinfo")
    models = [
        line.partition(": ")[2]
        for line in (info.read_text() if info.exists() else "").splitlines()
        if "model name" in line
    ]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    print(f"{(models or [platform.processor()])[0]}, {cores} cores, Python {platform.python_version()}")
