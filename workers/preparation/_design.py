"""The one builder of design matrices: terms that are numbers or categories, and the subjects that samples share."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from coda_engine import checks
from coda_engine.arrays import Array, Indices, centred
from coda_engine.errors import CodaError, listing
from coda_engine.resampling import coded
from workers.frame import require_unique
from workers.preparation._fields import Column, Input, Name
from workers.preparation._prepared import Prepared
from workers.preparation._wording import Warn

# A number with at most this many whole values may be a code. Two values fit alike as a number and as a category.
MAX_CODES = 8
_GAPS = ("", "na", "n/a", "#n/a", "nan", "null", "missing", "?")
Covariates = Annotated[list[Column], Field(description="Numbers, or categories compared with their first value.")]
Factors = Annotated[list[Column], Field(description="Numeric columns that are categories, such as batch numbers.")]
Subject = Annotated[Column | None, Field(description="The column that repeated samples of one subject share.")]


class DesignTerm(Input):
    """A column of the data in a design. A category has `levels`, of which the first is the reference."""

    name: Name
    levels: list[str] | None = Field(None, min_length=2)

    @property
    def column_names(self) -> list[str]:
        if self.levels is None:
            return [self.name]
        return [f"{self.name}: {level} vs {self.levels[0]}" for level in self.levels[1:]]

    def encode(self, data: Prepared) -> Array:
        """The term's columns for these samples, which need not be those that it was made from."""
        if self.levels is None:
            return data.numbers(self.name)[:, None]
        labels = data.labels(self.name)
        position = {level: at for at, level in enumerate(self.levels)}
        strangers = {sample: text for sample, text in zip(data.samples, labels, strict=True) if text not in position}
        if strangers:
            message = (
                f"'{self.name}' is {listing(dict.fromkeys(strangers.values()))} in {listing(strangers)}, and the model "
                f"knows only {listing(self.levels, 12)}. Leave those samples out with `where`, or fit it again."
            )
            raise CodaError("unknown-level", message, samples=list(strangers), parts=[self.name])
        return np.eye(len(self.levels))[[position[text] for text in labels], 1:]


@dataclass(frozen=True)
class Design:
    """`matrix` is samples × columns, without the intercept."""

    terms: list[DesignTerm]
    matrix: Array

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.column_names]

    @property
    def spans(self) -> list[slice]:
        """The columns of each term."""
        ends = np.cumsum([0, *(len(term.column_names) for term in self.terms)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]


def encoded(data: Prepared, terms: Sequence[DesignTerm]) -> Design:
    """The design of known terms, such as a model's."""
    return Design(list(terms), np.hstack([np.empty((len(data.rows), 0)), *(term.encode(data) for term in terms)]))


def _constant(code: str, name: str, value: str) -> CodaError:
    message = f"The term '{name}' is constant: it is '{value}' in every chosen sample. Leave it out."
    return CodaError(code, message, parts=[name])


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _stray_text(data: Prepared, name: str) -> str | None:
    """What to say of a column of numbers that a few cells of text, such as '>80', have turned into a category."""
    labels = data.labels(name)
    stray = {sample: text for sample, text in zip(data.samples, labels, strict=True) if not _is_number(text)}
    if 5 * len(stray) > len(labels) or len(set(labels).difference(stray.values())) <= MAX_CODES:
        return None
    cause = f"is {listing(dict.fromkeys(stray.values()))} in {listing(stray)}" if stray else "is given as text"
    return (
        f"'{name}' looks like a number, but {cause}, so each of its values counts as a category. "
        "Give numbers or empty cells there, or name it in `factors` if it is a category."
    )


def warn_of_levels(name: str, levels: Iterable[str], warn: Warn) -> None:
    """Flag groups that are probably a slip: two spellings of one name, or a mark for a missing value."""
    spellings: dict[str, list[str]] = {}
    for level in dict.fromkeys(levels):
        spellings.setdefault(" ".join(level.casefold().split()), []).append(level)
    # Single letters and genotypes, such as 'Aa' and 'aa', differ by case on purpose.
    for plain, alike in spellings.items():
        if len(alike) > 1 and (len(plain) > 2 or len({level.strip() for level in alike}) < len(alike)):
            warn(f"In '{name}', {listing(alike)} differ only in case or spaces, and count as separate groups.")
    if gaps := [level for plain in _GAPS for level in spellings.get(plain, ())]:
        warn(f"In '{name}', {listing(gaps)} counts as a group. If it marks a missing value, leave those cells empty.")


def _category(data: Prepared, name: str, warn: Warn) -> DesignTerm:
    groups = data.groups(name)
    if len(groups) < 2:
        raise _constant("invalid-option", name, next(iter(groups)))
    warn_of_levels(name, groups, warn)
    return DesignTerm(name=name, levels=list(groups))


def _refuse_small_groups(data: Prepared, name: str, min_group: int) -> None:
    if small := {level: rows for level, rows in data.groups(name).items() if len(rows) < min_group}:
        samples = [data.samples[row] for rows in small.values() for row in rows]
        size = "one sample" if min_group == 2 else f"under {min_group} samples"
        subject = f"the group {listing(small)} has" if len(small) == 1 else f"the groups {listing(small)} each have"
        message = (
            f"In '{name}', {subject} {size} ({listing(samples)}). Leave such a group out with `where`, or merge it "
            "with another."
        )
        raise CodaError("too-few-samples", message, samples=samples, parts=[name])


def _number(data: Prepared, name: str, warn: Warn) -> DesignTerm:
    distinct = np.unique(data.numbers(name))
    if len(distinct) < 2:
        raise _constant("collinear-terms", name, data.labels(name)[0])
    repeats = len(data.rows) >= 3 * len(distinct)
    if 2 < len(distinct) <= MAX_CODES and repeats and (distinct == np.rint(distinct)).all():
        warn(
            f"'{name}' has only the values {', '.join(f'{value:g}' for value in distinct)}, and is used as a number "
            "with one slope. If they are codes of categories, name it in `factors`."
        )
    return DesignTerm(name=name)


def _refuse_aliased(design: Design) -> None:
    """Refuse the first term with a column that the columns before it determine, and name the terms that do."""
    columns = centred(design.matrix / np.ptp(design.matrix, axis=0))
    triangle = np.asarray(np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r"))
    # The diagonal of R is what each column adds to those before it. Centring leaves n − 1 columns at most.
    if not len(idle := np.flatnonzero(np.abs(np.diag(triangle)) <= 1e-7)):
        return
    column = idle[0]
    owners = [term.name for term in design.terms for _ in term.column_names]
    name = owners[column]
    if column == len(columns) - 1:
        message = (
            f"With '{name}' the design has more coefficients than the {len(columns)} samples can give. "
            "Add samples, or use fewer terms."
        )
        raise CodaError("too-few-samples", message, parts=[name])
    weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    causes = dict.fromkeys(owners[at] for at in np.flatnonzero(np.abs(weights) > 1e-6) if owners[at] != name)
    message = (
        f"The term '{name}' is aliased with {listing(causes)}: they are collinear, so their effects cannot be "
        "told apart. Leave one of them out."
    )
    raise CodaError("collinear-terms", message, parts=[name])


def _term(data: Prepared, name: str, warn: Warn, *, is_factor: bool, min_group: int) -> DesignTerm:
    if not is_factor and not any(isinstance(value, str | bool) for value in data.column(name)):
        return _number(data, name, warn)
    if not is_factor and (doubt := _stray_text(data, name)):
        # Where its many small groups would be refused anyway, this is the reason that helps.
        sizes = list(Counter(data.labels(name)).values())
        if min(sizes) < min_group or 2 * sizes.count(1) > len(data.rows):
            raise CodaError("invalid-option", doubt, parts=[name])
        warn(doubt)
    return _category(data, name, warn)


def build_design(
    data: Prepared,
    names: Sequence[str],
    factors: Sequence[str],
    warn: Warn,
    *,
    min_group: int = 1,
) -> Design:
    """Text and `factors` are categories, against their first value; the rest are numbers.

    Unknown, incomplete, constant and aliased terms are refused by name, as are groups under `min_group` samples.
    """
    require_unique(names, "terms", "Name each once.")
    data.require_columns([*names, *factors])
    idle = [name for name in factors if name not in names]
    checks.option(not idle, f"`factors` names {listing(idle)}, which the design does not use. Add it, or take it out.")
    terms = [_term(data, name, warn, is_factor=name in factors, min_group=min_group) for name in names]
    design = encoded(data, terms)
    if terms:
        _refuse_aliased(design)
    for term in terms:
        if term.levels:
            _refuse_small_groups(data, term.name, min_group)
    return design


def codes_of(data: Prepared, name: str | None) -> Indices | None:
    """A column of subjects or strata as codes from 0, in order of appearance; nothing without a column."""
    return None if name is None else coded(data.labels(name))
