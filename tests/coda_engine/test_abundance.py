import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from coda_engine.abundance import aldex, ancom_bc, linda
from coda_engine.corrections import adjust
from coda_engine.errors import CodaError
from coda_engine.transforms import clr
from tests.reference import abundance as reference

GROUP = np.repeat([0, 1], [14, 10])
CHANGES = np.r_[2, 2, 3, -2, -1, np.zeros(19)]
COUNTS = reference.sequenced(np.random.default_rng(0), CHANGES, GROUP, depth=2000)
X = COUNTS + 0.5


@pytest.mark.parametrize(("correction", "peer"), [("bh", "fdr_bh"), ("holm", "holm")])
def test_corrections_are_those_of_statsmodels(correction, peer):
    p = np.random.default_rng(0).random((2, 30)).round(1) ** 4
    assert_allclose(adjust(p, correction), [multipletests(row, method=peer)[1] for row in p])
    assert_allclose(adjust([0.01, np.nan], correction), [0.02, np.nan])


def test_linda_is_a_t_test_of_the_clr_less_the_mode():
    found = linda(X, GROUP[:, None])
    first, second = (clr(X)[code == GROUP] / np.log(2) for code in (0, 1))
    bias = reference.mode(second.mean(axis=0) - first.mean(axis=0))
    peer = stats.ttest_ind(second - bias, first)
    assert_allclose(found.bias, bias, atol=1e-8)
    assert_allclose(found.p_value, peer.pvalue, rtol=1e-6)
    assert_allclose(found.interval(0.9), peer.confidence_interval(0.9), atol=1e-7)


def test_ancom_bc_is_the_literal_algorithm():
    design = np.column_stack([np.random.default_rng(1).normal(40, 9, len(X)), GROUP])
    found = ancom_bc(X, design, column=1)
    changes, errors = reference.ancom_bc(X, design, 1)
    assert_allclose(found.log2_fold_change, changes, atol=1e-4)
    assert_allclose(found.standard_error, errors)
    assert_allclose(found.p_value, 2 * stats.norm.sf(np.abs(changes) / errors), atol=1e-3)


@pytest.mark.parametrize("method", [linda, ancom_bc])
def test_absolute_changes_are_recovered_though_all_go_one_way(method):
    truth = np.r_[np.full(10, 2.0), np.zeros(30)]
    group = np.arange(400) % 2
    x = reference.sequenced(np.random.default_rng(2), truth, group, depth=10**6) + 0.5
    assert abs((method(x, group[:, None]).log2_fold_change - truth).mean()) < 0.08


@pytest.mark.parametrize("method", [linda, ancom_bc])
@pytest.mark.parametrize("n_parts", [2, 3, 24])
def test_swapping_the_groups_turns_the_signs(method, n_parts):
    one, other = (method(X[:, :n_parts], codes[:, None]) for codes in (GROUP, 1 - GROUP))
    assert_allclose(one.log2_fold_change, -other.log2_fold_change, atol=1e-6)


@pytest.mark.parametrize(("n_parts", "gamma"), [(24, 0), (24, 0.7), (130, 0)])
def test_aldex_is_the_literal_algorithm_within_monte_carlo_error(n_parts, gamma):
    counts = reference.sequenced(np.random.default_rng(3), np.resize(CHANGES, n_parts), GROUP, depth=40 * n_parts)
    groups = counts[GROUP == 0], counts[GROUP == 1]
    found = aldex(*groups, instances=700, gamma=gamma, seed=1)
    literal = reference.aldex(*groups, 700, gamma, np.random.default_rng(2))
    for (field, ours), theirs, tolerance in zip(
        vars(found).items(), literal, (0.2, 0.2, 0.08, 0.08, 0.08), strict=True
    ):
        assert_allclose(ours, theirs, atol=tolerance, err_msg=field)
        assert abs((ours - theirs).mean()) < tolerance / 3, field


def test_aldex_of_deep_counts_is_welchs_test():
    counts = 1e12 * (COUNTS + 1)
    found = aldex(counts[GROUP == 0], counts[GROUP == 1], instances=2, correction="holm", seed=1)
    welch = stats.ttest_ind(clr(counts)[GROUP == 0], clr(counts)[GROUP == 1], equal_var=False)
    assert_allclose(found.p_value, welch.pvalue, rtol=1e-3)
    assert found.q_value.min() == pytest.approx(24 * welch.pvalue.min(), rel=1e-3)


def test_refusals():
    with pytest.raises(CodaError, match="raw counts"):
        aldex(X[:3], X[3:], seed=1)
    with pytest.raises(CodaError, match="at least 2 samples"):
        aldex(COUNTS[:1], COUNTS[1:], seed=1)
    for method in (linda, ancom_bc):
        with pytest.raises(CodaError, match="copies"):
            method(X[GROUP], GROUP[:, None])
        with pytest.raises(CodaError, match="column"):
            method(X, GROUP[:, None], column=1)
