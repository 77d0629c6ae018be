"""The search for α in replicates. Only their maxima are wanted, so their profiles can be rough where they are low."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from coda_engine.arrays import Array, Mask
from coda_engine.folded._race import MARGIN, Race
from coda_engine.folded.search import STARTS, Likelihood, Maxima, _headroom, _promising_peaks, local_peaks

# This moves a replicate's α by about 10⁻⁶.
_TOLERANCE = 1e-6
# Without a scope, the search looks first at every so many values of the grid.
_STRIDE = 4
# It skips the values between two of those, at most this far apart, that lie this deep below the best.
_WIDEST_SKIP = 0.21
_DEPTH = 20.0
_DEPTH_PER_SAMPLE = 0.5
# The scope narrows after so many pilot replicates in all.
_PILOTS = (6, 12, 24)
# A start is left out once its chance of coming within MARGIN of a replicate's best is below this.
_RISK = 2e-5
# That chance takes log-likelihoods as normal, which needs many samples, and the grid as telling what lies between.
_MIN_SCOUTED_SIZE = 250
_WIDEST_SCOUTED_STEP = 0.101
# Heights and scopes have two columns: the start with no sample folded, and the better of the others.
_PLAIN, _FOLDED = 0, 1


@dataclass(frozen=True)
class Scope:
    """Grid × 2: which starts can give a replicate's maximum, and how far below it they end on average."""

    in_reach: Mask
    depths: Array


def starts_near(alphas: Array, grid: Array, scope: Scope | None) -> Array:
    """The fresh starts that are worth trying within a step or so of the grid from any of `alphas`."""
    if scope is None:
        return STARTS
    distances = np.abs(alphas[:, None] - grid[scope.in_reach[:, _FOLDED]])
    return STARTS if (distances < 1.5 * np.diff(grid).max()).any() else STARTS[:1]


class _Survey:
    """`heights` is rows of weights × grid × 2."""

    def __init__(self, likelihood: Likelihood, grid: Array, scope: Scope | None) -> None:
        self.likelihood = likelihood
        self.grid = grid
        count = len(likelihood.weights)
        self.heights = np.full((count, len(grid), 2), -np.inf)
        self.is_solved = np.zeros((count, len(grid)), dtype=bool)
        if scope is None:
            self._skip_valleys()
        else:
            self._keep_to(scope)

    @property
    def best(self) -> Array:
        """The highest value of each row so far."""
        return np.asarray(self.heights.max(axis=(1, 2)))

    def _fill(self, wanted: Mask, shares: Array) -> None:
        self.is_solved |= wanted
        rows, columns = np.nonzero(np.broadcast_to(wanted, self.is_solved.shape))
        race = Race(rows, self.best)
        for problems, outcomes in self.likelihood._batches(self.grid[columns], rows, shares, None, race, _TOLERANCE):
            values = outcomes.log_likelihood
            by_kind = np.column_stack([values[:, 0], values[:, 1:].max(axis=1, initial=-np.inf)])
            self.heights[rows[problems], columns[problems]] = by_kind

    def _keep_to(self, scope: Scope) -> None:
        """What is out of reach is put at its usual depth, so that the scope's edges do not look like peaks."""
        self._fill(scope.in_reach[:, _PLAIN] & ~scope.in_reach[:, _FOLDED], STARTS[:1])
        self._fill(scope.in_reach[:, _FOLDED], STARTS)
        usual = self.best[:, None, None] - scope.depths
        self.heights = np.where(self.is_solved[..., None], self.heights, usual)

    def _skip_valleys(self) -> None:
        """Between two deep values of a coarse grid no maximum can be, and a straight line stands in."""
        is_coarse = np.zeros(len(self.grid), dtype=bool)
        is_coarse[::_STRIDE] = is_coarse[-1] = True
        self._fill(is_coarse, STARTS)
        coarse = self.grid[is_coarse]
        heights = self.heights[:, is_coarse].max(axis=2)
        floor = self.best[:, None] - _DEPTH - _DEPTH_PER_SAMPLE * len(self.likelihood.logs)
        is_low = np.isfinite(heights) & (heights < floor) & ~local_peaks(heights)
        right = np.searchsorted(coarse, self.grid).clip(min=1)
        left = right - 1
        width = coarse[right] - coarse[left]
        is_skipped = is_low[:, left] & is_low[:, right] & (width <= _WIDEST_SKIP) & ~is_coarse
        self._fill(~is_skipped & ~is_coarse, STARTS)
        share = (self.grid - coarse[left]) / width
        with np.errstate(invalid="ignore"):
            lines = (1 - share) * heights[:, left] + share * heights[:, right]
        self.heights[is_skipped] = lines[is_skipped, None]

    def depths(self) -> Array:
        """How far each start ends below the row's best, less what a peak might still gain between the grid's points."""
        profile = self.heights.max(axis=2)
        gain = np.where(local_peaks(profile), _headroom(profile), 0)
        return np.asarray(self.best[:, None, None] - self.heights - gain[..., None])


def search(likelihood: Likelihood, grid: Array, halvings: int, scope: Scope | None) -> Maxima:
    """The maximum for each row of weights."""
    survey = _Survey(likelihood, grid, scope)
    rows, columns = _promising_peaks(survey.heights.max(axis=2))
    is_real = survey.is_solved[rows, columns]
    rows, columns = rows[is_real], columns[is_real]
    return likelihood._refine(grid, rows, columns, starts_near(grid[columns], grid, scope), halvings, _TOLERANCE)


def is_worth_scouting(size: int, total: int, grid: Array) -> bool:
    """Whether pilots can be trusted and will pay, for `total` replicates of `size` samples."""
    return size >= _MIN_SCOUTED_SIZE and total >= 2 * _PILOTS[-1] and bool(np.diff(grid).max() <= _WIDEST_SCOUTED_STEP)


@np.errstate(invalid="ignore")
def scout(draw: Callable[[int], Iterable[Likelihood | None]], grid: Array) -> Scope | None:
    """The scope of replicates, from as many pilots as `draw` is asked for. None if one of those has no likelihood.

    A start is out of reach at an α if Student's prediction bound for its depth exceeds the margin.
    """
    scope = None
    depths = np.empty((0, len(grid), 2))
    for count in _PILOTS:
        for pilot in draw(count - len(depths)):
            if pilot is None:
                return None
            depths = np.concatenate([depths, _Survey(pilot, grid, scope).depths()])
        mean = depths.mean(axis=0)
        spread = depths.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
        # A singular pilot makes the bound NaN, which leaves the start in reach.
        in_reach = ~(mean + stdtrit(count - 1, _RISK) * spread > MARGIN)
        # At α = 0 nothing folds, and all starts are the same.
        in_reach[grid == 0, _FOLDED] = False
        if scope is not None:
            in_reach &= scope.in_reach
            mean = np.where(scope.in_reach, mean, scope.depths)
        scope = Scope(in_reach, mean)
    return scope
