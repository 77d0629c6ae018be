"""LinDA and ANCOM-BC."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from coda_engine import abundance, checks
from coda_engine.abundance import Changes
from coda_engine.arrays import Array
from coda_engine.corrections import adjust
from coda_engine.transforms import clr
from workers.analyses.abundance import _wording as words
from workers.analyses.abundance._cautions import caution_of_data, caution_of_majority
from workers.analyses.abundance._comparison import Comparison, compare
from workers.analyses.abundance._fields import (
    ANCOM_BC,
    EXAMPLE,
    LINDA,
    VOLCANO,
    AbundanceRequest,
    CorrectionField,
    MethodResult,
)
from workers.contract import (
    CELL_SECONDS,
    PRODUCT_SECONDS,
    ByPart,
    Cost,
    Covariates,
    Factors,
    Level,
    Plan,
    Question,
    Run,
    Steps,
    Subject,
    analysis,
    figure,
)

FOREST = figure("forest", "Leading parts, with confidence intervals", "forest")
NO_RANDOM_INTERCEPT = "it has no random intercept for the repeated samples of a subject"
# With fewer samples than these, ANCOM-BC's errors are clearly too small.
ANCOM_PER_GROUP = 20
ANCOM_PER_COEFFICIENT = 10
# The start of ANCOM-BC's EM matters if it moves the changes by this much in log2, and by this share of a usual error.
START_SHIFT = 0.1
START_SHARE = 0.5


class LinearRequest(AbundanceRequest):
    covariates: Covariates = Field(default_factory=list)
    factors: Factors = Field(default_factory=list)
    level: Level = 0.95


class LindaRequest(LinearRequest):
    subject: Subject = None
    correction: CorrectionField = "bh"


class AncomRequest(LinearRequest):
    lacks: ClassVar[dict[str, str]] = {"subject": NO_RANDOM_INTERCEPT}

    correction: CorrectionField = "holm"


class LinearResult(MethodResult):
    standard_error: ByPart
    lower: ByPart = Field(description="Of the log2 fold change's interval, which is not corrected for other parts.")
    upper: ByPart
    level: float
    bias: float = Field(description="The typical part's log2 coefficient, which was subtracted from all of them.")


class LindaResult(LinearResult):
    df: ByPart = Field(description="Of the t test: Satterthwaite's with a `subject`.")


def linda_cost(comparison: Comparison) -> Cost:
    size, n_parts = comparison.data.shape
    width = comparison.design.matrix.shape[1] + 1
    per_part = size * (12 * CELL_SECONDS + 6 * width * PRODUCT_SECONDS) + 1000 * CELL_SECONDS
    seconds = 0.006 + n_parts * per_part
    held = 5 * size * n_parts + 20 * n_parts
    if comparison.subjects is not None:
        seconds += 0.015 + n_parts * (12 * size + width**2 * (400 + 2 * width)) * CELL_SECONDS
        held += min(n_parts * (2 * size + 12 * width**2), 1 << 21)
    return Cost(seconds, 8 * n_parts, held)


def ancom_cost(comparison: Comparison) -> Cost:
    size, n_parts = comparison.data.shape
    width = comparison.design.matrix.shape[1] + 1
    per_part = size * (14 * CELL_SECONDS + 8 * width * PRODUCT_SECONDS) + 6000 * CELL_SECONDS
    return Cost(0.06 + n_parts * per_part, 7 * n_parts, 5 * size * n_parts + 40 * n_parts)


def fit_linda(comparison: Comparison) -> Changes:
    design = comparison.design.matrix
    return abundance.linda(comparison.data.values, design, column=comparison.column, subjects=comparison.subjects)


def fit_ancom(comparison: Comparison) -> Changes:
    return abundance.ancom_bc(comparison.data.values, comparison.design.matrix, column=comparison.column)


def caution_of_few_samples(comparison: Comparison, run: Run) -> None:
    size, columns = comparison.design.matrix.shape
    group_sizes = [len(rows) for rows in comparison.sides.values()]
    if group_sizes and min(group_sizes) < ANCOM_PER_GROUP:
        shortage = f"a group has only {min(group_sizes)} samples"
    elif size < max(2 * ANCOM_PER_GROUP, ANCOM_PER_COEFFICIENT * (columns + 1)):
        shortage = f"there are only {size} samples for {columns + 1} coefficients"
    else:
        return
    run.warn(
        f"ANCOM-BC's test is made for large samples, and {shortage}: its p-values are too small and it makes false "
        "findings. Use LinDA, or keep to the parts on which the methods agree."
    )


def caution_of_start(comparison: Comparison, run: Run, shift: float, errors: Array) -> None:
    """`shift` is what a start from the middle of the coefficients would add to every fold change."""
    if abs(shift) * comparison.span < START_SHIFT or abs(shift) < START_SHARE * np.median(errors):
        return
    run.warn(
        f"ANCOM-BC's zero is unsure: started from the middle of the parts' changes, its EM gives log2 fold changes "
        f"that are all {abs(shift):.2g} {'higher' if shift > 0 else 'lower'}. The published start, used here, depends "
        f"on how the samples' totals differ by '{comparison.variable}'. Differences between parts' fold changes hold. "
        "Compare with LinDA, which does not depend on the totals."
    )


def _checked(request: LinearRequest, run: Run, subject: str | None) -> Comparison:
    data = run.informative(run.positive(request.data, request.variable, *request.covariates, subject))
    comparison = compare(request, run, data, request.covariates, request.factors, subject)
    checks.varying(clr(data.values))
    caution_of_data(comparison, run)
    return comparison


def _fields(request: LindaRequest | AncomRequest, run: Run, comparison: Comparison, found: Changes) -> dict[str, Any]:
    """The fields of a `LinearResult`."""
    changes = found.log2_fold_change
    p_values = found.p_value
    q_values = adjust(p_values, request.correction)
    significant = q_values <= request.significance
    caution_of_majority(significant, run)
    lower, upper = found.interval(request.level)
    findings = words.findings(comparison, changes, p_values, q_values, request.significance, request.correction)
    return comparison.fields(request.significance) | {
        "summary": f"{findings} {words.TYPICAL_PART}{words.adjustments(comparison)}",
        "correction": request.correction,
        "log2_fold_change": changes,
        "p_value": p_values,
        "q_value": q_values,
        "significant": comparison.data.parts_where(significant),
        "standard_error": found.standard_error,
        "lower": lower,
        "upper": upper,
        "level": request.level,
        "bias": found.bias,
    }


@analysis(
    "abundance/linda",
    "Differential abundance: LinDA",
    Question.GROUPS,
    LINDA,
    example=EXAMPLE,
    figures=[VOLCANO, FOREST],
)
def linda(request: LindaRequest, run: Run) -> Steps[LindaResult]:
    """Each part's log2 centred logratio is regressed on the variable and the covariates, with a random intercept for
    each subject if one is named. The mode of the parts' coefficients is taken as no change and subtracted, and each
    part gets a t test."""
    comparison = _checked(request, run, request.subject)
    yield Plan(linda_cost(comparison))
    found = fit_linda(comparison)
    return LindaResult(**_fields(request, run, comparison, found), df=found.df)


@analysis(
    "abundance/ancom-bc",
    "Differential abundance: ANCOM-BC",
    Question.GROUPS,
    ANCOM_BC,
    example=EXAMPLE,
    figures=[VOLCANO, FOREST],
)
def ancom_bc(request: AncomRequest, run: Run) -> Steps[LinearResult]:
    """Each part's logarithm is regressed on the variable and the covariates. The bias from unequal sampling is
    estimated from a mixture of unchanged, lowered and raised parts and subtracted, and each part gets a z test with a
    sandwich standard error."""
    comparison = _checked(request, run, None)
    caution_of_few_samples(comparison, run)
    yield Plan(ancom_cost(comparison))
    found = fit_ancom(comparison)
    caution_of_start(comparison, run, found.start_shift, found.standard_error)
    return LinearResult(**_fields(request, run, comparison, found))
