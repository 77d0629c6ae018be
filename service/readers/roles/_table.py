"""What is weighed, and what comes of it."""

from dataclasses import dataclass, field

from coda_engine.arrays import Array


@dataclass(frozen=True)
class Table:
    """The first rows of the numeric columns, with NaN for what is no number.

    `units` are those of concentration, and `stated` is what a row of units says. `spellings` are the names with
    their units and methods. `totals` are the columns that are already known as totals, by name. A `turned`
    table has them in the rows of its file. `places` are their positions among all columns, `texts` those of labels,
    and `total_places` those of the totals.
    """

    names: list[str]
    spellings: list[str]
    units: list[str | None]
    stated: list[str]
    censored: list[bool]
    values: Array
    totals: dict[str, Array]
    turned: bool
    places: list[int]
    texts: list[int]
    total_places: list[int]


@dataclass
class Verdict:
    """The reason for each column. `suspects` are parts in doubt, and `unexplained` were set aside for no fault.

    `is_shown` says that there was evidence of a composition.
    """

    parts: dict[int, str] = field(default_factory=dict)
    aside: dict[int, str] = field(default_factory=dict)
    totals: set[int] = field(default_factory=set)
    suspects: dict[int, str] = field(default_factory=dict)
    unexplained: list[int] = field(default_factory=list)
    is_shown: bool = False
