"""Maps of samples and parts: logratio analysis, and the same for chiPower and α coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from coda_engine import checks, ordination, outliers, transforms
from coda_engine.arrays import Array, Indices
from coda_engine.errors import listing
from workers.analyses._geometry import (
    AbsentParts,
    SampleWeights,
    absent_parts,
    informative_weights,
    leading_part,
    resolve_sample_weights,
    weight_column,
)
from workers.analyses.outliers import mcd_cost
from workers.analyses.transforms._options import AlphaTransform, ChiPower, PowerTransform
from workers.contract import (
    CELL_SECONDS,
    By,
    ByAxis,
    ByPart,
    Column,
    Cost,
    DataRequest,
    Labels,
    Level,
    Output,
    Plan,
    Question,
    Result,
    Run,
    SampleGroups,
    Seed,
    Steps,
    Subject,
    Table,
    Vector,
    Weights,
    analysis,
    examples,
    figure,
    sources,
    svd_seconds,
    table,
)
from workers.frame import numbered
from workers.preparation import Data, Prepared

MIN_ELLIPSE_SAMPLES = 5
_ROBUST_PCA = (
    "Filzmoser P, Hron K, Reimann C (2009). Principal component analysis for compositional data with outliers. "
    "Environmetrics 20:621–632."
)
_FIGURES = (
    figure("biplot", "Form biplot: distances between samples", "biplot", samples="principal", parts="standard"),
    figure(
        "covariance-biplot", "Covariance biplot: links between parts", "biplot", samples="standard", parts="principal"
    ),
    figure(
        "contribution-biplot",
        "Contribution biplot: the parts that shape the axes",
        "biplot",
        samples="principal",
        parts="contribution",
    ),
    figure("scree", "Variance by axis", "scree"),
    figure(
        "symmetric-map",
        "Symmetric map: samples and parts on one scale",
        "biplot",
        samples="principal",
        parts="principal",
    ),
)


class MapRequest(DataRequest):
    dimensions: int | None = Field(None, ge=1, description="How many axes get coordinates. By default all.")
    supplementary: Data | None = Field(None, description="Samples to place on the map without shaping it.")
    group: Column | None = Field(None, description="Gives group means, with confidence ellipses on the first two axes.")
    level: Level = 0.95
    replicates: int = Field(1000, ge=100, le=100_000, description="Bootstrap replicates for each ellipse.")
    seed: Seed = None
    subject: Subject = None


class LraRequest(MapRequest):
    weights: Weights = "equal"
    sample_weights: SampleWeights = "equal"
    robust: bool = Field(False, description="Take the centre and axes from the MCD, which outliers do not move.")


class OrdinationRequest(MapRequest):
    transform: PowerTransform = Field(description="The coordinates to map. They may come from data with zeros.")


class SampleCoordinates(Output):
    principal: Table
    standard: Table


class PartCoordinates(SampleCoordinates):
    contribution: Table


class Ellipse(Output):
    semi_major: float
    semi_minor: float
    angle: float = Field(description="Of the major axis, in radians from the first axis.")


class GroupMean(Output):
    name: str
    n_samples: int
    mean: Annotated[Vector, By(None)] = Field(description="Principal coordinates.")
    ellipse: Ellipse | None = Field(description="A confidence region for the mean, on the first two axes.")
    n_subjects: int | None = None


class OrdinationResult(Result):
    """The form biplot joins principal samples with standard parts, and the covariance biplot does the reverse."""

    total_variance: float = Field(description="For chiPower at power 1, the inertia of correspondence analysis.")
    axes: Labels
    eigenvalues: ByAxis
    explained: ByAxis
    parts: Labels
    weights: ByPart
    sample_coordinates: SampleCoordinates
    part_coordinates: PartCoordinates
    supplementary: Table | None = Field(description="Principal coordinates.")
    samples: Labels
    sample_groups: SampleGroups
    groups: list[GroupMean]
    level: float | None = Field(None, description="The confidence level of the ellipses, if there are any.")
    sample_weights: Annotated[Vector | None, By("samples")] = Field(None, description="Unless they are equal.")
    is_outlier: Annotated[list[bool] | None, By("samples")] = Field(
        None, description="With `robust`: the samples that did not shape the axes."
    )
    absent_parts: AbsentParts


@dataclass(frozen=True)
class _Space:
    """How samples become coordinates, and how those are weighted and decomposed."""

    transform: Callable[[Array], Array]
    weights: Array | None = None
    sample_weights: Array | None = None
    robust: bool = False


def _supplementary(spec: Data | None, run: Run, data: Prepared) -> Prepared | None:
    """The samples to place, prepared as the active ones were."""
    if spec is None:
        return None
    learned = data.learned()
    same_parts = spec.parts is None or set(spec.parts) in (set(learned.parts), set(data.parts))
    checks.option(same_parts, "`supplementary` needs the same parts as `data`.")
    # Parts that the filter left out, or that no active sample has, are not asked of the new samples.
    offered = set(spec.parts or run.frame(spec).possible_parts()).union(data.parts)
    parts = [part for part in learned.parts if part in offered]
    extra = run.data(spec.model_copy(update={"parts": parts}), learned=learned)
    return extra.keep_named(data.parts)


def _subjects(request: MapRequest, run: Run, data: Prepared) -> Indices | None:
    """Subjects matter only to ellipses, so only those draw the warning of an unnamed one."""
    checks.option(
        bool(request.group) or not request.subject, "`subject` only shapes the ellipses of a `group`. Name one too."
    )
    drawn = any(len(rows) >= MIN_ELLIPSE_SAMPLES for rows in data.groups(request.group).values())
    return run.subjects(data, request.subject, request.group) if drawn or request.subject else None


def _group_means(
    request: MapRequest, run: Run, data: Prepared, principal: Array, subjects: Indices | None, weights: Array | None
) -> list[GroupMean]:
    means = []
    small = []
    plane = np.column_stack([principal[:, :2], np.zeros(len(principal))])[:, :2]
    for number, (name, rows) in enumerate(data.groups(request.group).items()):
        own_subjects = None if subjects is None else subjects[rows]
        own_weights = None if weights is None else weights[rows]
        n_subjects = None if own_subjects is None else len(np.unique(own_subjects))
        ellipse = None
        if (n_subjects or len(rows)) >= MIN_ELLIPSE_SAMPLES:
            found = ordination.mean_ellipse(
                plane[rows],
                level=request.level,
                replicates=request.replicates,
                seed=run.rng(0, number),
                subjects=own_subjects,
                sample_weights=own_weights,
            )
            ellipse = Ellipse(semi_major=found.semi_axes[0], semi_minor=found.semi_axes[1], angle=found.angle)
        else:
            small.append(name)
        mean = np.average(principal[rows, : request.dimensions], axis=0, weights=own_weights)
        means.append(GroupMean(name=name, n_samples=len(rows), mean=mean, ellipse=ellipse, n_subjects=n_subjects))
    if small:
        units = "samples" if subjects is None else "subjects"
        run.warn(f"Groups of under {MIN_ELLIPSE_SAMPLES} {units} get no ellipse: {listing(small)}.")
    return means


def _cost(request: MapRequest, data: Prepared, n_extra: int, *, robust: bool) -> Cost:
    size, n_parts = data.shape
    shown = min(request.dimensions or n_parts, size, n_parts)
    seconds = svd_seconds(size, n_parts)
    held = 8.0 * data.values.size
    if n_groups := len(data.groups(request.group)):
        seconds += request.replicates * (10 * CELL_SECONDS * size + 5e-6 * n_groups)
    if robust:
        search = mcd_cost(size, n_parts)
        seconds += search.seconds
        held = max(held, search.held)
    return Cost(seconds, shown * (2 * size + 3 * n_parts + n_extra), held)


def _summary(data: Prepared, found: ordination.Ordination, scatter: outliers.Scatter | None) -> str:
    total = found.eigenvalues.sum()
    leader = data.parts[leading_part(data, np.abs(found.column_contribution[:, 0]))]
    summary = (
        f"The first two axes show {found.eigenvalues[:2].sum() / total:.1%} of the {'robust' if scatter else 'total'} "
        f"variance of {total:.4g}. '{leader}' contributes most to the first, which shows "
        f"{found.eigenvalues[0] / total:.1%}."
    )
    if scatter:
        summary += f" The axes rest on {scatter.kept.sum()} of the {len(data.rows)} samples; all are on the map."
    return summary


def _map(request: MapRequest, run: Run, data: Prepared, space: _Space) -> Steps[OrdinationResult]:
    extra = _supplementary(request.supplementary, run, data)
    checks.varying(transforms.clr(data.values) if data.values.all() else transforms.closure(data.values))
    subjects = _subjects(request, run, data)
    absent = absent_parts(data, run)
    yield Plan(_cost(request, data, len(extra.rows) if extra else 0, robust=space.robust))
    scatter = outliers.mcd(data.values, seed=run.rng()) if space.robust else None
    if scatter:
        found = ordination.robust_lra(data.values, scatter, space.weights)
    else:
        found = ordination.ordinate(space.transform(data.values), space.weights, space.sample_weights)
    axes = numbered(len(found.eigenvalues), "Dim")
    shown = request.dimensions

    def by_sample(values: Array, of: Prepared = data) -> Table:
        return of.table(values[:, :shown], axes[:shown])

    def by_part(values: Array) -> Table:
        return table(values[:, :shown], data.parts, axes[:shown])

    placed = None
    if extra:
        with extra.naming():
            placed = by_sample(found.project(space.transform(extra.values)), extra)
    groups = _group_means(request, run, data, found.sample_principal, subjects, space.sample_weights)
    return OrdinationResult(
        summary=_summary(data, found, scatter),
        total_variance=found.eigenvalues.sum(),
        axes=axes,
        eigenvalues=found.eigenvalues,
        explained=found.eigenvalues / found.eigenvalues.sum(),
        parts=data.parts,
        weights=found.weights,
        sample_coordinates=SampleCoordinates(
            principal=by_sample(found.sample_principal), standard=by_sample(found.sample_standard)
        ),
        part_coordinates=PartCoordinates(
            principal=by_part(found.column_principal),
            standard=by_part(found.column_standard),
            contribution=by_part(found.column_contribution),
        ),
        supplementary=placed,
        samples=data.samples,
        sample_groups=data.labels(request.group) if request.group else None,
        groups=groups,
        level=request.level if any(group.ellipse for group in groups) else None,
        sample_weights=space.sample_weights,
        is_outlier=(~scatter.kept).tolist() if scatter else None,
        absent_parts=absent,
    )


@analysis(
    "lra",
    "Logratio analysis",
    Question.DESCRIBE,
    sources.ALGEBRA,
    _ROBUST_PCA,
    example={"data": examples.DATA, "weights": "mean", "group": "zone", "seed": 1},
    figures=_FIGURES,
    leads=True,
)
def lra(request: LraRequest, run: Run) -> Steps[OrdinationResult]:
    """Principal components of the double-centred logarithms, with sample and part weights that each sum to 1, give a
    biplot in which the link between two parts stands for their logratio. With `robust`, the centre and the axes are
    those of the minimum covariance determinant."""
    checks.option(
        not request.robust or request.sample_weights == "equal",
        "`robust` decides for itself which samples count. Leave out either it or `sample_weights`.",
    )
    data = run.positive(request.data, request.group, request.subject, weight_column(request.sample_weights))
    sample_weights = resolve_sample_weights(request.sample_weights, data)
    weights = data.weights(request.weights, sample_weights)
    if request.robust:
        data, weights = informative_weights(run, data, weights)
        outliers.check_size(*data.shape)
        run.prepare(svd_seconds(*data.shape) / 2)
        outliers.classical_scatter(data.values)
    space = _Space(lambda x: transforms.clr(x, weights), weights, sample_weights, request.robust)
    return (yield from _map(request, run, data, space))


@analysis(
    "ordination",
    "chiPower or α ordination",
    Question.DESCRIBE,
    sources.CHIPOWER,
    sources.ALGEBRA,
    example={"data": examples.DATA, "transform": {"name": "chipower", "power": 0.25}},
    figures=_FIGURES,
)
def power_ordination(request: OrdinationRequest, run: Run) -> Steps[OrdinationResult]:
    """Principal components of power-transformed compositions, which may hold zeros. chiPower at power 1 is the
    correspondence analysis of the closed samples, and towards power 0 it becomes unweighted logratio analysis."""
    data = run.data(request.data, request.group, request.subject)
    options = request.transform
    run.prepare(20 * CELL_SECONDS * data.values.size)
    options.apply(data)
    if isinstance(options, ChiPower):
        means = options.fit(data.values, data.parts).column_means
        options = options.model_copy(update={"column_means": means.tolist()})

    def transform(x: Array) -> Array:
        if isinstance(options, AlphaTransform):
            return transforms.alpha_parts(x, options.alpha)
        return options.forward(x, data.parts, None)

    return (yield from _map(request, run, data, _Space(transform)))
