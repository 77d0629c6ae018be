"""Weighted principal components of transformed compositions (Greenacre's chapter, equations 16 to 22)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import Array, Seed, chunks, thin_svd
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


def ordinate(coordinates: ArrayLike, weights: ArrayLike | None = None) -> Ordination:
    """Principal components with row weights 1/n and column weights that sum to 1.

    With equal weights, chiPower coordinates at power 1 give correspondence analysis.

    >>> ordinate([[0, 0], [2, 2]]).eigenvalues
    array([1.])
    """
    table = checks.finite(coordinates)
    checks.varying(table)
    masses, origin = checks.given_weights(weights, table.shape[1]), table.mean(axis=0)
    u, values, v = thin_svd((table - origin) * np.sqrt(masses / len(table)))
    return Ordination(values**2, u * np.sqrt(len(table)), v / np.sqrt(masses)[:, None], masses, origin)


def lra(x: ArrayLike, weights: checks.Weights | None = None) -> Ordination:
    """Logratio analysis: the ordination of the weighted clr coordinates.

    >>> lra([[1, 1], [1, 4]]).eigenvalues.round(4)
    array([0.1201])
    """
    table = checks.positive(x)
    masses = checks.part_weights(table, weights)
    return ordinate(clr(table, masses), masses)


def mean_ellipse(points: Array, *, level: float = 0.95, replicates: int = 1000, seed: Seed) -> Ellipse:
    """A bootstrap confidence ellipse for the mean of n × 2 points.

    It has the shape of the points' covariance, and the size of the `level` quantile of the bootstrapped Hotelling
    statistic, which holds its level in small groups better than an ellipse around the bootstrapped means.
    """
    checks.enough_samples(points, 5, "A bootstrap ellipse")
    rng, size, center = np.random.default_rng(seed), len(points), points.mean(axis=0)
    statistics = []
    for run in chunks(replicates, size):
        draws = (points - center)[rng.integers(size, size=(run.stop - run.start, size))]
        shift = draws.mean(axis=1)
        deviations = draws - shift[:, None]
        precision = np.linalg.pinv(deviations.transpose(0, 2, 1) @ deviations / size, hermitian=True)
        statistics.append(np.einsum("bi,bij,bj->b", shift, precision, shift))
    variances, axes = np.linalg.eigh(np.cov(points.T, bias=True))
    radius = np.quantile(np.concatenate(statistics), level)
    angle = float(np.arctan2(axes[1, 1], axes[0, 1]) % np.pi)
    return Ellipse(center, np.sqrt(radius * np.maximum(variances[::-1], 0)), angle)
