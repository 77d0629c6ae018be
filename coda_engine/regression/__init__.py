"""Linear regressions with a composition on either side."""

from coda_engine.regression._log_contrast import (
    Estimates,
    LogContrast,
    LogContrastFit,
    Residuals,
    log_contrast_permutation_test,
    log_contrast_regression,
)
from coda_engine.regression._redundancy import Redundancy, redundancy
from coda_engine.regression._substitution import Changes, Substitution

__all__ = [
    "Changes",
    "Estimates",
    "LogContrast",
    "LogContrastFit",
    "Redundancy",
    "Residuals",
    "Substitution",
    "log_contrast_permutation_test",
    "log_contrast_regression",
    "redundancy",
]
