"""The folded model, one EM at a time, with the density f0 + f1 and the fold factor min(α·w)."""

import numpy as np
from scipy.optimize import minimize_scalar

from tests.reference.logratios import close, helmert, ilr

GRID = np.linspace(-1, 1, 41).round(10)


def branches(x, alpha):
    """Both preimages of each sample, and the logarithms of their Jacobians."""
    x, n_parts = close(x), x.shape[1]
    if alpha == 0:
        return ilr(x), ilr(x), -np.log(x).sum(axis=1) - np.log(n_parts) / 2, np.full(len(x), -np.inf)
    total = (x**alpha).sum(axis=1)
    w = (n_parts * x**alpha / total[:, None] - 1) / alpha
    inner, factor = w @ helmert(n_parts).T, (alpha * w).min(axis=1) ** 2
    jacobian = (n_parts - 0.5) * np.log(n_parts) + (alpha - 1) * np.log(x).sum(axis=1) - n_parts * np.log(total)
    return inner, inner / factor[:, None], jacobian, jacobian - (n_parts - 1) * np.log(factor)


def log_normal(y, mean, covariance):
    squares = (((y - mean) @ np.linalg.inv(covariance)) * (y - mean)).sum(axis=1)
    return -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def log_density(x, alpha, mean, covariance):
    y0, y1, j0, j1 = branches(x, alpha)
    return np.logaddexp(j0 + log_normal(y0, mean, covariance), j1 + log_normal(y1, mean, covariance))


def em(points, start):
    """From a common probability of being inside, to the log-likelihood, mean, covariance and responsibilities."""
    y0, y1, j0, j1 = points
    t, previous = np.full(len(y0), start), -np.inf
    for _ in range(2000):
        mean = (t @ y0 + (1 - t) @ y1) / len(t)
        covariance = (((y0 - mean).T * t) @ (y0 - mean) + ((y1 - mean).T * (1 - t)) @ (y1 - mean)) / len(t)
        inside = j0 + log_normal(y0, mean, covariance)
        both = np.logaddexp(inside, j1 + log_normal(y1, mean, covariance))
        t, value = np.exp(inside - both), both.sum()
        if value - previous < 1e-8:
            break
        previous = value
    return value, mean, covariance, t


def fit_at(x, alpha):
    points = branches(x, alpha)
    return max((em(points, start) for start in (1.0, 0.5, 0.0)), key=lambda found: found[0])


def fit(x):
    """The best α and its log-likelihood: the grid, then Brent's method around its best point."""
    profile = [fit_at(x, alpha)[0] for alpha in GRID]
    at = int(np.argmax(profile))
    bounds = GRID[max(at - 1, 0)], GRID[min(at + 1, len(GRID) - 1)]
    found = minimize_scalar(lambda a: -fit_at(x, a)[0], bounds=bounds, method="bounded", options={"xatol": 1e-3})
    return (found.x, -found.fun) if -found.fun > profile[at] else (GRID[at], profile[at])


def bootstrap(x, count, seed):
    resamples = np.random.default_rng(seed).multinomial(len(x), np.full(len(x), 1 / len(x)), size=count)
    return np.array([fit(np.repeat(x, times, axis=0))[0] for times in resamples])
