"""Multivariate analysis of variance on the ilr."""

import numpy as np
from pydantic import Field

from coda_engine import groups, transforms
from coda_engine.errors import CodaError
from coda_engine.mixed import fit_linear
from coda_engine.transforms.balances import helmert
from workers.analyses._directions import effects_of, leading_directions, verdicts
from workers.analyses._geometry import map_seconds
from workers.analyses._sparsity import warn_of_depths
from workers.analyses._study import Terms, study_of, two_valued
from workers.analyses._wording import p_phrase
from workers.analyses.groups import _geometry as geometry
from workers.analyses.groups import _mimics as mimics
from workers.analyses.groups import _permuting as permuting
from workers.contract import (
    ByTerm,
    Cost,
    DataRequest,
    Factors,
    Labels,
    Plan,
    Question,
    Result,
    Run,
    Steps,
    Subject,
    analysis,
    examples,
    svd_seconds,
)

SOURCE = "Pillai KCS (1955). Some new test criteria in multivariate analysis. Ann Math Stat 26:117–121."


class ManovaRequest(DataRequest):
    terms: Terms
    factors: Factors = Field(default_factory=list)
    tests: permuting.Tests = "marginal"
    subject: Subject = None


class ManovaResult(Result):
    terms: Labels
    pillai: ByTerm
    f: ByTerm
    numerator_df: ByTerm
    denominator_df: ByTerm
    p_value: ByTerm
    n_subjects: int | None
    ordination: geometry.SampleMap


@analysis(
    "groups/manova",
    "MANOVA",
    Question.GROUPS,
    SOURCE,
    example={"data": examples.DATA, "terms": ["zone"]},
    figures=[geometry.MAP],
)
def manova(request: ManovaRequest, run: Run) -> Steps[ManovaResult]:
    """Each term is tested by Pillai's trace on the ilr coordinates, which needs more samples than parts. With
    `subject`, a trait of the subject is tested on the subjects' means, and any other term on the deviations from
    them."""
    data = run.informative(run.positive(request.data, *request.terms, request.subject))
    study = study_of(run, data, request.terms, [*request.factors, *two_valued(data, request.terms)], request.subject)
    size, n_parts = data.shape
    n_columns = study.design.matrix.shape[1]
    if size < n_parts + n_columns:
        message = (
            f"MANOVA of {n_parts} parts on these terms needs at least {n_parts + n_columns} samples, and there are "
            f"{size}. Use fewer parts, or groups/permanova, which has no such limit."
        )
        raise CodaError("too-few-samples", message)
    permuting.warn_of_rare_variation(run, study, study.subjects, request.subject)
    # The fit is what shows collinear parts, or too few subjects.
    run.prepare(svd_seconds(size, n_parts + n_columns), held=7 * size * (n_parts + n_columns))
    coordinates = transforms.clr(data.values)
    found = groups.manova(helmert(coordinates), study.columns, tests=request.tests, subjects=study.subjects)
    medians = len(mimics.with_dispersions(study)) * mimics.dispersion_seconds(size, n_parts)
    yield Plan(Cost(map_seconds(size, n_parts) + medians, 4 * size))

    mimics.warn_of_dispersions(run, study, found.p_values, mimics.dispersions(study, coordinates))
    warn_of_depths(run, study, found.p_values)
    for term in np.flatnonzero(np.isnan(found.p_values)).tolist():
        if found.is_trait[term]:
            run.warn(permuting.untested_trait(study.names[term], request.subject))
        else:
            run.warn(
                f"Within subjects, '{study.names[term]}' follows from the other terms, so its p-value is null. "
                "Leave one of them out."
            )
    findings = [
        "no test" if np.isnan(p) else f"Pillai's trace {trace:.3g}, {p_phrase(p)}"
        for trace, p in zip(found.pillai, found.p_values, strict=True)
    ]
    effects = effects_of(fit_linear(coordinates, study.design.matrix))
    sentences = [verdicts(study, findings, found.p_values), *leading_directions(study, effects, found.p_values)]
    if study.subjects is not None:
        sentences.append(f"The tests allow for the repeated samples of {study.n_subjects} subjects.")
    return ManovaResult(
        summary=" ".join(sentences),
        terms=study.names,
        pillai=found.pillai,
        f=found.f,
        numerator_df=found.numerator_df,
        denominator_df=found.denominator_df,
        p_value=found.p_values,
        n_subjects=study.n_subjects,
        ordination=geometry.sample_map(study, geometry.AITCHISON, *groups.principal_plane(coordinates)),
    )
