"""The profile likelihood of α and its global maximum, for a data set or for many resamples of it."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import Array, Indices, Mask, centred
from coda_engine.errors import CodaError
from coda_engine.folded._batch import NO_SHARES, Batch, Outcomes, stretches
from coda_engine.folded._peaks import Peaks
from coda_engine.folded._race import Race
from coda_engine.folded.em import (
    _UNFOLDED,
    MAX_ITERATIONS,
    TOLERANCE,
    Branches,
    Solutions,
    _best_starts,
    _unfolded_outcomes,
)
from coda_engine.folded.model import closed_logs
from coda_engine.transforms.balances import helmert
from coda_engine.transforms.power import check_alpha

DEFAULT_GRID = np.linspace(-1, 1, 41).round(10)
# Starting probabilities of having been folded: the paper's start, and the two that find the other maxima.
STARTS = np.array([0.0, 0.5, 1.0])
MAX_PEAKS = 3
BATCH_CELLS = 1 << 18
# Resamples meet at the same values of α again and again, so this many numbers of their designs are kept.
_KEPT_CELLS = 1 << 21
# A peak is refined if it might come this near to the best.
_NEAR = 3.0


@dataclass(frozen=True)
class Maxima:
    """For each row of weights: the best α, its log-likelihood, and each sample's probability of folding."""

    alpha: Array
    log_likelihood: Array
    folded: Array
    converged: Mask


def checked_grid(grid: ArrayLike) -> Array:
    """Distinct values of α in ascending order."""
    values: Array = np.unique(np.asarray(grid, dtype=np.float64))
    checks.option(len(values) >= 3, "A grid needs at least three different values of alpha.")
    check_alpha(values[0])
    check_alpha(values[-1])
    return values


def local_peaks(profile: Array) -> Mask:
    """Points, along the last axis, that are above their left neighbour and not below their right one."""
    edge = np.full((*profile.shape[:-1], 1), -np.inf)
    padded = np.concatenate([edge, profile, edge], axis=-1)
    return np.asarray((profile > padded[..., :-2] + 1e-6) & (profile >= padded[..., 2:] - 1e-6))


def _headroom(profile: Array) -> Array:
    """The most that a peak of each row can gain between its neighbours, if it is concave."""
    padded = np.concatenate([profile[:, :1], profile, profile[:, -1:]], axis=1)
    return np.asarray(profile - np.minimum(padded[:, :-2], padded[:, 2:]))


@np.errstate(invalid="ignore")
def _promising_peaks(profile: Array) -> tuple[Indices, Indices]:
    """The rows and columns of each row's highest few peaks, less those that must stay well below its best."""
    heights = np.where(local_peaks(profile), profile, -np.inf)
    rank = np.argsort(np.argsort(-heights, axis=1, kind="stable"), axis=1)
    can_win = heights + _headroom(profile) >= profile.max(axis=1, keepdims=True) - _NEAR
    rows, columns = np.nonzero((rank < MAX_PEAKS) & np.isfinite(heights) & can_win)
    return rows, columns


class Likelihood:
    """The likelihood of positive compositions, under each row of `weights`: counts that sum to n."""

    def __init__(self, x: ArrayLike, weights: Array | None = None) -> None:
        self.logs = closed_logs(x)
        size, n_parts = self.logs.shape
        checks.enough_samples(self.logs, n_parts + 1, f"A normal model for {n_parts} parts")
        balances = helmert(self.logs)
        checks.varying(balances)
        deviations = centred(balances)
        variances = np.linalg.eigvalsh(deviations.T @ deviations)
        if variances[0] < 1e-12 * variances[-1]:
            message = "Some logratio of the parts is constant, so the covariance is singular. Leave such a part out."
            raise CodaError("singular-covariance", message)
        self.weights = np.ones((1, size)) if weights is None else weights
        self._designs: dict[float, Branches] = {}

    def reweighted(self, weights: Array) -> "Likelihood":
        """The likelihood of the same samples under other rows of weights. It shares the work done for each α."""
        other = copy(self)
        other.weights = weights
        return other

    def _design(self, alpha: float) -> Branches:
        design = self._designs.get(alpha) or Branches(self.logs, alpha)
        if 3 * self.logs.size * len(self._designs) < _KEPT_CELLS:
            self._designs[alpha] = design
        return design

    def solve(self, alphas: Array, rows: Indices, warm: Array | None = None, *, fresh: bool = True) -> Solutions:
        """The best solution for each α and row of weights, from the three fresh starts, a `warm` start, or all."""
        return self._solve(alphas, rows, STARTS if fresh else NO_SHARES, warm, None)

    def _batches(
        self, alphas: Array, rows: Indices, shares: Array, warm: Array | None, race: Race | None, tolerance: float
    ) -> Iterator[tuple[Indices, Outcomes]]:
        """Run the problems in batches that hold whole values of α. Yields which problems, and how they ended."""
        size, n_parts = self.logs.shape
        order = np.argsort(alphas, kind="stable")
        values, owners, counts = np.unique(alphas[order], return_inverse=True, return_counts=True)
        # A design is read in every iteration and should stay in the cache. Of a problem, little is.
        design_cells = size * n_parts**2 // 2
        problem_cells = (size + 3 * n_parts**2) // 8
        batch_of = (design_cells + counts * problem_cells).cumsum() // BATCH_CELLS
        starts_unfolded = not shares.any() and (warm is None or warm.max() < _UNFOLDED)
        may_skip_em = race is not None and starts_unfolded and (self.weights == 1).all()
        for _, members in stretches(batch_of):
            held = slice(*np.searchsorted(owners, [members.start, members.stop]))
            problems = order[held]
            designs = [self._design(alpha) for alpha in values[members].tolist()]
            design_of = owners[held] - members.start
            outcomes = _unfolded_outcomes(designs, design_of) if may_skip_em else None
            if outcomes is None:
                own_warm = None if warm is None else warm[problems]
                own_race = race.among(problems) if race else None
                batch = Batch(designs, design_of, self.weights, rows[problems], shares, own_warm, own_race)
                outcomes = batch.run(tolerance, MAX_ITERATIONS)
            yield problems, outcomes

    def _solve(
        self,
        alphas: Array,
        rows: Indices,
        shares: Array,
        warm: Array | None,
        race: Race | None,
        tolerance: float = TOLERANCE,
    ) -> Solutions:
        """`solve` from a fresh start at each of `shares`, and perhaps in a race."""
        batches = self._batches(alphas, rows, shares, warm, race, tolerance)
        problems, pieces = zip(*((held, _best_starts(outcomes)) for held, outcomes in batches), strict=True)
        places = np.argsort(np.concatenate(problems))
        by_field = ([getattr(piece, field.name) for piece in pieces] for field in fields(Solutions))
        return Solutions(*(np.concatenate(arrays)[places] for arrays in by_field))

    def profile(self, grid: Array) -> Array:
        """Maximum log-likelihoods, rows of weights × grid."""
        count = len(self.weights)
        rows = np.arange(count).repeat(len(grid))
        found = self._solve(np.tile(grid, count), rows, STARTS, None, Race.apart(len(rows)))
        return found.log_likelihood.reshape(count, len(grid))

    def maximize(self, grid: Array, profile: Array, halvings: int) -> Maxima:
        """Refine the peaks of `profile`, and keep each row's best. A row without a finite value gives NaN."""
        return self._refine(grid, *_promising_peaks(profile), STARTS, halvings, TOLERANCE)

    def _refine(
        self, grid: Array, rows: Indices, columns: Indices, shares: Array, halvings: int, tolerance: float
    ) -> Maxima:
        count, size = self.weights.shape
        maxima = Maxima(np.full(count, np.nan), np.full(count, -np.inf), np.zeros((count, size)), np.zeros(count, bool))
        if not len(rows):
            return maxima
        peaks = Peaks(self, grid, rows, columns, shares, tolerance)
        peaks.refine(halvings)
        alphas = peaks.finish()
        for peak in np.argsort(peaks.value, kind="stable"):
            row = rows[peak]
            maxima.alpha[row] = alphas[peak]
            maxima.log_likelihood[row] = peaks.value[peak]
            maxima.folded[row] = peaks.folded[peak]
            maxima.converged[row] = peaks.converged[peak]
        return maxima
