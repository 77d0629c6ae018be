"""PERMANOVA, of all terms and of each pair of groups."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import combinations
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from coda_engine import checks, groups
from coda_engine.arrays import Array, Indices
from coda_engine.corrections import adjust
from coda_engine.errors import listing
from coda_engine.mixed import fit_linear
from workers.analyses._directions import effects_of, leading_directions, verdicts
from workers.analyses._geometry import map_seconds
from workers.analyses._sparsity import warn_of_depths
from workers.analyses._study import Study, Terms, study_of, two_valued
from workers.analyses._wording import SIGNIFICANT, p_phrase
from workers.analyses.groups import _geometry as geometry
from workers.analyses.groups import _mimics as mimics
from workers.analyses.groups import _permuting as permuting
from workers.analyses.groups._dispersion import SOURCE as DISPERSION_SOURCE
from workers.contract import (
    CELL_SECONDS,
    By,
    ByTerm,
    Column,
    Cost,
    DataRequest,
    Factors,
    Labels,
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
    examples,
    split,
    svd_seconds,
)
from workers.preparation import codes_of, warn_of_levels

SOURCE = "Anderson MJ (2001). A new method for non-parametric multivariate analysis of variance. Austral Ecol 26:32–46."
MAX_PAIRWISE_GROUPS = 50
Permuted = Literal["samples", "within strata", "within subjects", "whole subjects", "nothing"]


class PermanovaRequest(DataRequest):
    terms: Terms
    factors: Factors = Field(default_factory=list)
    tests: permuting.Tests = "marginal"
    subject: Subject = None
    strata: Column | None = Field(None, description="Samples are permuted only within the values of this column.")
    pairwise: Column | None = Field(None, description="A term whose groups are also compared two at a time.")
    transform: geometry.Geometry = geometry.AITCHISON
    permutations: permuting.Permutations = 999
    seed: Seed = None


class GroupPair(Output):
    first: str
    second: str
    f: Number
    r_squared: Number
    p_value: Number
    q_value: Number = Field(description="Benjamini and Hochberg's, over the pairs.")


class PermanovaResult(Result):
    terms: Labels
    df: ByTerm
    sum_of_squares: ByTerm
    r_squared: ByTerm
    f: ByTerm = Field(description="Over the residual of the full model. A trait's p-value is from the subjects' means.")
    p_value: ByTerm
    permuted: Annotated[list[Permuted], By("terms")] = Field(description="What was permuted to test the term.")
    dispersion_p_value: Annotated[list[Number], By("terms")] = Field(
        description="`adjusted_p_value` of groups/dispersion, for a category whose groups have 3 samples or more."
    )
    residual_df: int
    residual_sum_of_squares: float
    total_sum_of_squares: float
    n_subjects: int | None
    pairs: list[GroupPair]
    ordination: geometry.SampleMap


class _Tests:
    """The test of all samples, at position 0, and after it one for each pair of groups."""

    def __init__(self, request: PermanovaRequest, study: Study, points: Array) -> None:
        self.request = request
        self.study = study
        self.points = points
        self.strata = codes_of(study.data, request.strata)
        self.pairs: list[tuple[str, str]] = []
        self.rows: list[Indices] = [np.arange(len(points))]
        self.compared = 0
        if request.pairwise is not None:
            self._add_pairs(request.pairwise)
        self.prepared = lru_cache(maxsize=1)(self._prepare)

    def _add_pairs(self, name: str) -> None:
        checks.option(name in self.study.names, f"`pairwise` names '{name}', which is not among the `terms`. Add it.")
        self.compared = self.study.names.index(name)
        levels = self.study.design.terms[self.compared].levels or []
        checks.option(bool(levels), f"`pairwise` needs groups, and '{name}' is a number. Name it in `factors`.")
        checks.option(
            len(levels) <= MAX_PAIRWISE_GROUPS,
            f"`pairwise` takes at most {MAX_PAIRWISE_GROUPS} groups, and '{name}' has {len(levels)}. "
            "Choose some with `where`.",
        )
        members = self.study.data.groups(name)
        self.pairs = list(combinations(levels, 2))
        self.rows += [np.sort(np.r_[members[first], members[second]]) for first, second in self.pairs]

    def _prepare(self, position: int) -> groups.Permanova:
        rows = self.rows[position] if position else slice(None)
        return groups.Permanova(
            self.points[rows],
            [columns[rows] for columns in self.study.columns],
            tests=self.request.tests,
            strata=None if self.strata is None else self.strata[rows],
            subjects=None if self.study.subjects is None else self.study.subjects[rows],
        )

    def seconds(self, position: int) -> tuple[float, float]:
        """To prepare a test, and for each of its permutations."""
        size = len(self.rows[position])
        width = self.points.shape[1]
        n_columns = self.study.design.matrix.shape[1]
        if position:
            n_columns -= self.study.columns[self.compared].shape[1] - 1
        preparing = 5e-4 + 2 * CELL_SECONDS * size * width + svd_seconds(size, n_columns)
        if width > size:
            preparing += svd_seconds(size, width) / 6
        restricted = self.strata is not None or self.study.subjects is not None
        return preparing, permuting.permutation_seconds(size, width, n_columns, restricted=restricted)

    def block(self, position: int, count: int, rng: np.random.Generator) -> dict[str, Any]:
        test = self.prepared(position)
        return {
            "position": position,
            "tally": test.tally(count, rng)._asdict(),
            "is_trait": test.is_trait.tolist(),
            "fields": {
                "df": test.df,
                "sum_of_squares": test.sums_of_squares,
                "r_squared": test.r_squared,
                "f": test.f,
                "residual_df": test.residual_df,
                "residual_sum_of_squares": test.residual_sum_of_squares,
                "total_sum_of_squares": test.total_sum_of_squares,
            },
        }


def _describe(study: Study, coordinates: Array, points: Array, _: np.random.Generator) -> dict[str, Any]:
    """All that needs no permutation: the map, the change in each part, and the dispersions."""
    return {
        "map": list(groups.principal_plane(points)),
        "effects": effects_of(fit_linear(coordinates, study.design.matrix)),
        "dispersions": mimics.dispersions(study, points),
    }


def _plan(tests: _Tests, coordinates: Array) -> Plan:
    """The first block describes the data; each other one holds permutations of one test."""
    study = tests.study
    size, width = tests.points.shape
    work: list[Callable[[np.random.Generator], Any]] = [partial(_describe, study, coordinates, tests.points)]
    seconds = map_seconds(size, width)
    seconds += len(mimics.with_dispersions(study)) * mimics.dispersion_seconds(size, width)
    count = tests.request.permutations
    for position in range(len(tests.rows)):
        preparing, each = tests.seconds(position)
        seconds += preparing + count * each
        # Many pairs make many blocks already.
        runs = split(count, each / len(tests.rows))
        work += [partial(tests.block, position, len(run)) for run in runs]
    held = 4 * size * width + 6 * size * study.design.matrix.shape[1] + 3 * min(size, width) ** 2
    return Plan(Cost(seconds, 4 * size, held), len(work), lambda index, rng: work[index](rng))


def _permuted(request: PermanovaRequest, study: Study, is_trait: bool, p_value: float) -> Permuted:
    if np.isnan(p_value):
        return "nothing"
    if study.subjects is not None:
        return "whole subjects" if is_trait else "within subjects"
    return "samples" if request.strata is None else "within strata"


def _warn_of_untested(run: Run, request: PermanovaRequest, name: str, *, is_trait: bool) -> None:
    if is_trait:
        run.warn(permuting.untested_trait(name, request.subject))
        return
    remedy = "Leave out `strata`."
    if request.subject is None and name != request.strata:
        remedy = f"If it is a trait of '{request.strata}', name that column in `subject` in place of `strata`."
    run.warn(
        f"'{name}' does not change when samples are permuted within '{request.strata}', so its p-value is null. "
        f"{remedy}"
    )


def _pairs(run: Run, tests: _Tests, by_test: list[list[dict[str, Any]]]) -> list[GroupPair]:
    if not tests.pairs:
        return []
    term = tests.compared
    tallies = [permuting.added_up([block["tally"] for block in blocks]) for blocks in by_test]
    tally = groups.Tally(
        tests.request.permutations,
        np.array([one.exceedances[term] for one in tallies]),
        np.array([one.ties[term] for one in tallies]),
    )
    names = [f"{first} against {second}" for first, second in tests.pairs]
    permuting.warn_of_few_arrangements(run, names, tally)
    if untested := [name for name, p in zip(names, tally.p_values, strict=True) if np.isnan(p)]:
        run.warn(
            f"There is no test of {listing(untested)}: among those samples alone, the other terms, subjects or strata "
            "leave nothing to compare. Use fewer terms."
        )
    fields = [blocks[0]["fields"] for blocks in by_test]
    return [
        GroupPair(first=first, second=second, f=own["f"][term], r_squared=own["r_squared"][term], p_value=p, q_value=q)
        for (first, second), own, p, q in zip(tests.pairs, fields, tally.p_values, adjust(tally.p_values), strict=True)
    ]


def _method(request: PermanovaRequest, study: Study) -> str:
    how = f"{request.permutations:,} permutations"
    if study.subjects is not None:
        how += f" that respect the {study.n_subjects} subjects"
    if request.strata is not None:
        how += f" within '{request.strata}'"
    return f"The test is on {geometry.distances_of(request.transform)}, with {how}."


@analysis(
    "groups/permanova",
    "PERMANOVA",
    Question.GROUPS,
    SOURCE,
    DISPERSION_SOURCE,
    example={"data": examples.DATA, "terms": ["zone"], "seed": 1},
    long=True,
    figures=[geometry.MAP],
    leads=True,
)
def permanova(request: PermanovaRequest, run: Run) -> Steps[PermanovaResult]:
    """The variance of the distances between samples is shared out among the terms, and each term's pseudo-F is
    compared with those of permuted samples. With `subject`, a trait of the subject is tested by permuting whole
    subjects, and any other term within them. The groups' dispersions are tested too, as they can mimic a difference."""
    data = geometry.load(run, request.data, request.transform, *request.terms, request.subject, request.strata)
    factors = [*request.factors, *two_valued(data, request.terms)]
    study = study_of(run, data, request.terms, factors, request.subject, besides=[request.strata])
    coordinates, points = geometry.per_part(run, data, request.transform)
    tests = _Tests(request, study, points)
    permuting.warn_of_rare_variation(run, study, study.subjects, request.subject)
    permuting.warn_of_rare_variation(run, study, tests.strata, request.strata)
    if request.strata is not None:
        warn_of_levels(request.strata, data.labels(request.strata), run.warn)
    described, *blocks = yield _plan(tests, coordinates)

    by_test: list[list[dict[str, Any]]] = [[] for _ in tests.rows]
    for block in blocks:
        by_test[block["position"]].append(block)
    whole = by_test[0][0]
    tally = permuting.added_up([block["tally"] for block in by_test[0]])
    p_values = tally.p_values
    for term, name in enumerate(study.names):
        if np.isnan(p_values[term]):
            _warn_of_untested(run, request, name, is_trait=whole["is_trait"][term])
    mimics.warn_of_dispersions(run, study, p_values, described["dispersions"])
    warn_of_depths(run, study, p_values)
    permuting.warn_of_few_arrangements(run, study.names, tally)
    pairs = _pairs(run, tests, by_test[1:])

    findings = [
        f"{share:.1%} of the variance" + ("" if np.isnan(p) else f", {p_phrase(p)}")
        for share, p in zip(whole["fields"]["r_squared"], p_values, strict=True)
    ]
    sentences = [verdicts(study, findings, p_values)]
    tested = [pair.q_value for pair in pairs if pair.q_value is not None and not np.isnan(pair.q_value)]
    if len(pairs) > 1 and tested:
        differing = sum(q_value <= SIGNIFICANT for q_value in tested)
        among = f"{len(tested)}" if len(tested) == len(pairs) else f"the {len(tested)} that could be tested"
        sentences.append(f"Pairs of '{request.pairwise}' that differ at q ≤ {SIGNIFICANT}: {differing} of {among}.")
    sentences += leading_directions(study, described["effects"], p_values, geometry.scale_of(request.transform))
    return PermanovaResult(
        summary=" ".join([*sentences, _method(request, study)]),
        terms=study.names,
        **whole["fields"],
        p_value=p_values,
        permuted=[_permuted(request, study, *term) for term in zip(whole["is_trait"], p_values, strict=True)],
        dispersion_p_value=[None if np.isnan(p) else p for p in described["dispersions"]["p_values"].tolist()],
        n_subjects=study.n_subjects,
        pairs=pairs,
        ordination=geometry.sample_map(study, request.transform, *described["map"]),
    )
