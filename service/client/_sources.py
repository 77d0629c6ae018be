"""The tables of a call: read, uploaded, and named in its request."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from service._backends.base import Backend, File
from service._backends.local import read as read_here
from service._backends.requests import coordinates_of, sources_of
from service._backends.settings import limit_settings
from service._refusal import refusal
from service.client._frames import is_frame, is_pandas, labels_of, metadata_file, numeric_categories, table_file
from service.client._options import file_at, plain, reading_options
from workers.contract import Analysis


@dataclass(frozen=True)
class Dataset:
    """An uploaded table. `parts` and `metadata` name its columns, and `reading` gives each decision with its reason."""

    id: str
    n_samples: int
    parts: list[str] = field(repr=False)
    metadata: list[str]
    warnings: list[str]
    reading: dict[str, Any] = field(repr=False)
    _labels: list[dict[str, Any]] = field(default_factory=list, repr=False)
    _categories: list[str] = field(default_factory=list, repr=False)


def _table(data: Any, options: dict[str, Any]) -> tuple[File, dict[str, Any]]:
    if is_frame(data):
        return table_file(data, options)
    if isinstance(data, str | os.PathLike):
        return file_at(data), options
    if isinstance(data, np.ndarray) and data.dtype.kind in "iuf":
        stream = io.BytesIO()
        np.save(stream, np.ma.filled(data.astype(np.float64), np.nan))
        return File("array", stream.getvalue()), options
    raise refusal("data", f"Give a pandas DataFrame, a path or an array of numbers, and not a {type(data).__name__}")


def _metadata(metadata: Any, data: Any) -> File | None:
    if metadata is None:
        return None
    if is_frame(metadata):
        return metadata_file(metadata, data)
    if isinstance(metadata, str | os.PathLike):
        return file_at(metadata)
    raise refusal("metadata", f"Give a pandas DataFrame or a path, and not a {type(metadata).__name__}")


def upload(backend: Backend, data: Any, metadata: Any, read: Mapping[str, Any] | None) -> Dataset:
    if is_pandas(metadata, "Series"):
        metadata = metadata.to_frame()
    file, options = _table(data, reading_options(read))
    uploaded = backend.upload(file, options, _metadata(metadata, data))
    categories = [name for table in (data, metadata) if is_frame(table) for name in numeric_categories(table)]
    return Dataset(*uploaded, labels_of(data) if is_frame(data) else [], categories)


def _declare_factors(body: dict[str, Any], categories: list[str]) -> None:
    """A categorical column of numbers is stored as numbers, and a design would give it one slope."""
    fields = [body.get(name) for name in ("terms", "covariates", "variable")]
    design = [name for value in fields for name in (value if isinstance(value, list) else [value])]
    given = body.get("factors") or []
    added = [name for name in categories if name in design and name not in given]
    if added and isinstance(given, list):
        body["factors"] = given + added


class Sources:
    """Gathers the warnings and the labels of one run's tables. Closing it deletes what it has uploaded."""

    def __init__(self, backend: Backend, metadata: Any, read: Mapping[str, Any] | None) -> None:
        self._backend = backend
        self._metadata = metadata
        self._read = read
        self._uploads: dict[int, Dataset] = {}
        self._categories: list[str] = []
        self.warnings: list[str] = []
        self.labels: list[dict[str, Any]] = []

    def _dataset(self, data: Any) -> Dataset:
        if isinstance(data, Dataset):
            return data
        if id(data) not in self._uploads:
            metadata = None if self._uploads else self._metadata
            self._uploads[id(data)] = upload(self._backend, data, metadata, self._read)
        return self._uploads[id(data)]

    def _data(self, data: Any) -> dict[str, Any]:
        """A mapping is the request's own `data`."""
        if isinstance(data, Mapping):
            return dict(plain(data, "data"))
        dataset = self._dataset(data)
        self.warnings += [warning for warning in dataset.warnings if warning not in self.warnings]
        self.labels += dataset._labels
        self._categories += dataset._categories
        return {"dataset": dataset.id}

    def _coordinates(self, data: Any) -> Any:
        if is_frame(data):
            self.labels += labels_of(data)
        if is_frame(data) or isinstance(data, Mapping):
            return plain(data, "coordinates")
        file, options = _table(data, reading_options(self._read))
        coordinates, self.warnings = coordinates_of(read_here(file, options, limit_settings()).frame)
        return coordinates

    def fill(self, analysis: Analysis, body: dict[str, Any], inputs: Mapping[str, Any]) -> None:
        """Give `body` its tables. A further data set that needs one, and is given none, takes the first."""
        if "coordinates" in inputs:
            body["coordinates"] = self._coordinates(inputs["coordinates"])
            return
        sources = sources_of(analysis)
        for source in sources:
            is_needed = source in body or analysis.request.model_fields[source].is_required()
            data = inputs.get(source, inputs.get(sources[0]) if is_needed else None)
            if data is not None:
                body[source] = self._data(data) | body.get(source, {})
        if "factors" in analysis.request.model_fields:
            _declare_factors(body, self._categories)
        if not self._uploads and (self._metadata is not None or self._read):
            name = "read" if self._read else "metadata"
            raise refusal(name, "This call reads no table. For a dataset, give it to `upload`")

    def close(self) -> None:
        for dataset in self._uploads.values():
            self._backend.forget(dataset.id)
