"""PERMANOVA on one thread: against scikit-bio on the Crohn data, and on a large simulated table.

Usage: python -m benchmarks.groups [PERMUTATIONS OF THE LARGE TABLE]

Our times start from the compositions, and so include the clr. scikit-bio is given its distance matrix for free.
"""

import os
import sys
import time
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import best_time, heading, introduce, peak_megabytes, row
from coda_engine.arrays import Array
from coda_engine.groups import Permanova
from coda_engine.transforms import clr
from tests.data import compositions, shared

PERMUTATIONS = 999
processor_time = partial(best_time, budget=1, clock=time.process_time)


def permanova(x: Array, terms: list[Any], permutations: int, **options: Any) -> float:
    test = Permanova(clr(x), terms, **options)
    test.tally(permutations, seed=1)
    return float(test.f[0])


def crohn() -> None:
    from scipy.spatial.distance import pdist
    from skbio import DistanceMatrix
    from skbio.stats import distance

    frame = shared("crohn.csv")
    x = frame.values + 1
    diagnosis = frame.metadata["diagnosis"]
    ours, f = processor_time(partial(permanova, x, [np.array(diagnosis) == "CD"], PERMUTATIONS))
    distances = DistanceMatrix(pdist(clr(x)))
    with threadpool_limits(1):
        theirs, found = processor_time(partial(distance.permanova, distances, diagnosis, permutations=PERMUTATIONS))
    np.testing.assert_allclose(f, found["test statistic"], rtol=1e-5)
    heading("PERMANOVA, 999 permutations", "Seconds", "Target", "scikit-bio", "Times faster", "Target")
    row("Crohn, 975 × 48", ours, 0.15, theirs, theirs / ours, 10)


def large(permutations: int) -> None:
    x = compositions(20_000, 500)
    samples = np.arange(len(x))
    subjects = samples // 4
    designs: dict[str, tuple[list[Any], dict[str, Any]]] = {
        "2 groups": ([samples % 2], {}),
        "5 groups and a covariate": ([np.eye(5)[samples % 5, 1:], np.sqrt(samples)], {}),
        "a trait and time, 5,000 subjects": ([subjects % 2, samples % 4], {"subjects": subjects}),
    }
    heading(
        f"20,000 × 500, {permutations} permutations", "Seconds", "Target", "Peak MB beside the 80 of data", "Target"
    )
    for name, (terms, options) in designs.items():
        work = partial(permanova, x, terms, permutations, **options)
        row(name, processor_time(work)[0], 30, round(peak_megabytes(work)), 1000)


def main() -> None:
    # scikit-bio's own library reads this when it is loaded.
    os.environ["OMP_NUM_THREADS"] = "1"
    introduce(needs_data=True)
    with threadpool_limits(1):
        crohn()
        large(int(sys.argv[1]) if len(sys.argv) > 1 else PERMUTATIONS)


if __name__ == "__main__":
    main()
