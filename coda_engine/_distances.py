"""Squared distances between many points, one tile at a time."""

import numpy as np

from coda_engine.arrays import Array


def distance_factors(points: Array) -> tuple[Array, Array]:
    """Two tables with a row per point. The product of a's first row and b's second is |a|² + |b|² − 2 a·b."""
    squares = np.einsum("ij,ij->i", points, points)
    ones = np.ones(len(points))
    return np.column_stack([-2 * points, squares, ones]), np.column_stack([points, ones, squares])
