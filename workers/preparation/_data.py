"""The `data` of a request, and the steps that prepare it: parts, missing, filter, where."""

from collections.abc import Callable, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from coda_engine import checks
from coda_engine.arrays import Array, Mask
from coda_engine.errors import CodaError, DataError, listing
from workers.frame import Frame, label, require_unique
from workers.preparation._fields import Input, InputTable, Metadata, Name, Parts
from workers.preparation._prepared import Prepared
from workers.preparation._wording import Warn, counted
from workers.preparation._zero_methods import Zeros


class Filter(Input):
    """Leaves out sparse samples, then rare parts."""

    min_sample_total: float = Field(0, ge=0, description="The least sum of a sample's parts, such as its reads.")
    min_prevalence: float = Field(0, ge=0, le=1, description="The share of samples in which a part must be positive.")
    min_part_total: float = Field(0, ge=0, description="The least sum of a part over the samples.")


class Data(Input):
    """A stored dataset or an inline table. `parts`, `missing`, `filter`, `zeros` and `where` apply in that order."""

    dataset: str | None = Field(None, max_length=100, description="The id of an uploaded dataset.")
    table: InputTable | None = Field(None, description="The values themselves, in place of a `dataset`.")
    metadata: Metadata | None = Field(None, exclude=True, description="Further columns of the inline table.")
    parts: Parts | None = Field(
        None, description="Which columns, in this order; also numeric ones that were set aside. By default all parts."
    )
    missing: Literal["refuse", "drop_samples", "em"] = Field(
        "refuse",
        description="What to do with incomplete samples. `em` fills the gaps in the parts that `filter` keeps.",
    )
    filter: Filter | None = Field(None, description="Leaves out sparse samples, then rare parts.")
    zeros: Zeros | None = Field(None, description="How zeros are replaced. By default they are not.")
    where: dict[Name, list[str | float | bool]] | None = Field(None, description="Keep samples with these values.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset is None) == (self.table is None):
            raise ValueError("give either `dataset` or `table`")
        if self.metadata:
            if self.table is None:
                raise ValueError("`metadata` goes with `table`; a dataset's is uploaded with it")
            self.table.metadata |= self.metadata
        return self


def choose_parts(frame: Frame, spec: Data, besides: Sequence[str], warn: Warn) -> Prepared:
    """The asked parts; by default all of them, less the columns that the request uses as something else."""
    if set_aside := [name for name in dict.fromkeys(spec.parts or ()) if frame.can_be_part(name)]:
        frame = frame.with_parts(set_aside)
    data = Prepared(frame, np.arange(len(frame.samples)), np.arange(len(frame.parts)), frame.values)
    if spec.parts is not None:
        require_unique(spec.parts, "parts", "List each part once.")
        if text := [name for name in spec.parts if name in frame.metadata]:
            message = f"{listing(text)} is metadata, not a part. Leave it out, or name it in `parts` when uploading."
            raise CodaError("unknown-part", message, parts=text)
        if both := [name for name in besides if name in spec.parts]:
            message = (
                f"{listing(both)} cannot be a part and also a response, covariate or group. Take it out of `parts`."
            )
            raise CodaError("invalid-option", message, parts=both)
        return data.keep_named(spec.parts)
    if others := [name for name in dict.fromkeys([*besides, *(spec.where or ())]) if name in frame.parts]:
        warn(f"{listing(others)} is used as a response, covariate or label, so it is not among the parts.")
        data = data.keep_parts(np.flatnonzero([name not in others for name in frame.parts]))
    if suspect := [name for name in frame.suspect if name not in others]:
        warn(f"{listing(suspect)} may not belong to the composition, but counted as parts. Choose with `parts`.")
    return data


def _without_samples(data: Prepared, drop: Mask, reason: str, warn: Warn) -> Prepared:
    if not drop.any():
        return data
    if drop.all():
        raise CodaError("too-few-samples", f"No sample is left: all of them have {reason}.")
    warn(f"Left out {counted(drop.sum(), 'sample')} with {reason}: {listing(data.samples_where(drop))}.")
    return data.keep_samples(~drop)


def drop_incomplete(data: Prepared, besides: Sequence[str], warn: Warn) -> Prepared:
    """Leave out samples that lack a part or one of the other columns in use."""
    incomplete = np.asarray(np.isnan(data.values).any(axis=1))
    for name in besides:
        incomplete |= np.array([value is None for value in data.column(name)])
    return _without_samples(data, incomplete, "missing values", warn)


def apply_filter(data: Prepared, rule: Filter, warn: Warn) -> Prepared:
    """Leave out what the filter asks, and say what that was."""
    sparse = np.nansum(data.values, axis=1) < rule.min_sample_total
    data = _without_samples(data, sparse, f"a total under {rule.min_sample_total:g}", warn)
    rare = (data.values > 0).mean(axis=0) < rule.min_prevalence
    if rule.min_part_total:
        rare |= np.nansum(data.values, axis=0) < rule.min_part_total
    if rare.any():
        warn(f"The filter left out {counted(rare.sum(), 'part')}: {listing(data.parts_where(rare))}.")
    return data.keep_parts(np.flatnonzero(~rare))


def apply_where(data: Prepared, where: dict[str, list[str | float | bool]], warn: Warn) -> Prepared:
    """Keep the samples that have one of the listed values in every listed column."""
    keep = np.ones(len(data.rows), dtype=bool)
    for name, values in where.items():
        found = [None if value is None else label(value) for value in data.column(name)]
        wanted = set(map(label, values))
        keep &= np.array([value in wanted for value in found])
        present = dict.fromkeys(value for value in found if value is not None)
        if not keep.any():
            message = f"`where` leaves no sample at '{name}', whose values are {listing(present, 12)}."
            raise CodaError("too-few-samples", message)
        if absent := sorted(wanted.difference(present)):
            warn(f"No sample has {listing(absent)} in '{name}'.")
    return data.keep_samples(keep)


def refuse_bad_cells(data: Prepared, check: Callable[[Array], Array] = checks.nonnegative) -> None:
    """Refuse what no analysis accepts."""
    try:
        check(data.values)
    except DataError as error:
        if error.code == "missing-value":
            error.template += " `missing`: 'drop_samples' leaves out all incomplete samples, and 'em' fills the gaps."
        raise error.named(data.samples, data.parts) from None


def check_prepared(data: Prepared, warn: Warn, check: Callable[[Array], Array] = checks.nonnegative) -> None:
    """Refuse bad cells, and flag values that are only lower bounds."""
    refuse_bad_cells(data, check)
    if data.frame.above is not None and (above := data.cells(data.frame.above)).any():
        parts = listing(data.parts_where(above.any(axis=0)))
        warn(f"{above.sum()} values in {parts} were above an upper limit, and are used as that limit.")


def join(first: Prepared, second: Prepared) -> tuple[Prepared, Prepared, list[str], list[str]]:
    """Both tables on their shared sample ids, in the order of the first, and the ids that each has alone."""
    by_position = not (first.frame.has_ids and second.frame.has_ids)
    if by_position and (first.frame.has_ids or second.frame.has_ids or first.frame.samples != second.frame.samples):
        message = "Samples are joined by id. Give both data sets sample ids, or neither and the same number of samples."
        raise CodaError("unmatched-samples", message)
    row_of = {name: row for row, name in enumerate(second.samples)}
    own = set(first.samples)
    shared = [row for row, name in enumerate(first.samples) if name in row_of]
    if not shared:
        message = (
            f"The data sets share no sample id: one has {listing(first.samples, 3)}, the other {listing(row_of, 3)}."
        )
        raise CodaError("unmatched-samples", message)
    return (
        first.keep_samples(np.array(shared)),
        second.keep_samples(np.array([row_of[first.samples[row]] for row in shared])),
        [name for name in first.samples if name not in row_of],
        [name for name in second.samples if name not in own],
    )
