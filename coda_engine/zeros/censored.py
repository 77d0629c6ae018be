"""Zeros that stand for values below a detection limit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from coda_engine import checks
from coda_engine.arrays import Array, Indices, Mask, centred
from coda_engine.errors import CodaError
from coda_engine.zeros.counts import LIMIT_FRACTION, make_room


@dataclass(frozen=True)
class LogratioEM:
    """The completed table, in which observed cells are unchanged."""

    values: Array
    converged: bool
    n_iter: int


def _cell_limits(x: Array, limits: ArrayLike) -> Array:
    given = np.asarray(limits, dtype=np.float64)
    checks.option(given.shape in ((), x.shape[1:], x.shape), "`limits` needs one number, one per part or one per cell.")
    cells = np.broadcast_to(given, x.shape)
    unknown = (x == 0) & ~(np.isfinite(cells) & (cells > 0))
    remedy = "Give that part's detection limit in `zeros.limits`."
    checks.refuse_cells(unknown, "unknown-limit", "below an unknown limit", remedy)
    return np.where(x == 0, cells, 1.0)


def multiplicative(x: ArrayLike, limits: ArrayLike, fraction: float = LIMIT_FRACTION) -> Array:
    """Set each zero to `fraction` × its limit, keeping each total and the ratios between observed parts.

    >>> multiplicative([[0, 40, 60]], 1.0)
    array([[ 0.65, 39.74, 59.61]])
    """
    checks.option(0 < fraction <= 1, "`fraction` must lie above 0 and not above 1.")
    table = checks.nonnegative(x)
    return make_room(table, fraction * _cell_limits(table, limits))


def _impute(
    y: Array, ceilings: Array, patterns: Sequence[tuple[Mask, Indices]], mean: Array, covariance: Array
) -> Array:
    """The E-step, in place. Returns the summed residual covariance of the censored cells."""
    residual = np.zeros_like(covariance)
    precision = np.linalg.pinv(covariance, hermitian=True)
    for hidden, rows in patterns:
        spread = np.linalg.pinv(precision[np.ix_(hidden, hidden)], hermitian=True)
        slopes = -precision[np.ix_(~hidden, hidden)] @ spread
        expected = mean[hidden] + (y[np.ix_(rows, ~hidden)] - mean[~hidden]) @ slopes
        deviation = np.sqrt(np.diag(spread))
        room = (ceilings[np.ix_(rows, hidden)] - expected) / deviation
        # φ(z) / Φ(z), written so that it stays accurate far in the tail.
        y[np.ix_(rows, hidden)] = expected - deviation * np.sqrt(2 / np.pi) / erfcx(-room / np.sqrt(2))
        residual[np.ix_(hidden, hidden)] += len(rows) * spread
    return residual


def lr_em(x: ArrayLike, limits: ArrayLike, *, tolerance: float = 1e-6, max_iter: int = 500) -> LogratioEM:
    """Logratio EM (Palarea-Albaladejo and Martín-Fernández): each zero becomes its expected value below its
    limit, given the sample's observed parts, under a normal model for the additive logratios.

    >>> x = [[0, 2, 9], [2, 3, 8], [3, 5, 9], [4, 5, 7], [2, 4, 9]]
    >>> bool(0 < lr_em(x, 1.5).values[0, 0] < 1.5)
    True
    """
    table = checks.nonnegative(x)
    zero, cell_limits = table == 0, _cell_limits(table, limits)
    if not zero.any():
        return LogratioEM(table.copy(), converged=True, n_iter=0)
    checks.enough_samples(table, table.shape[1] + 1, f"lr_em on {table.shape[1]} parts")
    checks.present(table, 2)
    if zero.any(axis=0).all():
        message = "lr_em needs one part without zeros as its reference. Add such a part, or use multiplicative."
        raise CodaError("no-complete-part", message)
    reference = int((~zero.any(axis=0)).argmax())
    others = np.arange(table.shape[1]) != reference
    start = multiplicative(table, cell_limits)
    y = np.log(start[:, others] / start[:, [reference]])
    ceilings = np.log(cell_limits[:, others] / table[:, [reference]])
    kinds, kind_of = np.unique(zero[:, others], axis=0, return_inverse=True)
    patterns = [(kind, np.flatnonzero(kind_of == index)) for index, kind in enumerate(kinds) if kind.any()]
    if np.linalg.matrix_rank(centred(y), tol=1e-8) < y.shape[1]:
        raise CodaError("collinear-parts", "lr_em needs parts that are not exactly proportional. Use multiplicative.")
    residual, change, n_iter = np.zeros((y.shape[1], y.shape[1])), np.inf, 0
    while change >= tolerance and n_iter < max_iter:
        previous, deviations = y.copy(), centred(y)
        covariance = (deviations.T @ deviations + residual) / (len(y) - 1)
        residual = _impute(y, ceilings, patterns, y.mean(axis=0), covariance)
        change, n_iter = np.abs(y - previous).max(), n_iter + 1
    completed = np.exp(np.insert(y, reference, 0.0, axis=1)) * table[:, [reference]]
    return LogratioEM(np.where(zero, completed, table), bool(change < tolerance), n_iter)
