"""Upper bounds on what a term can add to a binomial or Poisson log-likelihood, found without fitting it.

Move the fitted means, within their range, so that the design's scores stay 0 and the term's score becomes 0. By duality
the term then gains at most the Kullback–Leibler divergence of the moved means from the fitted ones. Any such move gives
a bound, so the search for one may be rough: only the final check has to hold, and its margins cover single precision.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coda_engine.arrays import Array, Mask, chunks
from coda_engine.models import glm

Rough = NDArray[np.floating[Any]]

# A move that leaves the range is corrected, for at most so many rounds in all.
ROUNDS = 5
FEW_SAMPLES = 128
FEW_SYSTEMS = 32
# In one round a mean goes at most this share of the way to the edge of its range.
STRIDE = 0.9
FIRST_STRIDE = 0.4
# A move that counts leaves each mean this share of its distance from the edge.
CLEARANCE = 1e-3
# Allowances for rounding in a divergence.
RELATIVE_MARGIN = 2e-3
ABSOLUTE_MARGIN = 5e-3


def orthonormal(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows that span these, and the upper triangle whose columns give these in terms of them."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    products = rows.dot(rows.copy().T)  # The symmetric routine is slower for so few rows.
    triangle, failed = dpotrf(products)
    if not failed:
        inverse = dtrtri(triangle)[0]
        # Cholesky's way is quicker, but loses as many digits as the variance inflation has.
        if products.diagonal() @ np.einsum("ij,ij->i", inverse, inverse) < 1e3:
            return inverse.T @ rows, triangle
    basis, triangle = np.linalg.qr(rows.T)
    return basis.T, triangle


def _solved(systems: Rough) -> Rough:
    """Solve small positive definite systems, rows × (rows + 1) × systems: many at once by Gauss–Jordan, in place."""
    if systems.shape[2] < FEW_SYSTEMS:
        stacked = systems.transpose(2, 0, 1)
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.solve(stacked[:, :, :-1], stacked[:, :, -1:]))[:, :, 0].T
    for at, row in enumerate(systems):
        scaled = row[at + 1 :] / row[at]
        systems[:, at + 1 :] -= systems[:, at, None] * scaled
        row[at + 1 :] = scaled
    return systems[:, -1]


def _dots(first: Rough, second: Rough) -> Rough:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _precision(family: glm.Family) -> type[np.floating[Any]]:
    """Counts can be too large for single precision."""
    return np.float32 if family == "binomial" else np.float64


class RoughParts:
    """Parts × samples in the precision of the bounds, with two of their powers."""

    def __init__(self, family: glm.Family, features: Array) -> None:
        self.values: Rough = features.astype(_precision(family), copy=False)

    @cached_property
    def squares(self) -> Rough:
        return self.values * self.values

    @cached_property
    def eighths(self) -> Rough:
        """Rounded up, to keep clear of subnormal numbers, which are slow."""
        powers = self.squares + 0.01
        for _ in range(2):
            powers *= powers
        return powers


class Moves:
    """The moves of one fit's means, one per row. Samples whose mean is nearly at the edge stay, and are left out.

    A binomial mean is held as its distance from the nearer edge, so `signs` turns the samples that are nearer to 1.
    """

    def __init__(self, family: glm.Family, fitted: Array, design: Array) -> None:
        self._binomial = family == "binomial"
        self.precision = _precision(family)
        means = np.minimum(fitted, 1 - fitted) if self._binomial else fitted
        # The fewer the samples, the further each must move, and the more it pays to spare those near the edge.
        self._spared = 30 / len(fitted)
        self._size = len(fitted)
        self._samples = np.flatnonzero(means > 0.02 / len(fitted))
        signs = np.where(self._binomial & (fitted[self._samples] > 0.5), -1.0, 1.0)
        means = means[self._samples]
        root = np.sqrt(self._mobility(means))
        self.possible = len(means) > len(design)
        rooted = design.take(self._samples, axis=1) * (signs * root)
        # Without any move to make, nothing below is used.
        basis, triangle = orthonormal(rooted) if self.possible else (rooted, rooted)
        self._triangle: Array = triangle
        self._design = design
        self._signs = signs.astype(self.precision)
        self._means = means.astype(self.precision)
        self._weights = self._mobility(self._means)
        self._basis = (basis * (1 / root)).astype(self.precision, order="C")
        self._weighted = self._basis * self._weights
        self._reciprocals = 1 / self._variance(self._means)

    def _variance(self, means: Rough) -> Rough:
        return means * (1 - means) if self._binomial else means

    def _mobility(self, means: Rough) -> Rough:
        """How far a mean moves for a unit of the term: its variance, and less near the edge."""
        variances = self._variance(means)
        return variances * (variances / (variances + self._spared))

    def _shrinkage(self, means: Rough, moves: Rough) -> Rough:
        """For each move, the largest share of its way to the edge that any mean goes."""
        shares = moves / -means
        if self._binomial:
            np.maximum(shares, moves / (1 - means), out=shares)
        # On short rows this is twice as quick as their maximum.
        return np.asarray(shares[np.arange(len(shares)), shares.argmax(axis=1)])

    def _divergence(self, moves: Rough) -> Rough:
        def entropy(means: Rough, changes: Rough) -> Rough:
            growth = 1 + changes / means
            return np.asarray((growth * np.log(growth)) @ means)

        if self._binomial:
            return entropy(self._means, moves) + entropy(1 - self._means, -moves)
        return np.asarray(entropy(self._means, moves) - moves.sum(axis=1))

    def _residuals(self, terms: Rough) -> Rough:
        left = terms.take(self._samples, axis=1)
        left *= self._signs
        left -= (left @ self._weighted.T) @ self._basis
        return left

    @cached_property
    def _residual_maker(self) -> Rough:
        return self._residuals(np.eye(self._size, dtype=self.precision))

    def unexplained(self, terms: Rough) -> Rough:
        """What the design leaves of each row of `terms`."""
        rough = terms.astype(self.precision, copy=False)
        # With few samples one product is quicker than the steps that it stands for.
        return rough @ self._residual_maker if self._size <= FEW_SAMPLES else self._residuals(rough)

    @cached_property
    def _products(self) -> Rough:
        return (self._basis[:, None] * self._basis).reshape(-1, len(self._samples))

    def _information(self, weights: Rough) -> Rough:
        """The design's cross-products under each row of `weights`: terms × terms × rows."""
        size = len(self._basis)
        if len(weights) > size:
            return (self._products @ weights.T).reshape(size, size, -1)
        return np.asarray((weights[:, None] * self._basis) @ self._basis.T).transpose(1, 2, 0)

    def _balanced(self, moves: Rough) -> Rough:
        """Without what a rough solution has left of a change in the design's scores."""
        return np.asarray(moves - (moves @ self._basis.T) @ self._weighted)

    def _cancelling(self, moves: Rough, left: Rough, scores: Rough) -> Rough:
        """Rough moves, made to keep the design's scores and to cancel the terms'."""
        moves = self._balanced(moves)
        moves *= (scores / _dots(left, moves))[:, None]
        return moves

    def _corrected(self, means: Rough, left: Rough, scores: Rough) -> Rough:
        """The moves that cancel the `scores` and end nearest to these `means`, which are in range."""
        size = len(self._basis)
        weights = self._mobility(means)
        moves = means - self._means
        weighted = weights * left
        systems = np.empty((size + 1, size + 2, len(left)), dtype=self.precision)
        systems[:size, :size] = self._information(weights)
        systems[:size, size] = systems[size, :size] = self._basis @ weighted.T
        systems[size, size] = _dots(weighted, left)
        systems[:size, -1] = -self._basis @ moves.T
        systems[size, -1] = scores - _dots(left, moves)
        slopes = _solved(systems)
        moves += weights * (slopes[:size].T @ self._basis)
        moves += weighted * slopes[size, :, None]
        return self._cancelling(moves, left, scores)

    def _checked(self, moves: Rough, enough: float) -> Rough:
        """The bound that each move gives, or ∞. Pearson's χ² is one too, and serves where it is below `enough`."""
        found = (moves * moves) @ self._reciprocals
        found[~(self._shrinkage(self._means, moves) < 1 - CLEARANCE)] = np.inf
        close = np.flatnonzero((found >= enough) & (found < np.inf))
        if len(close):
            found[close] = self._divergence(moves[close])
        return np.asarray(found)

    @np.errstate(all="ignore")
    def bounds(self, terms: Rough, scores: Array, gain: float) -> Array:
        """For each row of `terms`, a bound on its gain, or ∞. No effort is spent on bounds that are below `gain`."""
        enough = _less_margin(gain)
        found = np.full(len(terms), np.inf)
        left = self.unexplained(terms)
        targets = scores.astype(self.precision)
        moves: Rough = left * self._weights
        squares = _dots(moves, left)
        # Rounding swamps what is left of a term that the design nearly holds.
        trusted = squares > 1e-6 * self._weights.sum() / self._size * _dots(terms, terms)
        moves *= np.where(trusted, targets / squares, np.nan)[:, None]
        if self._size > FEW_SAMPLES:
            # Among many samples only a few outliers leave the range, and the others easily make up for them.
            np.maximum(moves, -FIRST_STRIDE * self._means, out=moves)
            if self._binomial:
                np.minimum(moves, FIRST_STRIDE * (1 - self._means), out=moves)
            moves = self._cancelling(moves, left, targets)
        pending = np.arange(len(terms))
        means: Rough = self._means
        for turn in range(1, ROUNDS + 1):
            found[pending] = checked = self._checked(moves, enough)
            out = np.flatnonzero(np.isinf(checked) & trusted[pending])
            # A lone term is as soon fitted.
            if len(out) < 2 or turn == ROUNDS:
                break
            pending, left, targets = pending[out], left[out], targets[out]
            means = self._towards(means if turn == 1 else means[out], self._means + moves[out])
            moves = self._corrected(means, left, targets)
        return _with_margin(found)

    @np.errstate(all="ignore")
    def bounds_without(self, dropped: Mask, misfit: Array) -> Array:
        """For each row of `dropped`, a bound on what the other samples gain if the design is fitted to them alone."""
        from scipy.linalg.lapack import dtrtrs

        coordinates, singular = dtrtrs(self._triangle, self._design, trans=1)
        # The dropped samples take their share of the design's scores with them, and the others must make up for it.
        lacking = -(coordinates * misfit) @ dropped.T
        weights = self._weights * ~dropped[:, self._samples]
        information = self._information(weights) + 1e-6 * np.eye(len(lacking))[:, :, None]
        slopes = _solved(np.concatenate([information, lacking[:, None]], axis=1))
        moves = weights * (slopes.T @ self._basis)
        balanced = (np.abs(self._basis @ moves.T - lacking).max(axis=0) < 2e-5) & (not singular)
        return _with_margin(np.where(balanced, self._checked(moves, 0), np.inf))

    @np.errstate(all="ignore")
    def may_reach(self, parts: RoughParts, misfit: Array, gain: float) -> Mask:
        """A first look at many parts, which bounds their first moves by norms and never forms them."""
        reach = self._weights / self._means
        projector = self._for_all_samples(self._weighted * self._signs)
        products = np.vstack([projector, misfit], dtype=self.precision) @ parts.values.T
        explained = np.einsum("ij,ij->j", products[:-1], products[:-1])
        whole = parts.squares @ self._for_all_samples(self._weights)
        squares = np.maximum(whole * (1 - 1e-4) - explained, 0)
        scores = np.abs(products[-1]) + 1e-5 * np.sqrt(self._size * (misfit @ misfit))
        # No value is above the 8-norm of all, and none of the regression's above the product of two lengths.
        eighths = parts.eighths @ self._for_all_samples((reach / reach.max()) ** 8)
        largest = reach.max() * np.sqrt(np.sqrt(np.sqrt(eighths + 1e-24)))
        leverage = (np.linalg.norm(self._basis, axis=0) * reach).max()
        shrinkage = scores / squares * (largest + leverage * np.sqrt(explained))
        pearson = scores**2 / squares * (self._weights * self._reciprocals).max()
        divergence = pearson * (1 + shrinkage) / 2
        return np.asarray(~((shrinkage < 1 - CLEARANCE) & (divergence < _less_margin(gain))))

    def _for_all_samples(self, values: Rough) -> Rough:
        """With 0 for the samples that stay."""
        padded = np.zeros((*values.shape[:-1], self._size), dtype=self.precision)
        padded[..., self._samples] = values
        return padded

    def _towards(self, means: Rough, goals: Rough) -> Rough:
        """Each mean as near to its goal as one stride takes it."""
        moved = np.maximum(goals, np.maximum((1 - STRIDE) * means, 3 * CLEARANCE * self._means))
        if self._binomial:
            np.minimum(moved, means + STRIDE * (1 - means), out=moved)
        return np.asarray(moved)

    def probes(self, left: Rough, gain: float, rounds: int) -> Rough:
        """For each row of `left`, a move along it that goes about as far as a divergence below `gain` allows."""
        budget = _less_margin(gain)
        directions: Rough = left * self._weights
        moves: Rough = np.zeros_like(left)
        means: Rough = self._means
        spent = np.zeros(len(left), dtype=self.precision)
        for turn in range(1, rounds + 1):
            # The root of the divergence grows about in step with the length of the way.
            speeds = np.sqrt(_dots(directions, directions / self._variance(means)))
            affordable = (np.sqrt(2 * budget, dtype=self.precision) - np.sqrt(2 * np.abs(spent))) / speeds
            in_range = STRIDE / np.abs(self._shrinkage(means, directions))
            moves = self._balanced(moves + directions * np.clip(affordable, 0, in_range)[:, None])
            spent = self._divergence(moves)
            if turn == rounds or np.mean(in_range < affordable) < 0.1:
                break
            means = self._means + moves
            weights = self._mobility(means)
            systems = np.concatenate([self._information(weights), (self._basis @ (weights * left).T)[:, None]], axis=1)
            directions = weights * (left - _solved(systems).T @ self._basis)
        # The divergence is convex, so a share of a move costs at most that share.
        excess = np.maximum(spent / budget, self._shrinkage(self._means, moves) / (1 - CLEARANCE))
        return np.asarray(np.nan_to_num(moves / np.maximum(excess, 1)[:, None], nan=0, posinf=0, neginf=0))


def _with_margin(divergences: Array) -> Array:
    return divergences * (1 + RELATIVE_MARGIN) + ABSOLUTE_MARGIN


def _less_margin(gain: float) -> float:
    return float(max(gain - ABSOLUTE_MARGIN, 0) / (1 + RELATIVE_MARGIN))


class Sieve:
    """Rules out most ratios of parts by matrix products, with two moves for each part in place of one for each pair.

    One move lowers the part's score and one raises it, both at a divergence below `gain`. If a move turns the order of
    two parts' scores, some share of it makes them equal. That cancels their ratio's score, so the ratio gains less.
    """

    @np.errstate(all="ignore")
    def __init__(self, moves: Moves, parts: Rough, scores: Array, gain: float) -> None:
        left = moves.unexplained(parts)
        self._scores = scores
        # With a last column for the score, a product of a part and a probe is the part's score after that move.
        self._parts = np.column_stack([left, scores]).astype(moves.precision)
        self._lowering = self._probes(moves, left, gain, 1)
        self._raising = self._probes(moves, left, gain, -1)
        largest = max(np.abs(parts).max(), np.abs(left).max())
        lengths = [np.abs(probes[:, :-1]).sum(axis=1) for probes in (self._lowering, self._raising)]
        rounding = [1e-5 * (largest * length + np.abs(scores)) for length in lengths]
        self._lowered = _dots(self._lowering, self._parts) + rounding[0].astype(moves.precision)
        self._raised = _dots(self._raising, self._parts) - rounding[1].astype(moves.precision)

    @staticmethod
    def _probes(moves: Moves, left: Rough, gain: float, sign: int) -> Rough:
        probes = np.ones((len(left), left.shape[1] + 1), dtype=moves.precision)
        # A further round costs as much as a few ratios for each part.
        rounds = 1 if len(left) < 60 else 2 if len(left) < 500 else 3
        for run in chunks(*left.shape):
            probes[run, :-1] = -moves.probes(sign * left[run], gain, rounds)
        return probes

    def passing(self, rows: slice, columns: slice) -> Mask:
        """Of the ratios of some parts to some others, those that may reach the gain."""
        firsts, seconds = self._parts[rows], self._parts[columns]
        stays_above = self._scores[rows, None] >= self._scores[columns]
        stays_below = ~stays_above
        stays_above &= self._lowering[rows] @ seconds.T <= self._lowered[rows, None]
        stays_above &= firsts @ self._raising[columns].T >= self._raised[columns]
        stays_below &= self._raising[rows] @ seconds.T >= self._raised[rows, None]
        stays_below &= firsts @ self._lowering[columns].T <= self._lowered[columns]
        return np.asarray(stays_above | stays_below)
