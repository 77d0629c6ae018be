"""Measures of how well a linear predictor fits a response."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from coda_engine.arrays import Array
from coda_engine.models import glm


@dataclass(frozen=True)
class Performance:
    """Measures that do not apply to the family are None. For counts `r_squared` is the deviance explained."""

    auc: float | None = None
    accuracy: float | None = None
    sensitivity: float | None = None
    specificity: float | None = None
    r_squared: float | None = None
    rmse: float | None = None


def roc_curve(y: Array, scores: Array) -> tuple[Array, Array]:
    """False and true positive rates from (0, 0) to (1, 1), with one point per distinct score."""
    levels, position = np.unique(-scores, return_inverse=True)
    false, true = (np.r_[0, np.bincount(position, side, len(levels)).cumsum()] for side in (1 - y, y))
    return false / false[-1], true / true[-1]


def auc(y: Array, scores: Array) -> float:
    """The area under the ROC curve; a tie counts half.

    >>> auc(np.array([0, 0, 1, 1.0]), np.array([1, 3, 2, 4.0]))
    0.75
    """
    false, true = roc_curve(y, scores)
    return float(np.trapezoid(true, false))


def mean_deviance(family: glm.Family, y: Array, mean: Array) -> float:
    """The mean squared error, or for counts the mean Poisson deviance."""
    if family == "poisson":
        return float(2 * (xlogy(y, y / np.maximum(mean, 1e-300)) - y + mean).mean())
    return float(((y - mean) ** 2).mean())


def tuning_score(family: glm.Family, y: Array, linear: Array) -> float:
    """What tuning maximizes: the AUC, or minus the mean deviance."""
    return auc(y, linear) if family == "binomial" else -mean_deviance(family, y, glm.expected(family, linear))


def performance(family: glm.Family, y: Array, linear: Array) -> Performance:
    """The family's measures. Classes are cut at a probability of 0.5."""
    if family == "binomial":
        right = (linear > 0) == (y == 1)
        return Performance(auc(y, linear), right.mean(), right[y == 1].mean(), right[y == 0].mean())
    mean = glm.expected(family, linear)
    explained = 1 - mean_deviance(family, y, mean) / mean_deviance(family, y, np.full(len(y), y.mean()))
    return Performance(r_squared=explained, rmse=float(np.sqrt(((y - mean) ** 2).mean())))
