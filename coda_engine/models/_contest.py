"""One step of forward selection for a binary or count response: the likeliest candidate, found with few fits.

The leader by the score test is fitted first. Any other is fitted only if no bound puts it below the best so far.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from coda_engine.arrays import CACHE_CELLS, Array, Indices, first_maximum
from coda_engine.models import glm
from coda_engine.models._bounds import Moves, RoughParts, Sieve, orthonormal
from coda_engine.models._candidates import Pool, Residuals, Tests, column, columns, first_best

# A fit rules a candidate out only by this much, to allow for rounding.
MARGIN = 1e-4
# A larger pool is searched in pieces, the leaders by the score test first. A piece with a perfect fit is the last.
LARGE_POOL = 50_000
LEADERS = 256
# So many values of candidates are bounded at once.
BOUNDED_CELLS = 1 << 19
# So few candidates are fitted one by one, for so many steps.
FEW = 3
PLAIN_STEPS = 9
# Near a perfect fit a Newton step divides the log-likelihood by at most e, and its score statistic is at most the
# log-likelihood's size. A fit ends one step after that statistic is below the tolerance, so none ends higher than this.
HIGHEST_VALUE = -0.999 * glm._TOLERANCE / math.e**2


class Current:
    """The fit that a term is to join. `value` is the kernel of its log-likelihood.

    The design, weighted by the `root` of the variances, is `triangle`ᵀ times an orthonormal `basis`.
    """

    def __init__(self, family: glm.Family, y: Array, design: Array, coefficients: Array) -> None:
        self.family = family
        self.y = y
        self.design = design
        self.coefficients = coefficients
        self.linear: Array = coefficients @ design
        self._mean, value = glm.mean_and_kernel(family, y, self.linear)
        self.value = float(value)
        self.misfit = y - self._mean
        self.weights = glm.variance(family, self._mean)
        self.root = np.sqrt(np.maximum(self.weights, 1e-300))
        self.basis, self.triangle = orthonormal(design * self.root)
        self.projector = self.basis * self.root

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.family, self._mean, self.design)

    def sparse_bounds(self, terms: Array) -> Array:
        """Bounds for the rows of `terms` that have one value in most samples, as rare parts do; ∞ for other rows.

        At best such a term fits its few samples perfectly, and frees the design from them.
        """
        middle = len(self.y) // 2
        apart = np.abs(terms - np.partition(terms, middle, axis=1)[:, middle, None]) > 1e-13
        sparse = np.flatnonzero(np.count_nonzero(apart, axis=1) < middle)
        bounds = np.full(len(terms), np.inf)
        if len(sparse):
            bounds[sparse] = apart[sparse] @ self._losses + self.moves.bounds_without(apart[sparse], self.misfit)
        return bounds

    @cached_property
    def _losses(self) -> Array:
        """What each sample's log-likelihood lacks of a perfect fit's."""
        if self.family == "binomial":
            return np.asarray(np.logaddexp(0, self.linear * (1 - 2 * self.y)))
        return np.asarray(xlogy(self.y, self.y) - self.y * self.linear - self.misfit)

    def extended_by(self, added: Array) -> tuple[Array, float]:
        """The design with one more row, and the length by which that was divided."""
        length = math.sqrt(added.dot(added) / len(added))
        return np.concatenate([self.design, added[None] / length]), length

    def extended_by_each(self, added: Array) -> Array:
        """The same for many rows, stacked."""
        designs = np.empty((len(added), len(self.design) + 1, len(self.y)))
        designs[:, :-1] = self.design
        designs[:, -1] = added / np.sqrt(np.einsum("ij,ij->i", added, added) / len(self.y))[:, None]
        return designs


@dataclass(frozen=True)
class Contender:
    """A candidate's fit."""

    term: Indices
    value: float
    coefficients: Array
    separated: bool = False


class Contest:
    """The candidates of one step. `_gain` is the gain in log-likelihood to beat, and `_most` the highest possible."""

    def __init__(self, current: Current, features: Array, rough: RoughParts, needed: float) -> None:
        self._current = current
        self._features = features
        self._rough = rough
        self._needed = self._gain = needed
        self._most = -current.value if current.family == "binomial" else math.inf
        self._contenders: list[Contender] = []
        self._fitted_leader: Indices | None = None

    def run(self, pool: Pool, left: Residuals, shortlist: int | None) -> Contender | None:
        """The winner, if it gains more than is needed."""
        if self._needed >= self._most:
            return None
        leaders = pool.leading(left, shortlist or (LEADERS if pool.size > LARGE_POOL else pool.size))
        if leaders is None:
            return None
        first = int(leaders.statistics.argmax())
        if self._fit_plainly(leaders, first):
            self._fitted_leader = leaders.terms[first]
        for tests in [leaders.in_order()] if shortlist else self._pieces(pool, left, leaders):
            self._compare(tests)
            if self._separates:
                break
        return self._winner() if self._contenders and self._gain > self._needed else None

    def _pieces(self, pool: Pool, left: Residuals, leaders: Tests) -> Iterator[Tests]:
        """The candidates to compare, each piece in the order of its parts. In a small pool all are `leaders`."""
        worth_sifting = pool.size > 8 * len(pool.parts) and self._current.moves.possible
        if pool.size > LARGE_POOL:
            yield leaders.in_order()
            yield from pool.sifted(left, self._sieve(pool, left).passing) if worth_sifting else pool.tests(left)
        elif worth_sifting:
            passing = self._sieve(pool, left).passing(slice(None), slice(None))
            first, second = np.searchsorted(pool.parts, leaders.terms.T)
            yield leaders[np.flatnonzero(passing[first, second])].in_order()
        else:
            yield leaders

    def _sieve(self, pool: Pool, left: Residuals) -> Sieve:
        return Sieve(self._current.moves, self._rough.values[pool.parts], left.scores[pool.parts], self._gain)

    def _compare(self, tests: Tests) -> None:
        """Bound these candidates, and fit those that may win."""
        longest = max(1, BOUNDED_CELLS // len(self._current.y))
        start = 0
        while start < len(tests) and not self._is_decided_before(tests.terms[start]):
            # Once one candidate separates, many may, and then the first few decide.
            length = min(longest, 512 + 4 * start) if self._separates else longest
            run = tests[start : start + length]
            self._fit_hopeful(run, np.minimum(self._bounds(run), self._most))
            start += length

    def _bounds(self, tests: Tests) -> Array:
        if not self._current.moves.possible:
            return np.full(len(tests), np.inf)
        # A difference of parts needs all their digits.
        features = self._features if tests.terms.shape[1] == 2 else self._rough.values
        bounds = self._current.moves.bounds(columns(features, tests.terms), tests.scores, self._gain)
        if len(unbounded := np.flatnonzero(np.isinf(bounds))) > FEW:
            bounds[unbounded] = self._current.sparse_bounds(columns(self._features, tests.terms[unbounded]))
        return bounds

    def _fit_hopeful(self, tests: Tests, bounds: Array) -> None:
        """The highest bounds go first, in growing batches. Those that may separate keep their order."""
        pending = np.flatnonzero(bounds >= self._gain)
        if self._fitted_leader is not None:
            pending = pending[(tests.terms[pending] != self._fitted_leader).any(axis=1)]
        pending = pending[np.argsort(-bounds[pending], kind="stable")]
        count, largest = FEW, max(1, CACHE_CELLS // self._current.design.size)
        while len(pending) and not self._is_decided_before(tests.terms[pending.min()]):
            n_unbounded = int(np.count_nonzero(bounds[pending[:16]] >= self._most))
            count = min(max(count, n_unbounded), largest)
            batch, pending = pending[:count].tolist(), pending[count:]
            if len(batch) <= FEW and not self._separates:
                batch = [at for at in batch if not self._fit_plainly(tests, at)]
            if batch:
                self._fit_together(tests.terms[batch])
            pending = pending[bounds[pending] >= self._gain]
            count *= 2

    def _fit_together(self, terms: Indices) -> None:
        fit = self._current
        designs = fit.extended_by_each(columns(self._features, terms))
        fits = glm.fit_batch(fit.family, fit.y, designs, np.append(fit.coefficients, 0.0))
        for at in np.flatnonzero(fits.log_likelihood >= fits.log_likelihood.max() - MARGIN):
            self._admit(Contender(terms[at], fits.log_likelihood[at], fits.coefficients[at], bool(fits.separated[at])))

    def _fit_plainly(self, tests: Tests, at: int) -> bool:
        """Fit one candidate by a few Newton steps, of which its score test gives the first. False if more are needed.

        Even then, what it has reached is a gain to beat.
        """
        from scipy.linalg.lapack import dposv, dtrtrs

        fit, term = self._current, tests.terms[at]
        design, length = fit.extended_by(column(self._features, term))
        regression = dtrtrs(fit.triangle, fit.projector.dot(design[-1]))[0]
        step = np.concatenate([-regression, [1.0]]) * (length * tests.scores[at] / tests.information[at])
        coefficients, value = np.concatenate([fit.coefficients, [0.0]]), fit.value
        for _ in range(PLAIN_STEPS):
            moved = coefficients + step
            mean, trial = glm.mean_and_kernel(fit.family, fit.y, moved.dot(design))
            if not trial >= value - 1e-10:
                step /= 2
                continue
            coefficients, value = moved, float(trial)
            score = design.dot(fit.y - mean)
            _, step, failed = dposv((design * glm.variance(fit.family, mean)).dot(design.T), score)
            if failed:
                break
            statistic = step.dot(score)
            beaten = value + statistic < fit.value + self._gain - MARGIN
            if beaten or statistic < 1e-4:
                change = np.abs(step.dot(design)).max()
                # A step that changes no linear predictor by 1 keeps the means in range, so its statistic is a bound.
                if beaten and change < 1:
                    return True
                # The error of the quadratic model is under its gain times the largest change of a linear predictor.
                if change < 0.01 and statistic * change < 2e-9:
                    self._admit(Contender(term, value + statistic / 2, coefficients + step))
                    return True
        # A likelihood above a half has every class on its side, and so rises to 1.
        separates = fit.family == "binomial" and value > -math.log(2)
        self._gain = max(self._gain, (self._most if separates else value - fit.value) - 1e-6)
        return False

    def _admit(self, contender: Contender) -> None:
        self._contenders.append(contender)
        self._gain = max(self._gain, contender.value - self._current.value)

    @property
    def _separates(self) -> bool:
        """Whether some candidate so far predicts every class."""
        return self._gain > self._most - 1e-5

    def _winner(self) -> Contender:
        gains = np.array([one.value for one in self._contenders]) - self._current.value
        return self._contenders[first_best(np.array([one.term for one in self._contenders]), gains)]

    def _is_decided_before(self, term: Indices) -> bool:
        """Whether the winner so far ties with the best that any fit can reach, and comes before this term."""
        if not self._separates or not self._contenders:
            return False
        winner = self._winner()
        ties = first_maximum(np.array([winner.value, HIGHEST_VALUE]) - self._current.value) == 0
        return ties and bool(winner.term.tolist() < term.tolist())
