"""The measures of proportionality, as the analyses of groups, of all pairs and of a search report them."""

from math import isfinite
from typing import Any

from pydantic import Field

from coda_engine.association.groups import Measures
from workers.contract import Number, Output


class Measured(Output):
    phi: Number = Field(description="Var B(G/H) over Var B(G/R); 0 is exact association.")
    phi_reverse: Number = Field(description="With G and H exchanged.")
    rho: Number = Field(description="1 is exact association.")
    correlation: Number
    t_gh: Number = Field(description="As the paper prints it.")
    t_gh_scaled: Number = Field(description="36 times that: the scale on which under 0.2 suggests association.")
    major_axis_slope: Number
    standardized_major_axis_slope: Number


class Candidate(Measured):
    variance: float = Field(description="Of B(G/H).")
    negative_slope: bool
    slope_p_value: Number
    reduced_regression_p_value: Number
    regression_p_value: Number


def defined(value: float) -> Number:
    """Null for a value whose reason for being undefined is told in a warning of its own."""
    return float(value) if isfinite(value) else None


def measured(found: Measures, at: int = 0) -> dict[str, Any]:
    """The fields of a `Measured`, for the pair of groups at this position."""
    fields = vars(found) | {"standardized_major_axis_slope": found.standardized_slope}
    values = {name: fields[name][at] for name in Measured.model_fields if name in fields}
    return {name: defined(value) for name, value in (values | {"t_gh_scaled": 36 * values["t_gh"]}).items()}
