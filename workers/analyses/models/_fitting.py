"""The three ways to select a prediction model, each with cross-validation."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from coda_engine import checks, models
from coda_engine.arrays import Array
from coda_engine.errors import CodaError
from coda_engine.models import validation
from coda_engine.models.stepwise import SIGNIFICANCE, Criterion, Strategy
from workers.analyses.models import _costs
from workers.analyses.models._results import ModelResult, Tuning
from workers.analyses.models._study import FitRequest, Study
from workers.contract import Cost, Power, Question, Run, Steps, analysis, examples, figure, sources

EXAMPLE: dict[str, Any] = {"data": examples.DATA, "response": "depth", "folds": 4, "seed": 1}
SLOW_SECONDS = 600
# With fewer parts a shortlist saves little.
SHORTLIST_PARTS = 300
POWERS = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8, 1.0]
_FIGURES = (
    figure("roc", "ROC curve", "roc", "positive"),
    figure("coefficients", "Coefficients, in order of entry", "model-coefficients", "terms"),
    figure("predictions", "Predicted and observed", "predictions"),
    figure("tuning", "Tuning by cross-validation", "tuning", "tuning"),
)


class StepwiseRequest(FitRequest):
    family: models.Family | None = Field(None, description="By default binomial for two classes, otherwise gaussian.")
    criterion: Criterion = Field(
        "bic", description="What a term must pass. Only `permutation` holds the chance of any term from noise to 5%."
    )
    max_terms: int = Field(30, ge=1, le=200, description="The selection ends at so many terms, with a warning.")
    shortlist: int | None = Field(
        None,
        ge=1,
        le=50_000,
        description="With a binary or count response, each step compares the likelihoods of only so many terms, the "
        "best by their score test. That is quicker for the logratios of thousands of parts. By default of all.",
    )


class PowerModelRequest(StepwiseRequest):
    power: Power | None = Field(None, description="Fixes the power. By default cross-validation tunes it.")
    powers: list[Power] | None = Field(
        None, min_length=2, max_length=100, description="To tune; by default 12 from 0.05 to 1."
    )


class LogratioModelRequest(StepwiseRequest):
    strategy: Strategy = Field(
        "unrestricted",
        description="Which ratios may follow: any, those of unused parts, or those over the first one's denominator.",
    )


class ElasticNetRequest(FitRequest):
    family: Literal["binomial", "gaussian"] | None = Field(None, description="By default binomial for two classes.")
    mixing: float = Field(0.9, ge=0.05, le=1, description="The lasso's share of the penalty.")
    rule: Literal["one_se", "best"] = Field(
        "one_se", description="The simplest model within one standard error, or the best."
    )
    n_penalties: int = Field(50, ge=2, le=500, description="How many penalties to try, evenly spaced in logarithm.")
    min_penalty_ratio: float = Field(0.01, ge=1e-4, lt=1, description="The smallest penalty over the largest.")


def _stepwise_options(request: StepwiseRequest, study: Study) -> dict[str, Any]:
    chosen = request.model_dump(include={"strategy", "criterion", "max_terms", "shortlist"})
    return {"family": study.family, "candidates": study.candidates, **chosen, **study.permuting}


def _stepwise_cost(request: StepwiseRequest, study: Study, strategy: Strategy | None = None) -> Cost:
    return _costs.stepwise(study, _costs.Search(request.criterion, request.max_terms, request.shortlist, strategy))


def _suggest_shortlist(request: LogratioModelRequest, study: Study, seconds: float) -> None:
    """Where the likelihoods of very many candidates make the search slow, a refusal or a warning says what helps."""
    if study.family == "gaussian" or request.shortlist or len(study.candidates) < SHORTLIST_PARTS:
        return
    remedy = "A `shortlist` of 500 is several times quicker on so many parts. A `filter` on prevalence helps too."
    # The plan will spend these seconds; here they only meet the limit early.
    spent = study.run.seconds
    try:
        study.run.spend(Cost(seconds))
    except CodaError as error:
        raise CodaError(error.code, f"{error} {remedy}") from None
    study.run.seconds = spent
    if seconds > SLOW_SECONDS:
        study.run.warn(f"Comparing the likelihood of every candidate is slow. {remedy}")


def _warn_of_bonferroni(request: StepwiseRequest, run: Run, counted: str, searched: str) -> None:
    if request.criterion == "bonferroni":
        run.warn(
            f"`bonferroni` holds 5% over {counted}, and the search {searched}, so noise yields a term more often than "
            "that. The `criterion` 'permutation' holds 5% over the whole search."
        )


def _tuning(parameter: str, values: Array, found: validation.Tuning, family: models.Family) -> Tuning:
    return Tuning(
        parameter=parameter,
        measure="AUC" if family == "binomial" else "minus mean deviance",
        chosen=values[found.chosen],
        values=values,
        scores=found.scores,
        standard_errors=found.standard_errors,
    )


@analysis(
    "models/power",
    "Power model",
    Question.PREDICT,
    sources.CHIPOWER,
    example={**EXAMPLE, "power": 0.5},
    long=True,
    figures=_FIGURES,
)
def power_model(request: PowerModelRequest, run: Run) -> Steps[ModelResult]:
    """The closed parts are raised to a power, zeros and all, and enter a generalized linear model by forward
    selection. Cross-validation repeats the selection, and any tuning of the power, inside each fold."""
    checks.option(
        request.power is None or request.powers is None, "Give a fixed `power` or `powers` to tune, not both."
    )
    study = Study(request, request.family, run, takes_zeros=True)
    powers = np.unique([request.power] if request.power else request.powers or POWERS).tolist()
    tuned = len(powers) > 1
    options = _stepwise_options(request, study)
    by_permutation = request.criterion == "permutation"
    if tuned:
        _warn_of_bonferroni(request, run, "the parts at one power", f"tries {len(powers)} powers")

    def select(x: Array, y: Array, tried: list[float], p_value: float | None, **design: Any) -> list[models.Selection]:
        # Trying several powers is a search too, so a first term has to pass the test over all of them.
        barred = by_permutation and p_value is not None and p_value > SIGNIFICANCE
        allowed = options | {"candidates": study.candidates[:0]} if barred else options
        return models.stepwise_powers(x, y, tried, **allowed, **design)

    def learner(x: Array, y: Array, **design: Any) -> list[models.Model]:
        p_value = study.composition_p_value(x, y, powers, **design) if by_permutation and tuned else None
        return [found.fit.model for found in select(x, y, powers, p_value, **design)]

    one = _stepwise_cost(request, study)
    tested = by_permutation or bool(request.covariates)
    test_seconds = _costs.composition_test_seconds(study, len(powers)) if tested else 0.0
    each = Cost(len(powers) * one.seconds + (test_seconds if by_permutation and tuned else 0.0), held=one.held)
    validated = yield from study.validate(learner, each, one.seconds + test_seconds, tuned=tuned)
    p_value = study.composition_p_value(study.x, study.y, powers, **study.whole) if tested else None
    (found,) = select(study.x, study.y, [powers[validated.tuning.chosen]], p_value, **study.whole)
    tuning = _tuning("power", np.array(powers), validated.tuning, study.family) if tuned else None
    return study.result(found, validated, tuning, p_value)


@analysis(
    "models/logratios",
    "Stepwise logratio model",
    Question.PREDICT,
    sources.CHIPOWER,
    example=EXAMPLE,
    long=True,
    figures=_FIGURES,
)
def logratio_model(request: LogratioModelRequest, run: Run) -> Steps[ModelResult]:
    """Pairwise logratios enter a generalized linear model by forward selection. Cross-validation repeats the
    selection inside each fold."""
    study = Study(request, request.family, run, takes_zeros=False)
    n_parts = len(study.candidates)
    options = _stepwise_options(request, study)
    if n_parts > 2:
        _warn_of_bonferroni(request, run, f"{n_parts - 1} tests", f"tries {n_parts * (n_parts - 1) // 2:,} logratios")

    def learner(x: Array, y: Array, **design: Any) -> list[models.Model]:
        return [models.stepwise_logratios(x, y, **options, **design).fit.model]

    one = _stepwise_cost(request, study, request.strategy)
    tested = request.criterion == "permutation" or bool(request.covariates)
    test_seconds = _costs.composition_test_seconds(study, None) if tested else 0.0
    _suggest_shortlist(request, study, one.seconds * (study.n_folds + 1))
    validated = yield from study.validate(learner, one, one.seconds + test_seconds, tuned=False)
    p_value = study.composition_p_value(study.x, study.y, None, **study.whole) if tested else None
    found = models.stepwise_logratios(study.x, study.y, **options, **study.whole)
    return study.result(found, validated, None, p_value)


@analysis(
    "models/elastic-net",
    "Elastic net on logratios",
    Question.PREDICT,
    sources.CHIPOWER,
    example=EXAMPLE,
    long=True,
    figures=_FIGURES,
)
def elastic_net(request: ElasticNetRequest, run: Run) -> Steps[ModelResult]:
    """All pairwise logratios, standardized, enter a generalized linear model under an elastic-net penalty that
    cross-validation tunes. The validation repeats that tuning inside each fold."""
    study = Study(request, request.family, run, takes_zeros=False)
    fractions = np.geomspace(1, request.min_penalty_ratio, request.n_penalties)

    def path(x: Array, y: Array, covariates: Array) -> models.elastic_net.Path:
        return models.elastic_net_path(
            x, y, fractions, study.family, request.mixing, covariates=covariates, candidates=study.candidates
        )

    def learner(x: Array, y: Array, covariates: Array, **_: Any) -> list[models.Model]:
        return path(x, y, covariates).models

    one = _costs.elastic_net(study, request.n_penalties, request.mixing)
    besides = one.seconds + (_costs.composition_test_seconds(study, None) if request.covariates else 0.0)
    validated = yield from study.validate(learner, one, besides, tuned=True, one_se=request.rule == "one_se")
    found = path(study.x, study.y, study.covariates)
    chosen = validated.tuning.chosen
    if not found.converged:
        run.warn("The elastic net did not converge at every penalty. Raise `min_penalty_ratio`.")
    if chosen == len(fractions) - 1:
        run.warn("The smallest penalty was chosen, and a smaller one may be better. Lower `min_penalty_ratio`.")
    p_value = study.composition_p_value(study.x, study.y, None, **study.whole) if request.covariates else None
    tuning = _tuning("penalty", found.penalties, validated.tuning, study.family)
    return study.result(found.models[chosen], validated, tuning, p_value)
