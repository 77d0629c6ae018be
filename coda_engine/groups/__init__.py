"""Tests of whether groups differ, in centre or in spread. They take coordinates with Euclidean distances."""

from coda_engine.groups._dispersion import Dispersion, spatial_median
from coda_engine.groups._layers import Tally, Tests
from coda_engine.groups._manova import Manova, manova
from coda_engine.groups._map import principal_plane
from coda_engine.groups._permanova import Permanova

__all__ = ["Dispersion", "Manova", "Permanova", "Tally", "Tests", "manova", "principal_plane", "spatial_median"]
