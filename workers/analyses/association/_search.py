"""The search for groups of parts whose balance is nearly constant."""

from dataclasses import astuple
from functools import cache
from math import comb

from pydantic import Field

from coda_engine import association, checks
from coda_engine.association import search
from coda_engine.transforms import clr
from workers.analyses.association._cautions import NOT_EVIDENCE, warn_of_dependence, warn_of_shared_zeros
from workers.analyses.association._proportionality import Candidate, defined, measured
from workers.contract import (
    CELL_SECONDS,
    PRODUCT_SECONDS,
    Cost,
    DataRequest,
    Plan,
    Question,
    Result,
    Run,
    Steps,
    analysis,
    balance_name,
    examples,
    record_bars,
    sources,
    svd_seconds,
)


class SearchRequest(DataRequest):
    max_size: int = Field(2, ge=1, le=12, description="The most parts in either group.")
    top: int = Field(20, ge=1, le=1000, description="How many of the steadiest balances to list.")
    exhaustive_limit: int = Field(
        search.EXHAUSTIVE_BALANCES, ge=0, le=10**11, description="The most balances to try before the beam takes over."
    )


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
    size, n_parts = data.shape
    width = max(request.top, 200)
    checks.enough_samples(data.values, 3, "A search for associated groups")
    checks.varying(clr(data.values))
    largest = min(request.max_size, n_parts - 1)
    rank = min(size, n_parts)
    exhausted = search.exhaustive_size(n_parts, largest, request.exhaustive_limit)
    count = search.n_balances(n_parts, exhausted)
    tasks = search.exhaustive_tasks(n_parts, exhausted)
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
                slope_p_value=defined(tested.slope_test.p_value),
                reduced_regression_p_value=defined(tested.reduced_test.p_value),
                regression_p_value=defined(tested.regression_test.p_value),
                **measured(tested.measures),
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
