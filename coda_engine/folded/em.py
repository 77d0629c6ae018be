"""EM for many folded-normal problems at once.

With ỹ = (1, y) and M = E[ỹ ỹᵀ], a normal's quadratic form is ỹᵀ M⁻¹ ỹ − 1 and its determinant is |M|. Both steps are
then linear in each sample's change of ỹ ỹᵀ between the branches, so that all starts and all bootstrap weights at one
α share two matrix products per iteration.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from coda_engine.arrays import CACHE_CELLS, Array, Indices, Mask
from coda_engine.errors import CodaError
from coda_engine.folded._batch import NO_SHARES, Batch, Outcomes
from coda_engine.folded._packed import pack, triangle
from coda_engine.folded.model import FoldedModel, _unfold
from coda_engine.transforms.balances import helmert

MAX_ITERATIONS = 2000
TOLERANCE = 1e-8
# Stored products grow as D². Beyond this order they are slower than working from the points, unless runs are many.
MAX_PRODUCT_ORDER = 12
MAX_PRODUCT_CELLS = 1 << 24
_MAX_WIDE_CELLS = 1 << 21
_FEW_ROWS = 4
# A folded weight below this moves no digit of the moments.
_NEGLIGIBLE = 1e-18
# A probability of folding below this moves no log-likelihood that counts.
_UNFOLDED = 1e-13
# A start that ended on meeting another can seem the higher by rounding, so within this it shares their convergence.
_TIE = 1e-3
# Up to this ratio of variances, the whitening's determinant is exact enough to stand for that of a fit.
_WELL_CONDITIONED = 1e7


def _multiply(rows: Array, matrix: Array, out: Array) -> None:
    """A matrix product first copies a large matrix, which for a few rows costs more than taking them one by one."""
    if len(rows) <= _FEW_ROWS and matrix.size > CACHE_CELLS:
        np.matmul(rows[:, None], matrix, out=out[:, None])
    else:
        np.matmul(rows, matrix, out=out)


def _counted(folded: Array) -> Indices | slice:
    """The samples that have some folded weight, if they are few enough to be worth picking out."""
    counted = np.flatnonzero(folded > _NEGLIGIBLE)
    return counted if 8 * len(counted) < len(folded) else slice(None)


def _products(points: Array) -> Array:
    """The packed ỹ ỹᵀ of each column."""
    order, size = points.shape
    products = np.empty((order * (order + 1) // 2, size))
    for index, first in enumerate(triangle(order).position.diagonal().tolist()):
        np.multiply(points[index], points[index:], out=products[first : first + order - index])
    return products


@cache
def _basis(n_parts: int) -> Array:
    """The Helmert sub-matrix."""
    return helmert(np.eye(n_parts)).T


class Branches:
    """The samples at one α, whitened so that moments do not cancel."""

    def __init__(self, logs: Array, alpha: float) -> None:
        size, n_parts = logs.shape
        w, multiples, log_jacobian, self.log_ratio = _unfold(logs, alpha)
        basis = _basis(n_parts)
        mean = w.mean(axis=0)
        deviations = np.subtract(w, mean, out=w)
        variances, axes = np.linalg.eigh(basis @ (deviations.T @ deviations / size) @ basis.T)
        # The floor only keeps the whitening finite; a singular fit is caught by its pivots.
        scales = np.sqrt(np.maximum(variances, 1e-14 * variances[-1] + 1e-300))
        self.alpha = alpha
        self.origin = basis @ mean
        self.root = axes * scales
        self.log_jacobian = log_jacobian - np.log(scales).sum()
        self._is_well_conditioned = variances[-1] < _WELL_CONDITIONED * variances[0]
        self.products: Array | None = None
        whitening = (axes / scales).T @ basis
        self.inside = np.empty((n_parts, size))
        self.inside[0] = 1
        np.matmul(whitening, deviations.T, out=self.inside[1:])
        # The outer point lies on the ray from the barycentre through the inner one.
        barycentre = np.append(1, -whitening @ mean)
        self._difference = self.inside - barycentre[:, None]
        self._difference *= multiples - 1
        # ỹ₁ ỹ₁ᵀ − ỹ₀ ỹ₀ᵀ is the symmetric part of total · differenceᵀ, which takes one product instead of two.
        self._total = self.outside
        self._total += self.inside

    @property
    def outside(self) -> Array:
        """ỹ₁ in columns, as `inside` holds ỹ₀."""
        return np.asarray(self.inside + self._difference)

    @cached_property
    def _unfolded_maximum(self) -> float | None:
        """The log-likelihood of the plain normal fit to equal weights, if it folds no sample and so ends EM at once.

        Once whitened, that fit is the standard normal.
        """
        logits = np.einsum("ij,ij->j", self._total, self._difference) / 2 - self.log_ratio
        if not (self._is_well_conditioned and logits.min() > -np.log(_UNFOLDED)):
            return None
        return float(self.log_jacobian.sum() - self.inside[1:].size / 2 * (1 + np.log(2 * np.pi)))

    def _for_runs(self, count: int) -> "Branches":
        """A copy with stored products if they pay for so many runs, or else this design."""
        order, size = self.inside.shape
        n_products = order * (order + 1) // 2
        if order > MAX_PRODUCT_ORDER:
            pays = count >= order and n_products * size <= _MAX_WIDE_CELLS
        else:
            pays = n_products * size <= (MAX_PRODUCT_CELLS if count > 1 else CACHE_CELLS)
        if not pays:
            return self
        stored = copy(self)
        stored.products = _products(self.outside)
        stored.products -= _products(self.inside)
        # The first product, 1 · 1, never changes. Its row adds the Jacobians' ratio to the logits instead.
        stored.products[0] = -self.log_ratio
        return stored

    def inside_moments(self, weights: Array) -> Array:
        """Packed Σ w ỹ₀ ỹ₀ᵀ for each row of weights."""
        if self.products is not None and len(weights) > len(self.inside):
            return np.asarray(weights @ _products(self.inside).T)
        weighted = (self.inside if (row == 1).all() else self.inside * np.sqrt(row) for row in weights)
        return np.array([pack(points @ points.T) for points in weighted])

    def moment_changes(self, folded: Array, out: Array) -> None:
        """Packed Σ s (ỹ₁ ỹ₁ᵀ − ỹ₀ ỹ₀ᵀ) for each row of folded weights s."""
        if self.products is not None:
            used = _counted(folded.max(axis=0)) if len(self.inside) > MAX_PRODUCT_ORDER else slice(None)
            _multiply(folded[:, used], self.products[:, used].T, out)
            out[:, 0] = 0
            return
        for target, row in zip(out, folded, strict=True):
            used = _counted(row)
            product = (self._total[:, used] * row[used]) @ self._difference[:, used].T
            target[:] = pack(product + product.T) / 2

    def inside_logits(self, forms: Array, out: Array) -> None:
        """log(f0 / f1) for each row of packed half quadratic forms."""
        if self.products is not None:
            coefficients = forms.copy()
            coefficients[:, 0] = 1
            _multiply(coefficients, self.products, out)
            return
        layout = triangle(len(self.inside))
        for target, form in zip(out, forms, strict=True):
            half_inverse = (form / (2 * layout.factors))[layout.position]
            np.einsum("ij,ij->j", half_inverse @ self._total, self._difference, out=target)
        out -= self.log_ratio

    def model(self, packed: Array) -> FoldedModel:
        """The model that has these packed moments, in the α coordinates."""
        if not np.isfinite(packed).all():
            message = f"At alpha = {self.alpha:g} the covariance is singular. Use fewer parts or more distinct samples."
            raise CodaError("singular-covariance", message)
        moments = packed[triangle(len(self.inside)).position]
        mean = moments[0, 1:]
        covariance = self.root @ (moments[1:, 1:] - np.outer(mean, mean)) @ self.root.T
        return FoldedModel(float(self.alpha), self.origin + self.root @ mean, (covariance + covariance.T) / 2)


@dataclass(frozen=True)
class Solutions:
    """One row per problem. A singular problem has log-likelihood −∞ and NaN moments."""

    log_likelihood: Array
    folded: Array
    moments: Array
    n_iter: Indices
    converged: Mask


def _unfolded_outcomes(designs: Sequence[Branches], owners: Indices) -> Outcomes | None:
    """How runs end that have equal weights and start with nothing folded, if none of them needs EM."""
    values = [design._unfolded_maximum for design in designs]
    if None in values:
        return None
    order, size = designs[0].inside.shape
    runs = len(owners), 1
    return Outcomes(
        log_likelihood=np.array(values)[owners, None],
        odds=np.full((*runs, size), np.inf),
        moments=np.tile(pack(np.eye(order)), (*runs, 1)),
        n_iter=np.ones(runs, dtype=np.intp),
        converged=np.ones(runs, dtype=bool),
    )


def _best_starts(outcomes: Outcomes) -> Solutions:
    values = outcomes.log_likelihood
    best = np.arange(len(values)), values.argmax(axis=1)
    folded = outcomes.odds[best].astype(np.float64)
    folded += 1
    np.reciprocal(folded, out=folded)
    converged = (outcomes.converged & (values >= values[best][:, None] - _TIE)).any(axis=1)
    return Solutions(values[best], folded, outcomes.moments[best], outcomes.n_iter[best], np.asarray(converged))


def run_em(
    designs: Sequence[Branches],
    owners: Indices,
    weights: Array,
    start: Array,
    tolerance: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Solutions:
    """Solve one problem per row of `weights` (sample counts that sum to n) and `start` (probabilities of folding).

    `owners`, in ascending order, gives each problem's design. A problem leaves the batch once its M-step gains less
    than `tolerance`.
    """
    batch = Batch(designs, owners, np.asarray(weights, dtype=np.float64), np.arange(len(owners)), NO_SHARES, start)
    return _best_starts(batch.run(tolerance, max_iter))
