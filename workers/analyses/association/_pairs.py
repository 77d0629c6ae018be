"""The scan of all pairs of parts."""

from pydantic import Field

from coda_engine import association
from coda_engine.association import pairs
from workers.analyses.association._cautions import NOT_EVIDENCE, warn_of_dependence, warn_of_shared_zeros
from workers.analyses.association._proportionality import Candidate, defined, measured
from workers.contract import (
    CELL_SECONDS,
    PRODUCT_SECONDS,
    Cost,
    DataRequest,
    Number,
    Plan,
    Question,
    Result,
    Run,
    Significance,
    Steps,
    analysis,
    examples,
    figure,
    record_bars,
    sources,
)

MAX_LISTED = 100_000


class PairsRequest(DataRequest):
    measure: pairs.Ranking = Field("rho", description="Ranks by ρ, by the larger φ, or by normalized variation.")
    top: int | None = Field(None, ge=1, le=MAX_LISTED, description="By default 100, or 10,000 with a threshold.")
    threshold: float | None = Field(None, description="List only pairs with at least this ρ, or at most this value.")
    fdr: Significance = Field(0.05, description="The false-discovery rate of the slope tests.")


class PartPair(Candidate):
    g: str
    h: str
    normalized_variation: float
    slope_q_value: Number
    rejected: bool | None = Field(description="Whether proportionality is rejected at the false-discovery rate.")


class PairsResult(Result):
    n_pairs: int
    n_within_threshold: int | None
    n_tested: int = Field(description="Pairs with a positive slope and a varying logratio.")
    n_rejected: int = Field(description="Of those, the pairs whose unit slope is rejected.")
    pairs: list[PartPair]


def _explain_null_tests(rows: list[PartPair], run: Run) -> None:
    if negative := sum(bool(row.negative_slope) for row in rows):
        run.warn(
            f"The slope is negative in {negative:,} of the listed pairs, which rejects proportionality without a "
            "p-value. A smaller `top` or a `threshold` lists only the closer pairs."
        )
    others = [row for row in rows if not row.negative_slope]
    if any(row.slope_p_value is None for row in others):
        run.warn("Some slope tests are null: a constant logratio has none, and they need a third part.")
    if any(row.regression_p_value is None for row in rows):
        run.warn("The regression test is null where a logratio is constant, or samples do not outnumber parts.")


@analysis(
    "association/pairs",
    "Scan of all pairs",
    Question.ASSOCIATE,
    sources.ASSOCIATION,
    example={"data": examples.DATA, "top": 3},
    long=True,
    figures=[
        record_bars("pairs", "rho", "ρ of the closest pairs"),
        figure("p-values", "P-values of the closest pairs", "pair-p-values", "pairs"),
    ],
)
def scan(request: PairsRequest, run: Run) -> Steps[PairsResult]:
    """Every pair of parts is measured against the remaining parts, and the closest to proportional are listed. The
    unit-slope tests of all pairs are adjusted by the method of Benjamini and Hochberg."""
    data = run.informative(run.positive(request.data))
    size, n_parts = data.shape
    top = request.top or (100 if request.threshold is None else 10_000)
    scanner = association.PairScan(data.values, request.measure, top, request.threshold)
    runs = pairs.row_blocks(n_parts)
    total = pairs.n_pairs(n_parts)
    listed = min(top, total)
    # Where every statistic is kept, they are sorted and each gets a p-value.
    each = (50 if scanner.exact else 3) * CELL_SECONDS + size * PRODUCT_SECONDS / 2
    held = 5 * size * (n_parts + 2 * listed) + (5 * total if scanner.exact else 2e6)
    cost = Cost(total * each + listed * (4e-5 + 10 * size * CELL_SECONDS), 100 * listed, held)
    blocks = yield Plan(cost, len(runs), lambda index, _: vars(scanner.block(runs[index])))
    found = scanner.combine([pairs.ScanBlock(**block) for block in blocks], request.fdr)
    rows = [
        PartPair(
            g=data.parts[first],
            h=data.parts[second],
            variance=found.measures.variance[at],
            normalized_variation=found.normalized_variation[at],
            negative_slope=bool(found.measures.negative[at]),
            slope_p_value=defined(found.slope_p[at]),
            slope_q_value=(q := defined(found.slope_q[at])),
            rejected=bool(found.measures.negative[at]) or (None if q is None else q <= request.fdr),
            reduced_regression_p_value=defined(found.reduced_p[at]),
            regression_p_value=defined(found.regression_p[at]),
            **measured(found.measures, at),
        )
        for at, (first, second) in enumerate(zip(found.first, found.second, strict=True))
    ]
    if request.threshold is not None and found.n_within > len(rows):
        run.warn(
            f"{found.n_within:,} pairs meet the threshold, and only the best {len(rows):,} are listed. Raise `top`."
        )
    _explain_null_tests(rows, run)
    listed_parts = zip(rows, found.first, found.second, strict=True)
    warn_of_shared_zeros(data, run, [(f"{row.g}/{row.h}", [first, second]) for row, first, second in listed_parts])
    warn_of_dependence(data, run)
    run.warn(NOT_EVIDENCE)
    best = "none meets the threshold"
    if rows:
        best = f"'{rows[0].g}' and '{rows[0].h}' are closest (ρ = {found.measures.rho[0]:.3f})"
    return PairsResult(
        summary=f"Of {total:,} pairs, {best}.",
        n_pairs=total,
        n_within_threshold=None if request.threshold is None else found.n_within,
        n_tested=found.n_tested,
        n_rejected=found.n_rejected,
        pairs=rows,
    )
