"""Weighted principal components of transformed compositions (Greenacre's chapter, equations 16 to 22)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine._blocks import Blocks
from coda_engine._weights import part_masses, sample_masses
from coda_engine.arrays import Array, Indices, Seed, chunks, thin_svd
from coda_engine.outliers import Scatter
from coda_engine.resampling import bootstrap_counts
from coda_engine.transforms import clr


@dataclass(frozen=True)
class Ordination:
    """Standard coordinates of samples (n × K) and columns (D × K); `eigenvalues` are variances with divisor n."""

    eigenvalues: Array
    sample_standard: Array
    column_standard: Array
    weights: Array
    origin: Array

    @property
    def sample_principal(self) -> Array:
        """Sample coordinates whose distances are those of the transformed table."""
        return self.sample_standard * np.sqrt(self.eigenvalues)

    @property
    def column_principal(self) -> Array:
        """Column coordinates whose links are the standard deviations of differences between columns."""
        return self.column_standard * np.sqrt(self.eigenvalues)

    @property
    def column_contribution(self) -> Array:
        """Column coordinates whose squares are the columns' shares of each axis."""
        return self.column_standard * np.sqrt(self.weights)[:, None]

    def project(self, coordinates: Array) -> Array:
        """Principal coordinates of supplementary samples, transformed as the active ones were."""
        return np.asarray(((coordinates - self.origin) * self.weights) @ self.column_standard)


@dataclass(frozen=True)
class Ellipse:
    """A confidence region for a mean in the plane; `angle` turns the first semi-axis, in radians."""

    center: Array
    semi_axes: Array
    angle: float


def ordinate(
    coordinates: ArrayLike, weights: ArrayLike | None = None, sample_weights: ArrayLike | None = None
) -> Ordination:
    """Principal components with column and row weights that each sum to 1, and are equal by default.

    With equal weights, chiPower coordinates at power 1 give correspondence analysis.

    >>> ordinate([[0, 0], [2, 2]]).eigenvalues
    array([1.])
    """
    table = checks.finite(coordinates)
    checks.varying(table)
    masses = checks.given_weights(weights, table.shape[1])
    row_masses = sample_masses(sample_weights, len(table))
    origin = np.average(table, axis=0, weights=None if sample_weights is None else row_masses)
    row_roots = np.sqrt(row_masses)[:, None]
    u, values, v = thin_svd((table - origin) * np.sqrt(masses) * row_roots)
    return Ordination(values**2, u / row_roots, v / np.sqrt(masses)[:, None], masses, origin)


def lra(x: ArrayLike, weights: checks.Weights | None = None, sample_weights: ArrayLike | None = None) -> Ordination:
    """Logratio analysis: the ordination of the weighted clr coordinates.

    >>> lra([[1, 1], [1, 4]]).eigenvalues.round(4)
    array([0.1201])
    """
    table = checks.positive(x)
    masses = part_masses(table, weights, sample_weights)
    return ordinate(clr(table, masses), masses, sample_weights)


def robust_lra(x: ArrayLike, scatter: Scatter, weights: checks.Weights | None = None) -> Ordination:
    """Logratio analysis of a robust centre and scatter (Filzmoser et al. 2009), on which all samples are placed.

    With equal weights the eigenvalues are those of the scatter over D.

    >>> robust_lra([[1, 1], [1, 4]], Scatter(np.zeros(1), np.eye(1), np.ones(2, dtype=bool))).eigenvalues
    array([0.5])
    """
    table = checks.positive(x)
    masses = checks.part_weights(table, weights)
    origin = scatter.clr_center - scatter.clr_center @ masses
    root = scatter.clr_root - (scatter.clr_root @ masses)[:, None]
    _, values, v = thin_svd(root * np.sqrt(masses))
    principal = (clr(table, masses) - origin) * np.sqrt(masses) @ v
    return Ordination(values**2, principal / values, v / np.sqrt(masses)[:, None], masses, origin)


def _hotelling(shifts: Array, covariances: Array) -> Array:
    return np.asarray(np.einsum("bi,bij,bj->b", shifts, np.linalg.pinv(covariances, hermitian=True), shifts))


def _resampled_points(deviations: Array, replicates: int, rng: np.random.Generator) -> Iterator[Array]:
    """Hotelling statistics, over n, of resamples of single points."""
    size = len(deviations)
    for run in chunks(replicates, size):
        draws = deviations[rng.integers(size, size=(run.stop - run.start, size))]
        shifts = draws.mean(axis=1)
        draws -= shifts[:, None]
        yield _hotelling(shifts, draws.transpose(0, 2, 1) @ draws / size)


def _resampled_subjects(totals: Array, masses: Array, replicates: int, rng: np.random.Generator) -> Iterator[Array]:
    """The same for subjects with these weighted totals of deviations, each resample by its own sandwich covariance."""
    for run in chunks(replicates, len(masses)):
        counts = bootstrap_counts(rng, run.stop - run.start, np.arange(len(masses)))
        sums = counts @ totals
        residuals = totals - masses[:, None] * (sums / (counts @ masses)[:, None])[:, None]
        yield _hotelling(sums, (residuals * counts[:, :, None]).transpose(0, 2, 1) @ residuals)


def mean_ellipse(
    points: Array,
    *,
    level: float = 0.95,
    replicates: int = 1000,
    seed: Seed,
    subjects: Indices | None = None,
    sample_weights: ArrayLike | None = None,
) -> Ellipse:
    """A bootstrap confidence ellipse for the mean of n × 2 points.

    It has the shape of the points' covariance, and the size of the `level` quantile of the bootstrapped Hotelling
    statistic, which holds its level in small groups better than an ellipse around the bootstrapped means. Points that
    share a code in `subjects` are resampled together; with those or with weights, the covariance is the sandwich.
    """
    checks.enough_samples(points if subjects is None else np.unique(subjects), 5, "A bootstrap ellipse")
    rng = np.random.default_rng(seed)
    weights = sample_masses(sample_weights, len(points))
    center = weights @ points
    if subjects is None and sample_weights is None:
        covariance = np.cov(points.T, bias=True)
        statistics = _resampled_points(points - center, replicates, rng)
    else:
        blocks = Blocks(np.arange(len(points)) if subjects is None else subjects, len(points))
        totals = blocks.sums(weights[:, None] * (points - center))
        masses = blocks.sums(weights)
        covariance = totals.T @ totals
        statistics = _resampled_subjects(totals, masses, replicates, rng)
    variances, axes = np.linalg.eigh(covariance)
    radius = np.quantile(np.concatenate(list(statistics)), level)
    angle = float(np.arctan2(axes[1, 1], axes[0, 1]) % np.pi)
    return Ellipse(center, np.sqrt(radius * np.maximum(variances[::-1], 0)), angle)
