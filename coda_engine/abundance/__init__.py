"""Differential abundance: which parts change with a group or a number."""

from coda_engine.abundance.dirichlet import AldexFit, AldexSampler, aldex, require_counts
from coda_engine.abundance.linear import Changes, ancom_bc, linda

__all__ = ["AldexFit", "AldexSampler", "Changes", "aldex", "ancom_bc", "linda", "require_counts"]
