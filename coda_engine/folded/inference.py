"""Tests and confidence intervals for α (section 3.5)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, ndtri

from coda_engine.arrays import Array, Seed
from coda_engine.errors import CodaError
from coda_engine.folded.fit import FIRST, FoldedFit, fit_normal
from coda_engine.folded.search import DEFAULT_GRID, Likelihood
from coda_engine.transforms import alpha_transform, ilr_inverse

Null = Literal["parametric", "resample"]
# A sixteenth of the grid's step, before the final parabola: far below the spread of any bootstrap.
HALVINGS = 4


@dataclass(frozen=True)
class Replicates:
    """Each replicate's α, and its likelihood ratio against α = 0. Both are NaN for a replicate that failed."""

    alpha: Array
    likelihood_ratio: Array


@dataclass(frozen=True)
class ProfileInterval:
    """The hull of the values of α that a likelihood-ratio test keeps; `connected` if it has no gaps on the grid."""

    lower: float
    upper: float
    connected: bool


def likelihood_ratio_test(x: ArrayLike, fitted: FoldedFit) -> tuple[float, float]:
    """The statistic against the logistic normal, and its p-value on one degree of freedom: p is no free parameter."""
    statistic = max(2 * (fitted.log_likelihood - fit_normal(x, 0.0).log_likelihood), 0.0)
    return statistic, float(chdtrc(1, statistic))


def estimate(likelihood: Likelihood, grid: Array = DEFAULT_GRID) -> Replicates:
    """The global estimate of α under each row of the likelihood's weights."""
    maxima = likelihood.maximize(grid, likelihood.profile(grid), HALVINGS)
    count = len(likelihood.weights)
    null = likelihood.solve(np.zeros(count), np.arange(count), np.zeros(likelihood.weights.shape), fresh=False)
    valid = maxima.converged & np.isfinite(null.log_likelihood)
    with np.errstate(invalid="ignore"):
        ratio = np.maximum(2 * (maxima.log_likelihood - null.log_likelihood), 0)
    return Replicates(np.where(valid, maxima.alpha, np.nan), np.where(valid, ratio, np.nan))


def bootstrap(x: ArrayLike, count: int, seed: Seed, grid: Array = DEFAULT_GRID) -> Replicates:
    """Estimates of α from `count` resamples of the rows."""
    size = len(np.asarray(x))
    weights = np.random.default_rng(seed).multinomial(size, np.full(size, 1 / size), size=count)
    return estimate(Likelihood(x, weights.astype(np.float64)), grid)


def null_replicates(
    x: ArrayLike, alpha: float, count: int, seed: Seed, null: Null = "parametric", grid: Array = DEFAULT_GRID
) -> Replicates:
    """Estimates from data for which α = 0.

    `parametric` draws from the fitted logistic normal. `resample` is the paper's way: it reads the coordinates at
    the estimate `alpha` as an ilr, and resamples them.
    """
    if null == "resample":
        return bootstrap(ilr_inverse(alpha_transform(x, alpha)), count, seed, grid)
    rng, model, size = np.random.default_rng(seed), fit_normal(x, 0.0).model, len(np.asarray(x))
    found = Replicates(np.full(count, np.nan), np.full(count, np.nan))
    for index in range(count):
        try:
            one = estimate(Likelihood(model.sample(size, rng)[0]), grid)
        except CodaError:
            continue
        found.alpha[index], found.likelihood_ratio[index] = one.alpha[0], one.likelihood_ratio[0]
    return found


def profile_interval(x: ArrayLike, fitted: FoldedFit, level: float = 0.95) -> ProfileInterval:
    """Where the profile is within half the χ² quantile of its maximum, cut at the ends of the grid."""
    likelihood, warm = Likelihood(x), 1 - fitted.responsibilities[None]
    floor = fitted.log_likelihood - chdtri(1, 1 - level) / 2

    def excess(alpha: float) -> float:
        return max(float(likelihood.solve(np.array([alpha]), FIRST, warm).log_likelihood[0] - floor), -1e300)

    kept = np.r_[fitted.grid[fitted.profile >= floor], fitted.model.alpha]
    ends = []
    for inner, beyond in (
        (kept.min(), fitted.grid[fitted.grid < kept.min()][::-1]),
        (kept.max(), fitted.grid[fitted.grid > kept.max()]),
    ):
        for outer in beyond:
            if excess(outer) < 0:
                inner = brentq(excess, inner, outer, xtol=1e-5) if excess(inner) > 0 else inner
                break
            inner = outer
        ends.append(float(inner))
    dips = fitted.grid[(fitted.grid > ends[0]) & (fitted.grid < ends[1]) & (fitted.profile < floor)]
    return ProfileInterval(ends[0], ends[1], all(excess(alpha) >= 0 for alpha in dips))


def information_interval(x: ArrayLike, fitted: FoldedFit, level: float = 0.95) -> tuple[float, float, float]:
    """The standard error from the profile's curvature, and its normal interval cut to [−1, 1].

    All are NaN when the maximum is on the boundary or the profile does not curve down there.
    """
    alpha = fitted.model.alpha
    step = min(0.01, alpha - fitted.grid[0], fitted.grid[-1] - alpha)
    if step < 1e-3:
        return np.nan, np.nan, np.nan
    warm = np.tile(1 - fitted.responsibilities, (2, 1))
    sides = Likelihood(x).solve(alpha + np.array([-step, step]), np.zeros(2, dtype=np.intp), warm, fresh=False)
    information = (2 * fitted.log_likelihood - sides.log_likelihood.sum()) / step**2
    if not 0 < information < np.inf:
        return np.nan, np.nan, np.nan
    error = float(information**-0.5)
    margin = float(ndtri((1 + level) / 2)) * error
    return error, max(alpha - margin, -1.0), min(alpha + margin, 1.0)
