import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from coda_engine import transforms as t
from coda_engine.errors import CodaError
from tests.data import compositions, counts
from tests.reference import chipower, logratios

tables = arrays(float, st.tuples(st.integers(2, 6), st.integers(2, 9)), elements=st.floats(-12, 12)).map(np.exp)
INVERTIBLE = [(t.clr, t.clr_inverse), (t.alr, t.alr_inverse), (t.ilr, t.ilr_inverse), (t.pivot, t.pivot_inverse)]
PARTITION = [([0, 3], [1, 2, 4]), ([0], [3]), ([1, 4], [2]), ([4], [1])]
X = compositions(12, 5)


@pytest.mark.parametrize(("forward", "inverse"), INVERTIBLE)
@given(tables)
def test_round_trip_and_scale_invariance(forward, inverse, x):
    assert_allclose(inverse(forward(x)), logratios.close(x), rtol=1e-10)
    assert_allclose(forward(x * np.geomspace(1e-9, 1e9, len(x))[:, None]), forward(x), atol=1e-11)


@given(tables)
def test_ilr_is_helmerts_and_isometric(x):
    assert_allclose(t.ilr(x), logratios.ilr(x), atol=1e-11)
    for coordinates in (t.ilr(x), t.pivot(x), t.pairwise(x) / np.sqrt(x.shape[1])):
        assert_allclose(pdist(coordinates), pdist(logratios.clr(x)), atol=1e-10)


@given(tables)
def test_subcompositions_keep_their_ratios_and_never_grow_distances(x):
    sub = t.closure(x[:, :2])
    assert_allclose(t.pairwise(sub)[:, 0], t.pairwise(x)[:, 0], atol=1e-11)
    assert (pdist(t.clr(sub)) <= pdist(t.clr(x)) + 1e-10).all()


@pytest.mark.parametrize("weights", [None, np.array([5.0, 1, 2, 3, 9])])
@pytest.mark.parametrize("partition", [None, PARTITION])
def test_weighted_balances_invert_and_keep_weighted_distances(partition, weights):
    z = t.ilr(X, partition=partition, weights=weights)
    masses = np.ones(5) if weights is None else weights / weights.mean()
    assert_allclose(pdist(z), pdist(logratios.clr(X, masses) * np.sqrt(masses)))
    assert_allclose(t.ilr_inverse(z, partition=partition, weights=weights), logratios.close(X))


def test_a_pattern_matrix_serves_as_a_basis():
    basis = t.pattern_matrix(lambda x: t.ilr(x, partition=PARTITION), 5)
    assert_allclose(t.ilr(X, basis=basis), t.ilr(X, partition=PARTITION))
    assert_allclose(t.ilr_inverse(t.ilr(X, basis=basis), basis=basis), logratios.close(X))


def test_trees_of_ratios_and_amalgamation_logratios_invert():
    tree, overlapping = [(0, 2), (3, 2), (1, 3), (4, 0)], [([0, 1], [2]), ([1], [3]), ([2, 3], [4]), ([0], [4])]
    assert_allclose(t.pairwise_inverse(t.pairwise(X, tree), tree, 5), logratios.close(X))
    for ratios in (PARTITION, overlapping):
        assert_allclose(t.slr_inverse(t.slr(X, ratios), ratios, 5), logratios.close(X))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: t.ilr(X, partition=PARTITION[:3]), "needs 4 splits"),
        (lambda: t.ilr(X, partition=[*PARTITION[:3], ([0], [1])]), "not a group"),
        (lambda: t.ilr(X, basis=np.eye(5)[:4]), "sum to 0"),
        (lambda: t.ilr(X, basis=2 * logratios.helmert(5)), "orthonormal"),
        (lambda: t.pairwise_inverse(np.zeros((1, 3)), [(0, 1), (1, 2), (2, 0)], 4), "cycle"),
        (lambda: t.pairwise_inverse(np.zeros((1, 2)), [(0, 1), (2, 3)], 4), "not connected"),
        (lambda: t.alpha_inverse([[50.0, 0]], 1), "outside the simplex"),
        (lambda: t.alpha_transform([[0, 1, 2]], -0.5), "zero"),
    ],
)
def test_refusals_give_their_reason(call, reason):
    with pytest.raises(CodaError, match=reason):
        call()


def test_operations_are_linear_in_the_clr():
    assert_allclose(t.clr(t.powering(t.perturb(X, X[0]), -2.5)), -2.5 * (t.clr(X) + t.clr(X[:1])), atol=1e-12)
    assert_allclose(t.center(t.centering(X)), 0.2)


def test_chipower_follows_the_paper_and_tends_to_the_clr():
    sparse = counts(20, 6)
    assert_allclose(t.chipower(sparse, 0.25).coordinates, chipower.chipower(sparse, 0.25), atol=1e-12)
    assert_allclose(t.chipower(X, 1e-6).coordinates, t.clr(X), atol=1e-4)


def test_column_means_put_new_samples_in_the_same_space():
    fitted = t.chipower(X, 0.3)
    assert_allclose(t.chipower(X[3:4], 0.3, column_means=fitted.column_means).coordinates, fitted.coordinates[3:4])


@pytest.mark.parametrize("alpha", [-1, -0.3, -1e-12, 0, 1e-9, 0.5, 1])
def test_alpha_transform_inverts_and_is_continuous(alpha):
    z = t.alpha_transform(X, alpha)
    assert_allclose(t.alpha_inverse(z, alpha), logratios.close(X))
    literal = (
        logratios.ilr(X) if abs(alpha) < 1e-6 else (5 * logratios.close(X**alpha) - 1) / alpha @ logratios.helmert(5).T
    )
    assert_allclose(z, literal, atol=1e-7)


@pytest.mark.parametrize(("forward", "inverse"), INVERTIBLE)
def test_wide_tables_take_linear_memory(forward, inverse):
    x = compositions(100, 20_000)
    tracemalloc.start()
    inverse(forward(x))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_the_engine_loads_no_web_or_queue_package():
    script = (
        "import importlib, pkgutil, sys, coda_engine\n"
        "for found in pkgutil.walk_packages(coda_engine.__path__, 'coda_engine.'): "
        "importlib.import_module(found.name)\n"
        "print(sorted({'fastapi', 'celery', 'redis', 'pydantic', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
