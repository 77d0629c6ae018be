"""Multivariate analysis of variance by Pillai's trace (Pillai 1955)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from coda_engine import checks, resampling
from coda_engine._blocks import repeated
from coda_engine._linear import squares, without
from coda_engine.arrays import Array, Mask, centred
from coda_engine.errors import CodaError
from coda_engine.groups._layers import Layer, Tests, between_subjects, checked_terms, within_subjects


@dataclass(frozen=True)
class Manova:
    """One value per term; NaN for one that adds nothing to the others. `is_trait`: tested between subjects."""

    pillai: Array
    f: Array
    numerator_df: Array
    denominator_df: Array
    p_values: Array
    is_trait: Mask


def _pillai(layer: Layer, where: str) -> Array:
    """Rows of V, F, df₁ and df₂, by term."""
    width = layer.points.shape[1]
    if layer.residual_df < width:
        message = (
            f"MANOVA of {width} coordinates needs at least as many residual degrees of freedom, and the samples leave "
            f"{max(layer.residual_df, 0)}{where}. Use fewer parts, or PERMANOVA, which has no such limit."
        )
        raise CodaError("too-few-samples", message)
    # With E = RᵀR, the eigenvalues of HE⁻¹ are the squared singular values of a term's projection times R⁻¹.
    _, values, vt = np.linalg.svd(np.linalg.qr(without(layer.points, layer.basis), mode="r"))
    if not values[-1] > 1e-9 * np.sqrt(squares(layer.points)):
        message = (
            f"Some logratio has no residual variation{where}: parts are collinear, or the terms fit it exactly. "
            "Leave out proportional parts, or use PERMANOVA."
        )
        raise CodaError("collinear-terms", message)
    whitened = layer.basis.T @ layer.points @ vt.T / values
    found = np.full((4, len(layer.added)), np.nan)
    for at in np.flatnonzero(layer.df):
        roots = np.linalg.svd(layer.added[at].T @ whitened, compute_uv=False) ** 2
        trace = (roots / (1 + roots)).sum()
        # This is s − V, without the cancellation.
        unexplained = (1 / (1 + roots)).sum()
        numerator_df = width * layer.df[at]
        denominator_df = len(roots) * (layer.residual_df - width + len(roots))
        found[:, at] = trace, denominator_df * trace / (numerator_df * unexplained), numerator_df, denominator_df
    return found


def manova(
    coordinates: ArrayLike, terms: Sequence[ArrayLike], *, tests: Tests = "marginal", subjects: ArrayLike | None = None
) -> Manova:
    """V = tr H(H + E)⁻¹ for each term, on n × p coordinates of full rank such as the ilr.

    For a term of q degrees of freedom, s = min(p, q) and r residual degrees of freedom, df₁ = pq, df₂ = s(r − p + s)
    and F = df₂V / (df₁(s − V)). `terms` and `tests` are as in `Permanova`. With `subjects`, a trait of the subject is
    tested on the subjects' means, and any other term on the deviations from them.

    >>> manova([[0], [1], [2], [7], [8], [9]], [[0, 0, 0, 1, 1, 1]]).f.round(1)
    array([73.5])
    """
    points = centred(checks.finite(coordinates))
    checks.varying(points)
    columns = checked_terms(terms, len(points), tests)
    is_trait = np.zeros(len(columns), dtype=bool)
    if (blocks := repeated(subjects, len(points))) is None:
        found = _pillai(Layer.of(points, columns, tests, len(points) - 1), "")
    else:
        is_trait = np.array([resampling.is_constant_within(term, blocks.codes) for term in columns])
        found = np.empty((4, len(columns)))
        if is_trait.any():
            layer = between_subjects(points, columns, tests, blocks)
            found[:, is_trait] = _pillai(layer, f" between the {len(blocks)} subjects")[:, is_trait]
        if not is_trait.all():
            layer = within_subjects(points, columns, tests, blocks)
            found[:, ~is_trait] = _pillai(layer, " within subjects")[:, ~is_trait]
    trace, statistic, numerator_df, denominator_df = found
    p_values = fdtrc(numerator_df, denominator_df, statistic)
    return Manova(trace, statistic, numerator_df, denominator_df, p_values, is_trait)
