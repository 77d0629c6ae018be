"""A scan of all pairs of parts, in blocks whose memory does not grow with the number of pairs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import Array, Indices, Mask, chunks, smallest, thin_svd
from coda_engine.association.groups import Measures, measure, p_from_r_squared
from coda_engine.description import double_centred

Ranking = Literal["rho", "phi", "variation"]
# Up to this many pairs every test statistic is kept; beyond it they are counted in bins of |r|.
EXACT_PAIRS = 2_000_000
BINS = 1 << 16
BLOCK_PAIRS = 20_000_000
TILE_ROWS = 256
_TILE_CELLS = 1 << 17
# Beyond this many pairs, single precision sifts and bins the ordinary ones. It moves a few across the edge of a bin.
_DOUBLE_PRECISION_PAIRS = 100_000_000
# It loses 1 − ρ² above this ρ, and errs by far less than the margin below it.
_SINGLE_PRECISION_RHO = 0.99
_MARGIN = 1e-4


@dataclass(frozen=True)
class ScanBlock:
    """One block's best pairs (as i·D + j), their scores, its count within the threshold, and its test statistics."""

    cells: Indices
    scores: Array
    n_within: int
    statistics: Array


@dataclass(frozen=True)
class Pairs:
    """The best pairs in order. The q-values control false rejections of a unit slope among all `n_tested` pairs."""

    first: Indices
    second: Indices
    measures: Measures
    normalized_variation: Array
    slope_p: Array
    slope_q: Array
    reduced_p: Array
    regression_p: Array
    n_within: int
    n_tested: int
    n_rejected: int


def n_pairs(n_parts: int) -> int:
    """D (D − 1) / 2."""
    return n_parts * (n_parts - 1) // 2


def row_blocks(n_parts: int) -> list[range]:
    """Runs of first parts that each make about the same number of pairs."""
    shares = np.linspace(1, 0, -(-n_pairs(n_parts) // BLOCK_PAIRS) + 1)
    return [range(a, b) for a, b in pairwise(np.unique(np.rint((n_parts - 1) * (1 - np.sqrt(shares)))).astype(int))]


class _Tally:
    """Gathers the statistics of the slope tests, times `scale`: all of them, or their counts in bins."""

    def __init__(self, exact: bool) -> None:
        self.scale = 1.0 if exact else float(BINS)
        self._kept: list[Array] | None = [] if exact else None
        self._counts = np.zeros(BINS, dtype=np.intp)
        # Bins wait here, because the counts stay in the cache only if many are counted at once.
        self._waiting = np.empty(0 if exact else 8 * _TILE_CELLS, dtype=np.int32)
        self._n_waiting = 0

    def add(self, signed: Array, tested: Mask) -> None:
        if self._kept is not None:
            self._kept.append(np.abs(signed[tested]))
            return
        if self._n_waiting + signed.size > len(self._waiting):
            self._count()
        bins = self._waiting[self._n_waiting : self._n_waiting + signed.size]
        self._n_waiting += signed.size
        np.copyto(bins, signed.ravel(), casting="unsafe")
        np.abs(bins, out=bins)
        # Sending the untested pairs to the first bin, and taking them off again, is quicker than picking the others.
        bins *= tested.ravel()
        self._counts[0] -= tested.size - np.count_nonzero(tested)
        if bins.max() >= BINS:
            np.minimum(bins, BINS - 1, out=bins)

    def _count(self) -> None:
        np.add.at(self._counts, self._waiting[: self._n_waiting], 1)
        self._n_waiting = 0

    def total(self) -> Array:
        if self._kept is not None:
            return np.minimum(np.concatenate(self._kept), 1)
        self._count()
        return self._counts.astype(np.float64)


class _Leaders:
    """The `top` smallest scores so far. None above `ceiling` can join them."""

    def __init__(self, top: int, ceiling: float) -> None:
        self.ceiling = ceiling
        self.cells: Indices = np.empty(0, dtype=np.intp)
        self.scores: Array = np.empty(0)
        self._top = top

    def add(self, cells: Indices, scores: Array) -> None:
        close = scores <= self.ceiling
        self.cells = np.concatenate([self.cells, cells[close]])
        self.scores = np.concatenate([self.scores, scores[close]])
        if len(self.scores) > 1.5 * self._top:
            self.trim()

    def trim(self) -> None:
        keep = smallest(self.scores, self._top)
        self.cells = self.cells[keep]
        self.scores = self.scores[keep]
        if len(keep) == self._top:
            self.ceiling = float(self.scores[-1])


class _Tiles:
    """Computes tiles of pairs in one precision, always into the same memory."""

    def __init__(self, z: Array, variances: Array, scale: float, precision: type[np.floating[Any]]) -> None:
        self._z = z.astype(precision, copy=False)
        self._variances = variances.astype(precision)
        self._scaled = (scale * variances).astype(precision)
        self._memory = np.empty((2, _TILE_CELLS), dtype=precision)

    def clr_rho(self, first: slice, second: slice) -> tuple[Array, Array]:
        """ρ = 2 cov / (v₁ + v₂) of the clr coordinates, and v₁ + v₂."""
        shape = first.stop - first.start, second.stop - second.start
        clr_rho, both = self._memory[:, : shape[0] * shape[1]].reshape(2, *shape)
        np.matmul(2 * self._z[first], self._z[second].T, out=clr_rho)
        np.add(self._variances[first, None], self._variances[second], out=both)
        clr_rho /= both
        return clr_rho, both

    def slope_r(self, first: slice, second: slice, clr_rho: Array, both: Array) -> Array:
        """The slope test's r = (v₁ − v₂) / ((v₁ + v₂) √(1 − ρ²)), times the scale. It overwrites both arrays."""
        divisor = np.square(clr_rho, out=clr_rho)
        np.subtract(1, divisor, out=divisor)
        np.sqrt(divisor, out=divisor)
        divisor *= both
        gaps: Array = np.subtract(self._scaled[first, None], self._scaled[second], out=both)
        gaps /= divisor
        return gaps


class PairScan:
    """Ranks pairs by ρ, by the larger of their two φ, or by normalized variation.

    With the other parts as R, B(i/R) − B(j/R) and B(i/R) + B(j/R) are the difference and a multiple of the sum of
    two clr coordinates. Every measure and the slope test therefore follow from the clr covariances.
    """

    def __init__(self, x: ArrayLike, ranking: Ranking = "rho", top: int = 100, threshold: float | None = None) -> None:
        z = double_centred(x, None)[0]
        checks.enough_samples(checks.matrix(z, min_columns=3), 3, "A scan of pairs")
        self.z: Array = np.ascontiguousarray(z.T) / np.sqrt(len(z) - 1)
        self.variances: Array = np.einsum("ij,ij->i", self.z, self.z)
        self.ranking = ranking
        self.top = top
        self.exact = n_pairs(len(self.z)) <= EXACT_PAIRS
        self._mean_variation = 2 * self.variances.sum() / (len(self.z) - 1)
        self._stretch = 1 + 2 / (len(self.z) - 2)
        # Scores are smaller for closer pairs, so ρ is negated.
        self._ceiling = np.inf if threshold is None else (-threshold if ranking == "rho" else threshold)

    def _scores(self, clr_rho: Array, first: Indices, second: Indices) -> Array:
        """The scores of some pairs, from the variances of the difference and of the sum of their two balances."""
        both = self.variances[first] + self.variances[second]
        difference = np.maximum(1 - clr_rho, 0) * both
        total = (1 + clr_rho) * both * self._stretch**2
        if self.ranking == "rho":
            return np.asarray((difference - total) / (difference + total))
        if self.ranking == "phi":
            covariance = self._stretch * np.abs(self.variances[first] - self.variances[second])
            return np.asarray(4 * difference / np.maximum(difference + total - 2 * covariance, 0))
        return np.where(both > 0, difference / self._mean_variation, 0)

    def _exact_rho(self, first: Indices, second: Indices) -> Array:
        covariances = np.einsum("ij,ij->i", self.z[first], self.z[second])
        return np.asarray(2 * covariances / (self.variances[first] + self.variances[second]))

    def _clr_rho(self, rho: float) -> float:
        """The ρ of two clr coordinates whose balances against the rest have this ρ."""
        ratio = self._stretch**2 * (1 - rho)
        return float((1 + rho - ratio) / (1 + rho + ratio))

    def _contenders(self, clr_rho: Array, both: Array, ceiling: float) -> Mask:
        """A cheap bound that every pair with a score within `ceiling` passes. The larger φ is at least 2 (1 − ρ)."""
        if self.ranking == "variation":
            return np.asarray(~((1 - _MARGIN - clr_rho) * both > float(ceiling * self._mean_variation)))
        least_rho = -ceiling if self.ranking == "rho" else 1 - ceiling / 2
        return clr_rho >= self._clr_rho(min(max(least_rho, -1), 1)) - _MARGIN

    def _tiles(self, rows: range) -> Iterator[tuple[slice, slice]]:
        """Runs of first and of second parts whose pairs fit the cache."""
        for start in rows[::TILE_ROWS]:
            for run in chunks(len(self.z) - start, TILE_ROWS, _TILE_CELLS):
                yield slice(start, min(start + TILE_ROWS, rows.stop)), slice(start + run.start, start + run.stop)

    @np.errstate(divide="ignore", invalid="ignore")
    def block(self, rows: range) -> ScanBlock:
        """Scan the pairs whose first part is in `rows`."""
        n_parts = len(self.z)
        has_threshold = self._ceiling < np.inf
        n_within = 0 if has_threshold else sum(n_parts - 1 - row for row in rows)
        leaders = _Leaders(self.top, self._ceiling)
        tally = _Tally(self.exact)
        double = _Tiles(self.z, self.variances, tally.scale, np.float64)
        precisions = [double]
        if n_pairs(n_parts) > _DOUBLE_PRECISION_PAIRS:
            precisions.insert(0, _Tiles(self.z, self.variances, tally.scale, np.float32))
        for first, second in self._tiles(rows):
            # Every pair within a threshold is counted. Without one, only those that may be among the best matter.
            ceiling = self._ceiling if has_threshold else leaders.ceiling
            for tiles in precisions:
                clr_rho, both = tiles.clr_rho(first, second)
                found = self._contenders(clr_rho, both, ceiling).ravel().nonzero()[0]
                if tiles is double or (len(found) < clr_rho.size / 32 and clr_rho.max() < _SINGLE_PRECISION_RHO):
                    break
            if len(found):
                i, j = np.divmod(found, clr_rho.shape[1])
                i += first.start
                j += second.start
                fresh = i < j
                i, j = i[fresh], j[fresh]
                scores = self._scores(clr_rho.ravel()[found[fresh]] if tiles is double else self._exact_rho(i, j), i, j)
                leaders.add(i * n_parts + j, scores)
                if has_threshold:
                    n_within += int(np.count_nonzero(scores <= self._ceiling))
            # A pair with a negative slope or a constant logratio has no test.
            tested = (clr_rho >= self._clr_rho(0)) & (clr_rho < 1 - 1e-13)
            if second.start < first.stop:
                tested &= np.arange(first.start, first.stop)[:, None] < np.arange(second.start, second.stop)
            tally.add(tiles.slope_r(first, second, clr_rho, both), tested)
        leaders.trim()
        return ScanBlock(leaders.cells, leaders.scores, n_within, tally.total())

    def _false_discovery(self, blocks: Sequence[ScanBlock]) -> tuple[Array, Array, Array]:
        """Ascending levels of |r|, the tests at or above each, and the Benjamini-Hochberg q-value there.

        A binned test counts at the weak end of its bin, so its q-value can only be too large.
        """
        if self.exact:
            levels, counts = np.unique(np.concatenate([[0.0], *(b.statistics for b in blocks)]), return_counts=True)
            counts[0] -= 1
        else:
            levels = np.arange(BINS) / BINS
            counts = np.sum([block.statistics for block in blocks], axis=0)
        above = counts[::-1].cumsum()[::-1]
        q = p_from_r_squared(levels**2, 1, self.z.shape[1] - 2) * above[0] / np.maximum(above, 1)
        return levels, above, np.minimum.accumulate(np.where(above > 0, np.minimum(q, 1), 1.0))

    def _regression_p(self, first: Indices, second: Indices) -> Array:
        """Equation 14 for each pair, from the inverse covariance; NaN if that has not full rank."""
        n_parts, size = self.z.shape
        if size > n_parts - 1:
            _, values, axes = thin_svd(self.z.T)
            if len(values) == n_parts - 1:
                squares = (axes[first] - axes[second]) ** 2 / 2
                unexplained = 1 / ((squares @ values**2) * (squares @ values**-2.0))
                return p_from_r_squared(1 - unexplained, n_parts - 2, size - n_parts + 1)
        return np.full(len(first), np.nan)

    def combine(self, blocks: Sequence[ScanBlock], level: float = 0.05) -> Pairs:
        """The best pairs of all blocks, measured again from the data, with false discoveries held at `level`."""
        n_parts, size = self.z.shape
        cells = np.concatenate([block.cells for block in blocks])
        best = smallest(np.concatenate([block.scores for block in blocks]), self.top)
        first, second = np.divmod(cells[best], n_parts)
        first_clr, second_clr = (self.z[parts].T * np.sqrt(size - 1) for parts in (first, second))
        rest_clr = -(first_clr + second_clr) / (n_parts - 2)
        found = measure(first_clr - rest_clr, second_clr - rest_clr, 1, 1, n_parts - 2)
        tested = np.where(found.negative, np.nan, found.slope_r_squared)
        levels, above, q = self._false_discovery(blocks)
        slope_p = p_from_r_squared(tested, 1, size - 2)
        slope_q = q[np.searchsorted(levels, np.sqrt(tested) + 1e-10, side="right") - 1]
        return Pairs(
            first=first,
            second=second,
            measures=found,
            normalized_variation=found.variance / self._mean_variation,
            slope_p=slope_p,
            slope_q=np.maximum(slope_q, slope_p),
            reduced_p=p_from_r_squared(found.reduced_r_squared, 1, size - 2),
            regression_p=self._regression_p(first, second),
            n_within=sum(block.n_within for block in blocks),
            n_tested=int(above[0]),
            n_rejected=int(above[q <= level].max(initial=0)),
        )


def scan_pairs(x: ArrayLike, ranking: Ranking = "rho", top: int = 100, threshold: float | None = None) -> Pairs:
    """The `top` most nearly proportional pairs of parts that meet `threshold`.

    >>> found = scan_pairs([[9, 1, 2], [1, 2, 4], [4, 3, 6]], top=1)
    >>> found.first, found.second
    (array([1]), array([2]))
    """
    scan = PairScan(x, ranking, top, threshold)
    return scan.combine([scan.block(rows) for rows in row_blocks(len(scan.z))])
