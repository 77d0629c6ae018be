"""Zero replacement, one sample at a time."""

import numpy as np
from scipy.stats import gmean, norm


def bayesian_multiplicative(x, method):
    proportions = x / x.sum(axis=1, keepdims=True)
    lowest, found = np.array([column[column > 0].min() for column in proportions.T]), []
    for index, row in enumerate(x):
        t, n = np.delete(x, index, axis=0).sum(axis=0), row.sum()
        t /= t.sum()
        s = {"gbm": 1 / gmean(t), "sq": np.sqrt(n), "bl": len(row), "czm": 0}[method]
        new = np.full(len(row), 0.65 * 0.5 / n) if method == "czm" else t * s / (n + s)
        new = np.where(new > lowest, 0.65 * lowest, new)
        found.append(np.where(row == 0, new, proportions[index] * (1 - new[row == 0].sum())))
    return np.array(found)


def lr_em(x, limits, intercept=True):
    """The last part is the reference, and has no zeros. Without `intercept` the slopes come from raw moments."""
    hidden, ceilings = x[:, :-1] == 0, np.log(limits[:-1] / x[:, -1:])
    y = np.log(np.where(hidden, 0.65 * limits[:-1], x[:, :-1]) / x[:, -1:])
    mean, covariance = y.mean(axis=0), np.cov(y.T)
    for _ in range(1000):
        previous, residual = y.copy(), np.zeros_like(covariance)
        moments = covariance if intercept else covariance + np.outer(mean, mean)
        for row in np.flatnonzero(hidden.any(axis=1)):
            h, o = hidden[row], ~hidden[row]
            slopes = np.linalg.solve(moments[np.ix_(o, o)], moments[np.ix_(o, h)])
            spread = moments[np.ix_(h, h)] - moments[np.ix_(h, o)] @ slopes
            expected = (mean[h] - mean[o] @ slopes) * (1 if intercept else -1) + y[row, o] @ slopes
            deviation = np.sqrt(np.diag(spread))
            room = (ceilings[row, h] - expected) / deviation
            y[row, h] = expected - deviation * np.exp(norm.logpdf(room) - norm.logcdf(room))
            residual[np.ix_(h, h)] += spread
        mean, covariance = y.mean(axis=0), np.cov(y.T) + residual / (len(y) - 1)
        if np.abs(y - previous).max() < 1e-8:
            break
    return np.c_[np.exp(y), np.ones(len(y))] * x[:, -1:]
