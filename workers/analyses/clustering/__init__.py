"""Trees of samples and of parts, and k-means clusters of samples."""

from workers.analyses.clustering._hierarchical import (
    ClusteringRequest,
    TreeResult,
    WardRequest,
    amalgamation,
    tree_fields,
    ward,
    ward_cost,
)
from workers.analyses.clustering._k_means import k_means

__all__ = [
    "ClusteringRequest",
    "TreeResult",
    "WardRequest",
    "amalgamation",
    "k_means",
    "tree_fields",
    "ward",
    "ward_cost",
]
