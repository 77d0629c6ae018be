"""Permutational multivariate analysis of variance (Anderson 2001), without a distance matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks, resampling
from coda_engine._blocks import Blocks, repeated
from coda_engine._linear import squares
from coda_engine.arrays import Array, Indices, Mask, Seed, centred, narrow
from coda_engine.groups._layers import Layer, Tally, Tests, between_subjects, checked_terms


def _strata_of_subjects(subjects: Blocks, strata: Indices) -> Indices:
    """Subjects may change places if their samples lie in the same strata."""
    return resampling.coded(frozenset(strata[rows].tolist()) for rows in resampling.members(subjects.codes))


class Permanova:
    """PERMANOVA of the Euclidean distances between the rows of `coordinates`; on the clr, Aitchison's.

    Each of `terms` is a vector, or a matrix of samples × columns. Its sum of squares is ‖QᵀZ‖², for the centred
    coordinates Z and an orthonormal basis Q of what it adds to all other terms (`marginal`) or to the earlier ones
    (`sequential`). `f` uses the residual of the full model, and `r_squared` the total.

    Samples are permuted within `strata`. With `subjects`, a term that varies within them is permuted within them. A
    term that is a trait of the subject (`is_trait`) is tested on the subjects' means, by permuting whole subjects.
    A term that no permutation moves is not `testable`, and has NaN for its p-value.

    >>> test = Permanova([[0], [1], [2], [7], [8], [9]], [[0, 0, 0, 1, 1, 1]])
    >>> test.f.round(1), test.tally(9999, seed=1).p_values.round(1)
    (array([73.5]), array([0.1]))
    """

    def __init__(
        self,
        coordinates: ArrayLike,
        terms: Sequence[ArrayLike],
        *,
        tests: Tests = "marginal",
        strata: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
    ) -> None:
        points = narrow(centred(checks.finite(coordinates)))
        size = len(points)
        columns = checked_terms(terms, size, tests)
        samples = Layer.of(points, columns, tests, size - 1)
        of_terms, of_model = samples.sums_of_squares(np.arange(size)[None])
        self.df = samples.df
        self.residual_df = samples.residual_df
        self.total_sum_of_squares = squares(points)
        self.sums_of_squares: Array = of_terms[0]
        self.residual_sum_of_squares = max(self.total_sum_of_squares - float(of_model[0]), 0.0)
        self.r_squared: Array = self.sums_of_squares / (self.total_sum_of_squares or np.nan)
        self.f = samples.observed()

        def constant_within(codes: Indices) -> Mask:
            return np.array([resampling.is_constant_within(term, codes) for term in columns])

        cells = None if strata is None else Blocks(strata, size).codes
        self.is_trait: Mask = np.zeros(len(columns), dtype=bool)
        # Each layer, with the strata of its rows and the observed F of the terms that it tests.
        self._tests: list[tuple[Layer, Indices | None, Array]] = []
        if (blocks := repeated(subjects, size)) is not None:
            self.is_trait = constant_within(blocks.codes)
            if self.is_trait.any():
                kinds = None if cells is None else _strata_of_subjects(blocks, cells)
                means = between_subjects(points, columns, tests, blocks, kinds)
                self._tests.append((means, kinds, np.where(self.is_trait, means.observed(), np.nan)))
            cells = blocks.codes if cells is None else blocks.codes + len(blocks) * cells
        movable_f = self.f if cells is None else np.where(constant_within(cells), np.nan, self.f)
        self._tests.append((samples, cells, movable_f))
        self.testable: Mask = np.logical_or.reduce([~np.isnan(observed) for *_, observed in self._tests])

    def tally(self, count: int, seed: Seed) -> Tally:
        """Draw `count` permutations. Tallies of different seeds can be added up field by field."""
        rng = np.random.default_rng(seed)
        exceedances = np.full(len(self.f), np.nan)
        ties = exceedances.copy()
        for layer, strata, observed in self._tests:
            if (tested := ~np.isnan(observed)).any():
                found = layer.tally(observed, count, rng, strata)
                exceedances[tested] = found.exceedances[tested]
                ties[tested] = found.ties[tested]
        return Tally(count, exceedances, ties)
