"""Reading large tables, beside pandas: `python -m benchmarks.reading [rows columns]`.

Each reading has a process of its own, in which the libraries are imported and the file is in memory already. Memory is
the growth of that process's peak resident size, in multiples of the table as floats. Linux only.
"""

import io
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.measure import heading, introduce, row
from tests.data import read


def peak_resident(pid: int) -> int:
    """In bytes."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def reset_peak(pid: int) -> int:
    """Lower the process's peak to its present size, and give that."""
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    return peak_resident(pid)


def _measured(path: Path, with_pandas: bool) -> tuple[float, int]:
    """CPU seconds, and bytes."""
    data = path.read_bytes()
    before = reset_peak(os.getpid())
    start = time.process_time()
    if not with_pandas:
        read(data)
    elif path.suffix == ".parquet":
        pd.read_parquet(io.BytesIO(data))
    else:
        pd.read_csv(io.BytesIO(data), index_col=0, sep="\t" if path.suffix == ".tsv" else ",")
    return time.process_time() - start, peak_resident(os.getpid()) - before


def _text(table: pd.DataFrame, corner: str, delimiter: str) -> bytes:
    body = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style="none")
    pyarrow.csv.write_csv(pa.Table.from_pandas(table.reset_index()), body, options)
    return f"{delimiter.join([corner, *table.columns])}\n".encode() + body.getvalue()


def large_files(height: int, width: int) -> Iterator[tuple[str, str, bytes]]:
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(
        rng.negative_binomial(0.5, 0.5 / (0.5 + rng.lognormal(2, 1.5, width)), (height, width)),
        index=[f"S{at}" for at in range(height)],
        columns=[f"ASV_{at}" for at in range(width)],
    )
    yield "Counts, CSV", ".csv", _text(counts, "sample", ",")
    yield "Counts, features in rows, TSV", ".tsv", _text(counts.T, "#OTU ID", "\t")
    percentages = (100 * counts.div(counts.sum(axis=1), axis=0)).round(5)
    yield "Percentages, CSV", ".csv", _text(percentages, "sample", ",")
    yield "Counts, Parquet", ".parquet", counts.to_parquet()


def main(height: int = 4000, width: int = 4000) -> None:
    introduce(needs_data=False)
    heading(f"{height} × {width}", "File, MB", "CPU s", "pandas, CPU s", "Peak, tables", "pandas, tables")
    table_bytes = 8 * height * width
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        for title, suffix, data in large_files(height, width):
            path = Path(folder, f"table{suffix}")
            path.write_bytes(data)
            seconds, peak = pool.submit(_measured, path, False).result()
            their_seconds, their_peak = pool.submit(_measured, path, True).result()
            row(title, len(data) / 1e6, seconds, their_seconds, peak / table_bytes, their_peak / table_bytes)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
