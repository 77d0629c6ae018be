"""Replacement of zeros. Every method returns a positive table on the scale of its input."""

from coda_engine.zeros.censored import LogratioEM, lr_em, multiplicative
from coda_engine.zeros.counts import CountMethod, constant, gbm_posterior, pseudocount, replace_counts

__all__ = [
    "CountMethod",
    "LogratioEM",
    "constant",
    "gbm_posterior",
    "lr_em",
    "multiplicative",
    "pseudocount",
    "replace_counts",
]
