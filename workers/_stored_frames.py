"""A frame in its stored form, in which counts take one to four bytes a cell."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coda_engine.arrays import Array, chunks
from workers.frame import Frame
from workers.packing import _pieces, unpack


def _narrowed(values: Array) -> NDArray[Any]:
    """The values as the smallest unsigned integers that give them back bit for bit, or else as they are."""
    if not (values.size and values.min() >= 0 and (largest := values.max()) < 2**32):
        return values
    counts = np.empty(values.shape, np.min_scalar_type(int(largest)))
    for rows in chunks(*values.shape):
        counts[rows] = values[rows]
        if counts[rows].astype(np.float64).tobytes() != values[rows].tobytes():
            return values
    return counts


def pieces_of(frame: Frame) -> list[bytes | memoryview]:
    """End to end they are the stored form. They share the frame's memory."""
    return _pieces({**frame.as_tree(), "values": _narrowed(frame.values)})


def frame_of(stored: bytes) -> Frame:
    fields = unpack(stored)
    return Frame(**{**fields, "values": fields["values"].astype(np.float64, copy=False)})
