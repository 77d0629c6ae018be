"""One upload to what the store keeps of it."""

from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from service._uploads.link import Arriving
from service.problems import invalid_json
from service.readers import ReadLimits, ReadOptions, Upload, read_upload
from workers._stored_frames import pieces_of

PREVIEW_ROWS = 8
PREVIEW_COLUMNS = 30


@dataclass(frozen=True)
class Order:
    """The files of one upload, their size together, and how to read them."""

    file: IO[bytes]
    metadata: IO[bytes] | None
    size: int
    options: ReadOptions
    dry_run: bool

    @property
    def files(self) -> list[IO[bytes]]:
        return [self.file] if self.metadata is None else [self.file, self.metadata]


class Read(NamedTuple):
    """`content` is the frame in its stored form; it is empty in a dry run."""

    description: dict[str, Any]
    content: bytes | Arriving


def describe(upload: Upload, filename: str | None) -> dict[str, Any]:
    """The fields of a `Dataset` that follow from its file."""
    frame = upload.frame
    zero = frame.values == 0
    corner = frame.values[:PREVIEW_ROWS, :PREVIEW_COLUMNS].tolist()
    limits = None if frame.limits is None else frame.limits[:PREVIEW_ROWS, :PREVIEW_COLUMNS].tolist()
    shown = {"columns": frame.parts[:PREVIEW_COLUMNS], "rows": frame.samples[:PREVIEW_ROWS]}
    return {
        "filename": filename,
        "n_samples": len(frame.samples),
        "n_parts": len(frame.parts),
        "parts": frame.parts,
        "metadata": list(frame.metadata),
        "suspect_parts": frame.suspect,
        "n_zeros": int(np.count_nonzero(zero)),
        "n_with_limit": 0 if frame.limits is None else int((zero & (frame.limits > 0)).sum()),
        "n_above_limit": 0 if frame.above is None else int(frame.above.sum()),
        "n_missing": int(np.count_nonzero(np.isnan(frame.values))),
        "hash": f"sha256:{frame.digest}",
        "warnings": upload.warnings,
        "reading": upload.reading.model_dump(),
        "preview": {**shown, "values": corner},
        "preview_limits": limits and {**shown, "values": limits},
    }


def read(
    data: bytes, metadata: bytes | None, options: ReadOptions, limits: ReadLimits, *, dry_run: bool
) -> tuple[dict[str, Any], list[bytes | memoryview]]:
    """The description, and the pieces of the content."""
    try:
        upload = read_upload(data, options, limits, metadata)
    except ValidationError as error:
        raise invalid_json(error, data) from None
    return describe(upload, options.filename), [] if dry_run else pieces_of(upload.frame)
