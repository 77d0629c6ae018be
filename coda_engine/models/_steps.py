"""The fits that forward selection extends, one term at a time."""

from dataclasses import replace

import numpy as np

from coda_engine.arrays import Array, Indices
from coda_engine.models import glm
from coda_engine.models._bounds import RoughParts
from coda_engine.models._candidates import Pool, Residuals, column, first_best
from coda_engine.models._contest import Contender, Contest, Current

# Of so many single parts, most are ruled out before their score tests.
MANY_PARTS = 400


class LeastSquares:
    """A Gaussian fit. Each term that enters is projected out of the response, and of the sums of the parts."""

    def __init__(self, y: Array, features: Array, design: Array) -> None:
        self._y = y
        self._scale = np.einsum("ij,ij->i", features, features)
        self._basis = np.linalg.qr(design.T)[0].T
        self._parts = np.ascontiguousarray(features - (features @ self._basis.T) @ self._basis)
        centred = y - y.mean()
        self._response = centred - (self._basis @ centred) @ self._basis
        self._scores = self._parts @ self._response
        self._squares = np.einsum("ij,ij->i", self._parts, self._parts)
        self._exact = 2e-18 * (centred @ centred)

    @property
    def linear(self) -> Array:
        return np.asarray(self._y - self._response)

    @property
    def perfect(self) -> bool:
        return bool(self._response @ self._response < self._exact)

    @property
    def log_likelihood(self) -> float:
        return glm.log_likelihood("gaussian", self._y, self.linear)

    def narrowed(self, pool: Pool, needed: float) -> Pool:
        """The score tests are at hand, so nothing is gained by a first look."""
        return pool

    def residuals(self, pool: Pool) -> Residuals:
        return Residuals(self._unexplained, self._response, self._basis, self._scores, self._squares, self._scale)

    def _unexplained(self) -> Array:
        return np.asarray(self._parts - (self._parts @ self._basis.T) @ self._basis)

    def best(self, pool: Pool, left: Residuals, needed: float, shortlist: int | None) -> Indices | None:
        """The best term, if it raises the log-likelihood by more than `needed`. Its score test is exact."""
        size = len(self._y)
        squares = self._response @ self._response
        leaders = pool.leading(left, 1, least=-squares * np.expm1(-2 * needed / size))
        if leaders is None:
            return None
        gains = -size / 2 * np.log(np.maximum(1 - leaders.statistics / squares, 1e-13))
        return np.asarray(leaders.terms[first_best(leaders.terms, gains)])

    def enter(self, term: Indices) -> None:
        direction = column(self._parts, term).copy()
        # A second pass removes what rounding left of the basis.
        for _ in range(2):
            direction -= (self._basis @ direction) @ self._basis
        direction /= np.linalg.norm(direction)
        along = self._parts @ direction
        explained = self._response @ direction
        self._scores = self._scores - along * explained
        self._squares = self._squares - along**2
        self._response = self._response - explained * direction
        self._basis = np.vstack([self._basis, direction])


class Likelihood:
    """A binomial or Poisson fit."""

    def __init__(self, family: glm.Family, y: Array, features: Array, design: Array, coefficients: Array) -> None:
        self._family = family
        self._y = y
        self._features = features
        self._rough = RoughParts(family, features)
        self._current = Current(family, y, design, coefficients)
        self._winner: Contender | None = None
        self.perfect = False

    @property
    def linear(self) -> Array:
        return self._current.linear

    @property
    def log_likelihood(self) -> float:
        if self._family == "binomial":
            return self._current.value
        return glm.log_likelihood(self._family, self._y, self.linear)

    def narrowed(self, pool: Pool, needed: float) -> Pool:
        """Without most of the single parts, which must be standardized, that cannot gain what is `needed`."""
        if pool.paired or pool.size < MANY_PARTS or not self._current.moves.possible:
            return pool
        hopeful = self._current.moves.may_reach(self._rough, self._current.misfit, needed)
        return replace(pool, parts=pool.parts[hopeful[pool.parts]])

    def residuals(self, pool: Pool) -> Residuals:
        """Only the parts of the `pool` get their sums."""
        fit, parts = self._current, pool.involved
        # The fit has left the design's scores only nearly 0. Those of the parts are taken as if they were.
        response = fit.misfit / fit.root
        balanced = fit.misfit - (fit.basis @ response) @ fit.projector
        features = self._features.take(parts, axis=0)
        along = fit.projector @ features.T
        scores, squares, scale = np.zeros((3, len(self._features)))
        scores[parts] = features @ balanced
        scale[parts] = np.square(features, out=features) @ fit.weights
        squares[parts] = scale[parts] - np.einsum("ij,ij->j", along, along)

        def unexplained() -> Array:
            return np.asarray(self._features * fit.root - (self._features @ fit.projector.T) @ fit.basis)

        return Residuals(unexplained, response, fit.basis, scores, squares, scale)

    def best(self, pool: Pool, left: Residuals, needed: float, shortlist: int | None) -> Indices | None:
        """The best term, if it raises the log-likelihood by more than `needed`."""
        self._winner = Contest(self._current, self._features, self._rough, needed).run(pool, left, shortlist)
        return None if self._winner is None else self._winner.term

    def enter(self, term: Indices) -> None:
        """Take the term that `best` has just returned."""
        assert self._winner is not None
        design = self._current.extended_by(column(self._features, term))[0]
        self._current = Current(self._family, self._y, design, self._winner.coefficients)
        self.perfect = self._winner.separated
