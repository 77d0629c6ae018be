"""Association between parts and between groups of parts: one pair of groups, all pairs, and a search."""

from dataclasses import astuple
from functools import cache
from math import comb, isfinite
from typing import Any

import numpy as np
from pydantic import Field

from coda_engine import association, checks
from coda_engine.association import pairs, search
from coda_engine.association.groups import FTest, Measures
from coda_engine.errors import listing
from coda_engine.transforms import clr
from coda_engine.transforms.balances import check_splits
from workers.analyses.association._cautions import NOT_EVIDENCE, warn_of_dependence, warn_of_shared_zeros
from workers.contract import (
    CELL_SECONDS,
    PRODUCT_SECONDS,
    BySample,
    Cost,
    DataRequest,
    Labels,
    Number,
    Output,
    Parts,
    Plan,
    Question,
    Result,
    Run,
    Significance,
    Steps,
    Table,
    analysis,
    balance_name,
    examples,
    figure,
    record_bars,
    sources,
    svd_seconds,
)
from workers.preparation import Prepared

MAX_LISTED = 100_000


class GroupsRequest(DataRequest):
    g: Parts = Field(description="The parts of the first group, G.")
    h: Parts = Field(description="The parts of the second group, H. Those in neither are the rest, R.")
    significance: Significance = Field(0.05, description="A test rejects association at a p-value under this.")


class PairsRequest(DataRequest):
    measure: pairs.Ranking = Field("rho", description="Ranks by ρ, by the larger φ, or by normalized variation.")
    top: int | None = Field(None, ge=1, le=MAX_LISTED, description="By default 100, or 10,000 with a threshold.")
    threshold: float | None = Field(None, description="List only pairs with at least this ρ, or at most this value.")
    fdr: Significance = Field(0.05, description="The false-discovery rate of the slope tests.")


class SearchRequest(DataRequest):
    max_size: int = Field(2, ge=1, le=12, description="The most parts in either group.")
    top: int = Field(20, ge=1, le=1000, description="How many of the steadiest balances to list.")
    exhaustive_limit: int = Field(
        search.EXHAUSTIVE_BALANCES, ge=0, le=10**11, description="The most balances to try before the beam takes over."
    )


class Measured(Output):
    phi: Number = Field(description="Var B(G/H) over Var B(G/R); 0 is exact association.")
    phi_reverse: Number = Field(description="With G and H exchanged.")
    rho: Number = Field(description="1 is exact association.")
    correlation: Number
    t_gh: Number = Field(description="As the paper prints it.")
    t_gh_scaled: Number = Field(description="36 times that: the scale on which under 0.2 suggests association.")
    major_axis_slope: Number
    standardized_major_axis_slope: Number


class Test(Output):
    """Its hypothesis is that the groups are associated."""

    statistic: Number
    df: list[int]
    r_squared: Number = Field(description="The share of the balance's variance that the test's regression explains.")
    p_value: Number
    rejected: bool | None


class Balance(Output):
    name: str
    mean: float
    variance: float
    samples: Labels
    values: BySample


class GroupsResult(Measured, Result):
    balance: Balance = Field(description="B(G/H), the logratio of the geometric means.")
    major_axis_intercept: Number
    standardized_major_axis_intercept: Number
    slope_test: Test
    regression_test: Test
    reduced_regression_test: Test
    points: Table | None = Field(description="B(H/R) and B(G/R).")


class Candidate(Measured):
    variance: float = Field(description="Of B(G/H).")
    negative_slope: bool
    slope_p_value: Number
    reduced_regression_p_value: Number
    regression_p_value: Number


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


class FoundGroups(Candidate):
    g: list[str]
    h: list[str]
    score: float = Field(description="The normalized balance's variance over the mean of all directions.")
    method: str = Field(description="The search that covered groups of this size: exhaustive or beam.")


class SearchResult(Result):
    method: str = Field(description="exhaustive, or beam if any size was left to it.")
    exhaustive_size: int
    n_exhaustive: int
    balances: list[FoundGroups]


def _defined(value: float) -> Number:
    """Null for a value whose reason for being undefined is told in a warning of its own."""
    return float(value) if isfinite(value) else None


def _measured(found: Measures, at: int = 0) -> dict[str, Any]:
    fields = vars(found) | {"standardized_major_axis_slope": found.standardized_slope}
    values = {name: fields[name][at] for name in Measured.model_fields if name in fields}
    return {name: _defined(value) for name, value in (values | {"t_gh_scaled": 36 * values["t_gh"]}).items()}


def _test(found: FTest, significance: float, negative: bool = False) -> Test:
    p_value, explained = _defined(found.p_value), found.statistic * found.df[0]
    return Test(
        statistic=_defined(found.statistic),
        df=list(found.df),
        r_squared=None if p_value is None else explained / (explained + found.df[1]),
        p_value=p_value,
        rejected=negative or (None if p_value is None else p_value < significance),
    )


def _measured_sides(request: GroupsRequest, run: Run) -> tuple[Prepared, list[str], list[str], bool]:
    """The data, G and H without the parts that no sample has, and whether both groups are left to be judged.

    If one is not, the data hold G and H as they were asked, and no rest.
    """
    data = run.positive(request.data)
    asked = data.indices(request.g), data.indices(request.h)
    check_splits([asked], len(data.parts))
    present = data.present
    g, h = (data.names(part for part in side if present[part]) for side in asked)
    if g and h:
        return run.informative(data), g, h, True
    absent = [part for part in (*request.g, *request.h) if part not in (*g, *h)]
    run.warn(
        f"No chosen sample has {listing(absent)}, so the balance is one of replacements, and its measures and tests "
        "are null. Choose other parts or samples."
    )
    return data.keep_parts(np.array([*asked[0], *asked[1]])), request.g, request.h, False


@analysis(
    "association/groups",
    "Association of two groups",
    Question.ASSOCIATE,
    sources.ASSOCIATION,
    example={"data": examples.DATA, "g": ["silt"], "h": ["clay", "peat"]},
    figures=[
        figure("scatter", "Both groups against the rest", "balance-scatter", "points"),
        figure("balance", "The balance in each sample", "balance-values"),
    ],
)
def groups(request: GroupsRequest, run: Run) -> Steps[GroupsResult]:
    """Groups G and H are associated when their balance is nearly constant, so that their balances against the rest R
    lie on a line of slope 1. Measures say how near that is, and tests can only reject it."""
    data, g_names, h_names, judged = _measured_sides(request, run)
    g, h = data.indices(g_names), data.indices(h_names)
    yield Plan(Cost(svd_seconds(*data.shape), 4 * len(data.rows), 8 * data.values.size))
    found, has_rest = association.associate(data.values, g, h), len(g) + len(h) < len(data.parts)
    measures, variance = _measured(found.measures), float(found.balance.var(ddof=1))
    negative, name = bool(found.measures.negative[0]), balance_name(g_names, h_names)
    slope_test = _test(found.slope_test, request.significance, negative)
    if judged:
        warn_of_shared_zeros(data, run, [(name, g + h)])
    if has_rest:
        warn_of_dependence(data, run)
    if not has_rest:
        if judged:
            run.warn("G and H hold all the parts. With no rest to compare with, only the balance is defined.")
    elif found.measures.exact[0]:
        run.warn("The balance is constant: the association is exact, and the tests are undefined.")
    elif negative:
        run.warn("The slope is negative, which rejects association without a p-value.")
    elif None in measures.values():
        run.warn("A balance against the rest is constant, which leaves some measures undefined.")
    if has_rest and found.regression_test.df[1] < 1:
        run.warn("The full regression test needs more samples than parts. Use the reduced one.")
    if slope_test.rejected is False:
        run.warn(NOT_EVIDENCE)

    def intercept(slope: Number) -> Number:
        return None if slope is None else found.response.mean() - slope * found.predictor.mean()

    verdict = {True: "rejects", False: "does not reject", None: "cannot judge"}[slope_test.rejected]
    summary = f"The balance {name} has variance {variance:.3g}."
    if has_rest:
        summary += f" φ = {found.measures.phi[0]:.3g} and ρ = {found.measures.rho[0]:.3g};"
        summary += f" the slope test {verdict} association."
    elif not judged:
        summary = f"The balance {name} cannot be judged, because one of its groups is absent from these samples."
    axes = [balance_name(side, ["rest"]) for side in (h_names, g_names)]
    return GroupsResult(
        summary=summary,
        balance=Balance(
            name=name, mean=found.balance.mean(), variance=variance, samples=data.samples, values=found.balance
        ),
        major_axis_intercept=intercept(measures["major_axis_slope"]),
        standardized_major_axis_intercept=intercept(measures["standardized_major_axis_slope"]),
        slope_test=slope_test,
        regression_test=_test(found.regression_test, request.significance),
        reduced_regression_test=_test(found.reduced_test, request.significance),
        points=data.table(np.column_stack([found.predictor, found.response]), axes) if has_rest else None,
        **measures,
    )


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
            slope_p_value=_defined(found.slope_p[at]),
            slope_q_value=(q := _defined(found.slope_q[at])),
            rejected=bool(found.measures.negative[at]) or (None if q is None else q <= request.fdr),
            reduced_regression_p_value=_defined(found.reduced_p[at]),
            regression_p_value=_defined(found.regression_p[at]),
            **_measured(found.measures, at),
        )
        for at, (first, second) in enumerate(zip(found.first, found.second, strict=True))
    ]
    if request.threshold is not None and found.n_within > len(rows):
        run.warn(
            f"{found.n_within:,} pairs meet the threshold, and only the best {len(rows):,} are listed. Raise `top`."
        )
    if any(row.slope_p_value is None or row.regression_p_value is None for row in rows):
        run.warn(
            "Null tests: a negative slope or a constant logratio has none, and the full regression needs "
            "more samples than parts."
        )
    listed_parts = zip(rows, found.first, found.second, strict=True)
    warn_of_shared_zeros(data, run, [(f"{row.g}/{row.h}", [first, second]) for row, first, second in listed_parts])
    warn_of_dependence(data, run)
    run.warn(NOT_EVIDENCE)
    best = (
        f"'{rows[0].g}' and '{rows[0].h}' are closest (ρ = {found.measures.rho[0]:.3f})"
        if rows
        else "none meets the threshold"
    )
    return PairsResult(
        summary=f"Of {total:,} pairs, {best}.",
        n_pairs=total,
        n_within_threshold=None if request.threshold is None else found.n_within,
        n_tested=found.n_tested,
        n_rejected=found.n_rejected,
        pairs=rows,
    )


@analysis(
    "association/search",
    "Search for associated groups",
    Question.ASSOCIATE,
    sources.ASSOCIATION,
    example={"data": examples.DATA, "top": 5},
    long=True,
    figures=[record_bars("balances", "score", "Normalized variance of the balance")],
)
def search_groups(request: SearchRequest, run: Run) -> Steps[SearchResult]:
    """Pairs of groups are ranked by the variance of their normalized balance, which does not shrink merely because a
    group averages more parts. Small groups are all tried, and larger ones are grown from the best by beam search."""
    data = run.informative(run.positive(request.data))
    (size, n_parts), width = data.shape, max(request.top, 200)
    checks.enough_samples(data.values, 3, "A search for associated groups")
    checks.varying(clr(data.values))
    largest, rank = min(request.max_size, n_parts - 1), min(size, n_parts)
    exhausted = search.exhaustive_size(n_parts, largest, request.exhaustive_limit)
    count, tasks = search.n_balances(n_parts, exhausted), search.exhaustive_tasks(n_parts, exhausted)
    beam = (largest**3 - exhausted**3) * width * (n_parts * rank * 20 * PRODUCT_SECONDS + 3e-4)
    seconds = count * (2 * CELL_SECONDS + rank * PRODUCT_SECONDS) + beam
    seconds += 0.05 + len(tasks) * width * 3e-5 + request.top * (1e-3 + svd_seconds(size, n_parts))
    held = 3 * rank * max(comb(n_parts, k + 1) for k in range(exhausted)) + min(14 * count, 4e6)
    searcher = cache(lambda: association.GroupSearch(data.values, width))
    blocks = yield Plan(
        Cost(seconds, 100 * request.top, held),
        len(tasks),
        lambda index, _: [astuple(found) for found in searcher().exhaustive(tasks[index])],
    )
    found = [search.Balance(score, n, tuple(g), tuple(h)) for block in blocks for score, n, g, h in block]
    balances = []
    for best in searcher().complete(found, exhausted, largest, request.top):
        tested = association.associate(data.values, best.g, best.h)
        balances.append(
            FoundGroups(
                g=data.names(best.g),
                h=data.names(best.h),
                score=best.score,
                method="exhaustive" if len(best.g) <= exhausted else "beam",
                variance=tested.balance.var(ddof=1),
                negative_slope=bool(tested.measures.negative[0]),
                slope_p_value=_defined(tested.slope_test.p_value),
                reduced_regression_p_value=_defined(tested.reduced_test.p_value),
                regression_p_value=_defined(tested.regression_test.p_value),
                **_measured(tested.measures),
            )
        )
    warn_of_shared_zeros(data, run, [(balance_name(b.g, b.h), data.indices([*b.g, *b.h])) for b in balances])
    warn_of_dependence(data, run)
    run.warn(f"P-values after a search are not confirmatory: test the balances on new samples. {NOT_EVIDENCE}")
    if any(found.phi is None or found.slope_p_value is None or found.regression_p_value is None for found in balances):
        run.warn("Null values: measures need a rest, and tests a varying balance, a positive slope and enough samples.")
    if exhausted < largest:
        run.warn(f"Groups of over {exhausted} parts were searched by beam, which can miss the best.")
    return SearchResult(
        summary=f"The steadiest balance is {balance_name(balances[0].g, balances[0].h)}, with {balances[0].score:.3g} "
        "times the variance of an average direction.",
        method="beam" if exhausted < largest else "exhaustive",
        exhaustive_size=exhausted,
        n_exhaustive=count,
        balances=balances,
    )
