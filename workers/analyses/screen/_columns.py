"""Columns that sort the samples: subjects, batches, and groups to compare."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from coda_engine._blocks import Blocks
from coda_engine._linear import squares, with_intercept, without
from coda_engine.arrays import Array, Indices, centred
from coda_engine.resampling import shuffled
from workers.analyses.screen._result import GroupingColumn, Role
from workers.frame import Label
from workers.preparation import Prepared, subject_columns

MAX_COLUMNS = 60
MAX_SAMPLES = 5000
MAX_PARTS = 200
MAX_GROUPS = 40
FEW_GROUPS = 12
MAX_CANDIDATES = 4
PERMUTATIONS = 199
BATCH_WORDS = frozenset(
    "batch run plate lane flowcell lab laboratory instrument sequencer kit extraction operator analyst lot "  # noqa: SIM905
    "tray rack workorder seqrun".split()
)
# Values that give a batch away under any heading: run2, Plate_B, or a date.
BATCH_VALUE = re.compile(rf"(?i)({'|'.join(sorted(BATCH_WORDS))})([ _.#-]*\d+|[ _.#-]+[a-z])|\d{{4}}-\d\d-\d\d")
SUBJECT_WORDS = frozenset("subject patient participant individual person donor volunteer mouse".split())  # noqa: SIM905
ID_WORDS = frozenset(("id", "no", "nr", "number", "code", "name"))


@dataclass(frozen=True)
class Columns:
    """`groups` are those fit to compare, the fittest first. `telling_batches` differ beyond chance.

    `sizes` counts each value, over all samples, of the columns that a proposal may use.
    """

    found: list[GroupingColumn]
    subject: str | None
    groups: list[str]
    telling_batches: list[GroupingColumn]
    sizes: dict[str, Counter[Label]]
    notes: list[str]


def _words(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name[:100])}


def _names_subject(name: str) -> bool:
    words = _words(name) - ID_WORDS
    return bool(words) and words <= SUBJECT_WORDS


def label_parts(data: Prepared) -> list[str]:
    """The parts that the reader doubted, or that by name and whole numbers are codes of batches or subjects."""
    found = [name for name in data.frame.suspect[:MAX_COLUMNS] if name in data.parts]
    for column, name in enumerate(data.names(range(min(data.shape[1], MAX_PARTS)))):
        words = _words(name) - ID_WORDS
        codes = data.values[:MAX_SAMPLES, column]
        if words and words <= (BATCH_WORDS - {"run", "lab"}) | SUBJECT_WORDS and not (codes % 1 > 0).any():
            found.append(name)
    labels = list(dict.fromkeys(found))
    return labels if len(labels) <= data.shape[1] - 2 else []


def _is_text(cells: list[Label]) -> bool:
    return any(isinstance(cell, str | bool) for cell in cells)


def _codes(cells: list[Label]) -> Indices | None:
    """Codes for a column whose values repeat, and -1 for a gap."""
    sizes = Counter(cell for cell in cells if cell is not None)
    if any(isinstance(cell, float) and not cell.is_integer() for cell in sizes):
        return None
    if not 2 <= len(sizes) <= 0.75 * sizes.total():
        return None
    code: dict[Label, int] = {cell: number for number, cell in enumerate(sizes)}
    return np.array([code.get(cell, -1) for cell in cells])


def _points(data: Prepared) -> Array:
    """The clr over each sample's positive parts, with 0 for the others."""
    present = data.values > 0
    logs = np.log(data.values, out=np.zeros(data.shape), where=present)
    means = logs.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return np.asarray((logs - means) * present)


def _explained(points: Array, codes: Indices) -> float:
    """The share of the sum of squares of centred points that lies between groups."""
    total = squares(points)
    return Blocks(codes, len(codes)).between_squares(points) / total if total > 1e-12 else 0.0


def _differs(points: Array, codes: Indices, rng: np.random.Generator) -> bool:
    """Whether the groups explain more than in every permutation of at most a thousand of the samples."""
    step = -(-len(codes) // 1000)
    points = centred(points[::step])
    codes = codes[::step]
    observed = _explained(points, codes)
    return all(_explained(points, codes[order]) < observed for order in shuffled(rng, PERMUTATIONS, len(codes)))


def _are_codes(points: Array, cells: list[Label], codes: Indices, rng: np.random.Generator) -> bool:
    """Whether a column counts 1, 2, 3 and so on, and its groups differ in no order, as a dose or an age would not."""
    if _is_text(cells) or not 3 <= codes.max() + 1 <= min(MAX_GROUPS, len(codes) / 3):
        return False
    values = np.array(cells, dtype=np.float64)
    if values.min() not in (0, 1) or np.ptp(values) != codes.max():
        return False
    beyond_trend = without(points, with_intercept(values[:, None]))
    # A trend that bends leaves something too, but far less than the line takes.
    between = _explained(points, codes) * squares(points)
    return _explained(beyond_trend, codes) * squares(beyond_trend) > between / 4 and _differs(beyond_trend, codes, rng)


def _role(name: str, cells: list[Label], codes: Indices, alike: list[str]) -> Role | None:
    """What the column's name and values show it to be."""
    n_groups = codes.max() + 1
    if _words(name) & BATCH_WORDS:
        return "batch"
    if name in alike or (_names_subject(name) and n_groups >= 4):
        return "subject"
    if n_groups <= MAX_GROUPS and all(isinstance(cell, str) and BATCH_VALUE.fullmatch(cell) for cell in set(cells)):
        return "batch"
    return "group" if n_groups == 2 or (_is_text(cells) and n_groups <= MAX_GROUPS) else None


def _first_samples(whole: Prepared, positives: Indices) -> Prepared:
    """A part of the table that is quick to examine. A random subsample would part the samples of a subject."""
    frame = replace(whole.frame, metadata=dict(islice(whole.frame.metadata.items(), MAX_COLUMNS)))
    parts = np.argsort(-positives, kind="stable")[:MAX_PARTS]
    return Prepared(frame, whole.rows[:MAX_SAMPLES], whole.columns[parts], whole.values[:MAX_SAMPLES, parts])


def _lone_as_group(found: list[GroupingColumn]) -> list[GroupingColumn]:
    """With nothing else to compare, a few groups that no heading calls subjects or batches are what the user means."""
    if any(column.role == "group" for column in found):
        return found
    return [
        column.model_copy(update={"role": "group"})
        if column.n_groups <= FEW_GROUPS and not (_names_subject(column.name) or _words(column.name) & BATCH_WORDS)
        else column
        for column in found
    ]


def _fit_to_compare(sizes: Counter[Label]) -> bool:
    """Whether most samples have a value, and every group has three."""
    groups = [size for cell, size in sizes.items() if cell is not None]
    return sizes[None] <= sizes.total() / 4 and len(groups) <= MAX_GROUPS and min(groups) >= 3


def read_columns(whole: Prepared, positives: Indices, labels: list[str], rng: np.random.Generator) -> Columns:
    """`positives` counts each part's positive values, and `labels` are further columns that the table has as parts."""
    data = _first_samples(whole, positives)
    notes = []
    names = [*data.frame.metadata, *labels]
    if not names or not whole.shape[1]:
        return Columns([], None, [], [], {}, [])
    if len(whole.frame.metadata) > MAX_COLUMNS:
        notes.append(f"Only the first {MAX_COLUMNS} metadata columns were examined.")
    if len(whole.rows) > MAX_SAMPLES:
        notes.append(f"Subjects and batches were sought in the first {MAX_SAMPLES:,} samples.")
    alike = subject_columns(data)
    points = _points(data)
    found: list[GroupingColumn] = []
    telling: list[GroupingColumn] = []
    for name in names:
        cells = data.column(name)
        if (codes := _codes(cells)) is None:
            continue
        own_points = centred(points[codes >= 0])
        own_codes = codes[codes >= 0]
        own_cells: list[Label] = [cell for cell in cells if cell is not None]
        role = _role(name, own_cells, own_codes, alike)
        if role is None and _are_codes(own_points, own_cells, own_codes, rng):
            role = "batch"
        if role is None:
            continue
        column = GroupingColumn(
            name=name,
            role=role,
            n_groups=own_codes.max() + 1,
            explained=_explained(own_points, own_codes),
            by_chance=own_codes.max() / (len(own_codes) - 1),
        )
        found.append(column)
        if role == "batch" and len(telling) < MAX_CANDIDATES and _differs(own_points, own_codes, rng):
            telling.append(column)
    found = _lone_as_group(found)
    telling = [column for column in telling if column in found]
    subjects = [column.name for column in found if column.role == "subject"]
    subject = next(filter(_names_subject, subjects), next(iter(subjects), None))
    # The file's order decides, not the size of the effect: picking the largest would spoil the p-value of its test.
    groups = [column for column in found if column.role == "group"]
    groups.sort(key=lambda column: (not _is_text(data.column(column.name)), column.n_groups > FEW_GROUPS))
    candidates = [column.name for column in groups[:MAX_CANDIDATES]]
    in_use = [*candidates, *(column.name for column in telling[:1]), *([subject] if subject else [])]
    sizes = {name: Counter(whole.column(name)) for name in in_use}
    return Columns(found, subject, [name for name in candidates if _fit_to_compare(sizes[name])], telling, sizes, notes)
