"""Measures and tests of association, from their definitions."""

from itertools import combinations

import numpy as np
from scipy import stats


def balance(x, top, bottom):
    return np.log(x[:, list(top)]).mean(axis=1) - np.log(x[:, list(bottom)]).mean(axis=1)


def variation(x):
    return np.array([[np.log(a / b).var(ddof=1) for b in x.T] for a in x.T])


def f_test(response, predictors):
    design = np.column_stack([np.ones(len(response)), *predictors])
    residual = ((response - design @ np.linalg.lstsq(design, response)[0]) ** 2).sum()
    terms, df = len(predictors), len(response) - len(predictors) - 1
    return stats.f.sf((len(response) * response.var() - residual) / terms / (residual / df), terms, df)


def associate(x, g, h):
    rest = [part for part in range(x.shape[1]) if part not in (*g, *h)]
    y, z, between, pooled = balance(x, g, rest), balance(x, h, rest), balance(x, g, h), balance(x, [*g, *h], rest)
    (syy, sxy), (_, sxx) = np.cov(y, z)
    return {
        "phi": between.var() / y.var(),
        "rho": 2 * sxy / (sxx + syy),
        "major_axis": (syy - sxx + np.sqrt((syy - sxx) ** 2 + 4 * sxy**2)) / (2 * sxy),
        "slope_p": stats.pearsonr(y - z, y + z).pvalue if sxy > 0 else np.nan,
        "reduced_p": f_test(between, [pooled]),
        "regression_p": f_test(between, [pooled, *(balance(x, [part], rest[:1]) for part in rest[1:])]),
    }


def ranked_balances(x, max_size):
    """Every balance as (score, its two sides), best first."""
    groups = [group for size in range(1, max_size + 1) for group in combinations(range(x.shape[1]), size)]
    mean_variance = variation(x).sum() / (2 * x.shape[1] * (x.shape[1] - 1))
    found = [
        (len(g) * len(h) / (len(g) + len(h)) * balance(x, g, h).var(ddof=1) / mean_variance, {g, h})
        for g, h in combinations(groups, 2)
        if not set(g) & set(h)
    ]
    return sorted(found, key=lambda item: item[0])
