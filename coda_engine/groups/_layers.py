"""Sums of squares by term, in the three layers where a term can be tested: samples, within and between subjects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks, resampling
from coda_engine._blocks import Blocks
from coda_engine._linear import Errors, basis_of, squares, standardized, with_intercept, without
from coda_engine.arrays import Array, Indices, chunks

Tests = Literal["marginal", "sequential"]
# Permuted statistics this close to the observed one are ties.
_TIE = 1e-8


class Tally(NamedTuple):
    """Of `permutations`, how many gave each statistic at least its observed value, and how many of those equal it.

    A statistic that cannot be tested has NaN.
    """

    permutations: int
    exceedances: Array
    ties: Array

    @property
    def p_values(self) -> Array:
        return (self.exceedances + 1) / (self.permutations + 1)


def checked_terms(terms: Sequence[ArrayLike], size: int, tests: Tests) -> list[Array]:
    """Each term as standardized columns."""
    checks.option(tests in ("marginal", "sequential"), "`tests` must be 'marginal' or 'sequential'.")
    checks.option(len(terms) > 0, "Give at least one term.")
    columns = [checks.finite(np.column_stack([np.asarray(term)])) for term in terms]
    checks.option(all(len(term) == size for term in columns), "Each term needs one row per sample.")
    return [standardized(term) for term in columns]


@dataclass(frozen=True)
class Layer:
    """Centred `points`, an orthonormal `basis` of all terms, and for each term what it adds, in that basis."""

    points: Array
    basis: Array
    added: list[Array]
    residual_df: int

    @classmethod
    def of(cls, points: Array, terms: Sequence[Array], tests: Tests, free: int) -> "Layer":
        """`free` counts the dimensions that the centring left to the rows."""
        basis = basis_of(np.hstack(terms))
        reduced = [basis.T @ term for term in terms]
        added = []
        for at, term in enumerate(reduced):
            others = reduced[:at] if tests == "sequential" else reduced[:at] + reduced[at + 1 :]
            added.append(basis_of(without(term, basis_of(np.hstack([term[:, :0], *others])))))
        return cls(points, basis, added, free - basis.shape[1])

    @property
    def df(self) -> Indices:
        return np.array([term.shape[1] for term in self.added])

    def sums_of_squares(self, orders: Indices) -> tuple[Array, Array]:
        """Those of the terms (orders × terms) and of the whole model, with the design's rows in each order."""
        stacked = self.basis.T.take(orders, axis=1).reshape(-1, len(self.points))
        width = self.basis.shape[1]
        projected = (stacked @ self.points).reshape(width, len(orders) * self.points.shape[1])

        def by_order(rows: Array) -> Array:
            return np.asarray(np.einsum("kc,kc->c", rows, rows).reshape(len(orders), -1).sum(axis=1))

        return np.column_stack([by_order(term.T @ projected) for term in self.added]), by_order(projected)

    def f(self, orders: Indices, total: float) -> Array:
        """Orders × terms; NaN for a term that adds nothing, and for all if no residual dimension is left."""
        of_terms, of_model = self.sums_of_squares(orders)
        residual = np.where(total - of_model > 1e-12 * total, total - of_model, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = of_terms / self.df / (residual[:, None] / self.residual_df)
        return np.where((self.df > 0) & (self.residual_df > 0), found, np.nan)

    def observed(self) -> Array:
        return np.asarray(self.f(np.arange(len(self.points))[None], squares(self.points))[0])

    def tally(self, observed: Array, count: int, rng: np.random.Generator, strata: Indices | None) -> Tally:
        """Compare `observed` with the F of each term under `count` permutations of the rows."""
        total = squares(self.points)
        lowest = np.minimum(observed - _TIE, observed * (1 - _TIE))
        highest = np.maximum(observed + _TIE, observed * (1 + _TIE))
        exceedances = np.where(np.isnan(observed), np.nan, 0.0)
        ties = exceedances.copy()
        # Enough rows in each product to pay for a pass over the points.
        cells = max(1 << 17, min(self.points.size // 2, 1 << 22))
        for run in chunks(count, max(self.basis.size, len(self.points)), cells):
            null = self.f(resampling.shuffled(rng, run.stop - run.start, len(self.points), strata), total)
            exceedances += (null >= lowest).sum(axis=0)
            ties += ((null >= lowest) & (null <= highest)).sum(axis=0)
        return Tally(count, exceedances, ties)


def within_subjects(points: Array, terms: Sequence[Array], tests: Tests, subjects: Blocks) -> Layer:
    """Each sample as a deviation from its subject's mean. Traits of the subject vanish."""
    deviations = [subjects.deviations(term) for term in terms]
    return Layer.of(subjects.deviations(points), deviations, tests, len(points) - len(subjects))


def _precision_weights(points: Array, terms: Sequence[Array], subjects: Blocks) -> Array:
    """One over the standard deviation of each subject's mean, up to a factor."""
    if np.ptp(subjects.sizes) == 0:
        return np.ones(len(subjects))
    errors = Errors(with_intercept(np.hstack(terms)), subjects)
    if errors.between_df < 1:
        return np.ones(len(subjects))
    error, subject = errors.components(errors.mean_squares(without(points, errors.basis)))
    variances = subject + error / subjects.sizes
    return np.sqrt(variances.min() / variances) if variances.min() > 0 else np.ones(len(subjects))


def between_subjects(
    points: Array, terms: Sequence[Array], tests: Tests, subjects: Blocks, strata: Indices | None = None
) -> Layer:
    """One row per subject: its mean, centred within `strata` (one code per subject).

    The mean of many samples varies less than that of few, so rows are weighted to equal variance; otherwise they
    could not change places. Centring leaves them orthogonal to the weights, and a reflection in each stratum makes
    them orthogonal to the constant instead, which permutations preserve (Huh and Jhun 2001). With equal numbers of
    samples, the rows are just the centred means.
    """
    blocks = Blocks(np.zeros(len(subjects), dtype=np.intp) if strata is None else strata, len(subjects))
    weights = _precision_weights(points, terms, subjects)[:, None]

    def unit(column: Array) -> Array:
        return np.asarray(column / np.sqrt(blocks.sums(column**2))[blocks.codes])

    def along(direction: Array, values: Array) -> Array:
        return np.asarray(direction * blocks.sums(direction * values)[blocks.codes])

    mirror = unit(unit(weights) + unit(np.ones_like(weights)))

    def rows(values: Array) -> Array:
        weighted = weights * subjects.means(values)
        weighted -= along(unit(weights), weighted)
        return weighted - 2 * along(mirror, weighted)

    return Layer.of(rows(points), [rows(term) for term in terms], tests, len(subjects) - len(blocks))
