"""The elastic net over all standardized pairwise logratios (Calle, Pujolassos and Susin 2023).

The objective is −log-likelihood / n + λ Σ (mixing·|b| + (1 − mixing)·b² / 2), for logratios, and a Gaussian response,
standardized with divisor n. The table of all logratios is never built: its gradient is a difference of the parts'.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from coda_engine import checks
from coda_engine.arrays import Array, Indices, smallest, squared_differences
from coda_engine.description import double_centred
from coda_engine.models import glm
from coda_engine.models.model import Model
from coda_engine.transforms import clr

TOLERANCE = 1e-7
MAX_ITERATIONS = 200
MAX_ENTERING = 20


@dataclass(frozen=True)
class Path:
    """One model per penalty, each with its terms in order of entry."""

    penalties: Array
    models: list[Model]
    converged: bool


class _Solver:
    """Newton's method on the non-zero terms and the worst violators, each held to its sign."""

    def __init__(self, z: Array, y: Array, family: glm.Family, mixing: float) -> None:
        self.logs, self.y, self.family, self.mixing = np.ascontiguousarray(z.T), y, family, mixing
        first, second = np.triu_indices(z.shape[1], 1)
        variances = squared_differences(z.T @ z / len(z))[first, second]
        varies = variances > 1e-12 * variances.max()
        self.first, self.second, self.deviations = first[varies], second[varies], np.sqrt(variances[varies])
        self.active: Indices = np.empty(0, dtype=np.intp)
        self.values, self.intercept = np.empty(0), glm.link(family, y.mean())
        self.linear = np.full(len(y), self.intercept)

    def gradient(self, residuals: Array) -> Array:
        by_part = self.logs @ residuals / len(residuals)
        return np.asarray((by_part[self.first] - by_part[self.second]) / self.deviations)

    def _objective(self, linear: Array, sizes: Array, penalty: float) -> float:
        cost = self.mixing * sizes.sum() + (1 - self.mixing) * (sizes @ sizes) / 2
        return float(penalty * cost - glm.kernel(self.family, self.y, linear) / len(linear))

    def _newton(self, working: Indices, signs: Array, mean: Array, penalty: float) -> None:
        sizes = np.r_[np.abs(self.values), np.zeros(len(working) - len(self.values))]
        columns = self.logs[self.first[working]] - self.logs[self.second[working]]
        columns *= (signs / self.deviations[working])[:, None]
        weights, residuals = np.maximum(glm.variance(self.family, mean), 1e-12) / len(mean), (self.y - mean) / len(mean)
        # Centring with the weights takes the intercept out of the quadratic problem.
        centres = columns @ weights / weights.sum()
        columns -= centres[:, None]
        rooted = columns * np.sqrt(weights)
        hessian = rooted @ rooted.T + (penalty * (1 - self.mixing) + 1e-10) * np.eye(len(working))
        descent = columns @ residuals - penalty * (self.mixing + (1 - self.mixing) * sizes)
        root = cholesky(hessian, check_finite=False)
        target = root @ sizes + solve_triangular(root, descent, trans="T", check_finite=False)
        step = nnls(root, target, maxiter=100 * len(working))[0] - sizes
        shift = residuals.sum() / weights.sum()
        change, before = shift + step @ columns, self._objective(self.linear, sizes, penalty)
        length = 1.0
        while length > 1e-8 and self._objective(self.linear + length * change, sizes + length * step, penalty) > (
            before + 1e-14
        ):
            length /= 2
        sizes += length * step
        self.linear, self.intercept = self.linear + length * change, self.intercept + length * (shift - centres @ step)
        self.active, self.values = working[sizes > 0], (signs * sizes)[sizes > 0]

    def solve(self, penalty: float) -> bool:
        """Move to the optimum for `penalty`. True once its optimality conditions hold."""
        for _ in range(MAX_ITERATIONS):
            mean = glm.expected(self.family, self.linear)
            gradient = self.gradient(self.y - mean)
            pull = penalty * (self.mixing * np.sign(self.values) + (1 - self.mixing) * self.values)
            error = max(np.abs(gradient[self.active] - pull).max(initial=0), abs((self.y - mean).mean()))
            slack = penalty * self.mixing - np.abs(gradient)
            slack[self.active] = np.inf
            entering = smallest(np.where(slack < -TOLERANCE, slack, np.inf), MAX_ENTERING)
            if error <= TOLERANCE and not len(entering):
                return True
            working = np.r_[self.active, entering]
            if not len(working):
                self.intercept = glm.link(self.family, self.y.mean())
                self.linear = np.full(len(self.y), self.intercept)
                continue
            self._newton(working, np.sign(np.r_[self.values, gradient[entering]]), mean, penalty)
        return False


def elastic_net_path(
    x: ArrayLike, y: ArrayLike, fractions: ArrayLike, family: glm.Family = "binomial", mixing: float = 0.9
) -> Path:
    """Fit at descending `fractions` of the smallest penalty that leaves the model empty.

    >>> x = np.random.default_rng(0).dirichlet(np.ones(4), 30)
    >>> [model.terms.tolist() for model in elastic_net_path(x, np.log(x[:, 1] / x[:, 3]), [1, 0.5], "gaussian").models]
    [[], [[1, 3]]]
    """
    checks.option(0 < mixing <= 1, "`mixing` must lie above 0 and not above 1.")
    checks.option(family != "poisson", "The elastic net takes a binary or a continuous response, not counts.")
    z, centre = double_centred(x, None)[0], clr(x).mean(axis=0)
    response = glm.check_response(y, family, len(z))
    origin, unit = (response.mean(), response.std()) if family == "gaussian" else (0.0, 1.0)
    solver = _Solver(z, (response - origin) / unit, family, mixing)
    penalties = np.asarray(fractions) * np.abs(solver.gradient(solver.y - solver.y.mean())).max() / mixing
    models, converged = [], True
    for penalty in penalties:
        converged &= solver.solve(penalty)
        terms = np.column_stack([solver.first[solver.active], solver.second[solver.active]])
        coefficients = unit * solver.values / solver.deviations[solver.active]
        intercept = origin + unit * solver.intercept - coefficients @ (centre[terms[:, 0]] - centre[terms[:, 1]])
        models.append(Model(family, terms, float(intercept), coefficients))
    return Path(penalties, models, converged)
