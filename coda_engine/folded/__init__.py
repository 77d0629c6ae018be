"""The α-folded normal distribution (Tsagris and Stewart), with the density f0 + f1."""

from coda_engine.folded.fit import FoldedFit, NormalFit, fit, fit_normal
from coda_engine.folded.model import FoldedModel, frechet_mean
from coda_engine.folded.search import DEFAULT_GRID, Likelihood

__all__ = ["DEFAULT_GRID", "FoldedFit", "FoldedModel", "Likelihood", "NormalFit", "fit", "fit_normal", "frechet_mean"]
