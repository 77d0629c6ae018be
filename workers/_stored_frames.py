"""A frame in its stored form, in which counts take one to four bytes a cell."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coda_engine.arrays import Array, chunks
from workers.frame import Frame
from workers.packing import _pieces, unpack


def _narrowed(values: Array) -> NDArray[Any]:
    """The values as the smallest unsigned integers that give them back bit for bit, or else as they are."""
    # Taken as integers, floats keep their order, and NaN, -0.0 and the negative ones come after all the others.
    largest = values.view(np.uint64).max(initial=0).view(np.float64)
    if np.signbit(largest) or not largest < 2**32:
        return values
    counts = np.empty(values.shape, np.min_scalar_type(int(largest)))
    for rows in chunks(*values.shape):
        counts[rows] = values[rows]
        if not np.array_equal(counts[rows], values[rows]):
            return values
    return counts


def pieces_of(frame: Frame) -> list[bytes | memoryview]:
    """End to end they are the stored form. They share the frame's memory."""
    return _pieces({**frame.as_tree(), "values": _narrowed(np.asarray(frame.values, np.float64))})


def frame_of(stored: bytes) -> Frame:
    fields = unpack(stored)
    return Frame(**{**fields, "values": fields["values"].astype(np.float64, copy=False)})
