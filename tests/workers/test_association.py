"""The association analyses on data that invite a wrong answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coda_engine.errors import CodaError
from tests.data import compositions, inline
from tests.reference import association as literal

SITES = ["gut"] * 20 + ["skin"] * 20
X = np.ceil(200 * compositions(40, 6))
X[:, 3] = 2 * X[:, 2] + np.arange(40) % 3
X[:20, :2] = 0
DATA = inline(X, site=SITES) | {"zeros": {"method": "pseudocount"}}
GUT = DATA | {"where": {"site": ["gut"]}}
PRESENT = inline(X[:20, 2:] + 1, ["p2", "p3", "p4", "p5"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pairs", {}),
        ("search", {}),
        ("variation", {}),
        ("variation", {"robust": True}),
        ("principal-balances", {}),
        ("groups", {"g": ["p2"], "h": ["p3"]}),
    ],
)
def test_absent_parts_are_left_out_by_name(analyse, name, options):
    found = analyse(f"association/{name}", data=GUT, **options)
    assert found["summary"] == analyse(f"association/{name}", data=PRESENT, **options)["summary"]
    assert any(warning.startswith("Left out 'p0', 'p1'") for warning in found["warnings"])


def test_an_absent_group_is_not_judged_and_an_absent_member_is_dropped(analyse):
    found = analyse("association/groups", data=GUT, g=["p0"], h=["p1"])
    assert [found["rho"], found["slope_test"]["p_value"], found["slope_test"]["rejected"]] == [None] * 3
    assert "cannot be judged" in found["summary"]
    assert analyse("association/groups", data=GUT, g=["p0", "p2"], h=["p3"])["balance"]["name"] == "p2/p3"


def test_parts_absent_from_a_group_are_null_there(analyse):
    found = analyse("association/variation", data=DATA, group="site", tests=True)
    gut, alone = found["groups"][0], analyse("association/variation", data=PRESENT)
    assert np.isnan(gut["normalized"]["values"][:2]).all()
    assert np.isnan(gut["tests"]["regression_p_values"]["values"][:2]).all()
    assert_allclose(gut["normalized"]["values"][2:, 2:], alone["normalized"]["values"])
    assert gut["total_variance"] == pytest.approx(literal.variation(X[:20, 2:] + 1).sum() / 8)
    assert "In the group 'gut', no sample has 'p0', 'p1'" in " ".join(found["warnings"])


@pytest.mark.parametrize("method", ["pseudocount", "gbm"])
@pytest.mark.parametrize("size", [25, 40], ids=["mostly zero", "half zero"])
def test_shared_zeros_make_no_robust_variation_of_zero(analyse, method, size):
    found = analyse("association/variation", data=inline(X[:size]) | {"zeros": {"method": method}}, robust=True)
    assert np.isnan(found["variation"]["values"][0, 1])
    assert found["summary"].startswith("'p2' and 'p3'")
    assert "robust variation of 'p0/p1' is null" in " ".join(found["warnings"])


@pytest.mark.parametrize("name", ["pairs", "search", "principal-balances"])
def test_a_pair_that_is_mostly_absent_together_is_named(analyse, name):
    assert "In 'p0/p1', all the parts are zero" in " ".join(analyse(f"association/{name}", data=DATA)["warnings"])


def test_the_matrices_of_p_values_follow_the_definitions(analyse):
    x = compositions(30, 5)
    tests = analyse("association/variation", data=inline(x), tests=True)["tests"]
    for first, second in zip(*np.nonzero(~np.eye(5, dtype=bool)), strict=True):
        expected = literal.associate(x, [first], [second])
        found = [tests[name]["values"][first, second] for name in ("slope_p_values", "regression_p_values")]
        assert_allclose(found, [expected["slope_p"], expected["regression_p"]], rtol=1e-6)
        assert tests["negative_slopes"]["values"][first, second] == (expected["rho"] < 0)


@pytest.mark.parametrize(
    ("name", "options"),
    [("pairs", {}), ("search", {}), ("variation", {"tests": True}), ("groups", {"g": ["p0"], "h": ["p1"]})],
)
def test_the_tests_warn_of_repeated_subjects(analyse, name, options):
    repeated = np.repeat(compositions(12, 4), 3, axis=0) * compositions(36, 4, seed=1) ** 0.1
    for persons, warned in ((np.arange(36) // 3, True), (np.arange(36) % 12, False)):
        found = analyse(f"association/{name}", data=inline(repeated, person=persons), **options)
        assert ("'person' looks like a subject" in " ".join(found["warnings"])) == warned


def test_a_given_partition_has_the_moments_of_its_ilr(analyse):
    data = inline(compositions(20, 4))
    signs = [[1, 0, -1, 0], [-1, 1, -1, 1], [0, -1, 0, 1]]
    found = analyse("association/principal-balances", data=data, partition=signs)
    balances = analyse("transforms/ilr", data=data, partition=signs)["coordinates"]
    order = [balances["columns"].index(name) for name in found["balances"]]
    assert order == [1, 0, 2]
    assert_allclose(found["means"], balances["values"].mean(axis=0)[order])
    again = analyse("association/principal-balances", data=data, partition=found["partition"])
    assert_allclose(again["variances"], balances["values"].var(axis=0, ddof=1)[order])
    with pytest.raises(CodaError, match="divides parts 'p0', 'p1'"):
        analyse("association/principal-balances", data=data, partition=[[1, -1, 0, 0], *signs[1:]])


def test_a_given_partition_loses_its_absent_parts(analyse):
    pivots = (np.eye(6) - np.triu(np.ones((6, 6)), 1))[:5].astype(int).tolist()
    found = analyse("association/principal-balances", data=GUT, partition=pivots)
    assert [ratio["numerator"] for ratio in found["partition"]] == [["p2"], ["p3"], ["p4"]]


def test_the_summary_calls_a_measure_undefined(analyse):
    x = compositions(20, 3)
    x[:, 2] = 2 * x[:, 0]
    found = analyse("association/groups", data=inline(x), g=["p0"], h=["p1"])
    assert found["phi"] is None
    assert "φ is undefined and ρ = 0;" in found["summary"]
