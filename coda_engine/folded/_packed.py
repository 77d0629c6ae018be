"""Stacks of symmetric matrices, each packed as a row that holds its upper triangle."""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from coda_engine.arrays import Array, Indices, chunks

# Sweeping costs many calls and little per matrix, so it beats LAPACK only for this many small matrices.
_MIN_SWEPT = 40
_MAX_SWEPT_ORDER = 12
# A pivot below this share of its diagonal cell is rounding error.
_SINGULAR = 1e-13


class Triangle(NamedTuple):
    """Each packed cell's flat index, each cell's position in the pack, and the packed factors of half a form."""

    cells: Indices
    position: Indices
    factors: Array


@cache
def triangle(order: int) -> Triangle:
    """The packing of matrices of this order."""
    rows, columns = np.triu_indices(order)
    position = np.empty((order, order), dtype=np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return Triangle(rows * order + columns, position, np.where(rows == columns, 0.5, 1.0))


def pack(matrices: Array) -> Array:
    """The upper triangle of a matrix, or of each in a stack."""
    *stacked, order, _ = matrices.shape
    return matrices.reshape(*stacked, -1).take(triangle(order).cells, axis=-1)


def invert(packed: Array, order: int) -> tuple[Array, Array]:
    """Half the quadratic forms of the inverses, and the log-determinants, which are NaN where not positive definite."""
    runs = list(chunks(len(packed), 2 * order**2))
    if len(runs) > 1:
        forms, log_dets = zip(*(invert(packed[run], order) for run in runs), strict=True)
        return np.concatenate(forms), np.concatenate(log_dets)
    if len(packed) < _MIN_SWEPT or order > _MAX_SWEPT_ORDER:
        with suppress(np.linalg.LinAlgError):
            return _by_cholesky(packed, order)
    return _by_sweeping(packed, order)


def _log_det(pivots: Array, diagonals: Array) -> Array:
    """From pivots × matrices."""
    pivots[pivots <= _SINGULAR * np.abs(diagonals)] = np.nan
    return np.asarray(np.log(pivots).sum(axis=0))


def _by_cholesky(packed: Array, order: int) -> tuple[Array, Array]:
    """Raises if any one matrix is not positive definite."""
    layout = triangle(order)
    stack = packed.take(layout.position, axis=1)
    roots = np.asarray(np.linalg.cholesky(stack), dtype=np.float64)
    inverse_roots = np.linalg.inv(roots)
    forms = pack(inverse_roots.mT @ inverse_roots) * layout.factors
    return forms, _log_det(roots.diagonal(0, 1, 2).T ** 2, stack.diagonal(0, 1, 2).T)


def _by_sweeping(packed: Array, order: int) -> tuple[Array, Array]:
    """All matrices together, as the last axis. Sweeping every pivot leaves the negative inverse."""
    layout = triangle(order)
    stack = packed.T[layout.position]
    diagonals = stack[range(order), range(order)]
    pivots = np.empty((order, len(packed)))
    update = np.empty(stack.shape)
    for index in range(order):
        pivots[index] = stack[index, index]
        scaled = stack[index] / pivots[index]
        stack -= np.multiply(stack[index, :, None], scaled, out=update)
        stack[index] = stack[:, index] = scaled
        stack[index, index] = -1 / pivots[index]
    forms = np.multiply(stack.reshape(order**2, -1)[layout.cells].T, -layout.factors, order="C")
    return forms, _log_det(pivots, diagonals)
