import numpy as np
import pytest
from numpy.testing import assert_allclose

from coda_engine import transforms, zeros
from coda_engine.errors import CodaError
from tests.data import compositions, counts, needs_shared, shared
from tests.reference import logratios
from tests.reference import zeros as literal

LA_PALOMA_LIMITS = {"Cr": 2, "B": 1, "Cu": 2, "Ni": 6, "Y": 1, "Sr": 0.6, "La": 1, "Ce": 1, "K": 632, "Rb": 10}


def censored(size=80):
    truth = compositions(size, 5) * [1, 1, 1, 1, 200]
    limits = np.r_[np.quantile(truth[:, :4], 0.15, axis=0), 1e-9]
    return truth, np.where(truth < limits, 0, truth), limits


@pytest.mark.parametrize("method", ["gbm", "sq", "bl", "czm"])
def test_count_methods_follow_their_formulas(method):
    x = counts(30, 7, depth=5)
    assert (x == 0).any()
    assert_allclose(logratios.close(zeros.replace_counts(x, method)), literal.bayesian_multiplicative(x, method))


def test_multiplicative_keeps_totals_and_observed_ratios():
    _, x, limits = censored()
    replaced = zeros.multiplicative(x, limits)
    assert_allclose(replaced.sum(axis=1), x.sum(axis=1))
    assert_allclose((replaced / replaced[:, -1:])[x > 0], (x / x[:, -1:])[x > 0])
    assert_allclose(replaced[x == 0], np.broadcast_to(0.65 * limits, x.shape)[x == 0])


def test_lr_em_equals_the_literal_loop_and_stays_below_the_limits():
    _, x, limits = censored()
    found = zeros.lr_em(x, limits)
    assert found.converged
    assert_allclose(found.values, literal.lr_em(x, limits), rtol=1e-5)
    assert (found.values < limits)[x == 0].all()


def test_lr_em_does_not_depend_on_the_unit_of_a_part():
    _, x, limits = censored()
    units = np.array([1, 1e-4, 1, 30, 1])
    assert_allclose(zeros.lr_em(x * units, limits * units).values / units, zeros.lr_em(x, limits).values, rtol=1e-5)


def test_lr_em_recovers_censored_values_better_than_a_fixed_fraction():
    truth, x, limits = censored(600)
    errors = [
        np.log(found / truth)[x == 0].std()
        for found in (zeros.lr_em(x, limits).values, zeros.multiplicative(x, limits))
    ]
    assert errors[0] < errors[1]


@needs_shared
def test_the_figures_of_zcompositions_need_a_regression_that_depends_on_units():
    """Raw moments give its log(Ni/Rb) for samples 22 and 24 of La Paloma. They move with the unit of K."""
    frame = shared("la_paloma.csv")
    order = [*(at for at, part in enumerate(frame.parts) if part != "P"), frame.parts.index("P")]
    parts, x = [frame.parts[at] for at in order], frame.values[:, order]
    limits, in_percent = (
        np.array([LA_PALOMA_LIMITS.get(part, 1.0) for part in parts]),
        np.where(np.array(parts) == "K", 1e-4, 1),
    )

    def ratios(completed):
        return transforms.pairwise(completed, [(parts.index("Ni"), parts.index("Rb"))])[[21, 23], 0]

    raw = ratios(literal.lr_em(x, limits, intercept=False))
    assert_allclose(raw, [-3.02500568, -3.60410534], atol=5e-4)
    assert np.abs(ratios(literal.lr_em(x * in_percent, limits * in_percent, intercept=False)) - raw).min() > 0.02
    for found in (
        literal.lr_em(x, limits),
        zeros.lr_em(x, limits).values,
        zeros.lr_em(x * in_percent, limits * in_percent).values,
    ):
        assert_allclose(ratios(found), [-3.0871, -3.6377], atol=1e-4)


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda: zeros.multiplicative([[0, 1, 1]], 10.0), "replacement-too-large"),
        (lambda: zeros.multiplicative([[0, 1, 1]], [np.nan, 1, 1]), "unknown-limit"),
        (lambda: zeros.replace_counts([[0, 1, 1], [2, 1, 1], [0, 3, 1]]), "empty-part"),
    ],
)
def test_refusals(call, code):
    with pytest.raises(CodaError) as refusal:
        call()
    assert refusal.value.code == code
