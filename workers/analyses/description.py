"""The centre and the variance of compositions, the distances between them, and ternary plots."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from coda_engine import checks, description, transforms
from coda_engine.arrays import NEGLIGIBLE, Array, centred, narrow
from coda_engine.errors import listing
from workers.analyses._geometry import (
    AbsentParts,
    SampleWeights,
    absent_parts,
    leading_part,
    resolve_sample_weights,
    weight_column,
)
from workers.contract import (
    CELL_SECONDS,
    Alpha,
    ByPart,
    Column,
    Cost,
    DataRequest,
    Labels,
    Part,
    Plan,
    Power,
    Question,
    Result,
    Run,
    SampleGroups,
    Steps,
    Table,
    Weights,
    analysis,
    bars,
    examples,
    figure,
    heat_map,
    sources,
    svd_seconds,
    table,
)
from workers.preparation import Data, Prepared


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


class DistanceRequest(DataRequest):
    metric: Literal["aitchison", "logratio", "chipower", "alpha"] = Field(
        "aitchison", description="`logratio` takes `weights`. chiPower and a positive α accept zeros."
    )
    weights: Weights = "equal"
    power: Power | None = Field(None, description="For the chiPower distance.")
    alpha: Alpha | None = Field(None, description="For the α distance.")
    of: Literal["samples", "parts"] = Field("samples", description="What the distances are between.")
    sample_weights: SampleWeights = "equal"


class DistanceResult(Result):
    distances: Table


class TernaryRequest(DataRequest):
    parts: Annotated[list[Part], Field(min_length=3, max_length=3)] | None = Field(
        None, description="The left, right and top corners. Zeros are replaced before they are picked."
    )
    centered: bool = Field(False, description="Move the samples' centre to the middle, to spread those near an edge.")
    group: Column | None = Field(None, description="Gives each group its colour and its centre.")


class TernaryResult(Result):
    compositions: Table = Field(description="The three parts of every sample, closed.")
    centered: Table | None = Field(description="The same, perturbed by the inverse of `center`.")
    parts: Labels
    center: ByPart | None = Field(description="The closed geometric mean, unless there are zeros.")
    samples: Labels
    sample_groups: SampleGroups
    group_centers: Table | None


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


def _all_distances(points: Array) -> Array:
    from scipy.spatial.distance import pdist, squareform

    return np.asarray(squareform(pdist(narrow(centred(points)))), dtype=np.float64)


def _between_parts(request: DistanceRequest, run: Run) -> Steps[DistanceResult]:
    checks.option(
        request.metric in ("aitchison", "logratio"), "Between parts, the `metric` is 'logratio' or 'aitchison'."
    )
    if request.weights != "equal":
        run.warn("Part `weights` do not change the distances between parts; `sample_weights` do.")
    data = run.positive(request.data, weight_column(request.sample_weights))
    sample_weights = resolve_sample_weights(request.sample_weights, data)
    data = run.informative(data)
    size, n_parts = data.shape
    checks.enough_samples(data.values, 2, "A distance between parts")
    yield _distance_plan(n_parts, size)
    scale = np.sqrt(size) if request.metric == "aitchison" else 1.0
    found = scale * _all_distances(description.part_points(data.values, sample_weights))
    first, second = divmod(int(np.where(np.eye(n_parts, dtype=bool), np.inf, found).argmin()), n_parts)
    return DistanceResult(
        summary=f"The {request.metric} distances between {n_parts} parts reach {found.max():.4g}. The nearest to "
        f"proportional are '{data.parts[first]}' and '{data.parts[second]}', at {found[first, second]:.4g}.",
        distances=table(found, data.parts, data.parts),
    )


def _check_options(request: DistanceRequest) -> None:
    """Refuse an option of another metric, and a metric without its own."""
    checks.option(
        request.weights == "equal" or request.metric == "logratio", "`weights` goes with the `metric` 'logratio'."
    )
    for metric, option, value in (("chipower", "power", request.power), ("alpha", "alpha", request.alpha)):
        if request.metric == metric:
            checks.option(value is not None, f"This metric needs `{option}`.")
        else:
            checks.option(value is None, f"`{option}` goes with the `metric` '{metric}'.")
    checks.option(
        request.sample_weights == "equal" or (request.of, request.metric) == ("parts", "logratio"),
        "`sample_weights` goes with `of` 'parts' and the `metric` 'logratio'.",
    )


def _distance_plan(points: int, other: int) -> Plan:
    narrowing = svd_seconds(points, other) if other > points else 10 * CELL_SECONDS * points * other
    seconds = points**2 * min(points, other) * CELL_SECONDS / 10 + narrowing
    return Plan(Cost(seconds, points**2, 4 * points**2 + 4 * points * other))


@analysis(
    "distances",
    "Distances",
    Question.DESCRIBE,
    sources.ALGEBRA,
    sources.CHIPOWER,
    example={"data": examples.SMALL},
    figures=[heat_map("distances", "Distance")],
)
def distances(request: DistanceRequest, run: Run) -> Steps[DistanceResult]:
    """Euclidean distances between samples in clr (Aitchison), weighted clr (logratio), chiPower or α coordinates.
    The logratio distance between two parts is the standard deviation of their logratio."""
    _check_options(request)
    if request.of == "parts":
        return (yield from _between_parts(request, run))
    data = run.data(request.data) if request.power or (request.alpha or 0) > 0 else run.positive(request.data)
    size, n_parts = data.shape
    yield _distance_plan(size, n_parts)
    if request.power is not None:
        points = transforms.chipower(data.values, request.power).coordinates
    elif request.metric == "logratio":
        weights = data.weights(request.weights)
        points = transforms.clr(data.values, weights) * np.sqrt(weights)
    else:
        points = transforms.alpha_parts(data.values, request.alpha or 0.0)
    found = _all_distances(points)
    return DistanceResult(
        summary=f"The {request.metric} distances between {size} samples reach {found.max(initial=0):.4g}.",
        distances=data.table(found, data.samples),
    )


def _three_parts(request: TernaryRequest, run: Run) -> Prepared:
    """Other parts matter only to a step that draws on the whole composition; otherwise they need not be valid."""
    spec: Data = request.data
    if request.parts and not (spec.parts or spec.zeros or spec.filter or spec.missing == "em"):
        spec = spec.model_copy(update={"parts": request.parts})
    data = run.data(spec, request.group)
    if request.parts:
        return data.keep_named(request.parts)
    checks.option(len(data.parts) == 3, f"A ternary plot shows three `parts`. Choose them from {listing(data.parts)}.")
    return data


@analysis(
    "ternary",
    "Ternary plot",
    Question.DESCRIBE,
    sources.ALGEBRA,
    example={"data": examples.DATA, "parts": ["sand", "silt", "clay"], "group": "zone", "centered": True},
    figures=[figure("ternary", "Ternary plot", "ternary-groups")],
)
def ternary(request: TernaryRequest, run: Run) -> Steps[TernaryResult]:
    """Three parts are closed and drawn in a triangle. Centring perturbs the samples, and the grid with them, by the
    inverse of their geometric mean, which leaves their Aitchison distances as they are."""
    data = _three_parts(request, run)
    groups = data.groups(request.group)
    with data.naming():
        (checks.positive if request.centered else checks.nonnegative)(data.values)
    size = len(data.rows)
    yield Plan(Cost(size * CELL_SECONDS * (300 if groups else 100), 7 * size, 16 * size))
    closed = transforms.closure(data.values)
    center: Array | None = None
    group_centers = None
    if on_edge := int((data.values == 0).any(axis=1).sum()):
        finding = f"Zeros put {on_edge} of them on an edge, and leave no geometric mean."
    else:
        center = transforms.center(data.values)
        shares = ", ".join(f"{100 * share:.3g}% '{part}'" for part, share in zip(data.parts, center, strict=True))
        finding = f"Their centre is {shares}."
        if groups:
            centers = [transforms.center(data.values[rows]) for rows in groups.values()]
            group_centers = table(centers, list(groups), data.parts)
    return TernaryResult(
        summary=f"The plot shows all {len(data.rows)} samples{', centred' if request.centered else ''}. {finding}",
        compositions=data.table(closed),
        centered=data.table(transforms.centering(data.values)) if request.centered else None,
        parts=data.parts,
        center=center,
        samples=data.samples,
        sample_groups=data.labels(request.group) if request.group else None,
        group_centers=group_centers,
    )
