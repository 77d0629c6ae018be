"""How close a transform comes to logratios: isometry of the samples and coherence of the parts (Greenacre)."""

from coda_engine.chipower.coherence import (
    Coherence,
    PartTransform,
    check_coherence,
    draw_subcomposition,
    subcomposition_sizes,
)
from coda_engine.chipower.isometry import Isometry, Reference, isometry, power_curve, procrustes

__all__ = [
    "Coherence",
    "Isometry",
    "PartTransform",
    "Reference",
    "check_coherence",
    "draw_subcomposition",
    "isometry",
    "power_curve",
    "procrustes",
    "subcomposition_sizes",
]
