"""A scan of all pairs of parts, in blocks whose memory does not grow with the number of pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import Array, Indices, chunks, smallest, thin_svd
from coda_engine.association.groups import Measures, measure, p_from_r_squared
from coda_engine.description import double_centred

Ranking = Literal["rho", "phi", "variation"]
# Up to this many pairs every test statistic is kept; beyond it they are counted in bins of |r|.
EXACT_PAIRS = 2_000_000
BINS = 1 << 16
BLOCK_PAIRS = 20_000_000
TILE_ROWS = 128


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
        self.ranking, self.top, self.exact = ranking, top, n_pairs(len(self.z)) <= EXACT_PAIRS
        self._mean_variation = 2 * self.variances.sum() / (len(self.z) - 1)
        self._stretch = 1 + 2 / (len(self.z) - 2)
        # Scores are smaller for closer pairs, so ρ is negated.
        self._ceiling = np.inf if threshold is None else (-threshold if ranking == "rho" else threshold)

    def _tile(self, rows: slice, columns: slice) -> tuple[Array, Array]:
        """Scores, and |r| of the slope test; r is NaN for a negative slope or a constant logratio."""
        twice = (2 * self.z[rows]) @ self.z[columns].T
        both = self.variances[rows, None] + self.variances[columns]
        difference, total = np.maximum(both - twice, 0), (both + twice) * self._stretch**2
        cross = np.abs(self._stretch * self.variances[rows, None] - self._stretch * self.variances[columns])
        if self.ranking == "rho":
            scores = (difference - total) / (difference + total)
        elif self.ranking == "phi":
            scores = 4 * difference / np.maximum(difference + total - 2 * cross, 0)
        else:
            scores = difference / self._mean_variation
        statistics = cross / np.sqrt(difference * total)
        np.putmask(statistics, (total < difference) | (difference <= 1e-13 * both), np.nan)
        return scores, statistics

    @np.errstate(divide="ignore", invalid="ignore")
    def block(self, rows: range) -> ScanBlock:
        """Scan the pairs whose first part is in `rows`."""
        size, ceiling, n_within = len(self.z), self._ceiling, 0
        cells, best = np.empty(0, dtype=np.intp), np.empty(0)
        kept: list[Array] = []
        counts = np.zeros(BINS)
        for start in rows[::TILE_ROWS]:
            first = slice(start, min(start + TILE_ROWS, rows.stop))
            for run in chunks(size - start, TILE_ROWS, 1 << 15):
                second = slice(start + run.start, start + run.stop)
                scores, statistics = self._tile(first, second)
                if second.start < first.stop:
                    repeated = np.arange(first.start, first.stop)[:, None] >= np.arange(second.start, second.stop)
                    scores[repeated] = statistics[repeated] = np.nan
                kept.append(statistics.ravel().compress(~np.isnan(statistics).ravel()))
                n_within += int(np.count_nonzero(scores <= self._ceiling))
                if len(found := np.flatnonzero(scores <= ceiling)):
                    i, j = np.divmod(found, scores.shape[1])
                    cells = np.r_[cells, (i + first.start) * size + j + second.start]
                    best = np.r_[best, scores.ravel()[found]]
                    keep = smallest(best, self.top)
                    cells, best = cells[keep], best[keep]
                    ceiling = best[-1] if len(best) == self.top else ceiling
            if not self.exact:
                counts += np.bincount(self._bin(np.concatenate(kept)), minlength=BINS)
                kept = []
        return ScanBlock(cells, best, n_within, np.minimum(np.concatenate(kept), 1) if self.exact else counts)

    @staticmethod
    def _bin(statistics: Array) -> Indices:
        return np.minimum((statistics * BINS).astype(np.intp), BINS - 1)

    def _false_discovery(self, blocks: Sequence[ScanBlock]) -> tuple[Array, Array, Array]:
        """Ascending levels of |r|, the tests at or above each, and the Benjamini-Hochberg q-value there.

        A binned test counts at the weak end of its bin, so its q-value can only be too large.
        """
        if self.exact:
            levels, counts = np.unique(np.concatenate([[0.0], *(b.statistics for b in blocks)]), return_counts=True)
            counts[0] -= 1
        else:
            levels, counts = np.arange(BINS) / BINS, np.sum([block.statistics for block in blocks], axis=0)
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
        first, second = np.divmod(cells[smallest(np.concatenate([b.scores for b in blocks]), self.top)], n_parts)
        a, b = self.z[first].T * np.sqrt(size - 1), self.z[second].T * np.sqrt(size - 1)
        found = measure(a + (a + b) / (n_parts - 2), b + (a + b) / (n_parts - 2), 1, 1, n_parts - 2)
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
