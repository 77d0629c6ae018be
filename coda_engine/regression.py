"""Linear regression on a log-contrast (Greenacre's chapter, section 2.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc, stdtr

from coda_engine import checks
from coda_engine.arrays import Array, Seed, centred, chunks, monte_carlo_p, permutations, thin_svd
from coda_engine.errors import CodaError
from coda_engine.transforms import clr
from coda_engine.transforms.balances import helmert


@dataclass(frozen=True)
class Estimates:
    """Coefficients with their standard errors and two-sided t-test p-values."""

    values: Array
    standard_errors: Array
    p_values: Array


@dataclass(frozen=True)
class LogContrastFit:
    """`others` holds the intercept, then the covariates. `p_value` is the F test of the whole model."""

    log_contrast: Estimates
    logratios: Estimates
    others: Estimates
    r_squared: float
    adjusted_r_squared: float
    p_value: float
    residual_df: int
    fitted: Array


def _design(x: ArrayLike, y: ArrayLike, covariates: ArrayLike | None) -> tuple[Array, Array, Array, Array]:
    """Intercept and covariates, the whole design, its pseudo-inverse, and the response."""
    balances = helmert(clr(x))
    response = checks.finite(np.reshape(y, (-1, 1)))[:, 0]
    fixed = np.ones((len(balances), 1))
    checks.option(len(response) == len(balances), "The response needs one value per sample.")
    if covariates is not None:
        fixed = np.hstack([fixed, checks.finite(covariates)])
    design = np.hstack([fixed, balances])
    checks.enough_samples(design, design.shape[1] + 1, f"A regression with {design.shape[1]} coefficients")
    checks.varying(balances)
    if np.ptp(response) == 0 or not response.var() > 1e-250:
        raise CodaError("constant-data", "The response is constant. Choose one that varies.")
    lengths = np.r_[np.maximum(np.linalg.norm(fixed, axis=0), 1e-300), np.full(balances.shape[1], len(design) ** 0.5)]
    u, values, v = thin_svd(design / lengths)
    if len(values) < design.shape[1]:
        message = "The logratios and covariates are collinear. Leave out proportional parts or redundant covariates."
        raise CodaError("collinear-terms", message)
    return fixed, design, (v / values) @ u.T / lengths[:, None], response


def log_contrast_regression(
    x: ArrayLike, y: ArrayLike, *, pattern: ArrayLike | None = None, covariates: ArrayLike | None = None
) -> LogContrastFit:
    """Least squares for y = a₀ + Σ a_j log x_j + covariates, with Σ a_j = 0.

    The contrast does not depend on a basis. `logratios` expresses it on the rows of `pattern`, by default Helmert's.

    >>> x = np.array([[1, 2], [2, 1], [3, 5], [4, 1]])
    >>> log_contrast_regression(x, np.log(x[:, 0] / x[:, 1])).log_contrast.values
    array([ 1., -1.])
    """
    fixed, design, solver, response = _design(x, y, covariates)
    fitted = design @ (solver @ response)
    size, terms = design.shape
    error = float(((response - fitted) ** 2).sum() / (size - terms))

    def estimates(rows: Array) -> Estimates:
        values, errors = rows @ response, np.sqrt(error * (rows**2).sum(axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):
            return Estimates(values, errors, 2 * stdtr(size - terms, -np.abs(values / errors)))

    on_basis = solver[fixed.shape[1] :]
    on_parts = helmert(np.eye(len(on_basis) + 1)) @ on_basis
    if pattern is not None:
        rows = checks.finite(pattern)
        if rows.shape[1] != len(on_parts) or not len(rows) >= np.linalg.matrix_rank(rows) == len(on_basis):
            raise CodaError("invalid-basis", f"The basis must hold {len(on_basis)} independent logratios.")
        on_basis = np.linalg.pinv(rows.T, rcond=1e-10) @ on_parts
    unexplained = error / response.var(ddof=1)
    r_squared = 1 - unexplained * (size - terms) / (size - 1)
    statistic = r_squared / (terms - 1) / max((1 - r_squared) / (size - terms), 1e-300)
    return LogContrastFit(
        log_contrast=estimates(on_parts),
        logratios=estimates(on_basis),
        others=estimates(solver[: fixed.shape[1]]),
        r_squared=float(r_squared),
        adjusted_r_squared=float(1 - unexplained),
        p_value=float(fdtrc(terms - 1, size - terms, max(statistic, 0.0))),
        residual_df=size - terms,
        fitted=fitted,
    )


def log_contrast_permutation_test(
    x: ArrayLike, y: ArrayLike, *, covariates: ArrayLike | None = None, count: int = 999, seed: Seed
) -> Array:
    """A two-sided p-value for each part's coefficient, from reordering the response.

    With covariates it is their residuals that are reordered (Freedman and Lane 1983).
    """
    fixed, _, solver, response = _design(x, y, covariates)
    on_basis = solver[fixed.shape[1] :]
    on_parts = helmert(np.eye(len(on_basis) + 1)) @ on_basis
    residuals = centred(response - fixed @ np.linalg.lstsq(fixed, response)[0])
    rng, size = np.random.default_rng(seed), len(response)
    null = [residuals[permutations(rng, run.stop - run.start, size)] @ on_parts.T for run in chunks(count, size)]
    return monte_carlo_p(np.abs(np.vstack(null)), np.abs(on_parts @ residuals))
