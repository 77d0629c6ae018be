"""LinDA, ANCOM-BC and ALDEx2 on one request, and the parts on which they agree."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from coda_engine import abundance, checks
from coda_engine.arrays import Array, Mask
from coda_engine.corrections import Correction, adjust
from coda_engine.errors import listing
from coda_engine.transforms import clr
from workers.analyses.abundance import _aldex, _linear
from workers.analyses.abundance import _wording as words
from workers.analyses.abundance._cautions import caution_of_data, caution_of_majority
from workers.analyses.abundance._comparison import Comparison, compare
from workers.analyses.abundance._fields import (
    ALDEX,
    ANCOM_BC,
    CORRECTIONS,
    EXAMPLE,
    LINDA,
    AbundanceRequest,
    ComparisonResult,
    Gamma,
    Instances,
)
from workers.contract import (
    By,
    ByPart,
    Cost,
    Covariates,
    Factors,
    Output,
    Plan,
    Question,
    Run,
    Seed,
    Steps,
    Subject,
    analysis,
    figure,
)
from workers.preparation import Prepared, Pseudocount, joined

Method = Literal["linda", "ancom-bc", "aldex"]
Verdict = Literal["higher", "lower", "some methods", "conflict", "none"]
TITLES: dict[Method, str] = {"linda": "LinDA", "ancom-bc": "ANCOM-BC", "aldex": "ALDEx2"}
OWN_CORRECTIONS: dict[Method, Correction] = {"linda": "bh", "ancom-bc": "holm", "aldex": "bh"}
LINEAR_FITS = {"linda": _linear.fit_linda, "ancom-bc": _linear.fit_ancom}
LINEAR_COSTS = {"linda": _linear.linda_cost, "ancom-bc": _linear.ancom_cost}
# ALDEx2's prior, so that all three methods add the same to a count.
PSEUDOCOUNT = 0.5


class ConsensusRequest(AbundanceRequest):
    covariates: Covariates = Field(default_factory=list)
    factors: Factors = Field(default_factory=list)
    subject: Subject = None
    correction: Correction | None = Field(None, description=f"{CORRECTIONS} By default each method's own.")
    instances: Instances = 128
    gamma: Gamma = 0
    seed: Seed = None


class MethodUsed(Output):
    method: Method
    title: str
    correction: Correction
    n_significant: int


class MethodLeftOut(Output):
    method: Method
    reason: str


class ConsensusResult(ComparisonResult):
    """A method that was left out has null in place of its vectors."""

    verdict: Annotated[list[Verdict], By("parts")] = Field(
        description="`higher` or `lower` where all methods agree; `conflict` where two find opposite changes."
    )
    n_methods: ByPart = Field(description="How many methods find the part significant.")
    linda_log2_fold_change: ByPart
    linda_q_value: ByPart
    ancom_bc_log2_fold_change: ByPart | None = None
    ancom_bc_q_value: ByPart | None = None
    aldex_log2_fold_change: ByPart | None = None
    aldex_q_value: ByPart | None = None
    aldex_effect: ByPart | None = None
    significant: list[str] = Field(description="The parts that every method used finds, in the same direction.")
    methods: list[MethodUsed]
    left_out: list[MethodLeftOut]
    pseudocount: float | None = Field(description="Added for LinDA and ANCOM-BC because `data.zeros` was not given.")


class Finding(NamedTuple):
    changes: Array
    p_values: Array
    q_values: Array


def _data(request: ConsensusRequest, run: Run) -> tuple[Prepared, float | None]:
    """The positive table, and the pseudocount if it had to be chosen here. Only counts have an obvious one."""
    columns = [request.variable, *request.covariates, request.subject]
    spec = request.data
    pseudocount = None
    if spec.zeros is None:
        given = run.data(spec, *columns).values
        if (given == 0).any() and (given == np.rint(given)).all():
            pseudocount = PSEUDOCOUNT
            spec = spec.model_copy(update={"zeros": Pseudocount(method="pseudocount", value=pseudocount)})
            run.warn(
                f"The counts hold {(given == 0).sum():,} zeros and `data.zeros` is not set, so a pseudocount of "
                f"{pseudocount:g} was added to every count for LinDA and ANCOM-BC. Set `data.zeros` to choose another."
            )
    return run.informative(run.positive(spec, *columns)), pseudocount


def _left_out(comparison: Comparison) -> dict[Method, str]:
    """The methods that cannot take this design or these data, with the reason."""
    if comparison.subjects is not None:
        return {"ancom-bc": _linear.NO_RANDOM_INTERCEPT, "aldex": _aldex.NO_SUBJECTS}
    if not comparison.groups:
        return {"aldex": _aldex.NO_NUMBER.format(comparison.variable)}
    if comparison.covariates:
        return {"aldex": _aldex.NO_COVARIATES}
    if not comparison.is_counts:
        return {"aldex": "it needs raw counts, and these data hold fractions or gaps"}
    return {}


def _plan(comparison: Comparison, linear: list[Method], aldex: _aldex.AldexBlocks | None) -> Plan:
    """ALDEx2's blocks come first, so that a seed gives the numbers that it gives in abundance/aldex."""
    n_aldex = aldex.count if aldex else 0

    def block(index: int, rng: np.random.Generator) -> Any:
        if aldex and index < n_aldex:
            return aldex.block(index, rng)
        return vars(LINEAR_FITS[linear[index - n_aldex]](comparison))

    costs = [LINEAR_COSTS[method](comparison) for method in linear] + ([aldex.cost] if aldex else [])
    cost = Cost(sum(one.seconds for one in costs), 10 * len(comparison.data.parts), max(one.held for one in costs))
    return Plan(cost, n_aldex + len(linear), block)


def _verdicts(calls: Array) -> list[Verdict]:
    """`calls` is methods × parts: the sign of a significant change, and otherwise 0."""
    higher, lower = calls > 0, calls < 0
    conditions = [higher.all(axis=0), lower.all(axis=0), higher.any(axis=0) & lower.any(axis=0), calls.any(axis=0)]
    return list(np.select(conditions, ["higher", "lower", "conflict", "some methods"], "none").tolist())


def _summary(comparison: Comparison, found: dict[Method, Finding], agreed: Mask, significance: float) -> str:
    linda = found["linda"]
    rule = f"{words.contrast(comparison)} at q ≤ {significance:g}"
    share = f"{agreed.sum() or 'none'} of the {len(agreed)} parts"
    if len(found) == 1:
        text = f"Only LinDA can take this design, so there is no consensus. It finds a change in {share} {rule}"
    else:
        text = f"{joined([TITLES[method] for method in found])} agree on a change in {share} {rule}"
    if agreed.any():
        clearest = words.clearest(comparison, linda.changes, linda.p_values, agreed)
        text += f": {words.directions(comparison, linda.changes[agreed])}. Most clearly by LinDA, {clearest}"
    text += ". "
    if len(found) > 1:
        counts = (f"{TITLES[method]} finds {(one.q_values <= significance).sum()}" for method, one in found.items())
        text += f"Alone, {', '.join(counts)}. "
    text += words.TYPICAL_PART
    if "aldex" in found:
        text += " ALDEx2 measures them against the geometric mean of the parts."
    return text + words.adjustments(comparison)


@analysis(
    "abundance/consensus",
    "Differential abundance: three methods side by side",
    Question.GROUPS,
    LINDA,
    ANCOM_BC,
    ALDEX,
    example=EXAMPLE | {"seed": 1},
    long=True,
    figures=[
        figure("agreement", "Fold changes by method", "abundance-agreement"),
        figure("overlap", "Findings shared by the methods", "abundance-overlap"),
    ],
)
def consensus(request: ConsensusRequest, run: Run) -> Steps[ConsensusResult]:
    """Of LinDA, ANCOM-BC and ALDEx2, those that can take the design are run on the same samples and parts. A part
    counts as changed if all of those find it significant, in the same direction. ALDEx2 takes the raw counts, and the
    other two the table with its zeros replaced."""
    data, pseudocount = _data(request, run)
    comparison = compare(request, run, data, request.covariates, request.factors, request.subject)
    checks.varying(clr(data.values))
    caution_of_data(comparison, run)
    left_out = _left_out(comparison)
    for method, reason in left_out.items():
        run.warn(f"{TITLES[method]} is left out: {reason}.")
    corrections = {method: request.correction or own for method, own in OWN_CORRECTIONS.items()}
    linear = [method for method in TITLES if method in LINEAR_FITS and method not in left_out]
    if "ancom-bc" in linear:
        _linear.caution_of_few_samples(comparison, run)
    aldex = None
    if "aldex" not in left_out:
        _aldex.note_other_groups(comparison, run)
        aldex = _aldex.AldexBlocks(comparison, request.instances, request.gamma, corrections["aldex"])

    blocks = yield _plan(comparison, linear, aldex)
    fits = {method: abundance.Changes(**block) for method, block in zip(linear, blocks[-len(linear) :], strict=True)}
    found = {
        method: Finding(one.log2_fold_change, one.p_value, adjust(one.p_value, corrections[method]))
        for method, one in fits.items()
    }
    if ancom := fits.get("ancom-bc"):
        _linear.caution_of_start(comparison, run, ancom.start_shift, ancom.standard_error)
    vectors: dict[str, Any] = {}
    if aldex:
        fit = aldex.combine(blocks)
        found["aldex"] = Finding(fit.log2_fold_change, fit.p_value, fit.q_value)
        vectors["aldex_effect"] = fit.effect
    for method, one in found.items():
        prefix = method.replace("-", "_")
        vectors |= {f"{prefix}_log2_fold_change": one.changes, f"{prefix}_q_value": one.q_values}

    significant = np.array([one.q_values <= request.significance for one in found.values()])
    verdicts = _verdicts(significant * np.sign([one.changes for one in found.values()]))
    agreed = np.isin(verdicts, ["higher", "lower"])
    caution_of_majority(significant[0], run, " by LinDA")
    if conflicts := comparison.data.parts_where(np.isin(verdicts, ["conflict"])):
        run.warn(
            f"The methods find opposite changes in {listing(conflicts)}, because they differ in which parts they take "
            "as unchanged. These data do not show the direction of those parts."
        )
    return ConsensusResult(
        **comparison.fields(request.significance),
        **vectors,
        summary=_summary(comparison, found, agreed, request.significance),
        verdict=verdicts,
        n_methods=significant.sum(axis=0),
        significant=comparison.data.parts_where(agreed),
        methods=[
            MethodUsed(method=method, title=TITLES[method], correction=corrections[method], n_significant=count)
            for method, count in zip(found, significant.sum(axis=1).tolist(), strict=True)
        ],
        left_out=[MethodLeftOut(method=method, reason=reason) for method, reason in left_out.items()],
        pseudocount=pseudocount,
    )
