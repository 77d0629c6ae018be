"""How much the geometry of the parts changes when a subcomposition is taken (section 2.5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import Array, Indices, Mask, narrow
from coda_engine.chipower.isometry import nuclear_norm
from coda_engine.transforms import closure, clr

# Any two configurations of two points match perfectly.
MIN_SIZE = 3
# Of two geometries of the same parts: their cross product, their centroids, and their sums of squares.
Moments = tuple[Array, tuple[Array, Array], Array]


@dataclass(frozen=True)
class PartTransform:
    """A transform with one coordinate per part, up to what the parts' geometry ignores.

    Power 0 is the clr, and power 1 the closure. With `chi_exponent` 0 it is the α-transformation, with 1/2 chiPower.
    """

    power: float
    chi_exponent: float = 0.0
    close: bool = True
    box_cox: bool = True


def subcomposition_sizes(n_parts: int, fractions: ArrayLike, n_kept: int = 0) -> Indices:
    """The number of parts at each fraction: at least three and the kept parts, and fewer than all.

    >>> subcomposition_sizes(48, [0.01, 0.5, 0.99])
    array([ 3, 24, 47])
    """
    lowest = max(MIN_SIZE, n_kept)
    checks.option(lowest < n_parts, f"Subcompositions of {lowest} or more parts need over {lowest} parts to draw from.")
    return np.asarray(np.clip(np.rint(np.asarray(fractions) * n_parts), lowest, n_parts - 1), dtype=np.intp)


def draw_subcomposition(rng: np.random.Generator, size: int, odds: Array, kept: Indices) -> Indices:
    """The kept parts, and others drawn without replacement with chances in proportion to `odds`."""
    with np.errstate(divide="ignore"):
        arrival = rng.standard_exponential(len(odds)) / odds
    arrival[kept] = -1
    return np.sort(np.argpartition(arrival, size - 1)[:size])


def _checked(x: ArrayLike, transform: PartTransform) -> Array:
    table = closure(x if transform.power > 0 else checks.positive(x))
    checks.enough_samples(table, 3, "Coherence")
    checks.varying(table)
    if transform.chi_exponent:
        checks.present(table)
    return table


def check_coherence(x: ArrayLike, transform: PartTransform) -> None:
    """Raise what `Coherence` would for this table, without preparing it."""
    _checked(x, transform)


class Coherence:
    """Compares subcompositions with the full composition under one transform.

    Tables are held as parts × samples, so that picking parts copies whole rows. The power is taken once, because
    closing a subcomposition only rescales the samples.

    >>> x = np.random.default_rng(0).dirichlet(np.ones(6), 10)
    >>> round(Coherence(x, PartTransform(power=0)).compare(np.array([0, 2, 3]))[0], 12)
    1.0
    """

    def __init__(self, x: ArrayLike, transform: PartTransform) -> None:
        table = _checked(x, transform)
        self.transform = transform
        self.abundance: Array = table.mean(axis=0)
        self._closed = np.ascontiguousarray(table.T)
        self._powered = self._closed**transform.power if transform.power else np.ascontiguousarray(clr(table).T)
        self._scale = self._sample_scale(self._powered, self._closed)
        self._means = self._powered @ self._scale / len(table)
        self._full = narrow(self._geometry(self._powered.copy(), self._scale))
        self._full_squares = (self._full**2).sum(axis=1)

    def _sample_scale(self, powered: Array, closed: Array) -> Array:
        """The factor that closes each sample; infinite where a sample has none of these parts."""
        if not self.transform.power:
            return np.ones(powered.shape[1])
        ones = np.ones(len(powered))
        with np.errstate(divide="ignore"):
            if self.transform.close:
                return np.asarray(1 / (ones @ powered))
            return np.asarray((ones @ closed) ** -self.transform.power)

    def _geometry(self, powered: Array, scale: Array) -> Array:
        """Transform in place and centre over the samples."""
        means = powered @ scale / len(scale)
        powered *= scale
        powered -= means[:, None]
        if self.transform.chi_exponent:
            powered *= means[:, None] ** -self.transform.chi_exponent
        return powered

    def compare(self, parts: Indices) -> tuple[float, int]:
        """The Procrustes correlation for one subcomposition, and how many all-zero samples were left out of it.

        The correlation is NaN when either side has no variation left.
        """
        left_out = 0
        moments = self._updated_moments(parts)
        if moments is None:
            powered = self._powered.take(parts, axis=0)
            scale = self._sample_scale(powered, powered if self.transform.close else self._closed[parts])
            left_out = int(np.isinf(scale).sum())
            if len(scale) - left_out < 3:
                return np.nan, left_out
            moments = self._direct_moments(parts, powered, scale)
        product, means, squares = moments
        # Centring over the parts is applied to the small product, not to the tables.
        spreads = squares - len(parts) * np.array([mean @ mean for mean in means])
        if (spreads <= 1e-10 * squares).any() or spreads[1] < 1e-26 * len(parts) * len(self._scale):
            return np.nan, left_out
        product -= np.outer(len(parts) * means[0], means[1])
        return min(nuclear_norm(product) / float(np.sqrt(spreads.prod())), 1.0), left_out

    def _direct_moments(self, parts: Indices, powered: Array, scale: Array) -> Moments:
        if (used := np.isfinite(scale)).all():
            full = self._full.take(parts, axis=0)
        else:
            powered, scale = powered[:, used], scale[used]
            full = narrow(self._geometry(powered.copy(), self._scale[used]))
        sub = narrow(self._geometry(powered, scale))
        share = np.full(len(parts), 1 / len(parts))
        return full.T @ sub, (share @ full, share @ sub), np.array([np.vdot(full, full), np.vdot(sub, sub)])

    def _updated_moments(self, parts: Indices) -> Moments | None:
        """For wide data, the moments from one symmetric product at half the work; None where they would lose digits.

        Closing again multiplies the samples by r. A part's row f of the full geometry then becomes
        g·f∘r − c + d·(r − r̄), with one g, c and d for each part.
        """
        if len(parts) < len(self._scale) or not (self.transform.power and self.transform.close):
            return None
        full = self._full.take(parts, axis=0)
        before = self._means[parts]
        exponent = self.transform.chi_exponent
        root = before**exponent
        totals = root @ full + before.sum()
        if not totals.min() > 0.01 * before.sum():
            return None
        ratio = 1 / totals
        shift = ratio - ratio.mean()
        drift = full @ ratio / len(ratio)
        after = (drift * root + before * ratio.mean()) ** -exponent
        g = root * after
        d = before * after
        cross = full @ (ratio * shift)
        c = g * drift
        by_one, by_g, by_c, by_d = (weights @ full for weights in (np.ones(len(parts)), g, c, d))
        full *= np.sqrt(g)[:, None]
        product = (full.T @ full) * ratio - by_c[:, None] + np.outer(by_d, shift)
        positive = g @ np.square(full, out=full) @ ratio**2 + (d @ d) * (shift @ shift)
        square = positive - len(ratio) * (c @ c) + 2 * (g * d) @ cross
        means = by_one / len(parts), (by_g * ratio - c.sum() + d.sum() * shift) / len(parts)
        if square - len(parts) * (means[1] @ means[1]) < 1e-3 * positive:
            return None
        return product, means, np.array([self._full_squares[parts].sum(), square])

    def _pair_distances(self, first: Array, second: Array, used: Mask, n_parts: int) -> Array:
        """Distances between transformed parts, as the standard deviation of their difference in the used samples."""
        exponent = self.transform.chi_exponent
        counts = np.maximum(used.sum(axis=1, keepdims=True), 1)
        if exponent:
            first, second = (side / (side.sum(axis=1, keepdims=True) / counts) ** exponent for side in (first, second))
        difference = first - second
        difference = (difference - difference.sum(axis=1, keepdims=True) / counts) * used
        factor = n_parts ** (1 - exponent) if self.transform.box_cox and self.transform.power else 1
        return np.asarray(factor * np.sqrt(np.einsum("ij,ij->i", difference, difference) / counts[:, 0]))

    def stress_sums(self, part: int) -> Array:
        """Σ (d − δ)² and Σ d² over the pairs of `part` with each later part.

        d is their distance in the full composition and δ that in their own two-part subcomposition. Summed over all
        parts, the root of the ratio is the stress.
        """
        first, second = self._powered[[part]], self._powered[part + 1 :]
        if not self.transform.power:
            scale = np.ones(second.shape)
            used = np.ones(second.shape, dtype=bool)
        else:
            amounts = self._closed[[part]] + self._closed[part + 1 :]
            used = amounts > 0
            totals = first + second if self.transform.close else np.where(used, amounts, 1) ** self.transform.power
            scale = 1 / np.where(used, totals, np.inf)
        full = self._pair_distances(first * self._scale, second * self._scale, used, len(self._powered))
        alone = self._pair_distances(first * scale, second * scale, used, 2)
        return np.array([((full - alone) ** 2).sum(), (full**2).sum()])
