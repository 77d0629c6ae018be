import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import chi2, mannwhitneyu

from coda_engine import models, transforms
from coda_engine.models import glm, metrics, validation
from tests.data import compositions, counts
from tests.reference import models as literal

X = compositions(150, 8)
families = pytest.mark.parametrize("family", ["binomial", "gaussian", "poisson"])


def response(family, seed=0):
    rng, linear = np.random.default_rng(seed), np.log(X) @ [1, -1, 0.6, 0, -0.6, 0, 0.4, -0.4]
    linear -= linear.mean()
    draws = {
        "binomial": rng.binomial(1, expit(linear)),
        "gaussian": rng.normal(linear),
        "poisson": rng.poisson(np.exp(linear / 2)),
    }
    return draws[family].astype(float)


@families
@pytest.mark.parametrize("strategy", ["unrestricted", "non_overlapping", "common_reference"])
@pytest.mark.parametrize(
    ("criterion", "penalty"), [("aic", 2), ("bic", np.log(150)), ("bonferroni", chi2.isf(0.05 / 7, 1))]
)
def test_stepwise_logratios_equal_one_fit_per_candidate(family, strategy, criterion, penalty):
    found = models.stepwise_logratios(X, response(family), family, strategy=strategy, criterion=criterion)
    terms, (value, _, _) = literal.stepwise_logratios(X, response(family), family, penalty, strategy)
    assert [set(term) for term in found.fit.model.terms.tolist()] == list(map(set, terms))
    assert_allclose(found.fit.log_likelihood, value)


@families
def test_stepwise_power_equals_one_fit_per_candidate(family):
    x = np.where(counts(150, 8, depth=8) == 0, 0, X)
    found = models.stepwise_power(x, response(family), 0.3, family).fit
    terms, (_, beta, errors) = literal.stepwise_power(x, response(family), 0.3, family, np.log(150))
    assert found.model.terms[:, 0].tolist() == terms
    assert_allclose(np.r_[found.model.intercept, found.model.coefficients], beta, rtol=1e-5)
    assert_allclose(np.sqrt(np.diag(found.covariance)), errors, rtol=1e-3)


@pytest.mark.parametrize("mixing", [0.3, 0.9, 1])
@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_elastic_net_meets_its_optimality_conditions(family, mixing):
    y, ratios = response(family), transforms.pairwise(X)
    path, unit = (
        models.elastic_net_path(X, y, np.geomspace(1, 0.01, 12), family, mixing),
        y.std() if family == "gaussian" else 1,
    )
    position = {pair: at for at, pair in enumerate(zip(*np.triu_indices(8, 1), strict=True))}
    assert path.converged
    assert len(path.models[0].terms) == 0 < len(path.models[1].terms)
    for penalty, model in zip(path.penalties, path.models, strict=True):
        beta, residuals = np.zeros(28), (y - model.predict(X)) / unit
        beta[[position[tuple(term)] for term in model.terms]] = model.coefficients
        beta *= ratios.std(axis=0) / unit
        gradient = (
            residuals @ ((ratios - ratios.mean(axis=0)) / ratios.std(axis=0)) / 150 - penalty * (1 - mixing) * beta
        )
        assert abs(residuals.mean()) < 1e-6
        assert_allclose(gradient[beta != 0], penalty * mixing * np.sign(beta[beta != 0]), atol=1e-6)
        assert (np.abs(gradient[beta == 0]) <= penalty * mixing + 1e-6).all()


def test_log_contrast_reproduces_the_model():
    model = models.stepwise_logratios(X, response("gaussian"), "gaussian").fit.model
    assert_allclose(model.intercept + np.log(X) @ model.log_contrast(8), model.linear(X))


def test_auc_is_the_rank_statistic_with_ties():
    y, scores = response("binomial"), np.log(X[:, 0]).round()
    assert_allclose(
        metrics.auc(y, scores), mannwhitneyu(scores[y == 1], scores[y == 0]).statistic / y.sum() / (1 - y).sum()
    )


def test_folds_are_stratified():
    y = np.r_[np.ones(23), np.zeros(77)]
    folds = validation.stratified_folds(y, "binomial", 10, seed=1)
    assert set(np.bincount(folds)) == {10}
    assert set(np.bincount(folds, y)) == {2, 3}


def test_shared_fits_equal_plain_nested_validation():
    y, powers = response("binomial"), [0.1, 0.5, 1.0]
    folds = validation.stratified_folds(y, "binomial", 4, seed=0)

    def learner(x, y):
        return [models.stepwise_power(x, y, power).fit.model for power in powers]

    def scores(training, test):
        return [metrics.auc(y[test], model.linear(X[test])) for model in learner(X[training], y[training])]

    results = {out: validation.held_out(learner, X, y, folds, out) for out in validation.holdouts(folds, tuned=True)}
    nested = validation.validate("binomial", y, folds, results).nested
    for f in range(4):
        best = np.mean([scores((folds != f) & (folds != g), folds == g) for g in range(4) if g != f], axis=0).argmax()
        assert_allclose(nested[folds == f], learner(X[folds != f], y[folds != f])[best].linear(X[folds == f]))


def test_separation_is_detected():
    found = models.stepwise_logratios(X, X[:, 0] > np.median(X[:, 0] / X[:, 1]) * X[:, 1]).fit
    assert found.separated
    assert np.isnan(found.covariance).all()
    assert np.isfinite(glm.expected("binomial", found.model.linear(X))).all()
