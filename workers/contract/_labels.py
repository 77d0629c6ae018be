"""How a result says which names label each of its vectors."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, get_args

from pydantic import BaseModel

from workers.preparation import Vector


@dataclass(frozen=True)
class By:
    """Annotates a list or vector that follows the order of the field `key` beside it, and so shares its table.

    With no key it follows nothing, and is a table of its own.
    """

    key: str | None


class _Naming:
    """Annotates a list that names rows, and is no table itself."""


Labels = Annotated[list[str], _Naming]
ByPart = Annotated[Vector, By("parts")]
BySample = Annotated[Vector, By("samples")]
ByAxis = Annotated[Vector, By("axes")]
ByGroup = Annotated[Vector, By("groups")]
ByTerm = Annotated[Vector, By("terms")]
SampleGroups = Annotated[list[str] | None, By("samples")]


@dataclass(frozen=True)
class Layout:
    """A result's labels as plain data: its lists of names, each vector's key, and the same for its inner objects.

    `verbatim` are its fields of free JSON, such as a proposed request, which make no table.
    """

    labels: frozenset[str] = frozenset()
    keys: dict[str, str | None] = field(default_factory=dict)
    inner: dict[str, "Layout"] = field(default_factory=dict)
    verbatim: frozenset[str] = frozenset()


def _within(annotation: Any) -> Iterator[Any]:
    """A type, and all the types and marks inside it."""
    yield annotation
    for argument in get_args(annotation):
        yield from _within(argument)


@cache
def layout_of(*models: type[BaseModel]) -> Layout:
    """The layout that a class of results declares, or that a union of classes does."""
    labels: set[str] = set()
    keys: dict[str, str | None] = {}
    inner: dict[str, Layout] = {}
    verbatim: set[str] = set()
    for name, declared in (item for model in models for item in model.model_fields.items()):
        marks = [*declared.metadata, *_within(declared.annotation)]
        if any(mark is _Naming for mark in marks):
            labels.add(name)
        if declared.annotation == dict[str, Any]:
            verbatim.add(name)
        if follows := [mark for mark in marks if isinstance(mark, By)]:
            keys[name] = follows[0].key
        if nested := [mark for mark in marks if isinstance(mark, type) and issubclass(mark, BaseModel)]:
            inner[name] = layout_of(*nested)
    return Layout(frozenset(labels), keys, inner, frozenset(verbatim))
