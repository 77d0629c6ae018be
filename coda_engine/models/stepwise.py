"""Forward selection of power-transformed parts or of pairwise logratios (Coenders and Greenacre 2022).

Each step takes the candidate with the highest likelihood, yet fits few of them. One Newton step from the current fit
gives means that match a candidate's sufficient statistics. If those means are in range, duality bounds the
candidate's gain in log-likelihood by its score statistic, and one whose bound is below the best gain cannot win.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from coda_engine import checks
from coda_engine.arrays import NEGLIGIBLE, Array, Indices, centred, chunks, first_maximum, squared_differences
from coda_engine.description import double_centred
from coda_engine.models import glm
from coda_engine.models.model import Model, Refit, refit
from coda_engine.transforms import closure
from coda_engine.transforms.power import check_power

Criterion = Literal["aic", "bic", "bonferroni"]
Strategy = Literal["unrestricted", "non_overlapping", "common_reference"]
BATCH = 8


@dataclass(frozen=True)
class Selection:
    """The final fit, with terms in order of entry; the log-likelihood after each; and whether `max_terms` cut it."""

    fit: Refit
    log_likelihoods: Array
    truncated: bool


def penalty(criterion: Criterion, size: int, n_tests: int) -> float:
    """The fall in −2 log-likelihood that a term must bring. Bonferroni's holds 5% over `n_tests` tests."""
    checks.option(criterion in ("aic", "bic", "bonferroni"), "`criterion` must be aic, bic or bonferroni.")
    return {"aic": 2.0, "bic": float(np.log(size)), "bonferroni": float(chdtri(1, 0.05 / n_tests))}[criterion]


def _columns(features: Array, terms: Indices) -> Array:
    """Terms × samples, from features held as parts × samples."""
    return np.asarray(features[terms[:, 0]] - features[terms[:, 1]] if terms.shape[1] == 2 else features[terms[:, 0]])


class _Step:
    """The score test of every candidate, given the current fit."""

    def __init__(
        self, family: glm.Family, y: Array, features: Array, design: Array, start: Array, candidates: Indices
    ) -> None:
        self.family, self.y, self.features, self.design, self.start = family, y, features, design, start
        self.linear = start @ design
        self.mean = glm.expected(family, self.linear)
        weights = glm.variance(family, self.mean)
        weighted = design * weights
        self.residual = features - np.linalg.solve(weighted @ design.T, weighted @ features.T).T @ design
        rooted, scale = self.residual * np.sqrt(weights), features**2 @ weights
        if candidates.shape[1] == 2:
            information = squared_differences(rooted @ rooted.T)[candidates[:, 0], candidates[:, 1]]
        else:
            information = np.einsum("ij,ij->i", rooted, rooted)[candidates[:, 0]]
        free = information > 1e-11 * scale[candidates].sum(axis=1) + NEGLIGIBLE**2
        self.candidates, score = candidates[free], _columns(self.residual @ (y - self.mean), candidates[free])
        self.slope = score / information[free]
        self.statistic = score * self.slope

    def _bounded(self, which: Indices) -> Array:
        """The upper bound on each candidate's gain: its score statistic, or ∞ where that does not hold."""
        # A mean moves by its variance times slope × residual, so this much of that product keeps it in range.
        with np.errstate(divide="ignore", over="ignore"):
            lowest = -1 / (1 - self.mean) if self.family == "binomial" else np.full(len(self.mean), -1.0)
            highest = 1 / self.mean if self.family == "binomial" else np.full(len(self.mean), np.inf)
        reach = np.abs(self.residual).max(axis=1)[self.candidates[which]].sum(axis=1) * np.abs(self.slope[which])
        bounds, doubtful = self.statistic[which], np.flatnonzero(reach > 1)
        for run in chunks(len(doubtful), len(self.y)):
            at = which[doubtful[run]]
            move = _columns(self.residual, self.candidates[at]) * self.slope[at, None]
            bounds[doubtful[run][((move < lowest) | (move > highest)).any(axis=1)]] = np.inf
        return np.asarray(bounds)

    def _extended(self, which: Indices) -> Array:
        added = _columns(self.features, self.candidates[which])
        added /= added.std(axis=1, keepdims=True)
        return np.concatenate([np.broadcast_to(self.design, (len(which), *self.design.shape)), added[:, None]], axis=1)

    def best(self, needed: float) -> tuple[Indices, Array, glm.Fits] | None:
        """The best candidate with its design and fit, if it raises the log-likelihood by more than `needed`."""
        if not len(self.candidates):
            return None
        start, current = np.r_[self.start, 0.0], float(glm.kernel(self.family, self.y, self.linear))
        if self.family == "gaussian":
            gains = -len(self.y) / 2 * np.log(np.maximum(1 + self.statistic / (2 * current), 1e-13))
        else:
            gains, pending = np.full(len(self.candidates), -np.inf), np.argsort(-self.statistic, kind="stable")
            bounds = self._bounded(pending)
            batch = 1
            while len(pending):
                fits = glm.fit_batch(self.family, self.y, self._extended(pending[:batch]), start)
                gains[pending[:batch]] = fits.log_likelihood - current
                alive = bounds[batch:] >= max(gains.max(), needed) - 1e-6
                pending, bounds, batch = pending[batch:][alive], bounds[batch:][alive], BATCH
        if not gains.max() > needed:
            return None
        winner = np.array([first_maximum(gains)])
        design = self._extended(winner)
        return self.candidates[winner[0]], design[0], glm.fit_batch(self.family, self.y, design, start)


def _select(
    family: glm.Family, y: Array, features: Array, pool: Indices, cost: float, max_terms: int, strategy: Strategy
) -> tuple[Indices, Array, bool]:
    """The chosen terms, the log-likelihood after each, and whether `max_terms` stopped a term from entering."""
    design, start = np.ones((1, len(y))), np.array([glm.link(family, y.mean())])
    chosen, history, truncated = np.empty((0, pool.shape[1]), dtype=np.intp), [], False
    while found := _Step(family, y, features, design, start, pool).best(cost / 2):
        if truncated := len(chosen) >= min(max_terms, len(y) - 3):
            break
        term, design, fits = found
        chosen, start = np.vstack([chosen, term]), fits.coefficients[0]
        history.append(glm.log_likelihood(family, y, start @ design))
        if fits.separated[0] or (family == "gaussian" and -fits.log_likelihood[0] < 1e-18 * len(y) * y.var()):
            break
        if strategy == "non_overlapping":
            pool = pool[~np.isin(pool, term).any(axis=1)]
        elif strategy == "common_reference":
            pool = np.column_stack([np.arange(len(features)), np.full(len(features), term[1])])
    return chosen, np.array(history), truncated


def stepwise_power(
    x: ArrayLike,
    y: ArrayLike,
    power: float,
    family: glm.Family = "binomial",
    *,
    criterion: Criterion = "bic",
    max_terms: int = 30,
) -> Selection:
    """Select closed parts raised to `power`. Zeros are allowed.

    >>> x = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    >>> stepwise_power(x, x[:, 2] ** 0.5, 0.5, "gaussian").fit.model.terms
    array([[2]])
    """
    check_power(power)
    table = closure(x)
    checks.varying(table)
    response, features = glm.check_response(y, family, len(table)), centred(table**power).T.copy()
    deviations = features.std(axis=1, keepdims=True)
    features /= np.where(deviations > NEGLIGIBLE * table.max(axis=0)[:, None] ** power, deviations, np.inf)
    pool, cost = np.arange(len(features))[:, None], penalty(criterion, len(table), len(features))
    terms, history, truncated = _select(family, response, features, pool, cost, max_terms, "unrestricted")
    return Selection(refit(Model(family, terms, 0.0, np.zeros(len(terms)), power), table, y), history, truncated)


def stepwise_logratios(
    x: ArrayLike,
    y: ArrayLike,
    family: glm.Family = "binomial",
    *,
    strategy: Strategy = "unrestricted",
    criterion: Criterion = "bic",
    max_terms: int = 30,
) -> Selection:
    """Select pairwise logratios: any, those that share no part, or those over the first ratio's denominator.

    >>> x = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    >>> stepwise_logratios(x, np.log(x[:, 1] / x[:, 3]), "gaussian").fit.model.terms
    array([[1, 3]])
    """
    features = double_centred(x, None)[0].T.copy()
    n_parts, size = features.shape
    response, pool = glm.check_response(y, family, size), np.column_stack(np.triu_indices(n_parts, 1))
    cost = penalty(criterion, size, n_parts - 1)
    terms, history, truncated = _select(family, response, features, pool, cost, max_terms, strategy)
    return Selection(refit(Model(family, terms, 0.0, np.zeros(len(terms))), x, y), history, truncated)
