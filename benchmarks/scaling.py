"""How time and memory grow at ten times the size, and the largest sizes that the docs promise."""

import io
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import best_time, heading, introduce, peak_megabytes, row
from coda_engine import association, canonical, chipower, clustering, folded, models, ordination, transforms
from coda_engine.folded import inference
from tests.data import compositions, read


def _coherence(x: Any, count: int = 20) -> Any:
    engine = chipower.Coherence(x, chipower.PartTransform(0.25, 0.5))
    return [engine.compare(np.arange(0, x.shape[1], 2)) for _ in range(count)]


def _permutations(x: Any, count: int = 1000) -> Any:
    return canonical.permuted_correlations(canonical.whiten(x[:, :6]), canonical.whiten(x[:, 6:]), count, seed=1)


def _stepwise(x: Any) -> Any:
    noise = np.random.default_rng(0).logistic(size=len(x))
    return models.stepwise_logratios(x, np.log(x[:, 0] / x[:, 1] * x[:, 2] / x[:, 3]) > noise, max_terms=2)


def _power_curve(x: Any) -> Any:
    return chipower.power_curve(x, chipower.Reference(x), np.arange(1, 21) / 20)


# The work, its first shape, what is multiplied by ten, and the growth in time that the method needs.
GROWTH: list[tuple[str, Callable[..., Any], tuple[int, int], str, int]] = [
    ("ilr", transforms.ilr, (1000, 1000), "rows", 10),
    ("ilr", transforms.ilr, (1000, 1000), "parts", 10),
    ("Logratio analysis", ordination.lra, (5000, 50), "rows", 10),
    ("Logratio analysis", ordination.lra, (50, 5000), "parts", 10),
    ("Coherence", _coherence, (80, 2000), "parts", 10),
    ("Coherence", _coherence, (2000, 50), "rows", 10),
    ("Power search", _power_curve, (2000, 50), "rows", 10),
    ("Permutation test", _permutations, (1000, 12), "rows", 10),
    ("Permutation test", lambda x, count=1: _permutations(x, 1000 * count), (1000, 12), "replicates", 10),
    ("Folded fit", folded.fit, (3000, 4), "rows", 10),
    ("Folded bootstrap", lambda x, count=1: inference.bootstrap(x, 20 * count, 1), (100, 4), "replicates", 10),
    ("Stepwise logratios", _stepwise, (1000, 30), "rows", 10),
    ("Stepwise logratios", _stepwise, (1000, 30), "parts", 100),
    ("Scan of pairs", association.scan_pairs, (80, 1000), "parts", 100),
]


def _count_table() -> Callable[[], Any]:
    counts = np.random.default_rng(0).negative_binomial(0.2, 0.01, (10_000, 5000))
    stream = io.BytesIO()
    np.savetxt(stream, counts, "%d", ",", header=",".join(f"otu{index}" for index in range(5000)), comments="")
    return partial(read, stream.getvalue())


def _folded_sample() -> Any:
    rng = np.random.default_rng(0)
    return folded.FoldedModel(0.5, rng.normal(size=49), np.diag(rng.exponential(2, 49))).sample(100_000, rng)[0]


LARGEST: dict[str, Callable[[], Callable[[], Any]]] = {
    "ilr and its inverse, 100 × 20,000": lambda: partial(
        lambda x: transforms.ilr_inverse(transforms.ilr(x)), compositions(100, 20_000)
    ),
    "Amalgamation clustering, 975 × 48": lambda: partial(clustering.amalgamation_clustering, compositions(975, 48)),
    "Scan of all pairs, 80 × 50,000": lambda: partial(association.scan_pairs, compositions(80, 50_000)),
    "Folded fit at a fixed α, 100,000 × 50": lambda: partial(folded.fit, _folded_sample(), 0.5),
    "Reading a CSV of 10,000 × 5,000 counts": _count_table,
}


def _alone(name: str) -> tuple[float, int]:
    """Seconds, and the peak resident megabytes of the whole process, on Linux."""
    work = LARGEST[name]()
    with threadpool_limits(1):
        start = time.perf_counter()
        work()
        seconds = time.perf_counter() - start
    return seconds, int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) // 1000


def main() -> None:
    introduce(needs_data=False)
    heading("Work", "From", "Ten times the", "Time ×", "Method needs", "Memory ×")
    for name, work, (size, n_parts), grown, needed in GROWTH:
        larger = compositions(size * (10 if grown == "rows" else 1), n_parts * (10 if grown == "parts" else 1))
        scaled = partial(work, larger, 10) if grown == "replicates" else partial(work, larger)
        runs = partial(work, compositions(size, n_parts)), scaled
        times = [best_time(run, 1)[0] for run in runs]
        peaks = list(map(peak_megabytes, runs))
        row(name, f"{size} × {n_parts}", grown, times[1] / times[0], needed, peaks[1] / peaks[0])
    heading("Work", "Seconds", "Process peak, MB")
    for name in LARGEST:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(name, *pool.submit(_alone, name).result())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
