"""Logratios, clustering and selection, with dense matrices and one regression per candidate."""

from itertools import combinations

import numpy as np


def close(x):
    return x / x.sum(axis=1, keepdims=True)


def helmert(n_parts):
    rows = [[1] * k + [-k] + [0] * (n_parts - k - 1) for k in range(1, n_parts)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def clr(x, weights=None):
    return np.log(x) - np.average(np.log(x), axis=1, weights=weights)[:, None]


def ilr(x):
    return np.log(x) @ helmert(x.shape[1]).T


def total_variance(x, weights):
    pairs = combinations(range(x.shape[1]), 2)
    return sum(weights[j] * weights[k] * np.log(x[:, j] / x[:, k]).var() for j, k in pairs)


def weighted_clr(x, weights):
    z = clr(x, weights)
    return (z - z.mean(axis=0)) * np.sqrt(weights / len(x))


def explained(target, predictors):
    predictors = predictors - predictors.mean(axis=0)
    return ((predictors @ np.linalg.lstsq(predictors, target)[0]) ** 2).sum()


def ward_heights(points, masses):
    clusters, heights = list(zip(points, masses, strict=True)), []
    while len(clusters) > 1:
        costs = {
            (i, j): m * n / (m + n) * ((p - q) ** 2).sum()
            for (i, (p, m)), (j, (q, n)) in combinations(enumerate(clusters), 2)
        }
        i, j = min(costs, key=costs.get)
        (q, n), (p, m) = clusters.pop(j), clusters.pop(i)
        clusters.append(((m * p + n * q) / (m + n), m + n))
        heights.append(np.sqrt(costs[i, j]))
    return np.array(heights)


def amalgamation_heights(x, weights):
    target, groups, heights = weighted_clr(x, weights), close(x), []
    total = (target**2).sum()
    while groups.shape[1] > 2:
        pairs = combinations(range(groups.shape[1]), 2)
        merged = [np.c_[np.delete(groups, [a, b], axis=1), groups[:, a] + groups[:, b]] for a, b in pairs]
        losses = [total - explained(target, np.log(sums[:, :-1] / sums[:, -1:])) for sums in merged]
        groups = merged[np.argmin(losses)]
        heights.append(min(losses))
    return np.array([*heights, total])


def stepwise_shares(x, weights, steps):
    target, chosen, shares = weighted_clr(x, weights), np.empty((len(x), 0)), []
    ratios = [np.log(x[:, j] / x[:, k]) for j, k in combinations(range(x.shape[1]), 2)]
    for _ in range(steps):
        fits = [explained(target, np.c_[chosen, ratio]) for ratio in ratios]
        chosen = np.c_[chosen, ratios[np.argmax(fits)]]
        shares.append(max(fits) / (target**2).sum())
    return np.array(shares)
