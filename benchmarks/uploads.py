"""Uploading 4000 × 4000 counts as CSV to a fresh `coda serve`, until they are stored.

python -m benchmarks.uploads [--against CHECKOUT], where the checkout is that of another version.

Memory is in multiples of the table as floats. It is the growth of each process's peak resident size, summed over the
API and its readers, though their peaks need not coincide. A reader that the upload starts counts whole. Linux only.
"""

import argparse
import io
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pandas as pd
import psutil

from benchmarks.measure import heading, introduce, row
from benchmarks.reading import large_files, peak_resident, reset_peak
from tests.data import ROOT
from tests.harness import Server

SIDE = 4000
TABLE_BYTES = 8 * SIDE * SIDE
LATER_UPLOADS = 2


class Figures(NamedTuple):
    seconds: float
    cpu_seconds: float
    tables: float
    store_tables: float


def _with_children(process: psutil.Process) -> list[psutil.Process]:
    return [process, *process.children(recursive=True)]


def _cpu_seconds(server: Server) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in server.family())


def _upload(server: Server, content: bytes) -> Figures:
    api = server.role("api")
    store = server.role("store")
    before = {process: reset_peak(process.pid) for process in (*_with_children(api), store)}
    cpu_before = _cpu_seconds(server)
    start = time.perf_counter()
    server.client.upload(content)
    seconds = time.perf_counter() - start

    def growth(*processes: psutil.Process) -> float:
        return sum(peak_resident(process.pid) - before.get(process, 0) for process in processes) / TABLE_BYTES

    return Figures(seconds, _cpu_seconds(server) - cpu_before, growth(*_with_children(api)), growth(store))


def _fresh_server(checkout: Path, content: bytes) -> list[Figures]:
    """The first upload, and the later ones."""
    command = ["env", f"PYTHONPATH={checkout.resolve()}", sys.executable, "-m", "service"]
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), command) as server:
        return [_upload(server, content) for _ in range(1 + LATER_UPLOADS)]


def _pandas(content: bytes) -> tuple[float, float]:
    start = time.perf_counter()
    cpu_start = time.process_time()
    pd.read_csv(io.BytesIO(content), index_col=0)
    return time.perf_counter() - start, time.process_time() - cpu_start


def _report(title: str, uploads: list[Figures]) -> None:
    seconds, cpu_seconds, tables, store_tables = zip(*uploads, strict=True)
    row(title, median(seconds), median(cpu_seconds), max(tables), max(store_tables))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    introduce(needs_data=False)
    _, _, content = next(large_files(SIDE, SIDE))
    versions = {"This version": ROOT}
    if arguments.against:
        versions["The other version"] = arguments.against
    servers: dict[str, list[list[Figures]]] = {name: [] for name in versions}
    pandas = []
    # In turns, so that a change in the machine's load meets all alike.
    for _ in range(arguments.rounds):
        pandas.append(_pandas(content))
        for name, checkout in versions.items():
            servers[name].append(_fresh_server(checkout, content))
    heading("Upload", "Median s", "Median CPU s", "Most memory, API and readers", "Most memory, Redis")
    for name, runs in servers.items():
        _report(f"{name}, first", [uploads[0] for uploads in runs])
        _report(f"{name}, later", [upload for uploads in runs for upload in uploads[1:]])
    row("pandas.read_csv", *map(median, zip(*pandas, strict=True)), "", "")


if __name__ == "__main__":
    main()
