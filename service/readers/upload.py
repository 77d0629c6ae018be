"""One upload from end to end: its format, its table, its file of metadata, and what is worth a warning."""

from dataclasses import dataclass, replace

import numpy as np

from coda_engine import checks
from coda_engine.errors import CodaError, DataError, listing
from service.readers.cells import CellReader, choose_decimal
from service.readers.formats import decode, with_own_metadata
from service.readers.layout._arrangement import arrange
from service.readers.layout._header import split_at
from service.readers.names import SAMPLE
from service.readers.options import Context, Reading, ReadLimits, ReadOptions, unreadable
from service.readers.roles._assembly import assemble, metadata_column
from workers.frame import Frame, require_unique
from workers.preparation import counted


@dataclass(frozen=True)
class Upload:
    frame: Frame
    reading: Reading
    warnings: list[str]


def _frame(data: bytes, context: Context) -> Frame:
    table = decode(data, context)
    if isinstance(table, Frame):
        return table
    return with_own_metadata(assemble(arrange(table, context), context), table, context)


def _with_metadata(frame: Frame, data: bytes, main: Context) -> Frame:
    """Join a second table, whose first line holds names and whose ids match the samples'."""
    context = Context(ReadOptions(), main.limits)
    grid = decode(data, context)
    if isinstance(grid, Frame):
        raise unreadable("The metadata must be a table with a row of names and a column of sample ids. Send it as CSV.")
    at = next((index for index, cell in enumerate(grid.cells[:, 0].tolist()) if cell[:1] != "#" or cell in SAMPLE), 0)
    header = split_at(grid, at, context)
    cells, key = header.body.cells, 0 if not header.names[0] else SAMPLE.find(header.names) or 0
    ids, columns = (
        cells[:, key].tolist(),
        np.array([at for at, name in enumerate(header.names) if name and at != key], dtype=np.intp),
    )
    require_unique(ids, "sample ids in the metadata")
    given = [header.names[at] for at in columns]
    # What a BIOM or phyloseq file says of its samples is no column of its table, and gives way to the second file.
    in_table = {column.name for column in main.reading.columns} or set(frame.metadata)
    replaced = [name for name in frame.metadata if name in given and name not in in_table]
    kept = [name for name in frame.metadata if name not in replaced]
    require_unique([*frame.parts, *kept, *given], "column names in the two files")
    if replaced:
        main.warn(f"The file's own {listing(replaced)} was replaced by that of the metadata.")
    row_of, own = {name: row for row, name in enumerate(ids)}, set(frame.samples)
    if not frame.has_ids or own.isdisjoint(ids):
        has = listing(frame.samples, 3) if frame.has_ids else "no ids"
        raise CodaError(
            "unmatched-samples",
            f"The metadata has {listing(ids, 3)} and the table {has}. Give both the same sample ids.",
        )
    if absent := [name for name in frame.samples if name not in row_of]:
        main.warn(f"{len(absent)} samples have no metadata: {listing(absent)}.")
    if spare := [name for name in ids if name not in own]:
        main.warn(f"{len(spare)} ids of the metadata match no sample: {listing(spare)}.")
    context.options = ReadOptions(decimal=main.options.decimal)
    reader, added = CellReader(choose_decimal(cells, columns, context), context), {}
    for column in columns:
        values = metadata_column(cells[:, column].tolist(), reader)
        added[header.names[column]] = [values[row_of[name]] if name in row_of else None for name in frame.samples]
    main.warnings += [f"In the metadata: {warning}" for warning in context.warnings]
    return replace(frame, metadata=frame.metadata | added, digest="")


def _review(frame: Frame, context: Context) -> None:
    """Refuse what no analysis could use, and warn of what some will refuse."""
    values = checks.matrix(frame.values)
    try:
        checks.refuse_cells(np.isinf(values), "non-finite-value", "infinite", "Give a finite number.")
    except DataError as error:
        raise error.named(frame.samples, frame.parts) from None
    if long := [name for name in (*frame.parts, *frame.metadata, *frame.samples) if len(name) > 2000 or "\0" in name]:
        raise unreadable(f"The name {listing(long[:1])} is over 2000 characters long, or not text. Shorten it.")
    unlimited = None if frame.limits is None else (values == 0) & np.isnan(frame.limits)
    for marked, noun, message in (
        (np.isnan(values), "missing cell", "{count}, in {parts}. Analyses refuse such cells unless `missing` is set."),
        (values < 0, "negative value", "{count}, in {parts}. For detection limits, set `negative_as_limit`."),
        (frame.above, "value", "{count} above an upper limit, in {parts}. Each was kept as that limit."),
        (
            unlimited,
            "zero",
            "{count} with no known detection limit, in {parts}. For a replacement, give `zeros.limits`.",
        ),
    ):
        if marked is not None and marked.any():
            parts = listing(frame.parts[at] for at in np.flatnonzero(marked.any(axis=0)))
            context.warn("The table has " + message.format(count=counted(marked.sum(), noun), parts=parts))
    if len(empty := np.flatnonzero(~values.any(axis=1))):
        context.warn(
            f"Every part is zero in {listing(frame.samples[row] for row in empty)}. Leave such samples out "
            "with a `filter`."
        )


def read_upload(data: bytes, options: ReadOptions, limits: ReadLimits, metadata: bytes | None = None) -> Upload:
    """Read a file of any supported kind. A JSON table that is not valid raises pydantic's `ValidationError`."""
    context = Context(options, limits)
    with np.errstate(all="ignore"):
        frame = _frame(data, context)
        _review(frame, context)
    if metadata is not None:
        frame = _with_metadata(frame, metadata, context)
    return Upload(frame, context.reading, context.warnings)
