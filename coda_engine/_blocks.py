"""Sums and means over the samples that share a subject, a stratum or a group."""

import numpy as np
from numpy.typing import ArrayLike

from coda_engine import checks
from coda_engine.arrays import Array, Indices


class Blocks:
    """Samples that share a code: subjects, strata or groups. `codes` count from 0."""

    def __init__(self, codes: ArrayLike, size: int) -> None:
        checks.option(np.shape(codes) == (size,), "Groups, subjects and strata need one code per sample.")
        found = np.unique(np.asarray(codes), return_index=True, return_inverse=True, return_counts=True)
        self.first: Indices = found[1]
        self.codes: Indices = found[2]
        self.sizes: Indices = found[3]

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, values: Array) -> Array:
        ordered = values[np.argsort(self.codes, kind="stable")]
        return np.asarray(np.add.reduceat(ordered, np.cumsum(self.sizes) - self.sizes))

    def means(self, values: Array) -> Array:
        return self.sums(values) / self.sizes[:, None]

    def between_squares(self, values: Array) -> float:
        """The sum of squares of centred values that lies between the blocks."""
        return float((self.sums(values) ** 2 / self.sizes[:, None]).sum())

    def deviations(self, values: Array) -> Array:
        return np.asarray(values - self.means(values)[self.codes])


def repeated(subjects: ArrayLike | None, size: int) -> Blocks | None:
    """The subjects, unless none of them has two samples."""
    blocks = None if subjects is None else Blocks(subjects, size)
    return blocks if blocks is not None and len(blocks) < size else None
