import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from coda_engine.errors import CodaError
from tests.data import compositions, inline
from tests.workers.findings import warned
from tests.workers.test_models import portable

CODES = np.arange(60) % 3
ROCKS = np.array(["granite", "basalt", "gneiss"])[CODES]
X = compositions(60, 5) * np.exp(3 * np.eye(5))[CODES]
NAMES = [f"p{index}" for index in range(5)]


@pytest.fixture(scope="module")
def fitted(analyse):
    return analyse("classification/lda", data=inline(X, rock=ROCKS), group="rock")


def test_clean_groups_are_told_apart_without_a_warning(fitted):
    assert fitted["groups"] == ["granite", "basalt", "gneiss"]
    assert fitted["accuracy"] == np.mean(fitted["predicted"] == ROCKS) == fitted["confusion"]["values"].trace() / 60
    assert fitted["accuracy"] > 0.95
    assert fitted["warnings"] == []


def test_the_model_predicts_by_name_and_flags_a_stranger(analyse, fitted):
    x = np.vstack([X[:3], X[0] * [1, 1, 1, 1e4, 1]])
    found = analyse("models/predict", model=portable(fitted), data=inline(1000 * x[:, ::-1], NAMES[::-1]))
    assert found["predicted"][:3] == ["granite", "basalt", "gneiss"]
    assert found["far"] == [False, False, False, True]
    assert "Far from every group: 's3'" in found["warnings"][-1]
    scores = np.exp([group["intercept"] + np.log(x) @ group["log_contrast"] for group in fitted["model"]["groups"]]).T
    assert_allclose(found["probabilities"]["values"], scores / scores.sum(axis=1, keepdims=True), atol=1e-12)


def test_the_model_replaces_zeros_as_its_fit_did(analyse):
    x = np.c_[np.rint(3 * X), np.zeros(60)]
    zeros = {"zeros": {"method": "pseudocount"}}
    model = portable(analyse("classification/lda", data=inline(x, rock=ROCKS) | zeros, group="rock"))
    alone, among = (analyse("models/predict", model=model, data=inline(x[:size])) for size in (1, 60))
    assert model["parts"] == NAMES
    assert_allclose(alone["probabilities"]["values"][0], among["probabilities"]["values"][0])


def test_whole_subjects_are_left_out(analyse):
    who = np.repeat(np.arange(16), 5)
    x = compositions(16, 12)[who] * np.exp(np.random.default_rng(0).normal(size=(80, 12)) / 10)
    data = inline(x, status=who % 2, who=[f"P{one}" for one in who])
    leaky, whole = (analyse("classification/lda", data=data, group="status", subject=one) for one in (None, "who"))
    assert leaky["accuracy"] > 0.75 > 0.6 > whole["accuracy"]
    assert any("'who' looks like a subject" in warning for warning in leaky["warnings"])


@pytest.mark.parametrize(
    ("data", "subject", "words"),
    [
        (inline(X, rock=[*ROCKS[:-1], "slate"]), None, r"'slate' has one sample \('s59'\)"),
        (inline(X, rock=ROCKS, site=np.where(CODES == 1, 99, np.arange(60))), "site", "'basalt' has one subject"),
        (inline(X, rock=["granite"] * 60), None, "single group"),
        (inline(X[:7], rock=ROCKS[:7]), None, "at least 8 samples.*models/elastic-net"),
        (inline(np.c_[X, 2 * X[:, 3]], rock=ROCKS), None, "singular.*'p3', 'p5'.*models/elastic-net"),
        (inline(np.c_[X, X[:, 3] * (1 + (np.arange(60) == 7))], rock=ROCKS), None, "Without sample 's7'"),
    ],
)
def test_refusals_name_the_cause(analyse, data, subject, words):
    with pytest.raises(CodaError, match=words):
        analyse("classification/lda", data=data, group="rock", subject=subject)


@pytest.mark.parametrize("name", ["models/effects", "models/coherence"])
def test_analyses_of_terms_refuse_the_model(analyse, fitted, name):
    with pytest.raises(CodaError, match="A discriminant model has no selected terms"):
        analyse(name, model=portable(fitted), data=inline(X, rock=ROCKS))


def test_a_damaged_model_is_refused(analyse, fitted):
    with pytest.raises(ValidationError, match="do not fit `parts`"):
        analyse("models/predict", model=portable(fitted) | {"parts": NAMES[:4]}, data=inline(X))


def test_two_spellings_of_a_group_are_flagged(analyse):
    rocks = ["Granite" if row in (0, 3) else rock for row, rock in enumerate(ROCKS.tolist())]
    found = analyse("classification/lda", data=inline(X, rock=rocks), group="rock")
    assert warned(found, "'Granite', 'granite' differ only in case")
