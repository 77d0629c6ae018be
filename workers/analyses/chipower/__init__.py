"""Whether a transform can stand in for logratios: isometry, the best chiPower power, and coherence."""

from workers.analyses.chipower._samples import (
    QUARTER_POWER,
    IsometryRequest,
    IsometryResult,
    PowerCurve,
    PowerSearchRequest,
    PowerSearchResult,
    ReferenceRequest,
    isometry,
    power_search,
)
from workers.analyses.chipower._subcompositions import (
    TENTHS,
    CoherenceAtSize,
    CoherenceRequest,
    CoherenceResult,
    Fractions,
    coherence,
)

__all__ = [
    "QUARTER_POWER",
    "TENTHS",
    "CoherenceAtSize",
    "CoherenceRequest",
    "CoherenceResult",
    "Fractions",
    "IsometryRequest",
    "IsometryResult",
    "PowerCurve",
    "PowerSearchRequest",
    "PowerSearchResult",
    "ReferenceRequest",
    "coherence",
    "isometry",
    "power_search",
]
