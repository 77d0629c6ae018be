import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from coda_engine import abundance
from coda_engine.errors import CodaError
from service.results._tables import tables_of
from service.results.figures import figures_of, render
from tests.data import inline
from tests.reference.abundance import sequenced
from tests.workers.findings import warned
from workers.analyses.abundance._consensus import _verdicts
from workers.catalog import ANALYSES
from workers.contract import Limits
from workers.execution import Execution, filled_fields

METHODS = ["linda", "ancom-bc", "aldex", "consensus"]
CODES = np.repeat([0, 1], 20)
GROUP = np.array(["well", "ill"])[CODES]
CHANGES = np.r_[3, -3, np.zeros(18)]
AGE = np.random.default_rng(1).uniform(20, 70, 40)
HALF = {"method": "pseudocount", "value": 0.5}


def counts(**options):
    return sequenced(np.random.default_rng(0), CHANGES, CODES, **options)


def body(method, x=None, metadata=None, **options):
    """A request that the method can take."""
    data = inline(counts(depth=10**6) if x is None else x, **{"state": GROUP, "age": AGE} | (metadata or {}))
    extra = {"instances": 16, "seed": 1} if method in ("aldex", "consensus") else {}
    return {"data": data if extra else data | {"zeros": HALF}, "variable": "state"} | extra | options


@pytest.fixture
def run(analyse):
    return lambda method, *given, **options: analyse(f"abundance/{method}", **body(method, *given, **options))


@pytest.mark.parametrize("method", METHODS)
def test_clean_counts_give_the_true_parts_in_words_and_no_warning(run, method):
    result = run(method, significance=0.001)
    assert result["significant"] == ["p0", "p1"]
    assert result["warnings"] == []
    assert "1 higher and 1 lower in 'ill'" in result["summary"]
    change = result.get("log2_fold_change", result.get("linda_log2_fold_change"))[1]
    assert f"'p1' is {2**-change:.1f} times lower in 'ill' than in 'well'" in result["summary"]
    assert "measured against" in result["summary"]


def test_groups_are_chosen_by_name_and_the_others_stay_in_the_fit(run):
    x, three = counts(), np.resize([1, 2, 3], 40)
    result = run("linda", x, {"state": three}, reference=3, compared="2")
    expected = abundance.linda(x + 0.5, np.column_stack([three == 2, three == 1]))
    assert_allclose(result["p_value"], expected.p_value)
    assert_allclose(result["log2_fold_change"], expected.log2_fold_change)
    assert "in state 2 than in state 3" in result["summary"]
    assert run("linda", compared="well")["reference"] == "ill"
    result = run("aldex", x, {"state": three}, reference=3, compared=2)
    assert result["n_samples"] == 26
    assert warned(result, "14 samples of other groups")


def test_a_number_gives_changes_per_unit(run):
    x = counts() + 1
    x[:, 5] *= 2 ** (-AGE / 10)
    result = run("linda", 1000 * x, variable="age", covariates=["state"])
    assert result["lower"][5] < -0.1 < result["upper"][5]
    assert "times lower for each unit more of 'age'" in result["summary"]


@pytest.mark.parametrize(
    ("method", "metadata", "options", "words"),
    [
        *((method, {"state": ["ill"] * 40}, {}, "'state' is constant") for method in METHODS),
        *((method, {"state": ["ill"] * 39 + ["odd"]}, {}, "'odd' has one sample") for method in METHODS),
        *((method, {"state": [*GROUP[:39].tolist(), None]}, {}, "missing for 's39'") for method in METHODS),
        *((method, {}, {"variable": "stat"}, "Unknown column 'stat'") for method in METHODS),
        ("linda", {"state": [0] * 39 + [1]}, {}, "one sample .'s39'"),
        ("consensus", {"twin": CODES}, {"covariates": ["twin"]}, "'twin' is aliased with 'state'"),
        ("linda", {}, {"reference": "healthy"}, "'healthy'.*'well', 'ill'"),
        ("linda", {}, {"reference": "ill", "compared": "ill"}, "both 'ill'"),
        ("ancom-bc", {"state": np.resize(list("abc"), 40)}, {}, "`compared`"),
        ("linda", {"cage": CODES}, {"subject": "cage"}, "between the 2 subjects"),
        ("linda", {}, {"subject": "state"}, "both `subject` and in the design"),
        ("aldex", {}, {"variable": "age"}, "'age' is a number"),
        ("aldex", {}, {"data": inline(counts(), state=GROUP) | {"zeros": HALF}}, "data.zeros"),
        ("aldex", {}, {"data": inline(counts() + 0.5, state=GROUP)}, "'s0', part 'p0'.*raw counts"),
        ("consensus", {}, {"data": inline(counts(depth=300) / 7, state=GROUP)}, "replace zeros"),
    ],
)
def test_refusals_come_before_queueing(method, metadata, options, words):
    declared = ANALYSES[f"abundance/{method}"]
    request = declared.request.model_validate_json(json.dumps(body(method, None, metadata, **options)))
    with pytest.raises(CodaError, match=words):
        Execution(declared, request, {}.get, Limits(), seed=1)


def test_a_field_of_another_method_is_refused_with_the_way_out(run):
    for method, options in [("ancom-bc", {"subject": "age"}), ("aldex", {"covariates": ["age"]})]:
        with pytest.raises(ValidationError, match="abundance/linda"):
            run(method, **options)
    assert run("aldex", covariates=[], subject=None)["significant"]


def test_the_consensus_holds_the_numbers_of_each_method(run):
    x = counts(depth=1000)
    result = run("consensus", x)
    assert result["pseudocount"] == 0.5
    assert warned(result, "pseudocount of 0.5", "`data.zeros`")
    alone = {method.replace("-", "_"): run(method, x) for method in METHODS[:3]}
    for prefix, one in alone.items():
        assert_array_equal(result[f"{prefix}_q_value"], one["q_value"])
        assert_array_equal(result[f"{prefix}_log2_fold_change"], one["log2_fold_change"])
    assert set(result["significant"]) == set.intersection(*(set(one["significant"]) for one in alone.values()))
    assert {"verdict", "linda_q_value", "aldex_effect"} <= set(tables_of(result)["parts"].columns)

    chosen = run("consensus", data=inline(x, state=GROUP) | {"zeros": {"method": "czm"}})
    assert chosen["pseudocount"] is None
    assert_array_equal(chosen["aldex_q_value"], result["aldex_q_value"])
    assert not np.allclose(chosen["linda_q_value"], result["linda_q_value"])


def test_agreement_needs_one_direction():
    calls = np.array([[1, -1, 1, 1, 0], [1, -1, -1, 1, 0], [1, -1, 1, 0, 0]])
    assert _verdicts(calls) == ["higher", "lower", "conflict", "some methods", "none"]


@pytest.mark.parametrize(
    ("x", "options", "left_out", "reason"),
    [
        (None, {"covariates": ["age"]}, ["aldex"], "covariates"),
        (None, {"variable": "age"}, ["aldex"], "a number"),
        (counts() + 0.25, {}, ["aldex"], "raw counts"),
        (None, {"subject": "mouse"}, ["ancom-bc", "aldex"], "subject"),
    ],
)
def test_a_method_that_cannot_take_the_design_is_left_out(run, x, options, left_out, reason):
    result = run("consensus", x, {"mouse": np.arange(40) // 2}, **options)
    assert [one["method"] for one in result["left_out"] if reason in one["reason"]] == left_out
    assert result["aldex_q_value"] is None
    assert warned(result, "ALDEx2 is left out", reason)
    assert ("no consensus" in result["summary"]) == (len(left_out) == 2)


@pytest.mark.parametrize("method", METHODS)
def test_cautions(run, method):
    x = counts(depth=300, depth_ratio=5, subjects=np.arange(40) // 4)
    x[:, 7] = 0
    x[20:, 1] = 0
    result = run(method, x, {"mouse": [f"m{row // 4}" for row in range(40)]})
    assert "p7" not in result["parts"]
    assert warned(result, "Left out 'p7'")
    assert result["absent_from_a_group"] == ["p1"]
    assert warned(result, "Absent from every sample of 'ill'", "'p1'")
    assert "'p1' is absent from 'ill'" in result["summary"] or "'p1' is" not in result["summary"]
    assert warned(result, "depth", "greater in 'ill' than in 'well'")
    assert warned(result, "'mouse' looks like a subject")


def test_depth_alone_or_zeros_alone_draw_no_caution_of_depth(run):
    assert not warned(run("linda", counts(depth=10**6, depth_ratio=5)), "depth")
    assert not warned(run("linda", counts(depth=300)), "depth")


def test_cautions_of_small_groups_and_of_many_findings(run):
    assert warned(run("ancom-bc", counts()[15:25], {"state": GROUP[15:25], "age": AGE[15:25]}), "only 5 samples")
    x = sequenced(np.random.default_rng(0), np.linspace(-6, 6, 20), CODES, depth=10**7)
    assert warned(run("linda", x), "most parts have none")


@pytest.mark.parametrize("method", ["linda", "consensus"])
def test_figures_of_a_number_without_findings(run, method):
    result = run(method, variable="age", significance=1e-6)
    assert result["significant"] == []
    for picture in figures_of(f"abundance/{method}", filled_fields(result)):
        assert b"1e-06" in render(picture, result, "svg")


def test_groups_that_mean_nothing_alone_are_given_with_their_column(analyse):
    data = inline(counts(), smoker=np.array(["no", "yes"])[CODES]) | {"zeros": HALF}
    assert (
        "higher in smoker yes than in smoker no" in analyse("abundance/linda", data=data, variable="smoker")["summary"]
    )
