"""Columns that stand out from the block of parts, by signs that need no vocabulary.

Parts stand together and are written alike, while descriptors stand before or after them. One sign may be chance, so
signs are added up: a sum of `DOUBTFUL` makes a column a suspect, and one of `FOREIGN` sets it aside.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np

from coda_engine.arrays import Array

DOUBTFUL, FOREIGN = 2, 3
# The columns at each end that may be descriptors, the rows that a pattern needs, and the widest search for ratios.
_END, _ROWS, _RATIO_WIDTH = 12, 8, 25


@dataclass(frozen=True, order=True)
class Sign:
    """A sign that `is_vague` may as well be met in the last part, which stands beside the first descriptor."""

    weight: int
    reason: str
    is_vague: bool = False


def weight_of(signs: list[Sign]) -> int:
    return sum(sign.weight for sign in signs)


def is_whole(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return bool((known == np.rint(known)).all())


def _is_fractional(column: Array) -> bool:
    """Counts in which the zeros were replaced are not."""
    known = column[np.abs(column) > 0]
    return 2 * int((known != np.rint(known)).sum()) > len(known)


def is_sparse_counts(values: Array) -> bool:
    return is_whole(values) and bool((values == 0).mean() > 0.05) and bool((values > 9).any())


def _variation(values: Array) -> Array:
    filled = np.nan_to_num(values)
    return np.asarray(filled.std(axis=0) / np.abs(filled).mean(axis=0).clip(1e-300))


def _order(column: Array, block: Array, leads: bool) -> Iterator[Sign]:
    """What numbers and depths do, and amounts do not. A column that `leads` stands where the missing ids would."""
    if len(column) < _ROWS or np.isnan(column).any():
        return
    steps, levels = np.diff(column), np.unique(column)
    # In a series over time, all the parts may grow.
    rises = bool((steps > 0).all()) and (np.diff(block, axis=0) > 0).mean() < 0.7
    if steps[0] > 0 and np.allclose(steps, steps[0]):
        yield Sign(FOREIGN, "It rises in equal steps.")
    elif rises:
        yield Sign(1, "It rises from row to row.")
    has_one_length = levels[0] >= 10_000 and len(f"{levels[0]:.0f}") == len(f"{levels[-1]:.0f}") and not is_whole(block)
    if leads and is_whole(column) and len(levels) == len(column) and (rises or has_one_length):
        yield Sign(1, "It numbers the samples.")


def _codes(column: Array, block: Array) -> Iterator[Sign]:
    """The numbers 1, 2, 3 or 0, 1, each many times. Rare parts have them too, but beside others and in no order."""
    levels = np.unique(column)
    is_run = len(levels) > 1 and levels[0] in (0, 1) and (np.diff(levels) == 1).all()
    if len(column) < _ROWS or not is_run or 3 * len(levels) > len(column):
        return
    is_even = len(column) >= 2 * _ROWS and 0.3 <= (column == levels[0]).mean() <= 0.7
    is_sorted = bool((np.diff(column) >= 0).all())
    has_small_counts = is_whole(block) and (np.nan_to_num(block).mean(axis=0) < 10).mean() > 0.25
    if (levels[0] == 0 and not is_even) or (has_small_counts and not is_sorted):
        return
    is_plain = is_sorted or len(levels) == 2
    # Whole numbers among fractions are a sign of their own.
    weight = DOUBTFUL if is_plain or not is_whole(block) else 1
    yield Sign(FOREIGN if is_plain and levels[0] == 1 else weight, "It holds a few integer codes.")


def _contrasts(column: Array, block: Array) -> Iterator[Sign]:
    """How a column differs from the block in its kind of number and its scale."""
    if len(column) < 4 or block.shape[1] < 2 or not (np.abs(column) > 0).any():
        return
    counts, is_whole_block = is_sparse_counts(block), is_whole(block)
    if is_whole_block and _is_fractional(column):
        weight = 1 if block.shape[1] < 4 else FOREIGN if counts else DOUBTFUL
        yield Sign(weight, "It has fractions, beside whole numbers.")
    elif is_whole(column) and not is_whole_block and np.mean([_is_fractional(other) for other in block.T]) > 0.8:
        yield Sign(1, "It has whole numbers, beside fractions.")
    if counts and (column < 0).any() and not (block < 0).any():
        yield Sign(1, "It has negative values, beside counts.")
    if len(column) < _ROWS:
        return
    size, sums = np.median(np.nan_to_num(column)), np.nansum(block, axis=1)
    own, usual = float(_variation(column)), float(np.median(_variation(block)))
    if size > max(1e4, 1000 * np.median(np.nan_to_num(block).mean(axis=0))) and own < 0.1:
        yield Sign(DOUBTFUL, "It is large and hardly varies, as a coordinate does.")
    elif counts and (column > 0).all() and own < usual / 2:
        yield Sign(1, "It varies far less than the counts.")
    if np.median(sums) > 0.3 and sums.max() < 1.3 and size > 2:
        yield Sign(DOUBTFUL, "It is too large to be a share, as the others are.")


def _ratios(values: Array, columns: list[int]) -> dict[int, Sign]:
    """The columns that are, within rounding, the ratio of two earlier ones, plain or in percent."""
    positive = [at for at in columns if (values[:, at] > 0).all() and np.log(values[:, at]).std() > 0.1]
    if len(values) < _ROWS or not 3 < len(positive) <= _RATIO_WIDTH:
        return {}
    logs = np.log(values[:30, positive])
    found: dict[int, Sign] = {}
    first, second, third = np.array(list(combinations(range(len(positive)), 3))).T
    quotients = logs[:, first] - logs[:, second]
    for factor in (0, np.log(100)):
        for direction in (1, -1):
            met = (np.abs(logs[:, third] - direction * quotients - factor) < 0.02).mean(axis=0) > 0.9
            found |= {positive[at]: Sign(FOREIGN, "It is the ratio of two other columns.") for at in third[met]}
    return found


def alike_block(values: Array, columns: list[int]) -> list[int]:
    """The run of columns with one kind of number, if it is most of them. Otherwise all."""
    runs = [list(run) for _, run in groupby(columns, key=lambda at: _is_fractional(values[:, at]))]
    longest = max(runs, key=len, default=[])
    return longest if len(longest) >= max(3, 0.6 * len(columns)) else columns


def _by_place(own: dict[int, list[Sign]], named: set[int], width: int) -> dict[int, list[Sign]]:
    """The doubtful ones among the columns at one end, which are in order from the outside in."""
    end, found = list(own), {}
    # Where there are plain columns further out, numbers alone prove nothing.
    plain = next((place for place, at in enumerate(end) if not own[at]), len(end))
    own = own | {at: [] for at in end[plain:] if at not in named}
    is_cut_off = False
    for place, at in reversed(list(enumerate(end))):
        signs = list(own[at])
        neighbours = [*end[max(place - 1, 0) : place], *end[place + 1 : place + 2]]
        if is_cut_off:
            signs.append(Sign(DOUBTFUL, "It stands beyond a column that is no part."))
        elif weight_of([sign for sign in signs if not sign.is_vague]) >= DOUBTFUL and any(
            weight_of(own[other]) >= DOUBTFUL for other in neighbours
        ):
            signs.append(Sign(1, "It stands beside another column that is in doubt."))
        is_cut_off = is_cut_off or (weight_of(signs) >= FOREIGN and 4 * place <= width)
        if weight_of(signs) >= DOUBTFUL:
            found[at] = signs
    return found


def outsiders(
    values: Array, columns: list[int], block: list[int], known: dict[int, list[Sign]], leads: bool
) -> dict[int, list[Sign]]:
    """The signs against the `columns` at both ends, beside those that are `known` from their names and places.

    The `block` are the columns that are most surely parts. With `leads`, the first column is the table's first.
    """
    if len(block) < 2:
        return {}
    ratios = _ratios(values, columns)
    found: dict[int, list[Sign]] = {}
    middle = block[len(block) // 2]
    for side in ([at for at in columns if at < middle], [at for at in reversed(columns) if at > middle]):
        end = side[:_END]
        own = {}
        for at in end:
            column, others = values[:, at], values[:, [other for other in block if other != at]]
            own[at] = [*known.get(at, ()), *([ratios[at]] if at in ratios else ())]
            own[at] += [
                *_order(column, others, leads and at == 0),
                *_codes(column, others),
                *_contrasts(column, others),
            ]
        found |= _by_place(own, set(known), len(columns))
    return found
