"""EM for many folded-normal problems at once.

With ỹ = (1, y) and M = E[ỹ ỹᵀ], a normal's quadratic form is ỹᵀ M⁻¹ ỹ − 1 and its determinant is |M|. Both steps are
then linear in each sample's change of ỹ ỹᵀ between the branches, so that all starts and all bootstrap weights at one
α share two matrix products per iteration. Stacks of moment matrices keep the problem as their last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from coda_engine.arrays import Array, Indices, Mask
from coda_engine.errors import CodaError
from coda_engine.folded.model import FoldedModel, preimages

MAX_ITERATIONS = 2000
TOLERANCE = 1e-8
# Stored products grow as D², and beyond this order they are slower than working from the points.
MAX_PRODUCT_ORDER = 12
MAX_PRODUCT_CELLS = 1 << 24


@cache
def _triangle(order: int) -> tuple[Indices, Indices, Indices, Array]:
    """Rows and columns of the upper triangle, each cell's position in it, and its factor in half a quadratic form."""
    rows, columns = np.triu_indices(order)
    position = np.empty((order, order), dtype=np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return rows, columns, position, np.where(rows == columns, 0.5, 1.0)


class Branches:
    """The samples at one α, whitened so that moments do not cancel."""

    def __init__(self, logs: Array, alpha: float) -> None:
        points = preimages(logs, alpha)
        self.alpha, self.origin = alpha, points.inside.mean(axis=0)
        deviations = points.inside - self.origin
        variances, axes = np.linalg.eigh(deviations.T @ deviations / len(logs))
        # The floor only keeps the whitening finite; a singular fit is caught by its pivots.
        scales = np.sqrt(np.maximum(variances, 1e-14 * variances[-1] + 1e-300))
        self.root, whitening = axes * scales, (axes / scales).T
        self.inside, self.outside = (np.ones((len(axes) + 1, len(logs))) for _ in range(2))
        np.matmul(whitening, deviations.T, out=self.inside[1:])
        np.matmul(whitening, (points.outside - self.origin).T, out=self.outside[1:])
        self.log_jacobian, self.log_ratio = points.log_jacobian - np.log(scales).sum(), points.log_ratio
        self.products: Array | None = None
        rows, columns = _triangle(len(self.inside))[:2]
        if len(self.inside) <= MAX_PRODUCT_ORDER and len(rows) * len(logs) <= MAX_PRODUCT_CELLS:
            self.products = self.outside[rows] * self.outside[columns] - self.inside[rows] * self.inside[columns]

    def inside_moments(self, weights: Array) -> Array:
        """Packed Σ w ỹ₀ ỹ₀ᵀ for each row of weights."""
        rows, columns = _triangle(len(self.inside))[:2]
        if self.products is not None and len(weights) > len(self.inside):
            return np.asarray(weights @ (self.inside[rows] * self.inside[columns]).T)
        return np.array([((self.inside * row) @ self.inside.T)[rows, columns] for row in weights])

    def moment_changes(self, folded: Array, out: Array) -> None:
        """Packed Σ s (ỹ₁ ỹ₁ᵀ − ỹ₀ ỹ₀ᵀ) for each row of folded weights s."""
        if self.products is not None:
            np.matmul(folded, self.products.T, out=out)
            return
        rows, columns = _triangle(len(self.inside))[:2]
        for target, row in zip(out, np.sqrt(np.where(folded > 1e-100, folded, 0)), strict=True):
            outer, inner = self.outside * row, self.inside * row
            target[:] = (outer @ outer.T - inner @ inner.T)[rows, columns]

    def inside_logits(self, forms: Array, out: Array) -> None:
        """log(f0 / f1) for each row of packed half quadratic forms."""
        if self.products is not None:
            np.matmul(forms, self.products, out=out)
        else:
            _, _, position, factors = _triangle(len(self.inside))
            total, difference = self.outside + self.inside, self.outside - self.inside
            for target, form in zip(out, forms, strict=True):
                np.einsum("ij,ij->j", (form / (2 * factors))[position] @ total, difference, out=target)
        out -= self.log_ratio

    def model(self, packed: Array) -> FoldedModel:
        """The model that has these packed moments, in the α coordinates."""
        if not np.isfinite(packed).all():
            message = f"At alpha = {self.alpha:g} the covariance is singular. Use fewer parts or more distinct samples."
            raise CodaError("singular-covariance", message)
        moments = packed[_triangle(len(self.inside))[2]]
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


def _invert(packed: Array, order: int) -> tuple[Array, Array]:
    """Half quadratic forms and log-determinants of packed moments, by sweeping all problems together.

    The log-determinant is NaN where a matrix is not positive definite.
    """
    rows, columns, position, factors = _triangle(order)
    stack = packed.T[position]
    floors, pivots = 1e-13 * stack[range(order), range(order)], np.empty((order, len(packed)))
    for index in range(order):
        pivots[index] = stack[index, index]
        scaled = stack[index] / pivots[index]
        stack -= stack[index, :, None] * scaled
        stack[index] = stack[:, index] = scaled
        stack[index, index] = -1 / pivots[index]
    return stack[rows, columns].T * -factors, np.log(np.where(pivots > np.abs(floors), pivots, np.nan)).sum(axis=0)


def _runs(owners: Indices) -> list[tuple[int, slice]]:
    edges = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(owners)]
    return [(int(owners[start]), slice(start, stop)) for start, stop in pairwise(edges)]


@np.errstate(all="ignore")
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
    than `tolerance`. That gain is a lower bound on the rise in log-likelihood and needs no logarithm per sample.
    """
    count, size, order = len(owners), weights.shape[1], len(designs[0].inside)
    runs = _runs(owners)
    base = np.vstack([designs[owner].inside_moments(weights[run]) for owner, run in runs]) / size
    constant = np.concatenate([weights[run] @ designs[owner].log_jacobian for owner, run in runs])
    constant -= size / 2 * ((order - 1) * np.log(2 * np.pi) - 1)
    blank = np.empty(count, dtype=np.intp), np.empty(count, dtype=bool)
    found = Solutions(np.empty(count), np.empty((count, size)), np.empty(base.shape), *blank)
    active, work, moments = np.arange(count), weights * start, np.empty(base.shape)
    forms, log_det = np.zeros(base.shape), np.full(count, np.inf)
    for iteration in range(1, max_iter + 1):
        for owner, run in runs:
            designs[owner].moment_changes(work[run], moments[run])
        moments /= size
        moments += base
        gain = np.einsum("ij,ij->i", forms, moments) + (log_det - order) / 2
        forms, log_det = _invert(moments, order)
        settled = size * (gain - log_det / 2) < tolerance
        for owner, run in runs:
            designs[owner].inside_logits(forms[run], work[run])
        done = settled | np.isnan(log_det) | (iteration == max_iter)
        if done.any():
            at, logits, singular = active[done], work[done], np.isnan(log_det[done])
            value = constant[at] - size * (log_det[done] / 2 + np.einsum("ij,ij->i", forms[done], base[done]))
            value += np.einsum("ij,ij->i", weights[done], np.logaddexp(0, -logits))
            found.log_likelihood[at], found.folded[at] = np.where(singular, -np.inf, value), 1 / (1 + np.exp(logits))
            found.moments[at] = np.where(singular[:, None], np.nan, moments[done])
            found.n_iter[at], found.converged[at] = iteration, settled[done]
            if done.all():
                break
            state = active, weights, base, work, moments, forms, log_det
            active, weights, base, work, moments, forms, log_det = (array[~done] for array in state)
            runs = _runs(owners[active])
        # Clipping avoids the slow overflow path of exp; beyond it a probability is 0 or 1 to all digits that count.
        np.exp(work.clip(-300, 300, out=work), out=work)
        work += 1
        np.divide(weights, work, out=work)
    return found
