"""Uploading, listing and deleting datasets."""

import hashlib
import io
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from coda_engine.errors import CodaError
from service._bodies import CHUNK_BYTES, Body, no_room
from service._openapi import REFERENCE
from service._uploads.reading import PREVIEW_COLUMNS, PREVIEW_ROWS, Order, describe
from service.context import AppContext, Context, IdempotencyKey, Owner
from service.problems import documented
from service.readers import Reading, ReadOptions
from service.results._exports import as_json
from service.routes.downloads import FILE_CONTENT, Download
from workers import store
from workers.contract import Input, InputTable, Output, Table, examples, table
from workers.frame import Frame, Label, label

__all__ = ["PREVIEW_COLUMNS", "PREVIEW_ROWS", "describe", "router"]

router = APIRouter(prefix="/v1/datasets", tags=["Datasets"])
DatasetId = Annotated[str, Path(examples=["ds_5f0c2a9e7b1d4c3a8e6f9b20"])]
_FILE = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"$ref": REFERENCE.format(model=InputTable.__name__)},
            "example": examples.TABLE,
        },
        "multipart/form-data": {
            "schema": {"type": "object", "required": ["file"], "properties": {"file": _FILE, "metadata": _FILE}}
        },
        "application/octet-stream": {"schema": _FILE},
    },
}


class UploadQuery(ReadOptions):
    dry_run: bool = Field(False, description="Show the reading and store nothing.")
    keep: bool = Field(False, description="Keep the dataset for good.")


class Paging(BaseModel):
    model_config = ConfigDict(extra="forbid")

    limit: int = Field(50, ge=1, le=1000, examples=[50])
    cursor: int | None = Field(None, ge=0, le=2**53, description="The `next_cursor` of the page before.")


class DatasetQuery(Paging):
    filename: str | None = None


class Retention(Input):
    # FastAPI makes its field of this model at once, and pydantic warns if the model is built only later.
    model_config = ConfigDict(defer_build=False)

    keep: bool = Field(description="True keeps the dataset for good; false starts its retention anew.", examples=[True])


class DatasetSummary(Output):
    id: str | None = Field(description="Null in a dry run.")
    filename: str | None
    created: datetime | None
    expires: datetime | None = Field(description="Null if it is kept for good.")
    n_samples: int
    n_parts: int


class Dataset(DatasetSummary):
    parts: list[str]
    metadata: list[str]
    suspect_parts: list[str] = Field(description="Parts that may be something else.")
    n_zeros: int = Field(description="Including the cells below detection.")
    n_with_limit: int = Field(description="The zeros whose detection limit is known.")
    n_above_limit: int
    n_missing: int
    hash: str
    warnings: list[str]
    reading: Reading
    preview: Table = Field(description="The first samples and parts.")
    preview_limits: Table | None = Field(None, description="Their detection limits, where the file gives any.")


class DatasetList(Output):
    datasets: list[DatasetSummary]
    next_cursor: int | None


class MetadataColumn(Output):
    name: str
    numeric: bool
    n_missing: int
    n_values: int = Field(description="How many distinct values it has.")
    values: list[str] = Field(description="The 200 commonest at most, in order of appearance.")
    counts: list[int]


class ColumnList(Output):
    columns: list[MetadataColumn]


def _column(name: str, cells: list[Label]) -> MetadataColumn:
    counts = Counter(label(cell) for cell in cells if cell is not None)
    commonest = dict(counts.most_common(200))
    values = [value for value in counts if value in commonest]
    return MetadataColumn(
        name=name,
        numeric=not any(isinstance(cell, str | bool) for cell in cells),
        n_missing=len(cells) - counts.total(),
        n_values=len(counts),
        values=values,
        counts=[counts[value] for value in values],
    )


def _document(dataset: store.Dataset) -> dict[str, Any]:
    """A dataset of an earlier release gets the defaults of the fields that were added since."""
    reading = {**Reading().model_dump(), **dataset.description["reading"]}
    described = {"preview_limits": None, **dataset.description, "reading": reading}
    return {"id": dataset.id, "created": dataset.created, "expires": dataset.expires, **described}


def _frame(context: Context, owner: str, dataset_id: str) -> Frame:
    datasets = context.store.datasets
    return datasets.frame(datasets.blob_of(owner, dataset_id))


def _answer(dataset: store.Dataset) -> Response:
    return Response(as_json(_document(dataset)), media_type="application/json")


def _created(dataset: store.Dataset, context: Context) -> Response:
    headers = {"Location": f"{context.settings.root_path}/v1/datasets/{dataset.id}"}
    return Response(as_json(_document(dataset)), 201, headers, "application/json")


@asynccontextmanager
async def _order(request: Request, query: UploadQuery) -> AsyncIterator[Order]:
    """The table and its metadata, as files that the edge or the form has spooled."""
    body: Body | None = request.scope.get("coda.body")
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        file = body.file if body else io.BytesIO(await request.body())
        yield Order(file, None, file.seek(0, io.SEEK_END), query, query.dry_run)
        return
    try:
        form = await request.form(max_files=2, max_fields=20)
    except OSError as error:
        raise no_room() from error
    try:
        files = {name: value for name, value in form.items() if isinstance(value, UploadFile)}
        if "file" not in files or len(files.keys() & {"file", "metadata"}) != len(form.multi_items()):
            message = "Send one file in the field `file`, and optionally one in `metadata`. Options go in the query."
            raise CodaError("invalid-request", message)
        name = (files["file"].filename or "").encode(errors="replace").decode()[:255]
        query.filename = query.filename or name or None
        metadata = files["metadata"].file if "metadata" in files else None
        size = sum(file.size or 0 for file in files.values())
        yield Order(files["file"].file, metadata, size, query, query.dry_run)
    finally:
        await form.close()


def _fingerprint(order: Order) -> str:
    options = io.BytesIO(order.options.model_dump_json(exclude_defaults=True).encode())
    digests = []
    for file in (options, order.file, order.metadata or io.BytesIO()):
        file.seek(0)
        digest = hashlib.sha256()
        while chunk := file.read(CHUNK_BYTES):
            digest.update(chunk)
        digests.append(digest.hexdigest())
    return "".join(digests)


async def _store(context: Context, owner: str, order: Order, retention: float, key: str | None) -> store.Dataset:
    datasets = context.store.datasets
    idempotency = store.Idempotency(key, await run_in_threadpool(_fingerprint, order)) if key else None
    if idempotency and (earlier := await run_in_threadpool(datasets.earlier, owner, idempotency)):
        return earlier
    await run_in_threadpool(context.store.connection.require_room)
    return await context.readers.read(
        order, lambda found: datasets.add_packed(owner, found.content, found.description, retention, idempotency)
    )


@router.post(
    "",
    status_code=201,
    response_model=Dataset,
    responses={200: {"model": Dataset, "description": "A dry run"}, **documented(400, 408, 413)},
    openapi_extra={"requestBody": _UPLOAD_BODY},
)
async def upload_dataset(
    request: Request,
    query: Annotated[UploadQuery, Query()],
    context: AppContext,
    owner: Owner,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Read a table in any supported format, as a multipart file or as the body itself."""
    async with _order(request, query) as order:
        if query.dry_run:
            description = await context.readers.read(order, lambda found: found.description)
            unstored = {"id": None, "created": None, "expires": None, **description}
            return Response(as_json(unstored), media_type="application/json")
        retention = 0 if query.keep else context.settings.dataset_retention
        return _created(await _store(context, owner, order, retention, idempotency_key), context)


@router.get("", responses=documented())
def list_datasets(query: Annotated[DatasetQuery, Query()], context: AppContext, owner: Owner) -> DatasetList:
    """Newest first."""
    page = context.store.datasets.page(owner, query.limit, query.cursor, query.filename)
    return DatasetList(datasets=[DatasetSummary(**_document(found)) for found in page.items], next_cursor=page.cursor)


@router.get("/{dataset_id}", response_model=Dataset, responses=documented(404))
def get_dataset(dataset_id: DatasetId, context: AppContext, owner: Owner) -> Response:
    """What the upload answered."""
    return _answer(context.store.datasets.get(owner, dataset_id))


@router.get("/{dataset_id}/table", response_model=Table, responses={200: {"content": FILE_CONTENT}, **documented(404)})
async def get_dataset_table(
    dataset_id: DatasetId, query: Annotated[Download, Query()], context: AppContext, owner: Owner
) -> Response:
    """The numbers as they were read. A missing cell is null, and one below detection is 0."""

    def stored() -> dict[str, Any]:
        frame = _frame(context, owner, dataset_id)
        values = table(frame.values, frame.samples, frame.parts).model_dump()
        return values if query.format == "json" else {"data": values}

    return await query.answer(context, stored)


@router.get("/{dataset_id}/columns", responses=documented(404))
async def get_dataset_columns(dataset_id: DatasetId, context: AppContext, owner: Owner) -> ColumnList:
    """Each metadata column with its commonest values, for choosing groups, responses and `where`."""

    def columns() -> ColumnList:
        frame = _frame(context, owner, dataset_id)
        return ColumnList(columns=[_column(name, cells) for name, cells in frame.metadata.items()])

    return await context.compute(columns)


@router.patch("/{dataset_id}", response_model=Dataset, responses=documented(400, 404, 413))
def keep_dataset(dataset_id: DatasetId, retention: Retention, context: AppContext, owner: Owner) -> Response:
    """Keep a dataset for good, or let it expire again."""
    seconds = 0 if retention.keep else context.settings.dataset_retention
    return _answer(context.store.datasets.retain(owner, dataset_id, seconds))


@router.delete("/{dataset_id}", status_code=204, responses=documented(404))
def delete_dataset(dataset_id: DatasetId, context: AppContext, owner: Owner) -> None:
    """Jobs that were accepted on it still finish."""
    context.store.datasets.delete(owner, dataset_id)
