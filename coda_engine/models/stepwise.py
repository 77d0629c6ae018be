"""Forward selection of power-transformed parts or of pairwise logratios (Coenders and Greenacre 2022)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from coda_engine import checks
from coda_engine.arrays import NEGLIGIBLE, Array, Indices
from coda_engine.description import double_centred
from coda_engine.models import _covariates, _permutation, glm
from coda_engine.models._candidates import Pool
from coda_engine.models._steps import LeastSquares, Likelihood
from coda_engine.models.model import Model, Refit, refit
from coda_engine.transforms import closure
from coda_engine.transforms.power import check_power

Criterion = Literal["aic", "bic", "bonferroni", "permutation"]
Strategy = Literal["unrestricted", "non_overlapping", "common_reference"]
# Unused, and kept for programs that import it.
BATCH = 8
SIGNIFICANCE = 0.05
# With more parts, the test of the whole composition takes the centred logratios in place of all pairs.
MAX_PAIRED_PARTS = 300


@dataclass(frozen=True)
class Selection:
    """The final fit, with terms in order of entry; the log-likelihood after each; and whether `max_terms` cut it."""

    fit: Refit
    log_likelihoods: Array
    truncated: bool


def penalty(criterion: Criterion, size: int, n_tests: int) -> float:
    """The fall in −2 log-likelihood that a term must bring.

    Bonferroni's holds 5% over `n_tests` tests, and not over a search of more. A permutation test asks for no fall.
    """
    falls = {"aic": 2.0, "bic": np.log(size), "bonferroni": chdtri(1, SIGNIFICANCE / n_tests), "permutation": 0.0}
    checks.option(criterion in falls, "`criterion` must be aic, bic, bonferroni or permutation.")
    return float(falls[criterion])


@dataclass(frozen=True)
class _Rules:
    """The options of a search."""

    criterion: Criterion = "bic"
    max_terms: int = 30
    strategy: Strategy = "unrestricted"
    shortlist: int | None = None
    permutations: int = 999
    seed: int = 0


class _Search:
    """A fit that starts from the covariates, on the samples that those do not already predict perfectly."""

    def __init__(
        self, family: glm.Family, y: Array, features: Array, covariates: ArrayLike | None, subjects: Indices | None
    ) -> None:
        checks.option(subjects is None or np.shape(subjects) == y.shape, "`subjects` needs one code per sample.")
        table = _covariates.checked(covariates, len(y))
        start = _covariates.baseline(family, y, table)
        rows = start.unsettled
        self.n_units = len(y) if subjects is None else len(np.unique(subjects))
        self.room = int(rows.sum()) - len(start.design) - 2
        self.fit: LeastSquares | Likelihood | None = None
        self._has_all_samples = bool(rows.all())
        if not self._has_all_samples:
            if self.room < 1:
                return
            y, features = y[rows], features[:, rows]
            subjects = None if subjects is None else subjects[rows]
            start = _covariates.baseline(family, y, table[rows])
        self._subjects = subjects
        if family == "gaussian":
            self.fit = LeastSquares(y, features, start.design)
        else:
            self.fit = Likelihood(family, y, features, start.design, start.coefficients)

    @property
    def solution(self) -> Array | None:
        """The linear predictor of all samples, if Newton's method has found a finite one."""
        found = isinstance(self.fit, Likelihood) and self._has_all_samples and not self.fit.perfect
        return self.fit.linear if self.fit and found else None

    def largest_statistics(self, pool: Pool, permutations: int, seed: int) -> Array:
        """The observed one, and then those under the hypothesis that no candidate adds to the fit."""
        checks.option(permutations >= 19, "A test at 5% needs at least 19 `permutations`.")
        if self.fit is None or self.fit.perfect:
            return np.zeros(permutations + 1)
        left = replace(self.fit.residuals(pool), subjects=self._subjects)
        exchangeable = isinstance(self.fit, LeastSquares) or len(left.basis) == 1
        return _permutation.largest_statistics(pool, left, exchangeable, permutations, seed)

    def select(self, pool: Pool, rules: _Rules) -> tuple[Indices, Array, bool]:
        """The chosen terms, the log-likelihood after each, and whether `max_terms` stopped a term from entering."""
        n_tests = len(pool.parts) - 1 if pool.paired else len(pool.parts)
        cost = penalty(rules.criterion, self.n_units, max(1, n_tests))
        chosen: list[Indices] = []
        history: list[float] = []
        truncated = False
        fit = self.fit
        while fit is not None and not fit.perfect:
            if rules.criterion == "permutation":
                largest = self.largest_statistics(pool, rules.permutations, rules.seed + len(chosen))
                if _permutation.p_value(largest) > SIGNIFICANCE:
                    break
            hopeful = pool if rules.shortlist else fit.narrowed(pool, cost / 2)
            left = fit.residuals(hopeful)
            if self._subjects is not None:
                left = replace(left, subjects=self._subjects, subject_threshold=cost)
            term = fit.best(hopeful, left, cost / 2, rules.shortlist)
            if term is None or (truncated := len(chosen) >= min(rules.max_terms, self.room)):
                break
            fit.enter(term)
            chosen.append(term)
            history.append(fit.log_likelihood)
            if rules.strategy == "non_overlapping":
                pool = pool.without(term)
            elif rules.strategy == "common_reference":
                pool = replace(pool, reference=int(term[1]))
        terms = np.array(chosen, dtype=np.intp).reshape(-1, 2 if pool.paired else 1)
        return terms, np.array(history), truncated


def _standardized(powered: Array) -> Array:
    """Each row, with a constant one as 0."""
    means = powered.mean(axis=1, keepdims=True)
    features = powered - means
    deviations = np.sqrt(np.einsum("ij,ij->i", features, features) / features.shape[1])[:, None]
    features *= 1 / np.where(deviations > NEGLIGIBLE * means, deviations, np.inf)
    return np.asarray(features)


def _powered(table: Array, powers: Sequence[float]) -> Iterator[Array]:
    """For each power, the standardized parts × samples.

    Raising to a power is slow, so evenly rising powers are reached by multiplying with one table again and again.
    """
    parts = np.ascontiguousarray(table.T)
    powered = factor = parts
    last = stride = 0.0
    for power in powers:
        check_power(power)
        if not 0 < last < power:
            powered = factor = parts**power
            stride = power
        else:
            if abs(power - last - stride) > 1e-15:
                stride = power - last
                factor = parts**stride
            powered = powered * factor
        last = power
        yield _standardized(powered)


def _pool(n_parts: int, candidates: Indices | None, *, paired: bool) -> Pool:
    return Pool(np.arange(n_parts) if candidates is None else np.unique(candidates), paired)


def stepwise_power(
    x: ArrayLike,
    y: ArrayLike,
    power: float,
    family: glm.Family = "binomial",
    *,
    criterion: Criterion = "bic",
    max_terms: int = 30,
    covariates: ArrayLike | None = None,
    subjects: Indices | None = None,
    candidates: Indices | None = None,
    shortlist: int | None = None,
    permutations: int = 999,
    seed: int = 0,
) -> Selection:
    """Select closed parts raised to `power`. Zeros are allowed. The options are those of `stepwise_logratios`.

    >>> x = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    >>> stepwise_power(x, x[:, 2] ** 0.5, 0.5, "gaussian").fit.model.terms
    array([[2]])
    """
    rules = {"criterion": criterion, "max_terms": max_terms, "shortlist": shortlist, "permutations": permutations}
    design = {"covariates": covariates, "subjects": subjects, "candidates": candidates}
    options: dict[str, Any] = {**rules, **design, "seed": seed}
    return stepwise_powers(x, y, [power], family, **options)[0]


def stepwise_powers(
    x: ArrayLike,
    y: ArrayLike,
    powers: Sequence[float],
    family: glm.Family = "binomial",
    *,
    covariates: ArrayLike | None = None,
    subjects: Indices | None = None,
    candidates: Indices | None = None,
    **options: Any,
) -> list[Selection]:
    """`stepwise_power`, with its options, for each of several `powers`. In ascending order they share most work.

    >>> x = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    >>> [found.fit.model.power for found in stepwise_powers(x, x[:, 2], [0.5, 1.0], "gaussian")]
    [0.5, 1.0]
    """
    rules = _Rules(strategy="unrestricted", **options)
    table = closure(x)
    checks.varying(table)
    response = glm.check_response(y, family, len(table))
    pool = _pool(table.shape[1], candidates, paired=False)
    found = []
    for power, features in zip(powers, _powered(table, powers), strict=True):
        search = _Search(family, response, features, covariates, subjects)
        terms, history, truncated = search.select(pool, rules)
        unfitted = Model(family, terms, 0.0, np.zeros(len(terms)), power)
        found.append(Selection(refit(unfitted, table, y, covariates, subjects, search.solution), history, truncated))
    return found


def stepwise_logratios(
    x: ArrayLike,
    y: ArrayLike,
    family: glm.Family = "binomial",
    *,
    strategy: Strategy = "unrestricted",
    criterion: Criterion = "bic",
    max_terms: int = 30,
    covariates: ArrayLike | None = None,
    subjects: Indices | None = None,
    candidates: Indices | None = None,
    shortlist: int | None = None,
    permutations: int = 999,
    seed: int = 0,
) -> Selection:
    """Select pairwise logratios: any, those that share no part, or those over the first ratio's denominator.

    `covariates` (samples × columns) are always in, and only the parts in `candidates` may enter. With `subjects`, one
    code per sample, a term must pass the criterion in the score test of whole subjects too. `shortlist` compares the
    likelihoods of only so many terms, the best by their score test. `permutations` and `seed` serve that criterion.

    >>> x = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    >>> stepwise_logratios(x, np.log(x[:, 1] / x[:, 3]), "gaussian").fit.model.terms
    array([[1, 3]])
    """
    features = double_centred(x, None)[0].T.copy()
    search = _Search(family, glm.check_response(y, family, features.shape[1]), features, covariates, subjects)
    pool = _pool(len(features), candidates, paired=True)
    rules = _Rules(criterion, max_terms, strategy, shortlist, permutations, seed)
    terms, history, truncated = search.select(pool, rules)
    unfitted = Model(family, terms, 0.0, np.zeros(len(terms)))
    return Selection(refit(unfitted, x, y, covariates, subjects, search.solution), history, truncated)


def composition_test(
    x: ArrayLike,
    y: ArrayLike,
    family: glm.Family = "binomial",
    *,
    powers: Sequence[float] | None = None,
    covariates: ArrayLike | None = None,
    subjects: Indices | None = None,
    candidates: Indices | None = None,
    permutations: int = 999,
    seed: int = 0,
) -> float:
    """The p-value of the hypothesis that the composition adds nothing to the covariates.

    The statistic is the largest score statistic of any logratio, or of any part at any of the `powers`. Each
    permutation repeats that search, so the test stays valid whatever is selected (Westfall and Young 1993).

    >>> x = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    >>> composition_test(x, np.log(x[:, 1] / x[:, 3]), "gaussian")
    0.001
    """
    table = closure(x)
    response = glm.check_response(y, family, len(table))
    pool = _pool(table.shape[1], candidates, paired=False)
    if powers is None:
        pool = replace(pool, paired=len(pool.parts) <= MAX_PAIRED_PARTS)
    tables = _powered(table, powers) if powers else [double_centred(x, None)[0].T.copy()]
    searches = (_Search(family, response, features, covariates, subjects) for features in tables)
    return _permutation.p_value(np.max([one.largest_statistics(pool, permutations, seed) for one in searches], axis=0))
