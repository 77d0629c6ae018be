"""ALDEx2."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from coda_engine import abundance
from coda_engine.abundance import AldexFit, AldexSampler
from coda_engine.arrays import Array
from coda_engine.corrections import Correction
from coda_engine.errors import CodaError, listing
from workers.analyses.abundance import _wording as words
from workers.analyses.abundance._cautions import caution_of_data, caution_of_majority
from workers.analyses.abundance._comparison import Comparison, compare
from workers.analyses.abundance._fields import (
    ALDEX,
    EXAMPLE,
    SCALE,
    VOLCANO,
    AbundanceRequest,
    CorrectionField,
    Gamma,
    Instances,
    MethodResult,
)
from workers.contract import (
    CELL_SECONDS,
    ByPart,
    Cost,
    Factors,
    Plan,
    Question,
    Run,
    Seed,
    Steps,
    analysis,
    figure,
    split,
)

NO_COVARIATES = "it compares two groups and cannot adjust for covariates"
NO_SUBJECTS = "it takes the samples as independent, and cannot allow for a subject"
NO_NUMBER = "it compares two groups, and '{}' is a number; name it in `factors` if its values are codes of groups"


class AldexRequest(AbundanceRequest):
    lacks: ClassVar[dict[str, str]] = {"covariates": NO_COVARIATES, "subject": NO_SUBJECTS}

    factors: Factors = Field(default_factory=list)
    correction: CorrectionField = "bh"
    instances: Instances = 128
    gamma: Gamma = 0
    seed: Seed = None


class AldexResult(MethodResult):
    effect: ByPart = Field(description="The median of the difference between groups over that within them.")
    dispersion: ByPart = Field(description="The median of the larger difference within a group, in log2 units.")


class AldexBlocks:
    """The blocks of ALDEx2: first the tests by instances, then the effects by parts."""

    def __init__(self, comparison: Comparison, instances: int, gamma: float, correction: Correction) -> None:
        reference, compared = (comparison.raw[rows] for rows in comparison.groups.values())
        self._sampler = AldexSampler(reference, compared, instances=instances, gamma=gamma, correction=correction)
        n_parts = reference.shape[1]
        cells = reference.size + compared.size
        per_instance = (13 * cells + 150 * n_parts) * CELL_SECONDS
        self._instance_runs = split(instances, per_instance)
        self.count = len(self._instance_runs) + len(self._sampler.part_runs)
        seconds = instances * per_instance + 30 * CELL_SECONDS * self._sampler.n_pairs * n_parts
        pooled = 6 * self._sampler.n_pairs * self._sampler.part_runs[0].stop
        self.cost = Cost(seconds, 6 * n_parts, 5 * cells + pooled + 8 * n_parts * len(self._instance_runs))

    def block(self, index: int, rng: np.random.Generator) -> Array:
        if index < len(self._instance_runs):
            return self._sampler.tests(len(self._instance_runs[index]), rng)
        return self._sampler.effects(self._sampler.part_runs[index - len(self._instance_runs)], rng)

    def combine(self, blocks: list[Any]) -> AldexFit:
        n_tests = len(self._instance_runs)
        return self._sampler.combine(blocks[:n_tests], blocks[n_tests : self.count])


def _checked(request: AldexRequest, run: Run) -> Comparison:
    for option, is_set in (("zeros", request.data.zeros is not None), ("missing", request.data.missing == "em")):
        if is_set:
            message = f"ALDEx2 takes the raw counts as they are, zeros included. Leave out `data.{option}`."
            raise CodaError("invalid-option", message)
    data = run.data(request.data, request.variable)
    abundance.require_counts(data.values)
    comparison = compare(request, run, run.informative(data), factors=request.factors)
    if not comparison.groups:
        message = f"ALDEx2 cannot be used: {NO_NUMBER.format(request.variable)}. Otherwise use abundance/linda."
        raise CodaError("invalid-option", message, parts=[request.variable])
    caution_of_data(comparison, run)
    return comparison


def note_other_groups(comparison: Comparison, run: Run) -> int:
    """How many samples ALDEx2 uses. It has no model in which further groups could take part."""
    used = sum(map(len, comparison.groups.values()))
    if unused := len(comparison.raw) - used:
        run.warn(f"ALDEx2 uses only {listing(comparison.groups)}, and not the {unused} samples of other groups.")
    return used


@analysis(
    "abundance/aldex",
    "Differential abundance: ALDEx2",
    Question.GROUPS,
    ALDEX,
    SCALE,
    example=EXAMPLE | {"seed": 1},
    long=True,
    figures=[VOLCANO, figure("effect", "Effect plot", "aldex-effect"), figure("forest", "Leading parts", "forest")],
)
def aldex(request: AldexRequest, run: Run) -> Steps[AldexResult]:
    """The proportions behind each sample's counts are drawn many times from a Dirichlet distribution and taken to
    centred logratios. Welch's test of the two groups is averaged over the draws, and the effect size is the median
    difference between the groups relative to that within them."""
    comparison = _checked(request, run)
    n_samples = note_other_groups(comparison, run)
    blocks = AldexBlocks(comparison, request.instances, request.gamma, request.correction)
    found = blocks.combine((yield Plan(blocks.cost, blocks.count, blocks.block)))
    significant = found.q_value <= request.significance
    if not request.gamma:
        caution_of_majority(significant, run)
    findings = words.findings(
        comparison, found.log2_fold_change, found.p_value, found.q_value, request.significance, request.correction
    )
    scale = f" The tests allow for an unknown difference in scale (γ = {request.gamma:g})." if request.gamma else ""
    return AldexResult(
        **comparison.fields(request.significance) | {"n_samples": n_samples},
        summary=f"{findings} {words.GEOMETRIC_MEAN}{scale}",
        correction=request.correction,
        log2_fold_change=found.log2_fold_change,
        p_value=found.p_value,
        q_value=found.q_value,
        significant=comparison.data.parts_where(significant),
        effect=found.effect,
        dispersion=found.dispersion,
    )
