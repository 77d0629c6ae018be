"""Hierarchical clustering of samples and of parts in the weighted logratio geometry."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine._weights import part_masses, sample_masses
from coda_engine.arrays import Array, Indices, centred, chunks, first_maximum, narrow, thin_svd
from coda_engine.description import double_centred, part_points
from coda_engine.resampling import coded
from coda_engine.transforms import closure
from coda_engine.transforms.balances import helmert


@dataclass(frozen=True)
class Tree:
    """Merges of m leaves, numbered as in SciPy: leaves are 0 to m − 1, and merge i makes cluster m + i."""

    merges: Indices
    heights: Array

    def order(self) -> list[int]:
        """The leaves from left to right."""
        size = len(self.merges) + 1
        leaves = []
        pending = [2 * size - 2]
        while pending:
            node = pending.pop()
            if node < size:
                leaves.append(node)
            else:
                pending += self.merges[node - size, ::-1].tolist()
        return leaves

    def splits(self) -> list[tuple[list[int], list[int]]]:
        """The tree as a sequential binary partition, from the root down."""
        members = [[leaf] for leaf in range(len(self.merges) + 1)]
        for left, right in self.merges:
            members.append(sorted(members[left] + members[right]))
        return [(members[left], members[right]) for left, right in self.merges[::-1]]

    def cut(self, clusters: int) -> list[int]:
        """Each leaf's cluster among `clusters`, numbered from 1 in order of appearance."""
        from scipy.cluster.hierarchy import DisjointSet

        size = len(self.merges) + 1
        checks.option(1 <= clusters <= size, f"`clusters` must lie between 1 and {size}.")
        joined = DisjointSet(range(2 * size - 1))
        for step, (left, right) in enumerate(self.merges[: size - clusters].tolist()):
            joined.merge(left, size + step)
            joined.merge(right, size + step)
        return [code + 1 for code in coded(joined[leaf] for leaf in range(size)).tolist()]


def _tree_from_leaves(pairs: list[tuple[int, int]], heights: Array) -> Tree:
    """Number merges that are given by one leaf of each side."""
    from scipy.cluster.hierarchy import DisjointSet

    size = len(pairs) + 1
    joined = DisjointSet(range(size))
    node_of = list(range(size))
    merges = []
    for step, (first, second) in enumerate(pairs):
        merges.append(sorted((node_of[joined[first]], node_of[joined[second]])))
        joined.merge(first, second)
        node_of[joined[first]] = size + step
    return Tree(np.array(merges), heights)


def _weighted_ward(points: Array, masses: Array) -> Tree:
    """The nearest-neighbour chain, since SciPy's Ward takes no masses."""
    points = points.copy()
    masses = masses.copy()
    alive = np.ones(len(points), dtype=bool)
    found: list[tuple[float, int, int]] = []
    chain: list[int] = []
    while len(found) < len(points) - 1:
        chain = chain or [int(alive.argmax())]
        here = chain[-1]
        offsets = points - points[here]
        costs = np.einsum("ij,ij->i", offsets, offsets) * masses * masses[here] / (masses + masses[here])
        costs[~alive] = costs[here] = np.inf
        nearest = int(costs.argmin())
        if len(chain) < 2 or costs[nearest] < costs[chain[-2]] * (1 - 1e-12):
            chain.append(nearest)
            continue
        other = chain[-2]
        del chain[-2:]
        found.append((float(costs[other]), here, other))
        points[here] += offsets[other] * masses[other] / (masses[here] + masses[other])
        masses[here] += masses[other]
        alive[other] = False
    found.sort(key=lambda merge: merge[0])
    return _tree_from_leaves([merge[1:] for merge in found], np.sqrt([merge[0] for merge in found]))


def ward(
    x: ArrayLike,
    weights: checks.Weights | None = None,
    of: Literal["samples", "parts"] = "samples",
    sample_weights: ArrayLike | None = None,
) -> Tree:
    """Ward clustering. A height is the root of the rise in weighted variance, so the squares sum to the total.

    >>> ward([[1, 1], [1, 1.1], [1, 9]]).merges
    array([[0, 1],
           [2, 3]])
    """
    from scipy.cluster.hierarchy import linkage

    table = checks.positive(x)
    z, masses = double_centred(table, part_masses(table, weights, sample_weights))
    if of == "samples":
        points = narrow(z * np.sqrt(masses))
        masses = sample_masses(sample_weights, len(z))
    else:
        points = narrow(part_points(table, sample_weights))
    if np.ptp(masses) > 0:
        return _weighted_ward(points, masses)
    links = linkage(points, "ward")
    return Tree(links[:, :2].astype(np.intp), links[:, 2] / np.sqrt(2 * len(points)))


def _explained_by(groups: Array, target: Array) -> float:
    """Variance of `target` explained by the logratios of `groups`, whatever their rank."""
    basis = thin_svd(centred(helmert(np.log(groups))))[0]
    return float(((basis.T @ target) ** 2).sum())


def _explained_after_merges(groups: Array, target: Array, first: Indices, second: Indices) -> Array:
    """The explained variance that each merge of two groups would leave.

    A merge takes from the span of the current logratios the two directions that involve either group, and adds one
    logratio of their sum. Both changes are worked out in one orthonormal basis of that span.
    """
    count = groups.shape[1]
    logs = centred(np.log(groups))
    basis, values, rotation = thin_svd(helmert(logs))
    if len(values) < count - 1 or values[-1] < 1e-6 * values[0] or groups.min() < 1e-300:
        pairs = zip(first, second, strict=True)
        merged = (np.c_[np.delete(groups, [a, b], axis=1), groups[:, a] + groups[:, b]] for a, b in pairs)
        return np.array([_explained_by(candidate, target) for candidate in merged])
    dual = helmert(np.eye(count)) @ rotation / values
    fitted = basis.T @ target
    by_group = groups.T.copy()
    clr_coordinates = centred(logs.T @ basis)
    explained = np.empty(len(first))
    for run in chunks(len(first), len(groups)):
        a, b = first[run], second[run]
        lost = np.linalg.qr(np.stack([dual[a], dual[b]], axis=1).transpose(0, 2, 1))[0].transpose(0, 2, 1)
        lost_fit = lost @ fitted
        # The sum's logratio to the other groups is log(1 + b / a) plus that of a, which lies in the span.
        outside = by_group[b]
        outside /= by_group[a]
        outside += 1
        np.log(outside, out=outside)
        outside -= outside.mean(axis=1, keepdims=True)
        inside = outside @ basis
        outside -= inside @ basis.T
        inside += clr_coordinates[a] + (clr_coordinates[a] + clr_coordinates[b]) / (count - 2)
        regained = np.einsum("pij,pj->pi", lost, inside)
        covariances = outside @ target + np.einsum("pi,pij->pj", regained, lost_fit)
        length = np.einsum("ij,ij->i", outside, outside) + (regained**2).sum(axis=1)
        gain = (covariances**2).sum(axis=1) / np.where(length > 1e-20 * values[0] ** 2, length, np.inf)
        explained[run] = (fitted**2).sum() - (lost_fit**2).sum(axis=(1, 2)) + gain
    return explained


def amalgamation_clustering(x: ArrayLike, weights: checks.Weights | None = None) -> Tree:
    """Sum, step by step, the two groups of parts whose merge loses least (Greenacre 2020).

    A height is the logratio variance that regression on the logratios of the remaining groups no longer explains.

    >>> amalgamation_clustering([[1, 2, 9], [2, 4, 1], [3, 6, 4], [1, 2, 2]]).merges[0]
    array([0, 1])
    """
    z, masses = double_centred(x, weights)
    # With fewer samples every merge would lose nothing, and the tree would be arbitrary.
    checks.enough_samples(z, z.shape[1], f"Amalgamation clustering of {z.shape[1]} parts")
    target = z * np.sqrt(masses / len(z))
    groups = closure(x)
    total = float((target**2).sum())
    leaves = list(range(z.shape[1]))
    pairs = []
    heights = []
    while len(leaves) > 2:
        first, second = np.triu_indices(len(leaves), 1)
        explained = _explained_after_merges(groups, target, first, second)
        best = first_maximum(explained)
        pairs.append((leaves[first[best]], leaves.pop(second[best])))
        heights.append(max(total - explained[best], 0.0))
        groups[:, first[best]] += groups[:, second[best]]
        groups = np.delete(groups, second[best], axis=1)
    return _tree_from_leaves([*pairs, (leaves[0], leaves[1])], np.array([*heights, total]))
