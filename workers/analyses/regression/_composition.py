"""The composition as a response, with redundancy analysis."""

from typing import Annotated

import numpy as np
from pydantic import Field

from coda_engine import checks, mixed, regression, transforms
from coda_engine.arrays import Array
from coda_engine.corrections import adjust
from coda_engine.errors import listing
from workers.analyses._directions import direction, effects_of
from workers.analyses._geometry import map_seconds
from workers.analyses._sparsity import warn_of_absence, warn_of_depths
from workers.analyses._study import Marked, Study, Terms, marks, study_of
from workers.analyses._wording import SIGNIFICANT
from workers.contract import (
    CELL_SECONDS,
    PRODUCT_SECONDS,
    By,
    ByAxis,
    Cost,
    DataRequest,
    Factors,
    Labels,
    Level,
    Plan,
    Question,
    Result,
    Run,
    Steps,
    Subject,
    Table,
    Vector,
    analysis,
    examples,
    figure,
    svd_seconds,
    table,
)
from workers.frame import numbered

SOURCE = (
    "van den Wollenberg AL (1977). Redundancy analysis: an alternative for canonical correlation analysis. "
    "Psychometrika 42:207–219."
)


class CompositionRequest(DataRequest):
    terms: Terms
    factors: Factors = Field(default_factory=list)
    subject: Subject = None
    level: Level = 0.95


class Triplot(Marked):
    """The first two axes. After a lone constrained axis comes the first principal axis of the residuals."""

    explained: Annotated[Vector, By(None)]
    sample_coordinates: Table = Field(description="Principal coordinates of the observed compositions.")
    part_coordinates: Table = Field(description="Contribution coordinates.")
    correlations: Table = Field(description="Of each numeric term with the fitted scores.")
    centroids: Table = Field(description="The mean of the samples in each level of each category.")


class CompositionResult(Result):
    r_squared: float = Field(description="The share of the total logratio variance that least squares explains.")
    adjusted_r_squared: float
    coefficients: Table = Field(description="Of the clr, on the natural log scale: design columns × parts.")
    standard_errors: Table
    df: Table
    p_values: Table
    q_values: Table = Field(description="Benjamini and Hochberg's, over the parts of each row.")
    lower: Table
    upper: Table
    level: float
    n_subjects: int | None
    axes: Labels
    eigenvalues: ByAxis
    explained: ByAxis = Field(description="Each constrained axis's share of the total variance.")
    triplot: Triplot


def _triplot(study: Study, found: regression.Redundancy) -> Triplot:
    axes = ["RDA1", "RDA2" if len(found.eigenvalues) > 1 else "Residual PC1"]
    scores = found.samples[:, :2]
    correlations = {}
    centroids: dict[str, Array] = {}
    for at, (term, span) in enumerate(zip(study.design.terms, study.design.spans, strict=True)):
        if term.levels is None:
            correlations[term.name] = found.correlations[span.start, :2]
            continue
        codes = study.group_codes(at)
        centroids |= {
            f"{term.name}: {level}": scores[codes == code].mean(axis=0) for code, level in enumerate(term.levels)
        }

    def points(named: dict[str, Array]) -> Table:
        return table(np.reshape(list(named.values()), (-1, 2)), list(named), axes)

    return Triplot(
        **dict(marks(study)),
        explained=found.axis_shares[:2],
        sample_coordinates=study.data.table(scores, axes),
        part_coordinates=table(found.parts[:, :2], study.data.parts, axes),
        correlations=points(correlations),
        centroids=points(centroids),
    )


def _summary(study: Study, found: regression.Redundancy, effects: Array) -> str:
    q_values = effects[1]
    subject = "The term {} explains" if len(study.names) == 1 else "The terms {} explain"
    sentences = [
        f"{subject.format(listing(study.names))} {found.r_squared:.1%} of the logratio variance "
        f"(adjusted, {found.adjusted_r_squared:.1%})."
    ]
    changed = [int((q_values[span] <= SIGNIFICANT).any(axis=0).sum()) for span in study.design.spans]
    leading = [term for term in np.argsort(np.negative(changed), kind="stable")[:2].tolist() if changed[term]]
    for term in leading:
        sentences.append(
            f"With '{study.names[term]}', the clr of {changed[term]} of the {q_values.shape[1]} parts changes "
            f"(q ≤ {SIGNIFICANT}). {direction(study, term, effects)}"
        )
    if others := [name for term, name in enumerate(study.names) if changed[term] and term not in leading]:
        sentences.append(f"Some parts also change with {listing(others)}.")
    if not leading:
        sentences.append(
            f"No part changes clearly relative to the geometric mean of the parts (all q > {SIGNIFICANT})."
        )
    if study.subjects is not None:
        sentences.append(f"The coefficients allow for a random intercept of {study.n_subjects} subjects.")
    return " ".join(sentences)


def _cost(study: Study) -> Cost:
    size, n_parts = study.data.shape
    n_columns = study.design.matrix.shape[1] + 1
    seconds = size * n_parts * (12 * CELL_SECONDS + 4 * n_columns * PRODUCT_SECONDS) + 3 * svd_seconds(size, n_columns)
    # The t quantiles and tail areas.
    seconds += 2e-6 * n_columns * n_parts
    if n_columns == 2:
        seconds += map_seconds(size, n_parts)
    if study.subjects is not None:
        seconds += n_parts * (4 * CELL_SECONDS * size + 2e-5 + 6e-7 * n_columns**2 + 3e-9 * n_columns**3)
    cells = 7 * n_columns * n_parts + 4 * size + 2 * n_parts
    return Cost(seconds, cells, 5 * size * (n_parts + n_columns) + cells)


@analysis(
    "regression/composition",
    "Regression of the composition",
    Question.GROUPS,
    SOURCE,
    example={"data": examples.DATA, "terms": ["zone", "depth"]},
    figures=[
        figure("triplot", "Redundancy triplot", "triplot"),
        figure("coefficients", "Coefficients of the clr", "clr-coefficients"),
    ],
)
def composition(request: CompositionRequest, run: Run) -> Steps[CompositionResult]:
    """Each part's centred logratio is regressed on the terms, and redundancy analysis gives the principal axes of the
    fitted compositions. With `subject`, the coefficients and their tests come from a random intercept, fitted by
    REML; the explained variance and the axes stay those of least squares."""
    data = run.informative(run.positive(request.data, *request.terms, request.subject))
    study = study_of(run, data, request.terms, request.factors, request.subject)
    mixed.check_design(study.design.matrix, study.subjects)
    coordinates = transforms.clr(data.values)
    checks.varying(coordinates)
    yield Plan(_cost(study))

    found = regression.redundancy(data.values, study.design.matrix)
    fit = mixed.fit_linear(coordinates, study.design.matrix, study.subjects)
    p_values = fit.p_values
    q_values = adjust(p_values)
    margins = fit.margins(request.level)
    effects = effects_of(fit)
    for term, name in enumerate(study.names):
        warn_of_absence(run, study, name, study.groups(term))
    warn_of_depths(run, study, np.array([np.fmin.reduce(effects[1, span], axis=None) for span in study.design.spans]))

    def by_part(values: Array) -> Table:
        return table(values, ["intercept", *study.design.names], data.parts)

    return CompositionResult(
        summary=_summary(study, found, effects),
        r_squared=found.r_squared,
        adjusted_r_squared=found.adjusted_r_squared,
        coefficients=by_part(fit.coefficients),
        standard_errors=by_part(fit.standard_errors),
        df=by_part(fit.df),
        p_values=by_part(p_values),
        q_values=by_part(q_values),
        lower=by_part(fit.coefficients - margins),
        upper=by_part(fit.coefficients + margins),
        level=request.level,
        n_subjects=study.n_subjects,
        axes=numbered(len(found.eigenvalues), "RDA"),
        eigenvalues=found.eigenvalues,
        explained=found.explained,
        triplot=_triplot(study, found),
    )
