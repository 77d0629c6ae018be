"""The centre and the variance of compositions."""

import numpy as np
from pydantic import Field

from coda_engine import description, transforms
from coda_engine.arrays import NEGLIGIBLE
from workers.analyses._geometry import AbsentParts, absent_parts, leading_part
from workers.contract import (
    CELL_SECONDS,
    ByPart,
    Cost,
    DataRequest,
    Labels,
    Plan,
    Question,
    Result,
    Run,
    Steps,
    Weights,
    analysis,
    bars,
    examples,
    sources,
)


class DescriptionRequest(DataRequest):
    weights: Weights = "equal"


class DescriptionResult(Result):
    n_samples: int
    total_variance: float = Field(description="Weighted logratio variance, with divisor n and weights that sum to 1.")
    parts: Labels
    center: ByPart = Field(description="The closed geometric mean.")
    mean: ByPart = Field(description="The mean proportions.")
    weights: ByPart
    contributions: ByPart = Field(description="Each part's share of the total variance.")
    n_zeros: ByPart = Field(description="Zeros in each part, before their replacement.")
    absent_parts: AbsentParts


@analysis(
    "describe",
    "Centre and variance",
    Question.DESCRIBE,
    sources.ALGEBRA,
    example={"data": examples.DATA},
    figures=[bars("contributions", "Share of the logratio variance"), bars("center", "Centre")],
)
def describe(request: DescriptionRequest, run: Run) -> Steps[DescriptionResult]:
    """The centre is the closed geometric mean. The total variance is the weighted mean of the variances of the
    centred logratios, and each part contributes its own term."""
    data = run.positive(request.data)
    weights = data.weights(request.weights)
    absent = absent_parts(data, run)
    yield Plan(Cost(20 * CELL_SECONDS * data.values.size, 5 * len(data.parts), 4 * data.values.size))
    variance = description.logratio_variance(data.values, weights)
    varies = variance.total > NEGLIGIBLE**2
    total = variance.total if varies else 0.0
    shares = variance.by_part / (total or np.nan)
    top = leading_part(data, variance.by_part)
    leader = f", of which '{data.parts[top]}' contributes most ({shares[top]:.1%})" if varies else ""
    return DescriptionResult(
        summary=f"The total logratio variance of {len(data.rows)} samples is {total:.4g}{leader}.",
        n_samples=len(data.rows),
        total_variance=total,
        parts=data.parts,
        center=transforms.center(data.values),
        mean=transforms.closure(data.values).mean(axis=0),
        weights=weights,
        contributions=shares,
        n_zeros=(data.given == 0).sum(axis=0),
        absent_parts=absent,
    )
