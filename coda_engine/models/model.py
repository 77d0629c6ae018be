"""A fitted model that can be applied to new samples, and unpenalized fits of given terms."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import NEGLIGIBLE, Array, Indices
from coda_engine.errors import CodaError
from coda_engine.models import glm
from coda_engine.transforms import closure
from coda_engine.transforms.logratios import checked_logs


@dataclass(frozen=True)
class Model:
    """Terms are closed parts raised to `power`, not closed again; or, without a power, pairwise logratios.

    `terms` has one row per term: the part, or the numerator and the denominator.
    """

    family: glm.Family
    terms: Indices
    intercept: float
    coefficients: Array
    power: float | None = None

    def features(self, x: ArrayLike) -> Array:
        """The value of each term in each sample."""
        if self.power is not None:
            return np.asarray(closure(x)[:, self.terms[:, 0]] ** self.power)
        logs = checked_logs(x)
        return np.asarray(logs[:, self.terms[:, 0]] - logs[:, self.terms[:, 1]])

    def linear(self, x: ArrayLike) -> Array:
        """The linear predictor."""
        return self.intercept + self.features(x) @ self.coefficients

    def predict(self, x: ArrayLike) -> Array:
        """The expected response: a probability, a value or a count."""
        return glm.expected(self.family, self.linear(x))

    def log_contrast(self, n_parts: int) -> Array:
        """The coefficient of each part's logarithm, for a model of logratios."""
        added, taken = (np.bincount(side, self.coefficients, n_parts) for side in self.terms.T)
        return np.asarray(added - taken, dtype=np.float64)


@dataclass(frozen=True)
class Refit:
    """`covariance` covers the intercept and the terms, and is NaN under separation. `deviations` scale the terms."""

    model: Model
    covariance: Array
    deviations: Array
    log_likelihood: float
    separated: bool


def refit(model: Model, x: ArrayLike, y: ArrayLike) -> Refit:
    """Estimate the coefficients of a model's terms by maximum likelihood.

    >>> line = Model("gaussian", np.array([[0, 1]]), 0.0, np.zeros(1))
    >>> refit(line, np.exp([[0, 0], [1, 0], [2, 0]]), [1, 3, 5]).model.coefficients.round(9)
    array([2.])
    """
    features, family = model.features(x), model.family
    response, (size, count) = glm.check_response(y, family, len(features)), features.shape
    checks.enough_samples(features, count + 2, f"A model with {count} terms")
    means, deviations = features.mean(axis=0), features.std(axis=0, ddof=1)
    design = np.vstack([np.ones(size), ((features - means) / np.maximum(deviations, 1e-300)).T])
    if (deviations <= NEGLIGIBLE * np.abs(features).max(axis=0)).any() or np.linalg.cond(design) > 1e8:
        raise CodaError("collinear-terms", "The model's terms are constant or collinear in these samples. Use fewer.")
    fits = glm.fit_batch(family, response, design[None], np.r_[glm.link(family, response.mean()), np.zeros(count)])
    linear = fits.coefficients[0] @ design
    information = (design * glm.variance(family, glm.expected(family, linear))) @ design.T
    dispersion = ((response - linear) ** 2).sum() / (size - count - 1) if family == "gaussian" else 1.0
    unscale = np.diag(np.r_[1, 1 / deviations])
    unscale[0, 1:] = -means / deviations
    plain, separated = unscale @ fits.coefficients[0], bool(fits.separated[0])
    covariance = (
        unscale @ np.linalg.pinv(information, hermitian=True) @ unscale.T * (np.nan if separated else dispersion)
    )
    fitted = replace(model, intercept=float(plain[0]), coefficients=plain[1:])
    return Refit(fitted, covariance, deviations, glm.log_likelihood(family, response, linear), separated)


def multiplied(baseline: Array, parts: Indices, factor: float) -> Array:
    """One composition per part: that part times `factor`, with the others rescaled to keep the total of 1.

    A row is NaN where the part would take up the whole.

    >>> multiplied(np.array([0.2, 0.2, 0.6]), np.array([0]), 3.0)
    array([[0.6, 0.1, 0.3]])
    """
    raised = factor * baseline[parts]
    rows = baseline * np.where(raised < 1, (1 - raised) / np.maximum(1 - baseline[parts], 1e-300), np.nan)[:, None]
    rows[np.arange(len(parts)), parts] = np.where(raised < 1, raised, np.nan)
    return np.asarray(rows)
