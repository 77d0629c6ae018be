"""The report, and its methods paragraph."""

import re

import numpy as np
import pytest

from service.results._methods import methods_of
from service.results._phrases import PHRASES
from service.results._report import report
from service.results.figures import _fonts
from tests.data import compositions, counts, inline
from workers.catalog import ANALYSES


def methods(result):
    return methods_of(ANALYSES[result["provenance"]["analysis"]], result)


def test_the_paragraph_tells_the_preparation_the_options_and_the_seed(analyse):
    table = counts(30, 6)
    table[:, 5] = np.arange(30) == 0
    data = inline(table, site=["a", "b", "c"] * 10)
    data |= {"zeros": {"method": "czm"}, "filter": {"min_prevalence": 0.1}, "where": {"site": ["a", "b"]}}
    found = methods(analyse("lra", data=data, group="site", level=0.9, replicates=100, weights="mean", seed=7))
    n_zeros = np.count_nonzero(table[np.arange(30) % 3 < 2, :5] == 0)
    for told in (
        "Parts that were present in under 10% of the samples were left out.",
        "‘site’ was ‘a’ or ‘b’",
        "20 samples and 5 parts, out of 30 samples in all",
        f"Zeros ({n_zeros}, or {n_zeros:.1f}% of the values) were replaced by the count zero multiplicative method "
        "(Martín-Fernández et al. 2015).",
        "weighted by their mean proportions",
        "90% confidence regions",
        "with the random seed 7.",
    ):
        assert told in found.text
    assert [reference.split()[0] for reference in found.references] == ["Greenacre", "Martín-Fernández"]


def test_the_paragraph_claims_only_what_was_done(analyse):
    data = inline(compositions(40, 3))
    plain, robust = (methods(analyse("lra", data=data, robust=choice)).text for choice in (False, True))
    assert "There were no zeros." in plain
    assert not re.search("covariance determinant|Filzmoser|Ellipses|bootstrap", plain)
    assert "The centre and the axes are those of the minimum covariance determinant." in robust
    assert "Filzmoser et al. 2009" in robust


def test_a_pseudocount_that_the_analysis_chose_is_told(analyse):
    data = inline(counts(16, 6, depth=5), site=["a", "b"] * 8)
    result = analyse("abundance/consensus", data=data, variable="site", instances=16)
    assert f"adding {result['pseudocount']:g} to every value" in methods(result).text


def test_a_consensus_cites_only_the_methods_that_ran_and_tells_their_adjustments(analyse):
    data = inline(counts(16, 6), site=["a", "b"] * 8, person=[f"p{at // 2}" for at in range(16)], age=list(range(16)))
    alone = methods(analyse("abundance/consensus", data=data, variable="site", subject="person"))
    assert "The only method run was LinDA (p-values adjusted by Benjamini and Hochberg's method)." in alone.text
    assert [reference.split()[0] for reference in alone.references] == ["Zhou"]
    two = methods(analyse("abundance/consensus", data=data, variable="age"))
    assert "and ANCOM-BC (p-values adjusted by Holm's method)." in two.text
    assert [reference.split()[0] for reference in two.references] == ["Lin", "Zhou"]


def test_an_option_without_a_phrase_is_told_unless_it_is_the_default(analyse):
    data = inline(compositions(8, 4))
    assert (
        "The option ‘close’ was set to no."
        in methods(analyse("transforms/chipower", data=data, power=1, close=False)).text
    )
    assert "The option" not in methods(analyse("transforms/chipower", data=data, power=1)).text


def test_a_result_of_version_1_0_0_gives_its_own_counts(analyse):
    result = analyse("lra", data=inline(compositions(8, 4)))
    del result["provenance"]["data"]
    assert methods(result).text.startswith("The data comprised 8 samples and 4 parts. The analysis")


@pytest.mark.parametrize("phrase", PHRASES, ids=lambda phrase: phrase.option)
def test_every_phrase_is_about_an_option_and_its_choices(phrase):
    fields = [
        analysis.request.model_fields[phrase.option]
        for name, analysis in ANALYSES.items()
        if name.startswith(phrase.only) and phrase.option in analysis.request.model_fields
    ]
    assert fields
    for choice in () if isinstance(phrase.text, str) else set(phrase.text) - {...}:
        assert any(repr(choice) in str(field.annotation) for field in fields)


def test_the_report_leads_with_the_finding_and_ends_with_the_methods(analyse, monkeypatch):
    monkeypatch.setattr(_fonts, "system_fonts", list)
    result = analyse("association/variation", data=inline(compositions(8, 3), ["土", "<b>", "c"]))
    result["warnings"] = ["Mind <this>."]
    page = report(result, {"Data": "soil.csv"})
    marks = [
        'class="finding"',
        "Mind &lt;this&gt;.",
        "<img",
        "No installed font",
        "<details>",
        "<table>",
        "<h2>Methods",
    ]
    places = list(map(page.index, marks))
    assert places == sorted(places)
    assert page.rindex("</table>") < page.rindex("</details>") < places[-1]
    assert "<details open" not in page
    assert "<b>" not in page
