"""Whether a transform can stand in for logratios: isometry, the best chiPower power, and coherence."""

from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from coda_engine import checks, chipower
from coda_engine.arrays import Array
from coda_engine.association.pairs import n_pairs
from coda_engine.transforms import chipower as chipower_transform
from coda_engine.transforms import clr
from workers.analyses.transforms._options import Transform, part_transform
from workers.contract import (
    CELL_SECONDS,
    PRODUCT_SECONDS,
    By,
    Cost,
    DataRequest,
    Number,
    Output,
    Part,
    Plan,
    Power,
    Question,
    Result,
    Run,
    Seed,
    Spread,
    Steps,
    Vector,
    analysis,
    examples,
    figure,
    replicated,
    sources,
    spread,
    svd_seconds,
)
from workers.preparation import Prepared, Zeros, counted

Fractions = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1, max_length=100)]
TENTHS = [tenth / 10 for tenth in range(1, 10)]
QUARTER_POWER = {"name": "chipower", "power": 0.25}
_PLOTTED_PAIRS = 2000
_DISTANCES = figure("distances", "Distances against logratio distances", "distances", "distances")


class ReferenceRequest(DataRequest):
    reference_zeros: Zeros | None = Field(None, description="Replaces zeros for the logratio geometry alone.")


class IsometryRequest(ReferenceRequest):
    transform: Transform = Field(description="The transform to judge.")
    spearman: bool = Field(True, description="Also rank-correlate the distances, which is slow for many samples.")


class PowerSearchRequest(ReferenceRequest):
    powers: list[Power] | None = Field(None, min_length=1, max_length=1000, description="By default 0.01, 0.02, … 1.")
    spearman: bool = Field(False, description="Also rank-correlate the distances.")


class CoherenceRequest(DataRequest):
    transform: Transform = Field(description="The transform to judge.")
    measure: Literal["procrustes", "stress"] = Field(
        "procrustes", description="Stress uses all two-part subcompositions."
    )
    subcompositions: int = Field(1000, ge=1, le=1_000_000, description="In all, spread evenly over the fractions.")
    fractions: Fractions = Field(TENTHS, description="Sizes of the subcompositions, as shares of the parts.")
    sampling: Literal["uniform", "abundance"] = Field("uniform", description="Abundance favours the larger parts.")
    keep: list[Part] = Field(default_factory=list, description="Parts that every subcomposition holds.")
    seed: Seed = None


class Distances(Output):
    """Between the samples of up to 2000 evenly spread pairs, for a plot."""

    n_pairs: int = Field(description="Of all pairs.")
    logratio: Annotated[Vector, By(None)] = Field(description="Aitchison's.")
    transformed: Annotated[Vector, By(None)]


class IsometryResult(Result):
    procrustes: float
    spearman: Number
    variance_explained: float = Field(description="The share of logratio variance that regression explains.")
    distances: Distances | None = None


class PowerCurve(Output):
    powers: Vector
    procrustes: Annotated[Vector, By("powers")]
    spearman: Annotated[Vector | None, By("powers")]


class PowerSearchResult(Result):
    power: float
    procrustes: float
    spearman: Number
    curve: PowerCurve
    distances: Distances | None = Field(None, description="At the best power.")


class CoherenceAtSize(Spread):
    fraction: float
    size: int
    count: int
    n_with_empty_samples: int
    n_undefined: int
    correlations: Annotated[Vector, By(None)]


class CoherenceResult(Result):
    median: Number = Field(description="Of all the correlations.")
    by_size: list[CoherenceAtSize]
    stress: Number = Field(description="Only for that measure; 0 is perfect coherence.")


def _with_reference(request: ReferenceRequest, run: Run) -> tuple[Prepared, Prepared]:
    data = positive = run.data(request.data)
    if request.reference_zeros:
        positive = run.data(request.data.model_copy(update={"zeros": request.reference_zeros}))
    remedy = "The logratio geometry needs positive values: give `reference_zeros`, such as gbm or pseudocount."
    checks.refuse_cells(positive.values == 0, "zero-value", "zero", remedy)
    checks.enough_samples(data.values, 3, "A comparison of geometries")
    checks.varying(clr(positive.values))
    return data, positive


def _distances(coordinates: Array, reference: chipower.Reference) -> Distances:
    logratio, transformed = reference.paired_distances(coordinates, _PLOTTED_PAIRS).T
    return Distances(n_pairs=n_pairs(len(coordinates)), logratio=logratio, transformed=transformed)


def _ranking_cells(size: int) -> int:
    """The reference's ranks, and the three arrays that ranking the other distances takes."""
    return 4 * n_pairs(size)


def _ranking_seconds(size: int, width: int) -> float:
    return size**2 / 2 * CELL_SECONDS * (30 + min(size, width) / 10)


@analysis(
    "isometry",
    "Isometry",
    Question.SIMPLIFY,
    sources.CHIPOWER,
    example={"data": examples.DATA, "transform": QUARTER_POWER},
    figures=[figure("measures", "Agreement with the logratio geometry", "measures"), _DISTANCES],
)
def isometry(request: IsometryRequest, run: Run) -> Steps[IsometryResult]:
    """The geometry of the transformed samples is compared with their unweighted logratio geometry, by Procrustes
    correlation, by rank correlation of the distances and by explained variance."""
    data, positive = _with_reference(request, run)
    size, width = len(data.rows), max(request.transform.width(len(data.parts)), len(data.parts))
    cost = Cost(3 * svd_seconds(size, width), held=6 * size * width)
    if request.spearman:
        cost = Cost(cost.seconds + 2 * _ranking_seconds(size, width), held=cost.held + _ranking_cells(size))
    yield Plan(cost)
    coordinates = request.transform.apply(data)
    reference = chipower.Reference(positive.values)
    found = chipower.isometry(coordinates, reference, spearman=request.spearman)
    if found.explained > 1 - 1e-9 and width >= size - 1:
        run.warn("With no more samples than coordinates, any transform explains all the variance. Use `procrustes`.")
    return IsometryResult(
        summary=f"The {request.transform.name} geometry has a Procrustes correlation of {found.procrustes:.4f} with "
        "the logratio geometry.",
        procrustes=found.procrustes,
        spearman=found.spearman if request.spearman else None,
        variance_explained=found.explained,
        distances=_distances(coordinates, reference),
    )


@analysis(
    "chipower/power-search",
    "chiPower power search",
    Question.SIMPLIFY,
    sources.CHIPOWER,
    example={"data": examples.WITH_ZEROS, "reference_zeros": {"method": "gbm"}},
    long=True,
    figures=[figure("power-curve", "Isometry by power", "power-curve"), _DISTANCES],
)
def power_search(request: PowerSearchRequest, run: Run) -> Steps[PowerSearchResult]:
    """The power is chosen whose chiPower geometry, with the zeros left in, has the highest Procrustes correlation
    with the logratio geometry of the samples."""
    data, positive = _with_reference(request, run)
    checks.present(data.values)
    powers = np.unique(request.powers) if request.powers else np.arange(1, 101) / 100
    reference = cache(lambda: chipower.Reference(positive.values))
    each = svd_seconds(*data.shape) / 4
    held = 8 * data.values.size
    if request.spearman:
        each += _ranking_seconds(*data.shape)
        held += _ranking_cells(len(data.rows))
    blocks = yield replicated(
        len(powers),
        each,
        lambda items, _: chipower.power_curve(data.values, reference(), powers[items], spearman=request.spearman),
        held=held,
    )
    procrustes, spearman = np.vstack(blocks).T
    best = int(procrustes.argmax())
    if len(powers) > 1 and (best == 0 or (best == len(powers) - 1 and powers[best] < 1)):
        reason = "Without zeros the clr is the limit." if data.values.all() else "A better one may lie beyond."
        run.warn(f"The best power is at the end of those tried. {reason}")
    return PowerSearchResult(
        summary=f"The power {powers[best]:g} comes closest to the logratio geometry, with a Procrustes correlation of "
        f"{procrustes[best]:.4f}.",
        power=powers[best],
        procrustes=procrustes[best],
        spearman=spearman[best] if request.spearman else None,
        curve=PowerCurve(powers=powers, procrustes=procrustes, spearman=spearman if request.spearman else None),
        distances=_distances(chipower_transform(data.values, powers[best]).coordinates, reference()),
    )


def _by_size(request: CoherenceRequest, run: Run, sizes: list[int], outcomes: Array) -> list[CoherenceAtSize]:
    if with_empty := int((outcomes[:, 1] > 0).sum()):
        run.warn(
            f"In {counted(with_empty, 'subcomposition')} some samples were all zero (at most "
            f"{outcomes[:, 1].max():.0f}). They were left out on both sides of those comparisons."
        )
    if undefined := int(np.isnan(outcomes[:, 0]).sum()):
        run.warn(f"The quantiles leave out {counted(undefined, 'subcomposition')} with no variation to compare.")
    summaries = []
    for index, (fraction, size) in enumerate(zip(request.fractions, sizes, strict=True)):
        correlations, left_out = outcomes[index :: len(sizes)].T
        summaries.append(
            CoherenceAtSize(
                fraction=fraction,
                size=size,
                count=len(correlations),
                n_with_empty_samples=int((left_out > 0).sum()),
                n_undefined=int(np.isnan(correlations).sum()),
                correlations=correlations,
                **spread(correlations),
            )
        )
    return summaries


@analysis(
    "coherence",
    "Coherence",
    Question.SIMPLIFY,
    sources.CHIPOWER,
    example={
        "data": examples.DATA,
        "transform": QUARTER_POWER,
        "subcompositions": 40,
        "fractions": [0.6, 0.8],
        "seed": 1,
    },
    long=True,
    figures=[
        figure("coherence", "Coherence by size: quartiles, central 95% and extremes", "coherence", "by_size"),
        figure("stress", "Stress", "measures", "stress"),
    ],
)
def coherence(request: CoherenceRequest, run: Run) -> Steps[CoherenceResult]:
    """Random subcompositions are closed and transformed, and the geometry of their parts is compared by Procrustes
    correlation with that of the same parts in the full composition. The stress measure compares instead the
    distance between each two parts with their distance as a two-part subcomposition."""
    transform = part_transform(request.transform)
    data = run.data(request.data) if transform.power > 0 else run.positive(request.data)
    (size, n_parts), kept = data.shape, np.array(data.indices(request.keep), dtype=np.intp)
    chipower.check_coherence(data.values, transform)
    if not transform.power:
        run.warn("Logratios are exactly coherent. The simulation used the clr, whose links they all are.")
    engine = cache(lambda: chipower.Coherence(data.values, transform))
    if request.measure == "stress":
        blocks = yield replicated(
            n_parts - 1,
            3 * CELL_SECONDS * data.values.size + 1e-4,
            lambda items, _: sum(engine().stress_sums(part) for part in items),
            held=16 * data.values.size,
        )
        misfit, scale = np.sum(blocks, axis=0)
        stress = np.sqrt(misfit / scale)
        summary = f"The stress over all two-part subcompositions is {stress:.4g}; 0 is perfect coherence."
        return CoherenceResult(summary=summary, median=None, by_size=[], stress=stress)
    sizes = chipower.subcomposition_sizes(n_parts, request.fractions, len(kept)).tolist()
    if sizes != np.rint(np.multiply(request.fractions, n_parts)).tolist():
        run.warn("Some sizes were changed: a subcomposition has at least 3 parts and those kept, and not all parts.")

    def simulate(items: range, rng: np.random.Generator) -> Array:
        odds = engine().abundance if request.sampling == "abundance" else np.ones(n_parts)
        draws = (chipower.draw_subcomposition(rng, sizes[item % len(sizes)], odds, kept) for item in items)
        return np.array([engine().compare(parts) for parts in draws])

    width = float(np.mean(sizes))
    each = size * width * (CELL_SECONDS + min(size, width) * PRODUCT_SECONDS) + min(size, width) ** 3 * 1e-9 + 2e-4
    count = request.subcompositions
    outcomes = np.vstack((yield replicated(count, each, simulate, cells=count, held=10 * data.values.size)))
    overall = spread(outcomes[:, 0])
    return CoherenceResult(
        summary=f"Over {count:,} subcompositions of {min(sizes)} to {max(sizes)} parts the median Procrustes "
        f"correlation is {overall['median']:.6f}, and the lowest {overall['minimum']:.6f}; 1 is perfect coherence.",
        median=overall["median"],
        by_size=_by_size(request, run, sizes, outcomes),
        stress=None,
    )
