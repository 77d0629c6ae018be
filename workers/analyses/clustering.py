"""Trees of samples and of parts, and k-means clusters of samples."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from coda_engine import checks, clustering, kmeans, ordination
from coda_engine.arrays import Array, centred, narrow
from coda_engine.errors import listing
from coda_engine.transforms import clr, clr_inverse
from workers.analyses._geometry import SampleWeights, informative_weights, resolve_sample_weights, weight_column
from workers.contract import (
    CELL_SECONDS,
    PRODUCT_SECONDS,
    By,
    ByAxis,
    BySample,
    Cost,
    DataRequest,
    Labels,
    Output,
    Plan,
    Question,
    Result,
    Run,
    Seed,
    Steps,
    Table,
    Vector,
    Weights,
    analysis,
    examples,
    figure,
    replicated,
    sources,
    svd_seconds,
    table,
)
from workers.frame import numbered
from workers.preparation import Prepared

LLOYD = "Lloyd SP (1982). Least squares quantization in PCM. IEEE Trans Inf Theory 28:129–137."
SILHOUETTES = (
    "Rousseeuw PJ (1987). Silhouettes: a graphical aid to the interpretation and validation of cluster analysis. "
    "J Comput Appl Math 20:53–65."
)


class ClusteringRequest(DataRequest):
    weights: Weights = "equal"
    clusters: int | None = Field(None, ge=1, description="Also cut the tree into this many clusters.")


class WardRequest(ClusteringRequest):
    of: Literal["samples", "parts"] = Field("samples", description="What the leaves of the tree are.")
    sample_weights: SampleWeights = "equal"


class KMeansRequest(DataRequest):
    clusters: int = Field(ge=2, le=200, examples=[3], description="How many clusters to make.")
    starts: int = Field(100, ge=1, le=100_000, description="Random starts, of which the best is kept.")
    seed: Seed = None


class TreeResult(Result):
    leaves: Labels
    order: list[int] = Field(description="The leaves from left to right.")
    clusters: Annotated[list[int] | None, By("leaves")] = Field(
        description="Each leaf's cluster, if a number of them was asked."
    )
    merges: Table = Field(description="Of m leaves, 0 to m − 1 are leaves and m + i is the cluster made by merge i.")
    steps: Labels
    heights: Annotated[Vector, By("steps")]


class ClusterMap(Output):
    """The first two axes of the logratio analysis with the same weights."""

    sample_coordinates: Table = Field(description="Principal coordinates.")
    part_coordinates: Table = Field(description="Contribution coordinates of the parts that some sample has.")
    axes: Labels
    explained: ByAxis


class WardResult(TreeResult):
    map: ClusterMap | None = Field(None, description="For clusters of samples.")


class KMeansResult(Result):
    samples: Labels
    cluster: Annotated[list[int], By("samples")] = Field(description="From 1, in order of appearance.")
    silhouettes: BySample
    within_sum_of_squares: float = Field(description="Of the Aitchison distances to the centres.")
    explained: float = Field(description="The share of the total sum of squares that lies between clusters.")
    silhouette: float = Field(description="The mean over samples.")
    clusters: Labels
    sizes: Annotated[list[int], By("clusters")]
    mean_silhouettes: Annotated[Vector, By("clusters")]
    centers: Table = Field(description="Each cluster's closed geometric mean.")
    map: ClusterMap


def _cluster_map(data: Prepared, weights: Array | None = None, sample_weights: Array | None = None) -> ClusterMap:
    found = ordination.lra(data.values, weights, sample_weights)
    axes = numbered(min(2, len(found.eigenvalues)), "Dim")
    return ClusterMap(
        sample_coordinates=data.table(found.sample_principal[:, :2], axes),
        part_coordinates=table(found.column_contribution[data.present, :2], data.parts_where(data.present), axes),
        axes=axes,
        explained=found.eigenvalues[:2] / found.eigenvalues.sum(),
    )


def tree_fields(tree: clustering.Tree, leaves: list[str], clusters: int | None = None) -> dict[str, Any]:
    """The fields of a `TreeResult`."""
    steps = numbered(len(tree.heights), "merge ")
    return {
        "leaves": leaves,
        "order": tree.order(),
        "clusters": tree.cut(clusters) if clusters else None,
        "merges": table(tree.merges, steps, ["left", "right"]),
        "steps": steps,
        "heights": tree.heights,
    }


def ward_cost(leaves: int, other: int) -> Cost:
    """The cost of a Ward tree on `leaves` points with `other` coordinates."""
    linking = leaves**2 * CELL_SECONDS * (6 + min(leaves, other) / 20)
    return Cost(svd_seconds(leaves, other) / 2 + linking, 5 * leaves, leaves**2 + 5 * leaves * other)


def _weighted_ward_cost(leaves: int, other: int) -> Cost:
    """With unequal masses there is no matrix of distances, but three passes over the points for each merge."""
    passes = 3 * leaves * (2e-5 + leaves * CELL_SECONDS * (3 + min(leaves, other) / 3))
    return Cost(svd_seconds(leaves, other) + passes, 5 * leaves, 8 * leaves * other)


def _check_cut(request: ClusteringRequest, leaves: list[str]) -> None:
    checks.option((request.clusters or 1) <= len(leaves), f"`clusters` cannot exceed the {len(leaves)} leaves.")


@analysis(
    "clustering/ward",
    "Ward clustering",
    Question.DESCRIBE,
    sources.ALGEBRA,
    example={"data": examples.DATA, "weights": "mean", "clusters": 2},
    figures=[
        figure("dendrogram", "Ward dendrogram", "dendrogram", label="Root of the rise in variance"),
        figure("map", "Clusters on the logratio map", "cluster-map", "map", field="clusters"),
    ],
)
def ward(request: WardRequest, run: Run) -> Steps[WardResult]:
    """Samples or parts are merged so that the weighted logratio variance within clusters grows least. A height is
    the square root of that growth."""
    data = run.positive(request.data, weight_column(request.sample_weights))
    sample_weights = resolve_sample_weights(request.sample_weights, data)
    weights = data.weights(request.weights, sample_weights)
    if request.of == "parts":
        data, weights = informative_weights(run, data, weights)
    leaves = data.samples if request.of == "samples" else data.parts
    checks.varying(clr(data.values))
    _check_cut(request, leaves)
    other, masses = (len(data.parts), sample_weights) if request.of == "samples" else (len(data.rows), weights)
    unequal = masses is not None and np.ptp(masses) > 0
    yield Plan(_weighted_ward_cost(len(leaves), other) if unequal else ward_cost(len(leaves), other))
    tree = clustering.ward(data.values, weights, request.of, sample_weights)
    share = tree.heights[-1] ** 2 / (tree.heights**2).sum()
    mapped = request.clusters and request.of == "samples"
    return WardResult(
        summary=f"The top split of the {len(leaves)} {request.of} holds {share:.1%} of the logratio variance.",
        map=_cluster_map(data, weights, sample_weights) if mapped else None,
        **tree_fields(tree, leaves, request.clusters),
    )


@analysis(
    "clustering/amalgamation",
    "Amalgamation clustering",
    Question.ASSOCIATE,
    sources.ALGEBRA,
    example={"data": examples.DATA, "weights": "mean"},
    long=True,
    figures=[figure("dendrogram", "Amalgamation dendrogram", "dendrogram", label="Logratio variance lost")],
)
def amalgamation(request: ClusteringRequest, run: Run) -> Steps[TreeResult]:
    """Parts are summed two groups at a time, always with the least loss. A height is the logratio variance that the
    logratios of the remaining sums no longer explain."""
    data = run.positive(request.data)
    data, weights = informative_weights(run, data, data.weights(request.weights))
    size, n_parts = data.shape
    checks.varying(clr(data.values))
    checks.enough_samples(data.values, n_parts, f"Amalgamation clustering of {n_parts} parts")
    _check_cut(request, data.parts)
    n_candidates = n_parts**3 / 6
    seconds = n_candidates * size * (4 * CELL_SECONDS + 3 * n_parts * PRODUCT_SECONDS)
    yield Plan(Cost(seconds, held=8 * size * n_parts))
    tree = clustering.amalgamation_clustering(data.values, weights)
    first, second = data.names(tree.merges[0])
    return TreeResult(
        summary=f"Summing '{first}' and '{second}' loses least: {tree.heights[0] / tree.heights[-1]:.2%} of the "
        f"logratio variance of {tree.heights[-1]:.4g}.",
        **tree_fields(tree, data.parts, request.clusters),
    )


def _separation(silhouette: float) -> str:
    """A low silhouette speaks against clusters. A high one is no proof of them, as a long cloud gives one too."""
    if silhouette > 0.5:
        return ""
    return ", so they overlap" if silhouette > 0.25 else ", so they may be no more than slices of one cloud"


@analysis(
    "clustering/k-means",
    "k-means clustering",
    Question.DESCRIBE,
    LLOYD,
    SILHOUETTES,
    example={"data": examples.DATA, "clusters": 2, "seed": 1},
    figures=[
        figure("map", "Clusters on the logratio map", "cluster-map", field="cluster"),
        figure("silhouettes", "Silhouettes", "silhouettes"),
    ],
)
def k_means(request: KMeansRequest, run: Run) -> Steps[KMeansResult]:
    """Samples are divided so that their squared Aitchison distances to their cluster's centre are least, by Lloyd's
    algorithm from the best of many k-means++ starts. The silhouette tells how well the clusters are separated."""
    data = run.positive(request.data)
    size, n_parts = data.shape
    width, count = min(size, n_parts), request.clusters
    run.prepare(svd_seconds(size, n_parts) / 2 if n_parts > size else 4 * CELL_SECONDS * data.values.size)
    coordinates = clr(data.values)
    checks.varying(coordinates)
    points = narrow(centred(coordinates))
    kmeans.check_clusters(points, count)

    def best_of(starts: range, rng: np.random.Generator) -> dict[str, Any]:
        return vars(kmeans.k_means(points, count, len(starts), seed=rng))

    iterations = min(size**0.55, kmeans.MAX_ITERATIONS)
    each = iterations * size * (CELL_SECONDS * (4 + count / 2) + (5 + count) * width * PRODUCT_SECONDS)
    plan = replicated(request.starts, each, best_of, cells=4 * size + (count + 2) * n_parts)
    finishing = size**2 * (CELL_SECONDS + width * PRODUCT_SECONDS / 2) + svd_seconds(size, n_parts)
    held = 8 * data.values.size + size * (plan.n_blocks + 3 * count + 32) + min(size**2 + 400 * size * count, 600_000)
    # Most starts settle sooner than the cut into blocks allows for.
    blocks = yield replace(plan, cost=Cost(0.7 * plan.cost.seconds + finishing, plan.cost.cells, held))

    best = min(blocks, key=lambda block: block["within_sum_of_squares"])
    cluster, names = np.asarray(best["cluster"]), numbered(count, "cluster ")
    sizes, scores = np.bincount(cluster)[1:], kmeans.silhouettes(points, cluster)
    explained = 1 - best["within_sum_of_squares"] / (points**2).sum()
    if not best["converged"]:
        run.warn(f"The best start still moved after {kmeans.MAX_ITERATIONS} iterations, so borders may shift a little.")
    if count < size / 2 and (lone := data.samples_where(sizes[cluster - 1] == 1)):
        run.warn(f"A cluster holds only one sample, which may be an outlier: {listing(lone)}. See `outliers`.")
    return KMeansResult(
        summary=f"{count} clusters of {sizes.min()} to {sizes.max()} samples hold {explained:.1%} of the logratio "
        f"variance. Their mean silhouette is {scores.mean():.2f}{_separation(scores.mean())}.",
        samples=data.samples,
        cluster=cluster.tolist(),
        silhouettes=scores,
        within_sum_of_squares=best["within_sum_of_squares"],
        explained=explained,
        silhouette=scores.mean(),
        clusters=names,
        sizes=sizes.tolist(),
        mean_silhouettes=np.bincount(cluster, scores)[1:] / sizes,
        centers=table(clr_inverse(kmeans.cluster_means(coordinates, cluster)), names, data.parts),
        map=_cluster_map(data),
    )
