"""Canonical correlation of two compositions (Graffelman, Pawlowsky-Glahn, Egozcue and Buccianti 2018)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import (
    NEGLIGIBLE,
    Array,
    Indices,
    Seed,
    centred,
    chunks,
    leading_signs,
    monte_carlo_p,
    smallest,
    squared_differences,
    thin_svd,
)
from coda_engine.description import double_centred
from coda_engine.errors import CodaError
from coda_engine.resampling import exchanged_subjects, exchanged_traits, shuffled
from coda_engine.transforms.balances import helmert

Approach = Literal["clr", "pairwise", "ilr"]
# Keeps Wilks' statistic finite where a correlation is 1.
_RIDGE = 1e-9


@dataclass(frozen=True)
class Whitened:
    """A centred clr table as scores × rootᵀ: scores have orthonormal columns, and root rootᵀ is the covariance."""

    scores: Array
    root: Array


@dataclass(frozen=True)
class CanonicalSet:
    """One composition's side of the solution. Matrices are variables × dimensions, but `variates` has samples."""

    weights: Array
    variates: Array
    standard: Array
    principal: Array
    loadings: Array
    cross_loadings: Array
    adequacy: Array
    redundancy: Array
    covariance_adequacy: Array
    covariance_redundancy: Array


@dataclass(frozen=True)
class Canonical:
    """Correlations in descending order; `goodness_of_fit` is cumulative (equation 13)."""

    correlations: Array
    goodness_of_fit: Array
    x: CanonicalSet
    y: CanonicalSet


@dataclass(frozen=True)
class RatioPairs:
    """Logratios of the two sets, each a pair of parts, in descending order of absolute correlation."""

    x: Indices
    y: Indices
    correlations: Array


def whiten(x: ArrayLike) -> Whitened:
    """Factor one composition once, for the fit and for all its permutations."""
    z = double_centred(x, None)[0]
    u, values, v = thin_svd(z)
    return Whitened(u, v * values / np.sqrt(len(z) - 1))


def check_ranks(x: Whitened, y: Whitened) -> None:
    """Refuse sets whose first correlations would be 1 whatever the data."""
    size = len(x.scores)
    ranks = x.scores.shape[1] + y.scores.shape[1]
    checks.option(size == len(y.scores), "Both compositions need the same samples.")
    if size - 1 < ranks:
        message = (
            f"With {size} samples and logratio ranks of {x.scores.shape[1]} and {y.scores.shape[1]}, some canonical "
            f"correlations are 1 by construction. Use at least {len(x.root) + len(y.root) - 1} samples, or fewer parts."
        )
        raise CodaError("too-few-samples", message)


def _variables(root: Array, approach: Approach) -> Array:
    """The root of the covariance of the approach's variables, derived from that of the clr."""
    if approach == "pairwise":
        first, second = np.triu_indices(len(root), 1)
        return np.asarray(root[first] - root[second])
    return helmert(root.T).T if approach == "ilr" else root


def _side(data: Whitened, axes: Array, correlations: Array, approach: Approach, standardize: bool) -> CanonicalSet:
    root = _variables(data.root, approach)
    deviations = np.linalg.norm(root, axis=1, keepdims=True)
    varies = deviations[:, 0] > NEGLIGIBLE * deviations.max()
    unit_root = np.where(varies[:, None], root, 0) / np.where(varies[:, None], deviations, 1)
    root = unit_root if standardize else root
    standard = root @ axes
    loadings = np.where(varies[:, None], unit_root @ axes, np.nan)
    adequacy = (loadings[varies] ** 2).mean(axis=0)
    covariance_adequacy = (standard**2).sum(axis=0) / (root**2).sum()
    return CanonicalSet(
        weights=np.linalg.pinv(root).T @ axes,
        variates=data.scores @ axes * np.sqrt(len(data.scores) - 1),
        standard=standard,
        principal=standard * correlations,
        loadings=loadings,
        cross_loadings=loadings * correlations,
        adequacy=adequacy,
        redundancy=adequacy * correlations**2,
        covariance_adequacy=covariance_adequacy,
        covariance_redundancy=covariance_adequacy * correlations**2,
    )


def solve(x: Whitened, y: Whitened, approach: Approach = "clr", standardize: bool = False) -> Canonical:
    """The canonical solution for two whitened sets. Loadings of a constant variable are NaN."""
    check_ranks(x, y)
    left, values, right = np.linalg.svd(x.scores.T @ y.scores, full_matrices=False)
    # Signs come from the clr solution, so that all approaches share their variates.
    signs = leading_signs(x.root @ left)
    correlations = np.minimum(values, 1.0)
    return Canonical(
        correlations,
        np.cumsum(correlations**2) / max((correlations**2).sum(), 1e-300),
        _side(x, left * signs, correlations, approach, standardize),
        _side(y, right.T * signs, correlations, approach, standardize),
    )


def canonical_correlation(
    x: ArrayLike, y: ArrayLike, approach: Approach = "clr", standardize: bool = False
) -> Canonical:
    """Canonical correlation of two compositions of the same samples, with divisor n − 1.

    >>> x = np.random.default_rng(0).dirichlet([2, 2, 2], 20)
    >>> canonical_correlation(x, x**2).correlations.round(9)
    array([1., 1.])
    """
    return solve(whiten(x), whiten(y), approach, standardize)


def permuted_correlations(x: Whitened, y: Whitened, count: int, seed: Seed) -> Array:
    """Canonical correlations (count × dimensions) after reordering the samples of y at random."""
    runs = PermutationTest(x, y)._products(count, np.random.default_rng(seed))
    return np.vstack([np.empty((0, min(x.scores.shape[1], y.scores.shape[1]))), *map(_correlations, runs)])


def _correlations(products: Array) -> Array:
    return np.asarray(np.minimum(np.linalg.svd(products, compute_uv=False), 1.0))


def _wilks(products: Array) -> Array:
    """For each k, −Σ log(1 − r²) over the canonical correlations of the variates from the k-th on."""
    if products.shape[1] < products.shape[2]:
        products = products.transpose(0, 2, 1)
    count, _, n_dimensions = products.shape
    statistics = np.empty((count, n_dimensions))
    for step in range(n_dimensions):
        rest = products[:, step:, step:]
        unexplained = (1 + _RIDGE) * np.eye(n_dimensions - step) - rest.transpose(0, 2, 1) @ rest
        statistics[:, step] = -np.linalg.slogdet(unexplained)[1]
    return np.maximum(statistics, 0)


def _is_trait(scores: Array, subjects: Indices) -> bool:
    """Whether samples repeat subjects, and each subject has one composition up to rounding."""
    _, first, subject = np.unique(subjects, return_index=True, return_inverse=True)
    return len(first) < len(subjects) and bool(np.abs(scores - scores[first][subject]).max() < 1e-9)


class PermutationTest:
    """The permutation tests of two sets, with the sequential one of Winkler, Renaud, Smith and Nichols (2020).

    Step k tests that nothing is left after k − 1 dimensions. It leaves their variates out of both sets, and compares
    Wilks' statistic of the rest with its permutations. `correlations` and `wilks` are the observed values.

    With `subjects`, one code per sample, whole subjects change places. If one set is the same in all samples of each
    subject, `moves_traits` is true and any two can; otherwise only those with equally many samples.

    >>> x = np.random.default_rng(0).dirichlet([2, 2, 2, 2, 2], 40)
    >>> test = PermutationTest(whiten(x[:, :3]), whiten(x[:, [0, 1, 3]]))
    >>> test.sequential_p_values(test.draw(99, seed=1)[1])[0].item()
    0.01
    """

    def __init__(self, x: Whitened, y: Whitened, subjects: Indices | None = None) -> None:
        check_ranks(x, y)
        left, values, right = np.linalg.svd(x.scores.T @ y.scores)
        # The larger set's variates beyond the last correlation stay in at every step.
        fixed = x.scores @ left
        moving = y.scores @ right.T
        if subjects is not None and _is_trait(x.scores, subjects) and not _is_trait(y.scores, subjects):
            fixed, moving = moving, fixed
        self._fixed = np.ascontiguousarray(fixed.T)
        self._moving = moving
        self._subjects = subjects
        self.moves_traits = subjects is not None and _is_trait(moving, subjects)
        self.correlations: Array = np.minimum(values, 1.0)
        self.wilks: Array = _wilks((self._fixed @ moving)[None])[0]

    def _moved(self, count: int, rng: np.random.Generator) -> Array:
        if self._subjects is None:
            return np.asarray(self._moving.take(shuffled(rng, count, len(self._moving)), axis=0, mode="clip"))
        if not self.moves_traits:
            return np.asarray(self._moving.take(exchanged_subjects(rng, count, self._subjects), axis=0))
        # A trait now counts as often as its new subject has samples, so the variates must be made orthonormal again.
        # Doing that from the last to the first keeps the span of every step.
        moved = self._moving[:, ::-1].take(exchanged_traits(rng, count, self._subjects), axis=0)
        moved -= moved.mean(axis=1, keepdims=True)
        return np.asarray(np.linalg.qr(moved)[0][:, :, ::-1])

    def _products(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """The correlations between the two sets' variates, for one run of permutations after another."""
        for batch in chunks(count, len(self._fixed) * self._moving.shape[1]):
            runs = chunks(batch.stop - batch.start, self._moving.size)
            yield np.concatenate([self._fixed @ self._moved(run.stop - run.start, rng) for run in runs])

    def draw(self, count: int, seed: Seed) -> tuple[Array, Array]:
        """The canonical correlations and the steps' statistics of `count` permutations, each count × dimensions."""
        checks.option(count >= 1, "`count` must be at least 1.")
        found = [(_correlations(run), _wilks(run)) for run in self._products(count, np.random.default_rng(seed))]
        correlations, statistics = zip(*found, strict=True)
        return np.vstack(correlations), np.vstack(statistics)

    def sequential_p_values(self, statistics: Array) -> Array:
        """From the drawn statistics. Each is at least the one before, which holds the error rate over all steps."""
        return np.maximum.accumulate(monte_carlo_p(statistics, self.wilks * (1 - 1e-6)))


def link_quality(data: Whitened, variates: Array, correlations: Array) -> tuple[Array, Array]:
    """The share of each pairwise logratio's variance that its link shows, in standard and principal coordinates."""
    rays = data.root @ (data.scores.T @ variates) / np.sqrt(len(variates) - 1)
    first, second = np.triu_indices(len(rays), 1)
    variances = squared_differences(data.root @ data.root.T)[first, second]
    variances[variances <= 1e-14 * variances.max()] = np.nan
    shares = (rays[first] - rays[second]) ** 2 / variances[:, None]
    return shares.sum(axis=1), shares @ correlations**2


def _best_partners(directions: Array, others: Array, count: int) -> tuple[Indices, Indices, Array]:
    """The `count` largest absolute inner products. Rows are visited by length, which bounds what they can reach."""
    lengths = np.linalg.norm(directions, axis=1)
    order = np.argsort(-lengths, kind="stable")
    cells = np.empty(0, dtype=np.intp)
    values = np.empty(0)
    for run in chunks(len(order), len(others), 1 << 20):
        if len(values) == count and lengths[order[run.start]] < abs(values[-1]):
            break
        products = (directions[order[run]] @ others.T).ravel()
        best = smallest(-np.abs(products), count)
        cells = np.r_[cells, best + run.start * len(others)]
        values = np.r_[values, products[best]]
        keep = smallest(-np.abs(values), count)
        cells, values = cells[keep], values[keep]
    return order[cells // len(others)], cells % len(others), values


def strongest_ratio_pairs(x: Whitened, y: Whitened, count: int = 10) -> RatioPairs:
    """The pairs of logratios, one from each set, with the largest correlations. Each is turned to be positive."""
    units = []
    pairs = []
    for data in (x, y):
        root = _variables(data.root, "pairwise")
        lengths = np.linalg.norm(root, axis=1)
        varies = lengths > NEGLIGIBLE * lengths.max()
        units.append(root[varies] / lengths[varies, None])
        pairs.append(np.column_stack(np.triu_indices(len(data.root), 1))[varies])
    rows, columns, values = _best_partners(units[0] @ (centred(x.scores).T @ y.scores), units[1], count)
    turned = np.where(values[:, None] < 0, pairs[1][columns, ::-1], pairs[1][columns])
    return RatioPairs(pairs[0][rows], turned, np.minimum(np.abs(values), 1.0))
