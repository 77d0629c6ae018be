"""Tests and intervals for the folded model's α."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import chdtrc, chdtri

from coda_engine import checks, folded
from coda_engine.arrays import Array, Indices, monte_carlo_p
from coda_engine.folded import inference
from workers.analyses.folded._fit import (
    EXAMPLE,
    PROFILE,
    Interval,
    Profile,
    SearchRequest,
    alpha_seconds,
    em_seconds,
    fittable,
    held_cells,
    profile_summary,
    widened_interval,
)
from workers.contract import (
    Cost,
    Histogram,
    Level,
    Number,
    Output,
    Plan,
    Question,
    Result,
    Run,
    Seed,
    Steps,
    Subject,
    analysis,
    figure,
    histogram,
    sources,
    split,
)
from workers.preparation import Prepared

# Replicates are cut by these three, and each cut has its own random numbers. A change would change seeded results.
BATCH_SECONDS = 1.5
MAX_BATCH_CELLS = 1 << 21
SINGLE_SECONDS = 0.3
# A block of resamples joins cuts up to this time, and this many replicates × samples: together they are cheaper.
JOINED_SECONDS = 2.0
MAX_JOINED_CELLS = 1 << 18
# Resamples of fewer subjects are too much alike.
FEW_SUBJECTS = 20
_FIGURES = (PROFILE, figure("bootstrap", "Bootstrap estimates of α", "alpha-bootstrap", "bootstrap"))


class ResamplingRequest(SearchRequest):
    replicates: int = Field(999, ge=0, le=100_000, description="Of the bootstrap; 0 leaves it out.")
    seed: Seed = None
    subject: Subject = None


class TestRequest(ResamplingRequest):
    null: inference.Null = Field(
        "parametric", description="Draw from the fitted logistic normal, or resample rotated data as the paper does."
    )


class IntervalsRequest(ResamplingRequest):
    level: Level = 0.95


class LikelihoodRatioTest(Output):
    statistic: float
    p_value: float = Field(description="From χ² with one degree of freedom. It can be too small in small samples.")
    calibrated_p_value: Number = Field(None, description="The same, after the correction for small samples.")


class Bootstrap(Output):
    replicates: int = Field(description="Those that succeeded.")
    n_failed: int
    alphas: Histogram


class BootstrapTest(Bootstrap):
    p_value: Number = Field(description="Compares the likelihood ratio.")
    p_value_alpha: Number = Field(description="Compares |α|.")


class CalibratedInterval(Interval):
    method: Literal["bootstrap", "formula"] = Field(description="The formula serves if the replicates are too few.")
    factor: float = Field(description="On the χ² cutoff of the likelihood ratio.")


class AlphaResult(Result):
    alpha: float
    log_likelihood: float
    profile: Profile


class TestResult(AlphaResult):
    likelihood_ratio: LikelihoodRatioTest
    bootstrap: BootstrapTest | None


class IntervalsResult(AlphaResult):
    level: float
    standard_error: Number = Field(description="From the observed information.")
    profile_likelihood: Interval
    observed_information: Interval
    percentile: Interval | None
    bootstrap: Bootstrap | None
    calibrated: CalibratedInterval | None = Field(
        None, description="The profile-likelihood interval to report. The plain one is too narrow in small samples."
    )


def _subjects(request: ResamplingRequest, data: Prepared, run: Run, unaware: str) -> Indices | None:
    """`unaware` names the figures that the subjects do not enter."""
    subjects = run.subjects(data, request.subject)
    if subjects is None or subjects.max() + 1 == len(subjects):
        return None
    count = int(subjects.max()) + 1
    checks.option(count > 1, f"All samples have the same '{request.subject}'. The bootstrap needs several subjects.")
    checks.option(request.replicates > 0, "Only the bootstrap respects `subject`, so `replicates` cannot be 0.")
    run.warn(
        f"Only the bootstrap keeps the samples of each '{request.subject}' together. {unaware} take all "
        f"{len(subjects)} samples as independent, and so overstate what they tell."
    )
    if count < FEW_SUBJECTS:
        run.warn(f"The bootstrap is rough with only {count} values of '{request.subject}'. Treat it with caution.")
    return subjects


def _cuts(request: ResamplingRequest, data: Prepared, *, batched: bool) -> list[range]:
    """The runs of replicates that share a stream of random numbers. Its times are a fixed measure, not estimates."""
    points = len(request.alphas())
    each = (points + 15) * (alpha_seconds(*data.shape) - 1.45e-3 * batched)
    most_batched = MAX_BATCH_CELLS / (len(data.rows) * points)
    return split(request.replicates, each, min(BATCH_SECONDS, each * most_batched) if batched else SINGLE_SECONDS)


def _seconds(request: ResamplingRequest, data: Prepared, *, batched: bool) -> tuple[float, float]:
    """The time of the fit with any pilots, and that of all replicates. Much folding makes either longer."""
    grid = request.alphas()
    one_alpha = em_seconds(*data.shape)
    # Refining a peak takes about as long as 15 more values of α.
    points = len(grid) + 15
    # A replicate skips much of the grid, and in a batch it shares the overhead.
    whole_search = points * (0.12 * one_alpha + (-1.5e-4 if batched else 6e-4))
    if not inference.Replicator.has_pilots(len(data.rows), request.replicates, grid):
        return points * one_alpha, request.replicates * whole_search
    # This holds for the default grid's 56 points; the stretch that is left has more on a finer one.
    narrow_search = max(points / 56, 1) * (0.45 * one_alpha + (2e-3 if batched else 1e-2))
    return points * one_alpha + 8 * whole_search, request.replicates * narrow_search


def _resampling(
    request: ResamplingRequest,
    data: Prepared,
    run: Run,
    draw: Callable[[inference.Draws], inference.Replicates],
    *,
    batched: bool,
) -> Plan:
    """Blocks give a row per replicate: α, and the likelihood ratios against 0 and against the estimate.

    Resamples are `batched`, and draws from a model are not.
    """
    size, n_parts = data.shape
    cuts = _cuts(request, data, batched=batched)
    setup_seconds, seconds = _seconds(request, data, batched=batched)
    block_seconds = JOINED_SECONDS if batched else SINGLE_SECONDS
    least_blocks = max(seconds / block_seconds, request.replicates * size / MAX_JOINED_CELLS, 1)
    # A power of two is shared evenly by the usual numbers of workers.
    n_blocks = min(2 ** math.ceil(math.log2(least_blocks)), len(cuts))
    blocks = np.array_split(np.arange(len(cuts)), n_blocks)

    def work(index: int, _: np.random.Generator) -> Array:
        if not request.replicates:
            return np.empty((0, 3))
        found = draw([(len(cuts[cut]), run.rng(1, cut)) for cut in blocks[index].tolist()])
        at_estimate = np.zeros(len(found.alpha)) if found.ratio_at_estimate is None else found.ratio_at_estimate
        return np.column_stack([found.alpha, found.likelihood_ratio, at_estimate])

    return Plan(Cost(setup_seconds + seconds, held=held_cells(size, n_parts)), len(blocks), work)


def _succeeded(blocks: list[Array], run: Run) -> tuple[Array, dict[str, Any]]:
    outcomes = np.vstack(blocks)
    good = outcomes[np.isfinite(outcomes).all(axis=1)]
    if failed := len(outcomes) - len(good):
        run.warn(f"{failed} of {len(outcomes)} replicates failed, being singular or unconverged, and do not count.")
    return good, {"replicates": len(good), "n_failed": failed, "alphas": histogram(good[:, 0])}


def _fit_once(data: Prepared, grid: Array) -> Callable[[], folded.FoldedFit]:
    return cache(lambda: folded.fit(data.values, grid=grid))


@analysis(
    "folded/alpha-test",
    "Test of α = 0",
    Question.DISTRIBUTION,
    sources.FOLDED,
    example={**EXAMPLE, "replicates": 19, "seed": 1},
    long=True,
    figures=_FIGURES,
)
def alpha_test(request: TestRequest, run: Run) -> Steps[TestResult]:
    """The folded model is tested against the logistic normal, which is its case α = 0, by the likelihood ratio. The
    bootstrap repeats the whole search on data for which α is 0."""
    data = fittable(request, run, request.subject)[0]
    grid = request.alphas()
    checks.option(grid[0] <= 0 <= grid[-1], "The `grid` must reach from 0 or below to 0 or above.")
    subjects = _subjects(request, data, run, "The χ² p-values and the profile")
    fitted = _fit_once(data, grid)
    rotated = request.null == "resample"

    @cache
    def replicator() -> inference.Replicator:
        alpha = fitted().model.alpha if rotated else 0.0
        return inference.Replicator.of_null(data.values, alpha, request.replicates, request.null, grid, subjects)

    plan = _resampling(request, data, run, lambda draws: replicator().run(draws), batched=rotated)
    null, counts = _succeeded((yield plan), run)
    alpha = fitted().model.alpha
    statistic, p_value = inference.likelihood_ratio_test(data.values, fitted())
    by_alpha = by_ratio = np.nan
    if len(null):
        by_alpha, by_ratio = monte_carlo_p(np.abs(null[:, :2]), np.abs([alpha, statistic]))
    calibrated = float(chdtrc(1, statistic / inference.bartlett_factor(*data.shape)))
    by_formula = f"{calibrated:.2g} by χ² with a correction for small samples"
    if not len(null):
        verdict = by_formula
    elif subjects is None:
        verdict = f"{by_ratio:.2g} by the bootstrap, and {by_formula}"
    else:
        verdict = f"{by_ratio:.2g} by a bootstrap that respects '{request.subject}'"
    return TestResult(
        summary=f"α = {alpha:.3f}. Against the logistic normal the likelihood ratio is {statistic:.2f}: p = {verdict}.",
        alpha=alpha,
        log_likelihood=fitted().log_likelihood,
        profile=profile_summary(fitted(), run),
        likelihood_ratio=LikelihoodRatioTest(statistic=statistic, p_value=p_value, calibrated_p_value=calibrated),
        bootstrap=BootstrapTest(p_value=by_ratio, p_value_alpha=by_alpha, **counts) if request.replicates else None,
    )


def _calibrated(data: Prepared, fitted: folded.FoldedFit, ratios: Array, level: float) -> CalibratedInterval:
    cutoff = inference.calibrated_cutoff(ratios, level)
    if np.isnan(cutoff):
        interval, factor = widened_interval(data, fitted, level)
        return CalibratedInterval(lower=interval.lower, upper=interval.upper, method="formula", factor=factor)
    limits = inference.interval_at_cutoff(data.values, fitted, cutoff)
    factor = cutoff / float(chdtri(1, 1 - level))
    return CalibratedInterval(lower=limits.lower, upper=limits.upper, method="bootstrap", factor=factor)


@analysis(
    "folded/alpha-intervals",
    "Intervals for α",
    Question.DISTRIBUTION,
    sources.FOLDED,
    example={**EXAMPLE, "replicates": 50, "seed": 1},
    long=True,
    figures=_FIGURES,
)
def alpha_intervals(request: IntervalsRequest, run: Run) -> Steps[IntervalsResult]:
    """Confidence intervals for α come from the profile likelihood, from its curvature at the maximum, and from the
    percentiles of the estimates in resampled data. The resamples also calibrate the profile likelihood's cutoff."""
    data = fittable(request, run, request.subject)[0]
    grid = request.alphas()
    subjects = _subjects(request, data, run, "`profile_likelihood`, `observed_information` and `standard_error`")
    fit_once = _fit_once(data, grid)
    replicator = cache(lambda: inference.Replicator.of_resamples(data.values, request.replicates, grid, subjects))
    plan = _resampling(request, data, run, lambda draws: replicator().run(draws, fit_once()), batched=True)
    resampled, counts = _succeeded((yield plan), run)
    fitted = fit_once()
    tail = (1 - request.level) / 2
    calibrated = _calibrated(data, fitted, resampled[:, 2], request.level)
    if subjects is not None and calibrated.method == "formula":
        run.warn("The replicates are too few to calibrate the interval, so it takes the samples as independent.")
    how = "calibrated by the bootstrap" if calibrated.method == "bootstrap" else "widened for small samples"
    by_profile = inference.profile_interval(data.values, fitted, request.level)
    if not by_profile.connected:
        run.warn("The profile-likelihood region has gaps. Its interval spans them.")
    error, lower, upper = inference.information_interval(data.values, fitted, request.level)
    percentile = None
    if len(resampled):
        ends = np.quantile(resampled[:, 0], [tail, 1 - tail])
        percentile = Interval(lower=ends[0], upper=ends[1])
        if len(resampled) * tail < 5:
            run.warn(f"The percentile interval is rough with under {5 / tail:.0f} replicates.")
    return IntervalsResult(
        summary=f"α = {fitted.model.alpha:.3f}, with a {100 * request.level:g}% profile-likelihood interval from "
        f"{calibrated.lower:.3f} to {calibrated.upper:.3f}, {how}.",
        alpha=fitted.model.alpha,
        log_likelihood=fitted.log_likelihood,
        profile=profile_summary(fitted, run),
        level=request.level,
        standard_error=error,
        profile_likelihood=Interval(lower=by_profile.lower, upper=by_profile.upper),
        observed_information=Interval(lower=lower, upper=upper),
        percentile=percentile,
        bootstrap=Bootstrap(**counts) if request.replicates else None,
        calibrated=calibrated,
    )
