"""Tests and confidence intervals for α (section 3.5)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, ndtri

from coda_engine.arrays import Array, Indices, Seed, centred
from coda_engine.errors import CodaError
from coda_engine.folded._batch import NO_SHARES
from coda_engine.folded._race import Race
from coda_engine.folded._survey import Scope, is_worth_scouting, scout, search, starts_near
from coda_engine.folded.fit import FIRST, FoldedFit, fit_normal
from coda_engine.folded.search import DEFAULT_GRID, STARTS, Likelihood
from coda_engine.resampling import bootstrap_counts
from coda_engine.transforms import alpha_transform, ilr, ilr_inverse

Null = Literal["parametric", "resample"]
# How many replicates to take from each stream of random numbers.
Draws = Sequence[tuple[int, np.random.Generator]]
# A sixteenth of the grid's step, before the final parabola: far below the spread of any bootstrap.
HALVINGS = 4
_RATIO_TOLERANCE = 1e-4
_END_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Replicates:
    """Each replicate's α, and its likelihood ratio against α = 0. Both are NaN for a replicate that failed.

    `ratio_at_estimate` is the likelihood ratio against the α of the data, which is the truth of their resamples.
    """

    alpha: Array
    likelihood_ratio: Array
    ratio_at_estimate: Array | None = None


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


def estimate(likelihood: Likelihood, grid: Array = DEFAULT_GRID, fitted: FoldedFit | None = None) -> Replicates:
    """The global estimate of α under each row of the likelihood's weights. With `fitted`, also the ratio against it."""
    return _estimate(likelihood, grid, fitted, None)


def _estimate(likelihood: Likelihood, grid: Array, fitted: FoldedFit | None, scope: Scope | None) -> Replicates:
    maxima = search(likelihood, grid, HALVINGS, scope)
    count = len(likelihood.weights)
    rows = np.arange(count)
    null = likelihood._solve(np.zeros(count), rows, STARTS[:1], None, Race.apart(count))
    valid = maxima.converged & np.isfinite(null.log_likelihood)

    def ratio(restricted: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(valid, np.maximum(2 * (maxima.log_likelihood - restricted), 0), np.nan)

    at_estimate = None
    if fitted:
        warm = np.broadcast_to(1 - fitted.responsibilities, likelihood.weights.shape)
        alphas = np.full(count, fitted.model.alpha)
        shares = starts_near(alphas[:1], grid, scope)
        found = likelihood._solve(alphas, rows, shares, warm, Race.apart(count), _RATIO_TOLERANCE)
        at_estimate = ratio(found.log_likelihood)
    return Replicates(np.where(valid, maxima.alpha, np.nan), ratio(null.log_likelihood), at_estimate)


def resample_weights(size: int, count: int, seed: Seed, subjects: Indices | None = None) -> Array:
    """Weights (count × size) for resamples of the rows, or of whole `subjects`, given as one code per sample."""
    counts = bootstrap_counts(np.random.default_rng(seed), count, np.arange(size) if subjects is None else subjects)
    # Subjects of unequal size make resamples of unequal size. Scaling the weights moves no estimate.
    return np.asarray(counts * (size / counts.sum(axis=1, keepdims=True)))


def _null_sampler(x: ArrayLike, subjects: Indices | None) -> Callable[[np.random.Generator], Array]:
    """Draws from the fitted logistic normal, in which the samples of a subject share a normal effect.

    The covariance within subjects is the pooled one, as far as the total covariance leaves room for it.
    """
    model = fit_normal(x, 0.0).model
    size = len(np.asarray(x))
    if subjects is None or len(np.unique(subjects)) == size:
        return lambda rng: model.sample(size, rng)[0]
    _, subject, sizes = np.unique(subjects, return_inverse=True, return_counts=True)
    root = np.linalg.cholesky(model.covariance)
    white = np.linalg.solve(root, centred(ilr(x)).T).T
    sums = np.zeros((len(sizes), len(root)))
    np.add.at(sums, subject, white)
    residuals = white - (sums / sizes[:, None])[subject]
    within, axes = np.linalg.eigh(residuals.T @ residuals / (size - len(sizes)))
    within = within.clip(0, 1)

    def draw(rng: np.random.Generator) -> Array:
        shared = rng.standard_normal(sums.shape)[subject] * np.sqrt(1 - within)
        own = rng.standard_normal(white.shape) * np.sqrt(within)
        return ilr_inverse(model.mean + (shared + own) @ (root @ axes).T)

    return draw


class Replicator:
    """Estimates of α in `total` replicates, which can be drawn in any portions.

    Where replicates and samples are many, pilot replicates first show which part of the search is needless.

    >>> x = np.random.default_rng(0).dirichlet([2, 3, 4], 40)
    >>> Replicator.of_resamples(x, 5).run([(2, np.random.default_rng(1)), (3, np.random.default_rng(2))]).alpha.shape
    (5,)
    """

    def __init__(
        self, source: Callable[[Draws], Iterable[Likelihood | None]], size: int, total: int, grid: Array
    ) -> None:
        """`source` gives the likelihoods of replicates of `size` samples, and None for each that has none."""
        self._source = source
        self._size = size
        self._total = total
        self._grid = grid

    @classmethod
    def of_resamples(
        cls, x: ArrayLike, total: int, grid: Array = DEFAULT_GRID, subjects: Indices | None = None
    ) -> "Replicator":
        """Resamples of the rows, or of whole `subjects`."""
        likelihood = Likelihood(x)
        size = len(likelihood.logs)

        def source(draws: Draws) -> Iterator[Likelihood]:
            weights = [resample_weights(size, count, rng, subjects) for count, rng in draws]
            yield likelihood.reweighted(np.vstack(weights))

        return cls(source, size, total, grid)

    @classmethod
    def of_null(
        cls,
        x: ArrayLike,
        alpha: float,
        total: int,
        null: Null = "parametric",
        grid: Array = DEFAULT_GRID,
        subjects: Indices | None = None,
    ) -> "Replicator":
        """Data for which α = 0, as `null_replicates` describes them."""
        if null == "resample":
            return cls.of_resamples(ilr_inverse(alpha_transform(x, alpha)), total, grid, subjects)
        draw = _null_sampler(x, subjects)

        def source(draws: Draws) -> Iterator[Likelihood | None]:
            for count, rng in draws:
                for _ in range(count):
                    try:
                        yield Likelihood(draw(rng))
                    except CodaError:
                        yield None

        return cls(source, len(np.asarray(x)), total, grid)

    @staticmethod
    def has_pilots(size: int, total: int, grid: Array) -> bool:
        """Whether `total` replicates of `size` samples are searched only where pilots show the need."""
        return is_worth_scouting(size, total, grid)

    @cached_property
    def _scope(self) -> Scope | None:
        """The pilots have random numbers of their own, so that every portion of the replicates has the same scope."""
        if not self.has_pilots(self._size, self._total, self._grid):
            return None
        rng = np.random.default_rng(0)
        return scout(lambda count: self._source([(count, rng)]), self._grid)

    def run(self, draws: Draws, fitted: FoldedFit | None = None) -> Replicates:
        """Draw and estimate a portion. With `fitted`, also the ratio against it."""
        failed = Replicates(*np.full((3, 1), np.nan))
        found = [
            failed if likelihood is None else _estimate(likelihood, self._grid, fitted, self._scope)
            for likelihood in self._source(draws)
        ]

        def joined(field: str) -> Array:
            return np.concatenate([np.empty(0), *(getattr(one, field) for one in found)])

        return Replicates(joined("alpha"), joined("likelihood_ratio"), joined("ratio_at_estimate") if fitted else None)


def bootstrap(
    x: ArrayLike, count: int, seed: Seed, grid: Array = DEFAULT_GRID, subjects: Indices | None = None
) -> Replicates:
    """Estimates of α from `count` resamples of the rows, or of whole `subjects`."""
    return Replicator.of_resamples(x, count, grid, subjects).run([(count, np.random.default_rng(seed))])


def null_replicates(
    x: ArrayLike,
    alpha: float,
    count: int,
    seed: Seed,
    null: Null = "parametric",
    grid: Array = DEFAULT_GRID,
    subjects: Indices | None = None,
) -> Replicates:
    """Estimates from data for which α = 0.

    `parametric` draws from the fitted logistic normal, with a random effect for `subjects`. `resample` is the paper's
    way: it reads the coordinates at the estimate `alpha` as an ilr, and resamples them or whole subjects.
    """
    return Replicator.of_null(x, alpha, count, null, grid, subjects).run([(count, np.random.default_rng(seed))])


def bartlett_factor(size: int, n_parts: int) -> float:
    """A bound on how far the likelihood ratio for α exceeds χ² in small samples: 1 + (15 + D) / n.

    It has the form of Bartlett's correction, but was set by simulation and not derived.

    >>> bartlett_factor(50, 5)
    1.4
    """
    return 1 + (15 + n_parts) / size


def calibrated_cutoff(ratios: Array, level: float = 0.95) -> float:
    """The cutoff for `interval_at_cutoff` from the resamples' `ratio_at_estimate`, and never below that of χ².

    Of B ratios it takes the ⌈level · (B + 1)⌉-th smallest. If they are too few for that, the result is NaN.

    >>> calibrated_cutoff(np.arange(1.0, 20.0)), round(calibrated_cutoff(np.ones(19)), 2)
    (19.0, 3.84)
    """
    rank = int(np.ceil(level * (len(ratios) + 1) - 1e-9))
    if not 0 < rank <= len(ratios):
        return np.nan
    return float(max(np.sort(ratios)[rank - 1], chdtri(1, 1 - level)))


def profile_interval(x: ArrayLike, fitted: FoldedFit, level: float = 0.95) -> ProfileInterval:
    """Where the profile is within half the χ² quantile of its maximum, cut at the ends of the grid."""
    return interval_at_cutoff(x, fitted, float(chdtri(1, 1 - level)))


def _root(function: Callable[[float], float], earlier: float, latest: float) -> float:
    """A change of sign between two points, by the Illinois rule. Importing scipy's solvers takes longer than a fit."""
    earlier_value, latest_value = function(earlier), function(latest)
    while abs(latest - earlier) > _END_TOLERANCE and latest_value != 0:
        # Keeping clear of both ends makes the bracket shrink even at a jump.
        share = np.clip(latest_value / (latest_value - earlier_value), 0.01, 0.99)
        point = latest + share * (earlier - latest)
        value = function(point)
        if value * latest_value < 0:
            earlier, earlier_value = latest, latest_value
        else:
            earlier_value /= 2
        latest, latest_value = point, value
    return float(latest)


def interval_at_cutoff(x: ArrayLike, fitted: FoldedFit, cutoff: float) -> ProfileInterval:
    """Where the likelihood ratio against the fit is at most `cutoff`, cut at the ends of the grid."""
    likelihood = Likelihood(x)
    warm = 1 - fitted.responsibilities[None]
    floor = fitted.log_likelihood - cutoff / 2
    on_grid = dict(zip(fitted.grid.tolist(), fitted.profile.tolist(), strict=True))

    @cache
    def height(alpha: float, fresh: bool) -> float:
        found = likelihood._solve(np.array([alpha]), FIRST, STARTS if fresh else NO_SHARES, warm, Race.apart(1))
        return max(float(found.log_likelihood[0]), -1e300)

    def excess(alpha: float, fresh: bool = False) -> float:
        """Positive inside the interval. As a difference of roots it is nearly straight, which suits the solver."""
        if alpha == fitted.model.alpha:
            return float(np.sqrt(cutoff / 2))
        reached = max(height(alpha, fresh), on_grid.get(alpha, -np.inf))
        return float(np.sqrt(cutoff / 2) - np.sqrt(max(fitted.log_likelihood - reached, 0)))

    def crossing(inner: float, outer: float) -> float:
        """Follow the fit's own solution, and try all starts only where another was the best at either end."""
        has_rival = any(on_grid[end] > height(end, False) + 1e-4 for end in (inner, outer) if end in on_grid)
        return _root(lambda alpha: excess(alpha, has_rival), inner, outer)

    kept = np.r_[fitted.grid[fitted.profile >= floor], fitted.model.alpha]
    ends = []
    for inner, beyond in (
        (kept.min(), fitted.grid[fitted.grid < kept.min()][::-1]),
        (kept.max(), fitted.grid[fitted.grid > kept.max()]),
    ):
        for outer in beyond:
            if excess(outer) < 0:
                inner = crossing(inner, outer) if excess(inner) > 0 else inner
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
