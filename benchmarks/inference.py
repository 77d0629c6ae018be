"""The size of the folded model's tests and the coverage of its intervals, by seeded simulation.

Resampling is studied with one replicate per data set, pooled over the data sets, except for the percentile
interval, which gets a whole bootstrap each.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import heading, introduce, row
from coda_engine import folded
from coda_engine.folded import inference

MEAN, COVARIANCE = np.array([0.561, 0.547]), np.array([[2.5, 1.25], [1.25, 1.75]])
TEST_RUNS, INTERVAL_RUNS, REPLICATES = 1000, 200, 199


def under_the_null(size: int, seed: int) -> list[float]:
    """The χ² p-value; then the likelihood ratio and |α| of the data, and of one replicate of each null."""
    rng = np.random.default_rng([size, seed])
    x = folded.FoldedModel(0.0, MEAN, COVARIANCE).sample(size, rng)[0]
    fitted = folded.fit(x)
    statistic, p_value = inference.likelihood_ratio_test(x, fitted)
    nulls = [inference.null_replicates(x, fitted.model.alpha, 1, rng, null) for null in ("parametric", "resample")]
    return [
        p_value,
        statistic,
        abs(fitted.model.alpha),
        *(abs(v[0]) for n in nulls for v in (n.likelihood_ratio, n.alpha)),
    ]


def covers(alpha: float, size: int, seed: int) -> list[bool]:
    rng = np.random.default_rng([size, seed])
    x = folded.FoldedModel(alpha, MEAN, COVARIANCE).sample(size, rng)[0]
    fitted = folded.fit(x)
    profile = inference.profile_interval(x, fitted)
    percentile = np.nanquantile(inference.bootstrap(x, REPLICATES, rng).alpha, [0.025, 0.975])
    ends = [(profile.lower, profile.upper), inference.information_interval(x, fitted)[1:], percentile]
    return [lower <= alpha <= upper for lower, upper in ends]


def main() -> None:
    introduce(needs_data=False)
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        heading(
            "Samples", "χ²", "Parametric, ratio", "Parametric, size of α", "Resampled, ratio", "Resampled, size of α"
        )
        for size in (30, 100, 300):
            found = np.array(list(pool.map(partial(under_the_null, size), range(TEST_RUNS), chunksize=10)))
            rejected = np.tile(found[:, 1:3], 2) > np.nanquantile(found[:, 3:], 0.95, axis=0)
            row(size, *(f"{rate:.1%}" for rate in ((found[:, 0] < 0.05).mean(), *rejected.mean(axis=0))))
        heading("True α", "Samples", "Profile likelihood", "Observed information", "Percentile")
        for alpha, size in ((0.5, 50), (0.5, 200), (-0.5, 200)):
            rates = np.mean(list(pool.map(partial(covers, alpha, size), range(INTERVAL_RUNS))), axis=0)
            row(alpha, size, *(f"{rate:.1%}" for rate in rates))


if __name__ == "__main__":
    main()
