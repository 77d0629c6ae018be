"""Maximum likelihood for the folded model, and for the unfolded models beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import Array
from coda_engine.errors import CodaError
from coda_engine.folded.em import MAX_ITERATIONS, Branches, run_em
from coda_engine.folded.model import FoldedModel, preimages
from coda_engine.folded.search import DEFAULT_GRID, Likelihood, checked_grid
from coda_engine.transforms.power import check_alpha

Method = Literal["exact", "published"]
HALVINGS = 6
PUBLISHED_TOLERANCE = 1e-6
FIRST = np.zeros(1, dtype=np.intp)


@dataclass(frozen=True)
class NormalFit:
    """A normal fit in α coordinates that ignores folding: the α-normal, or at α = 0 the logistic normal."""

    model: FoldedModel
    log_likelihood: float
    aic: float


@dataclass(frozen=True)
class FoldedFit:
    """`log_likelihood` is that of f0 + f1 for either method; `criterion` and `profile` are what the method maximizes.

    `responsibilities` are the probabilities that the samples were not folded, and `p_inside` is their mean.
    """

    model: FoldedModel
    log_likelihood: float
    criterion: float
    aic: float
    p_inside: float
    responsibilities: Array
    converged: bool
    n_iter: int
    grid: Array
    profile: Array


def _aic(log_likelihood: float, n_parts: int, searched: bool) -> float:
    n_parameters = (n_parts - 1) * (n_parts + 2) / 2 + searched
    return 2 * (n_parameters - log_likelihood)


def _highest(height: Callable[[float], float], lowest: float, highest: float) -> tuple[float, float]:
    """A maximum by bounded Brent, and its height."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(lambda alpha: -max(height(alpha), -1e300), bounds=(lowest, highest), method="bounded")
    return float(found.x), float(-found.fun)


def _normal_at(logs: Array, alpha: float) -> tuple[float, Array, Array]:
    points = preimages(logs, alpha)
    mean = points.inside.mean(axis=0)
    deviations = points.inside - mean
    covariance = deviations.T @ deviations / len(logs)
    values = np.linalg.eigvalsh(covariance)
    if not values[0] > 1e-14 * values[-1]:
        return -np.inf, mean, covariance
    spread = np.log(values).sum() + len(mean) * (1 + np.log(2 * np.pi))
    return float(points.log_jacobian.sum() - len(logs) / 2 * spread), mean, covariance


def fit_normal(x: ArrayLike, alpha: float | None = None, grid: ArrayLike = DEFAULT_GRID) -> NormalFit:
    """Fit the unfolded α-normal, at a fixed α or at the best one within the grid.

    >>> round(fit_normal([[1, 2], [2, 1], [1, 1]], alpha=0).model.covariance.item(), 4)
    0.1602
    """
    logs = Likelihood(x).logs
    best = alpha
    if best is None:
        values = checked_grid(grid)
        heights = [_normal_at(logs, value)[0] for value in values]
        at = int(np.argmax(heights))
        bounds = values[max(at - 1, 0)], values[min(at + 1, len(values) - 1)]
        top, height = _highest(lambda a: _normal_at(logs, a)[0], *bounds)
        best = top if height > heights[at] else float(values[at])
    check_alpha(best)
    value, mean, covariance = _normal_at(logs, best)
    return NormalFit(FoldedModel(best, mean, covariance), value, _aic(value, logs.shape[1], alpha is None))


def _published_em(logs: Array, alpha: float) -> tuple[float, Array, int]:
    """The paper's EM: one start, stopped by equation 23. Returns that criterion, the moments and the iterations."""
    design = Branches(logs, alpha)
    ones = np.ones((1, len(logs)))
    folded = np.zeros_like(ones)
    value = -np.inf
    for iteration in range(1, MAX_ITERATIONS + 1):
        step = run_em([design], FIRST, ones, folded, max_iter=1)
        folded = step.folded
        previous = value
        if not np.isfinite(step.log_likelihood[0]):
            return -np.inf, step.moments[0], iteration
        # p f0 + (1 − p) f1 is the density f0 + f1 times p t + (1 − p)(1 − t).
        p_folded = folded.mean()
        value = step.log_likelihood[0] + np.log((1 - p_folded) * (1 - folded) + p_folded * folded).sum()
        if abs(value - previous) < PUBLISHED_TOLERANCE:
            break
    return float(value), step.moments[0], iteration


def profile_of(likelihood: Likelihood, grid: Array, method: Method = "exact") -> Array:
    """The method's criterion at each α; −∞ where the covariance is singular."""
    if method == "exact":
        return np.asarray(likelihood.profile(grid)[0])
    return np.array([_published_em(likelihood.logs, alpha)[0] for alpha in grid])


def fit(
    x: ArrayLike,
    alpha: float | None = None,
    *,
    method: Method = "exact",
    grid: ArrayLike = DEFAULT_GRID,
    profile: Array | None = None,
) -> FoldedFit:
    """Fit the folded normal, at a fixed α or at the best one. `profile` saves work if `profile_of` has run already.

    >>> truth = FoldedModel(0.5, np.array([1.0, 0.5]), np.eye(2))
    >>> round(fit(truth.sample(2000, seed=1)[0]).model.alpha, 1)
    0.5
    """
    checks.option(method in ("exact", "published"), "`method` must be exact or published.")
    likelihood = Likelihood(x)
    logs = likelihood.logs
    best = alpha
    warm = None
    if best is None:
        values = checked_grid(grid)
        profile = profile_of(likelihood, values, method) if profile is None else profile
        if not np.isfinite(profile).any():
            raise CodaError("singular-covariance", "The covariance is singular at every alpha. Use fewer parts.")
        if method == "exact":
            maxima = likelihood.maximize(values, profile[None], HALVINGS)
            best = float(maxima.alpha[0])
            warm = maxima.folded
        else:
            best = _highest(lambda a: _published_em(logs, a)[0], values[0], values[-1])[0]
    check_alpha(best)
    if method == "exact":
        solution = likelihood.solve(np.array([best]), FIRST, warm)
        criterion = float(solution.log_likelihood[0])
        moments = solution.moments[0]
        n_iter = int(solution.n_iter[0])
    else:
        criterion, moments, n_iter = _published_em(logs, best)
    model = likelihood._design(best).model(moments)
    log_likelihood = float(model.log_density(x).sum())
    responsibilities = 1 - model.folded_probability(x)
    if alpha is not None or profile is None:
        values = np.array([best])
        profile = np.array([criterion])
    return FoldedFit(
        model=model,
        log_likelihood=log_likelihood,
        criterion=criterion,
        aic=_aic(log_likelihood, logs.shape[1], alpha is None),
        p_inside=float(responsibilities.mean()),
        responsibilities=responsibilities,
        converged=n_iter < MAX_ITERATIONS,
        n_iter=n_iter,
        grid=values,
        profile=profile,
    )
