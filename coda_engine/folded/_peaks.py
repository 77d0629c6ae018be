"""Refining the peaks of profiles. Steps are halved, so that resamples meet at the same α and share their products."""

from typing import TYPE_CHECKING

import numpy as np

from coda_engine.arrays import Array, Indices
from coda_engine.folded._batch import NO_SHARES
from coda_engine.folded._race import Race
from coda_engine.folded.em import _UNFOLDED, Solutions

if TYPE_CHECKING:
    from coda_engine.folded.search import Likelihood

# A peak that falls by this much in one step has a standard error below half the step, and the steps can miss its top.
_SHARP = 2.0
# In fewer samples such a peak is a spike, where the covariance of a resample turns singular.
_MIN_SHARP_SIZE = 30


class Peaks:
    """Each peak has a row of weights, its best α so far, and the values one step to either side.

    `shares` are the fresh starts that are worth trying.
    """

    def __init__(
        self, likelihood: "Likelihood", grid: Array, rows: Indices, columns: Indices, shares: Array, tolerance: float
    ) -> None:
        self.likelihood = likelihood
        self.grid = grid
        self.rows = rows
        self.shares = shares
        self.tolerance = tolerance
        gaps = np.pad(np.diff(grid), 1)
        self.alpha = grid[columns]
        self.step = np.maximum(gaps[:-1], gaps[1:])[columns]
        self.sides = np.full((len(rows), 2), -np.inf)
        found = likelihood._solve(self.alpha, rows, shares, None, Race.apart(len(rows)), tolerance)
        self.value = found.log_likelihood
        self.folded = found.folded
        self.converged = found.converged

    def refine(self, halvings: int) -> None:
        """Climb at the grid's step from the peak's own solution, which can outlast the fresh starts; then halve."""
        everyone = np.arange(len(self.rows))
        self._climb(everyone)
        # Where nothing is folded the profile is that of a plain normal model, without kinks.
        is_smooth = (self.folded.max(axis=1) < _UNFOLDED) & np.isfinite(self.sides).all(axis=1)
        is_smooth &= not self.shares.any()
        self._leap(everyone[is_smooth], halvings)
        for halving in range(halvings):
            self.step[~is_smooth] /= 2
            self._try_sides(everyone[~is_smooth], NO_SHARES if halving else self.shares)

    @np.errstate(invalid="ignore")
    def finish(self) -> Array:
        """Each peak's α. A sharp peak also takes its value from there."""
        vertex = self._vertex()
        is_sharp = (self.value - self.sides.mean(axis=1) > _SHARP) & (len(self.likelihood.logs) >= _MIN_SHARP_SIZE)
        sharp = np.flatnonzero(is_sharp & (vertex != self.alpha))
        self._try_points(sharp, vertex[sharp])
        return vertex

    def _vertex(self) -> Array:
        """The top of the parabola through each peak and its two sides."""
        left, right = self.sides.T
        with np.errstate(all="ignore"):
            offset = (right - left) / (2 * (2 * self.value - left - right))
        return np.asarray(self.alpha + self.step * np.where(np.abs(offset) <= 0.5, offset, 0.0))

    def _climb(self, which: Indices) -> None:
        while len(which):
            which = self._try_sides(which, NO_SHARES)

    def _leap(self, which: Indices, halvings: int) -> None:
        """Reach the point at which halving would end, by climbing at the last step from near the parabola's top."""
        distance = (self._vertex() - self.alpha)[which]
        self.step[which] /= 2**halvings
        steps = np.rint(distance / self.step[which])
        targets = (self.alpha[which] + self.step[which] * steps).round(12)
        self._try_points(which[steps != 0], targets[steps != 0])
        self._climb(which)

    def _try_points(self, which: Indices, alphas: Array) -> None:
        if len(which):
            found = self._solve(which, alphas, NO_SHARES)
            rises = np.flatnonzero(found.log_likelihood > self.value[which])
            self._move(which[rises], alphas[rises], found, rises)

    def _solve(self, peaks: Indices, alphas: Array, shares: Array) -> Solutions:
        race = Race(peaks, self.value.copy())
        return self.likelihood._solve(alphas, self.rows[peaks], shares, self.folded[peaks], race, self.tolerance)

    def _move(self, peaks: Indices, alphas: Array, found: Solutions, chosen: Indices) -> None:
        self.alpha[peaks] = alphas
        self.value[peaks] = found.log_likelihood[chosen]
        self.folded[peaks] = found.folded[chosen]
        self.converged[peaks] = found.converged[chosen]

    def _try_sides(self, which: Indices, shares: Array) -> Indices:
        """Move these peaks one step where that is higher. Returns those that moved."""
        targets = (self.alpha[which, None] + self.step[which, None] * [-1, 1]).round(12)
        allowed = (targets >= self.grid[0]) & (targets <= self.grid[-1])
        if not allowed.any():
            return which[:0]
        found = self._solve(which[np.nonzero(allowed)[0]], targets[allowed], shares)
        values = np.full(targets.shape, -np.inf)
        values[allowed] = found.log_likelihood
        position = allowed.cumsum().reshape(allowed.shape) - 1
        rises = np.flatnonzero(values.max(axis=1) > self.value[which] + 1e-7)
        moved = which[rises]
        side = values.argmax(axis=1)[rises]
        # After a halving, the old side is one new step beyond the point moved to.
        beyond = self.sides[moved, side]
        self.sides[which] = values
        self.sides[moved, side] = beyond
        self.sides[moved, 1 - side] = self.value[moved]
        self._move(moved, targets[rises, side], found, position[rises, side])
        return moved
