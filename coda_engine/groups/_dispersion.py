"""Homogeneity of multivariate dispersions (Anderson 2006)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks, resampling
from coda_engine._blocks import Blocks, repeated
from coda_engine._linear import Errors, with_intercept, without
from coda_engine.arrays import Array, Seed, centred
from coda_engine.errors import CodaError
from coda_engine.groups._layers import Layer, Tally
from coda_engine.groups._permanova import Permanova

_MAX_STEPS = 2000
# As a share of the mean distance.
_TOLERANCE = 1e-9


def _lengths(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def _weiszfeld_step(points: Array, center: Array) -> tuple[Array, Array]:
    """The step from `center`, and the distances to it. Points at the centre hold it back (Vardi and Zhang 2000)."""
    offsets = points - center
    distances = _lengths(offsets)
    apart = distances > 1e-12 * distances.mean()
    weights = 1 / np.where(apart, distances, np.inf)
    pull = weights @ offsets
    strength = float(np.linalg.norm(pull))
    held = np.count_nonzero(~apart)
    if strength <= held + _TOLERANCE:
        return np.zeros_like(center), distances
    return (1 - held / strength) * pull / weights.sum(), distances


def spatial_median(coordinates: ArrayLike) -> Array:
    """The point with the least sum of distances to the rows, by Weiszfeld's iteration. It can be one of the rows.

    >>> spatial_median([[0, 0], [10, 1], [-10, 1]])
    array([0., 0.])
    """
    points = checks.finite(coordinates)
    # Points on a line have a whole interval of medians, and this start is its middle.
    center: Array = np.median(points, axis=0)
    for iteration in range(_MAX_STEPS):
        step, distances = _weiszfeld_step(points, center)
        if not step.any():
            break
        # The iteration only creeps towards a median that is a sample, so the nearest is tried now and then.
        nearest: Array = points[distances.argmin()]
        if iteration % 8 == 7 and not _weiszfeld_step(points, nearest)[0].any():
            return nearest.copy()
        center = center + step
        if np.linalg.norm(step) <= _TOLERANCE * distances.mean():
            break
    return center


def _expected_shrinkage(residuals: Array, groups: Blocks, errors: Errors) -> Array:
    """For each group, the share of a sample's variance that is left in its distance to the group's own centre."""
    shrinkage: Array = 1 - 1 / groups.sizes
    if errors.subjects is None:
        return shrinkage
    error, subject = errors.components(errors.mean_squares(residuals))
    share = subject / (error + subject) if subject > 0 else 0.0
    codes = errors.subjects.codes
    # The chance that two samples drawn from a group belong to one subject.
    alike = np.array([((np.bincount(codes[rows]) / len(rows)) ** 2).sum() for rows in resampling.members(groups.codes)])
    return (1 - share) * shrinkage + share * (1 - alike)


class Dispersion:
    """One-way analysis of variance of each sample's `distances` to the centre of its group.

    `groups` has one code per sample, and `mean_distances` follows their ascending order. A centre lies closer to the
    samples of a small group, so `adjusted_p_value` repeats the test on distances times √(n / (n − 1)), for a group of n
    (Stier et al. 2013). With `subjects`, `f` and both p-values allow for a random intercept per subject.

    >>> found = Dispersion([[-1], [0], [1], [-4], [0], [4]], [0, 0, 0, 1, 1, 1])
    >>> found.mean_distances.round(3), round(found.f, 3)
    (array([0.667, 2.667]), 2.118)
    """

    def __init__(
        self,
        coordinates: ArrayLike,
        groups: ArrayLike,
        *,
        center: Literal["median", "centroid"] = "median",
        subjects: ArrayLike | None = None,
    ) -> None:
        checks.option(center in ("median", "centroid"), "`center` must be 'median' or 'centroid'.")
        points = checks.finite(coordinates)
        blocks = Blocks(groups, len(points))
        if len(blocks) < 2 or blocks.sizes.min() < 2:
            raise CodaError("too-few-samples", "Dispersions need two or more groups, each of two or more samples.")
        self.distances = np.empty(len(points))
        for rows in resampling.members(blocks.codes):
            own = points[rows]
            self.distances[rows] = _lengths(own - (spatial_median(own) if center == "median" else own.mean(axis=0)))
        column = self.distances[:, None]
        self.mean_distances: Array = blocks.means(column)[:, 0]

        self._indicators = np.eye(len(blocks))[blocks.codes, 1:]
        basis = with_intercept(self._indicators)
        errors = Errors(basis, repeated(subjects, len(points)))
        self._subjects = errors.subjects
        self._residuals = without(column, basis)
        self._layer = Layer(self._residuals, basis[:, 1:], [np.eye(len(blocks) - 1)], len(points) - len(blocks))
        self.f = self.numerator_df = self.denominator_df = self.p_value = self.adjusted_p_value = np.nan
        # The two samples of a pair are equally far from its centre, so groups of two leave no residual.
        if errors.between_df > 0 and np.abs(self._residuals).max() > 1e-8 * self.distances.max():
            self.f, self.numerator_df, self.denominator_df, self.p_value = errors.f_test(centred(column), basis[:, 1:])
            shrinkage = _expected_shrinkage(blocks.deviations(points), blocks, errors)
            if shrinkage.min() > 0:
                adjusted = column / np.sqrt(shrinkage)[blocks.codes, None]
                self.adjusted_p_value = errors.f_test(centred(adjusted), basis[:, 1:])[-1]

    def tally(self, count: int, seed: Seed) -> Tally:
        """Permute the residuals of the analysis of variance; with subjects, the distances as `Permanova` does."""
        if self._subjects is None or np.isnan(self.f):
            return self._layer.tally(np.array([self.f]), count, np.random.default_rng(seed), None)
        return Permanova(self.distances[:, None], [self._indicators], subjects=self._subjects.codes).tally(count, seed)
