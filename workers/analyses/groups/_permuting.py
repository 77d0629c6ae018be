"""What the permutation tests of groups share: options, cost, and the cautions about what could be permuted."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from coda_engine import groups
from coda_engine.arrays import Array, Indices
from coda_engine.errors import listing
from coda_engine.groups import Tally
from workers.analyses._study import Study
from workers.analyses._wording import SIGNIFICANT, warn_of_few_permutations
from workers.contract import CELL_SECONDS, PRODUCT_SECONDS, Run

Permutations = Annotated[int, Field(ge=1, le=1_000_000, description="How many random orders to try.")]
Tests = Annotated[groups.Tests, Field(description="Judge a term by what it adds to all others, or to those before it.")]
# A term that varies within a smaller share of the subjects or strata than this is probably meant to be constant.
_SELDOM = 0.2
# Fewer permutations than this cannot show how many arrangements there are.
_ENOUGH_TO_COUNT = 99


def permutation_seconds(size: int, width: int, n_columns: int, *, restricted: bool) -> float:
    """One permutation of `size` samples with `width` coordinates, for a design of `n_columns`."""
    shuffling = (10 if restricted else 4) * CELL_SECONDS
    return size * (shuffling + n_columns * (0.6 * CELL_SECONDS + 0.7 * min(size, width) * PRODUCT_SECONDS))


def added_up(tallies: Sequence[dict[str, Any]]) -> Tally:
    """The tallies of several blocks as one."""
    return Tally(**{field: sum(tally[field] for tally in tallies) for field in Tally._fields})


def warn_of_few_arrangements(run: Run, names: Sequence[str], tally: Tally) -> None:
    """Name the tests that could not have been significant, whatever the data."""
    if warn_of_few_permutations(run, tally.permutations) or tally.permutations < _ENOUGH_TO_COUNT:
        return
    floors: Array = tally.ties / tally.permutations
    if few := [name for name, floor in zip(names, floors, strict=True) if floor > SIGNIFICANT]:
        lowest = floors[floors > SIGNIFICANT].min()
        run.warn(
            f"The samples can be arranged in so few ways that the p-value of {listing(few)} cannot fall below about "
            f"{lowest:.2f}, however large the difference. More independent samples are needed."
        )


def warn_of_rare_variation(run: Run, study: Study, blocks: Indices | None, column: str | None) -> None:
    """Name a term whose test rests on a few subjects or strata, as after a slip in one sample's label."""
    if blocks is None or column is None:
        return
    first = np.unique(blocks, return_index=True)[1]
    repeated = np.count_nonzero(np.bincount(blocks) > 1)
    for name, columns in zip(study.names, study.columns, strict=True):
        varying = np.unique(blocks[(columns != columns[first][blocks]).any(axis=1)])
        if 0 < len(varying) < _SELDOM * repeated:
            labels = study.data.labels(column)
            run.warn(
                f"'{name}' varies within only {len(varying)} of the {len(first)} values of '{column}' "
                f"({listing(labels[row] for row in first[varying])}), so it is not taken as a trait of '{column}'. "
                "If it is one, correct those samples."
            )


def untested_trait(name: str, subject: str | None) -> str:
    return (
        f"'{name}' is a trait of '{subject}', and the subjects leave no way to test it: they are too few, or the other "
        "terms or the strata tell its groups apart. Its p-value is null. Use fewer terms, or choose with `where` the "
        "visits that all groups share."
    )
